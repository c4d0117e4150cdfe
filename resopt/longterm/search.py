"""One optimisation of a long-term study, from its starting plan or its checkpoint to its result."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import reservoir
from reservoir import ConvergenceError
from resopt.core.formatting import format_amount, format_count
from resopt.core.progress import ShowProgress
from resopt.longterm import dataset
from resopt.longterm.ensemble_dataset import add_start_and_held_out_figures
from resopt.longterm.ensemble_final_simulation import (
    describe_dropped,
    select_realisation,
    simulate_ensemble,
    start_ensemble,
)
from resopt.longterm.export import ExportError, export_schedule
from resopt.longterm.final_simulation import PlanSimulation, add_result_attributes, build_plan_result, simulate_plan
from resopt.longterm.formulation import EnsembleRunner, RealisationError, RealisationsDroppedError
from resopt.longterm.history import simulate_history_with_progress
from resopt.longterm.solver_registry import SOLVERS, expand_stage_plan
from resopt.longterm.time_step_error import TimeStepCheck, simulate_with_halved_steps
from resopt.parallel import Executor
from resopt.problem import (
    FEASIBILITY_TOLERANCE,
    SOLVER_SPECS,
    Checkpoint,
    LongTermSolverOptions,
    SolverMonitor,
    SolverResult,
)
from resopt.results import find_median_realisation
from resopt.study import LongTermStudyData, serialise_study


class SolveRequest(NamedTuple):
    """A request to optimise a study: the solver, the point to start from, and where checkpoints go."""

    solver: str
    """The solver's name, which is a key of `SOLVER_SPECS`."""
    resumed: Checkpoint | None
    """The checkpoint to resume from, or None to start afresh."""
    report: Callable[[Checkpoint], None]
    """The callback that receives a checkpoint after every iteration."""
    finalise_only: bool = False
    """Whether to search no further, and only make a result of the checkpoint's best plan."""
    start: NDArray | None = None
    """A plan from an earlier result, by control period and control, to start from in place of the study's own."""
    is_start_drawn: bool = False
    """Whether `start` is instead one of the plans of a multi-start, and so need not be near the optimum."""


def _read_solver_options(study: LongTermStudyData) -> LongTermSolverOptions:
    """Return the settings of the study's `[solver]` table in the form that the solvers take."""
    table = study.settings.solver
    return LongTermSolverOptions(
        intervals=table.intervals,
        coarse_periods=table.coarse_periods,
        tolerance=table.tolerance,
        max_iterations=table.max_iterations,
        max_seconds=table.max_seconds,
        coarse_model=table.coarse_model,
        coarse_cells=table.coarse_cells,
    )


def rank_plan(violation: float, objective: float) -> tuple[float, float]:
    """Return a sort key that puts feasible plans first, by falling objective, and then the least violated."""
    return max(violation, FEASIBILITY_TOLERANCE), -objective


def _rank_simulation(simulation: PlanSimulation) -> tuple[float, float]:
    """Return the `rank_plan` of a simulated plan."""
    return rank_plan(simulation.worst_violation.fraction, simulation.objective)


def classify_plan(violation: float, *, is_optimal: bool) -> str:
    """Return the status of a plan with this largest violation, given whether its search has converged."""
    if violation <= FEASIBILITY_TOLERANCE:
        return "optimal" if is_optimal else "feasible"
    return "infeasible"


def _warn_of_avoided_plans(ensemble: EnsembleRunner) -> list[str]:
    """Return a warning, if any realisations failed under trial plans but were kept, with how often each failed."""
    counts = [f'"{name}" ({count})' for name, count in ensemble.failure_counts.items() if name not in ensemble.dropped]
    if not counts:
        return []
    return [f"the search avoided plans under which realisations failed: {', '.join(counts)}"]


class LongTermSearch:
    """The state of one optimisation, which runs the solver and then turns the solver's plan into a result.

    The state outlives the solver, so that a search which is interrupted can still report its best plan.

    Attributes:
        ensemble: The realisations that the plan is made for, or None for a study of one model.
        last_checkpoint: The checkpoint of the latest iteration, or None before the first iteration of a fresh search.
        monitor: The history, the best plan and the budget of the search.
    """

    def __init__(
        self,
        study: LongTermStudyData,
        request: SolveRequest,
        executor: Executor,
        show: ShowProgress,
        ensemble: EnsembleRunner | None = None,
    ) -> None:
        """Set the search up. `ensemble` is that of another search of the same study, to share it."""
        self._study = study
        self._request = request
        self._show = show
        self.ensemble: EnsembleRunner | None = ensemble or start_ensemble(study, executor)
        resumed = request.resumed
        self.last_checkpoint: Checkpoint | None = resumed
        options = _read_solver_options(study)
        has_stated_plan = any(len(entry.start or ()) > 1 for entry in study.settings.controls)
        self.monitor = SolverMonitor(
            options=options,
            report=self._receive_checkpoint,
            history=list(resumed.history) if resumed else [],
            best_plan=resumed.best_plan if resumed else None,
            announce=self._show_progress,
            is_warm_start=(request.start is not None or has_stated_plan) and not request.is_start_drawn,
        )
        # Checkpoints store this text, so its form must not change.
        self._solver_signature = f"{request.solver} {options.tolerance!r}"
        if self.ensemble and resumed:
            self.ensemble.dropped |= resumed.dropped or {}

    def _receive_checkpoint(self, checkpoint: Checkpoint) -> None:
        """Add the dropped realisations and the solver's signature to an iteration's checkpoint, and pass it on."""
        dropped = dict(self.ensemble.dropped) if self.ensemble else None
        self.last_checkpoint = checkpoint._replace(dropped=dropped, solver_signature=self._solver_signature)
        self._request.report(self.last_checkpoint)
        self._show_progress("")

    def _show_progress(self, activity: str) -> None:
        """Show the last iteration's objective and violation, followed by the solver's present activity if given."""
        history = self.monitor.history
        parts = []
        if history:
            last = history[-1]
            parts.append(
                f"iteration {len(history) - 1}: objective {format_amount(last.objective)}, "
                f"violation {last.violation:.2%}"
            )
        if activity:
            parts.append(activity)
        self._show("; ".join(parts))

    def solve(self) -> SolverResult:
        """Run the solver until it stops, restarting it from the last plan whenever a realisation is dropped.

        A checkpoint that has converged with the same solver and tolerance gives its stored result without a search.

        Raises:
            ConvergenceError: A simulation fails, and the search can neither avoid the plan nor drop the realisation.
        """
        problem = self._study.problem
        if self.ensemble is None:
            problem = simulate_history_with_progress(self._study, self._show).problem
        if self._request.start is not None:
            problem = replace(problem, start=self._request.start)
        while True:
            self._reset_if_realisations_dropped()
            checkpoint = self.last_checkpoint
            if checkpoint and checkpoint.solver_result and checkpoint.solver_signature == self._solver_signature:
                return checkpoint.solver_result
            if self._request.finalise_only:
                return self.get_best_so_far()
            try:
                solver_result = SOLVERS[self._request.solver](problem, self.monitor, checkpoint, self.ensemble)
            except RealisationsDroppedError:
                continue
            except RealisationError as error:
                assert self.ensemble is not None
                self.ensemble.drop(error)
                continue
            if solver_result.converged and self.last_checkpoint:
                self._request.report(
                    self.last_checkpoint._replace(solver_result=solver_result, solver_signature=self._solver_signature)
                )
            return solver_result

    def _reset_if_realisations_dropped(self) -> None:
        """Discard the multipliers, solver state and best plan if they were found for an ensemble that has shrunk."""
        last = self.last_checkpoint
        if self.ensemble and last and self.ensemble.dropped != (last.dropped or {}):
            self.last_checkpoint = Checkpoint(
                stage=last.stage, plan=last.plan, multipliers=np.zeros(0), history=last.history
            )
            self.monitor.best_plan = None

    def get_best_so_far(self) -> SolverResult:
        """Return the best plan of an interrupted search, or else its last plan, on the study's own control periods."""
        assert self.last_checkpoint is not None
        plan = self.last_checkpoint.plan if self.monitor.best_plan is None else self.monitor.best_plan
        return SolverResult(
            plan=expand_stage_plan(plan, self._study.problem),
            converged=False,
            reason="interrupted, with the best plan so far",
        )

    def simulate(self, solver_result: SolverResult) -> PlanSimulation:
        """Simulate a plan for the result, if possible on the same time steps as the search took."""
        if self.ensemble is not None:
            return simulate_ensemble(self._study, self.ensemble, solver_result, self._show)
        self.monitor.run_counts["simulations"] += 1
        guesses = self.monitor.first_guesses(solver_result.plan)
        simulation = simulate_plan(self._study, solver_result, show=self._show, first_guesses=guesses)
        # The first guess is NaN for a step that the search cut. If the search cut none, a cut here is by chance, and
        # the default first guesses may avoid it.
        if guesses is None or np.isnan(guesses.pressure).any() or not simulation.data.attrs["cut_steps"]:
            return simulation
        self.monitor.run_counts["simulations"] += 1
        with suppress(ConvergenceError):
            repeated = simulate_plan(self._study, solver_result, show=self._show)
            return min(simulation, repeated, key=lambda each: each.data.attrs["cut_steps"])
        return simulation

    def choose_plan(self, solver_result: SolverResult) -> tuple[SolverResult, PlanSimulation]:
        """Return the plan to report, with its simulation.

        That is the solver's last plan, unless the search did not converge and an earlier feasible plan is better.
        """
        monitor = self.monitor
        simulation = self.simulate(solver_result)
        best_objective = monitor.best_feasible_objective()
        is_period_by_period = SOLVER_SPECS[self._request.solver].is_period_by_period
        if solver_result.converged or best_objective == -np.inf or monitor.best_plan is None or is_period_by_period:
            return solver_result, simulation
        best_result = solver_result._replace(plan=expand_stage_plan(monitor.best_plan, self._study.problem))
        acceptable_objective = best_objective - monitor.options.tolerance * abs(best_objective)
        is_good_enough = _rank_simulation(simulation) <= (FEASIBILITY_TOLERANCE, -acceptable_objective)
        if np.array_equal(best_result.plan, solver_result.plan) or is_good_enough:
            return solver_result, simulation
        best_simulation = self.simulate(best_result)
        if _rank_simulation(best_simulation) < _rank_simulation(simulation):
            return best_result, best_simulation
        return solver_result, simulation

    def _finalise_single_model(self, solver_result: SolverResult) -> tuple[SolverResult, PlanSimulation, TimeStepCheck]:
        """Return the plan to report for one model, its simulation, and its time step error.

        The simulation with halved steps runs in the background, and is repeated if another plan is chosen meanwhile.
        """
        study = self._study
        # The history is simulated first, so that the two threads do not both simulate it.
        simulate_history_with_progress(study, self._show)
        last_plan = solver_result.plan
        self.monitor.run_counts["simulations"] += 1
        with reservoir.run_in_background(lambda: simulate_with_halved_steps(study, last_plan)) as job:
            chosen, simulation = self.choose_plan(solver_result)
            self._show("simulating the plan with finer steps")
            if np.array_equal(chosen.plan, last_plan):
                halved = job.result()
            else:
                halved = simulate_with_halved_steps(study, chosen.plan)
        return chosen, simulation, halved.compare(simulation.objective, simulation.worst_violation.fraction)

    def _finalise_ensemble(self, solver_result: SolverResult) -> tuple[SolverResult, PlanSimulation, TimeStepCheck]:
        """Return the plan to report for an ensemble, its simulation, and the median realisation's time step error."""
        chosen, simulation = self.choose_plan(solver_result)
        name = find_median_realisation(simulation.data)
        self._show(f'simulating realisation "{name}" with finer steps')
        median = simulation.data.sel(realisation=name)
        halved = simulate_with_halved_steps(select_realisation(self._study, name), chosen.plan)
        check = halved.compare(float(median["realisation_objective"]), float(median["realisation_violation"]), name)
        return chosen, simulation, check

    def _add_schedule(self, result: xr.Dataset, plan: NDArray, simulation: PlanSimulation) -> list[str]:
        """Add the text of SCHEDULE.INC to the result, or else return a warning that says why there is none."""
        study = self._study
        if study.ensemble and study.study_schedule.network_driven_wells:
            return [
                "there is no SCHEDULE.INC: the wells that the network drives have other pressures in each realisation"
            ]
        try:
            schedule = study.problem.apply_plan(plan)
            result["schedule"] = export_schedule(study.model, study.study_schedule, schedule, simulation.well_results)
        except ExportError as error:
            return [
                f"there is no SCHEDULE.INC, since the exported schedule does not reproduce the plan: {error};"
                " take the controls from the report, and please report this fault"
            ]
        return []

    def count_dropped(self) -> int:
        """Return the number of realisations that have been dropped so far."""
        return len(self.ensemble.dropped) if self.ensemble else 0

    def finish(self, solver_result: SolverResult, start_simulation: PlanSimulation | None) -> xr.Dataset:
        """Run the final simulations of the solver's plan, and return the study's complete result.

        Args:
            solver_result: The plan at which the solver stopped.
            start_simulation: For an ensemble, the simulation of the starting plan, to compare the plan with.
        """
        dropped_in_search = self.count_dropped()
        finalise = self._finalise_single_model if self.ensemble is None else self._finalise_ensemble
        chosen, simulation, time_step_check = finalise(solver_result)
        warnings: list[str] = []
        if self.ensemble is not None and start_simulation is not None:
            add_start_and_held_out_figures(simulation.data, self.ensemble, start_simulation.data)
            warnings = [*simulation.warnings, *_warn_of_avoided_plans(self.ensemble)]

        # If the final simulation drops a realisation, the plan was optimised for another ensemble than is reported.
        is_optimal = chosen.converged and self.count_dropped() <= dropped_in_search
        violation = simulation.worst_violation
        status = classify_plan(violation.fraction, is_optimal=is_optimal)
        message = f"{violation.description} ({chosen.reason})" if status == "infeasible" else chosen.reason

        result = build_plan_result(self._study, chosen, simulation).assign(study=serialise_study(self._study))
        warnings += self._add_schedule(result, chosen.plan, simulation)
        warnings += time_step_check.warnings
        if count := self.monitor.run_counts["below_bubble_point"]:
            warnings.append(
                f"the search avoided {format_count(count, 'plan')} under which the oil falls below its bubble point,"
                " since the deck has no gas phase; to search along that bound, add a limit on cell_pressure above it"
            )
        attributes = {
            "status": status,
            "message": message + describe_dropped(self.ensemble),
            "objective": simulation.objective,
            "max_violation": violation.fraction,
            **time_step_check.attributes,
        }
        return self._add_search_record(result, warnings, attributes)

    def finish_as_failed(self, message: str) -> xr.Dataset:
        """Return a result with the status "failed", which has the iterations so far but no plan."""
        attributes = {"status": "failed", "message": message, "objective": np.nan, "max_violation": np.nan}
        return self._add_search_record(xr.Dataset(), [], attributes)

    def _add_search_record(self, result: xr.Dataset, warnings: list[str], attributes: dict) -> xr.Dataset:
        """Return a result with the iteration history, the solver's name, the counts of runs and all attributes."""
        monitor = self.monitor
        attributes = attributes | {"iterations": max(len(monitor.history) - 1, 0), "solver": self._request.solver}
        if self.ensemble is None:
            attributes |= {name: monitor.run_counts[name] for name in ("simulations", "adjoint_runs")}
        with_history = result.merge(dataset.build_iteration_dataset(monitor.history))
        return add_result_attributes(with_history, self._study, monitor.started, warnings, **attributes)
