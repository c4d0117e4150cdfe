"""The entry points that check, simulate and optimise one long-term study, with or without an ensemble."""

import time
from dataclasses import replace

import numpy as np
import xarray as xr

from reservoir import ConvergenceError
from resopt.core.errors import InputError, Interrupted, suggest_name
from resopt.core.progress import ShowProgress
from resopt.longterm.dataset import build_simulation_dataset
from resopt.longterm.ensemble_dataset import add_start_and_held_out_figures
from resopt.longterm.ensemble_final_simulation import describe_dropped, simulate_ensemble, start_ensemble
from resopt.longterm.final_simulation import STUDY_NUMERICS, add_result_attributes, build_plan_result, simulate_plan
from resopt.longterm.formulation import DECK_NUMERICS, IncompleteRunError, RealisationError
from resopt.longterm.multi_start import MultiStartSearch
from resopt.longterm.search import LongTermSearch, SolveRequest
from resopt.parallel import Executor
from resopt.problem import FEASIBILITY_TOLERANCE, SOLVER_SPECS, ObjectiveAndConstraints, SolverResult, SolverSpec
from resopt.results import make_limit_dataset
from resopt.study import LongTermStudyData


def _check_abilities(study: LongTermStudyData, spec: SolverSpec) -> None:
    """Raise `InputError` if the study needs an ability that the solver does not declare."""
    problem = study.problem
    ensemble = study.ensemble
    if (problem.objective or problem.constraints) and not spec.takes_user_functions:
        reason = " sees one period at a time, so it" if spec.is_period_by_period else ""
        raise InputError(f'{spec.title}{reason} cannot take your own functions as objective or constraints; use "auto"')
    if study.settings.solver.starts > 1 and spec.is_period_by_period:
        raise InputError(f'{spec.title} sees one period at a time, so it cannot take several starts; use "auto"')
    if ensemble is None:
        return
    if not spec.takes_ensembles:
        raise InputError(f'{spec.title} follows one reservoir, so it cannot take an ensemble; use "auto"')
    if ensemble.risk.tail < 1 and not spec.takes_nonsmooth_risk:
        raise InputError(
            f'{spec.title} needs a smooth objective, which the {ensemble.risk_description} is not; use "auto"'
        )


def check_solvable(study: LongTermStudyData, solver: str | None) -> str:
    """Check that a solver can optimise a study, and return the solver's name.

    Args:
        study: The long-term study.
        solver: The solver's name, or None for the one in the study's `[solver]` table.

    Raises:
        InputError: There is no such solver, the study has no controls or no objective, or the study needs an ability
            that the solver lacks according to `SOLVER_SPECS`.
    """
    name = solver or study.settings.solver.name
    if name not in SOLVER_SPECS:
        raise InputError(f'there is no solver "{name}"; {suggest_name(name, SOLVER_SPECS)}')
    if not study.problem.controls:
        raise InputError(f"{study.source}: there is nothing to optimise; add a [[controls]] table with min and max")
    if study.settings.economics is None and study.problem.objective is None:
        raise InputError(f"{study.source}: there is nothing to maximise; add an [economics] table with oil_price")
    _check_abilities(study, SOLVER_SPECS[name])
    return name


def simulate_study(
    study: LongTermStudyData, executor: Executor, show: ShowProgress, *, as_deck: bool = False
) -> xr.Dataset:
    """Simulate a study's starting plan, and return the result with the status "feasible" or "infeasible".

    Args:
        study: The long-term study. Its sweep is ignored.
        executor: The executor that runs the realisations of an ensemble.
        show: The callback that displays progress.
        as_deck: Whether to use the numerical settings of a plain deck in place of those of a study.

    Raises:
        ConvergenceError: A time step does not converge.
    """
    started = time.monotonic()
    start = SolverResult.from_plan(study.problem.start)
    ensemble = start_ensemble(study, executor)
    if ensemble is None:
        simulation = simulate_plan(study, start, DECK_NUMERICS if as_deck else STUDY_NUMERICS, show)
    else:
        simulation = simulate_ensemble(study, ensemble, start, show)
        add_start_and_held_out_figures(simulation.data, ensemble, None)
    violation = simulation.worst_violation
    if violation.fraction <= FEASIBILITY_TOLERANCE:
        status = "feasible"
        message = "the simulation finished"
    else:
        status = "infeasible"
        message = violation.description
    return add_result_attributes(
        build_plan_result(study, start, simulation),
        study,
        started,
        simulation.warnings,
        status=status,
        message=message + describe_dropped(ensemble),
        objective=simulation.objective,
        max_violation=violation.fraction,
        iterations=0,
    )


def build_failed_result(study: LongTermStudyData, message: str) -> xr.Dataset:
    """Return a result without variables, with the status "failed" and a message that says why."""
    return add_result_attributes(
        xr.Dataset(),
        study,
        time.monotonic(),
        (),
        status="failed",
        message=message,
        objective=np.nan,
        max_violation=np.nan,
        iterations=0,
    )


def build_incomplete_result(study: LongTermStudyData, error: IncompleteRunError) -> xr.Dataset:
    """Return the result of the report steps that a simulation finished before it failed, with the status "failed"."""
    problem = replace(error.problem, limits=(), objective=None, constraints=())
    quantities = ObjectiveAndConstraints(problem).evaluate_quantities(error.forward.results)
    data = build_simulation_dataset(problem, error.forward, quantities, priced=False)
    message = f"{error}; the results end at day {problem.time[-1]:g}"
    return data.merge(make_limit_dataset([])).assign_attrs(build_failed_result(study, message).attrs)


def describe_simulation_failure(error: ConvergenceError, study: LongTermStudyData, advice: str) -> str:
    """Return the message for a failed simulation: its cause, then `advice`.

    If a realisation failed in an ensemble that does not drop failures, the message suggests dropping them too.
    """
    message = f"{error}; {advice}"
    if isinstance(error, RealisationError) and study.ensemble is not None and not study.ensemble.drops_failed:
        message += ', or leave out the realisations that fail with on_failure = "drop"'
    return message


def optimize_study(
    study: LongTermStudyData, request: SolveRequest, executor: Executor, show: ShowProgress
) -> xr.Dataset:
    """Optimise one study, and return its result. A simulation that fails gives a result with the status "failed".

    Args:
        study: The long-term study, which has passed `check_solvable`. Its sweep is ignored.
        request: The solver, the point to start from, and the callback for checkpoints.
        executor: The executor that runs the realisations of an ensemble, or else the starts.
        show: The callback that displays progress.

    Raises:
        Interrupted: Ctrl-C ended the search. The exception holds the result of the best plan so far.
        KeyboardInterrupt: Ctrl-C came before there was any plan to report.
    """
    search_type = MultiStartSearch if study.settings.solver.starts > 1 else LongTermSearch
    search = search_type(study, request, executor, show)
    try:
        start_simulation = None
        if search.ensemble is not None:
            # This also shows at once which realisations cannot be run at all.
            start_simulation = search.simulate(SolverResult.from_plan(study.problem.start))
        try:
            solver_result = search.solve()
        except KeyboardInterrupt:
            if search.last_checkpoint is None:
                raise
            show("interrupted; simulating the best plan so far")
            raise Interrupted(search.finish(search.get_best_so_far(), start_simulation)) from None
        return search.finish(solver_result, start_simulation)
    except ConvergenceError as error:
        return search.finish_as_failed(describe_simulation_failure(error, study, "try another starting plan"))
