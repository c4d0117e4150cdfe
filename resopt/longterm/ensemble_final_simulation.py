"""The plain simulation of a plan on every realisation of an ensemble, combined into one result."""

from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from reservoir import ConvergenceError
from resopt.core.progress import ShowProgress
from resopt.longterm.ensemble_dataset import RealisationResult, stack_realisations
from resopt.longterm.final_simulation import PlanSimulation, rank_violation, simulate_plan
from resopt.longterm.formulation import EnsembleRunner, RealisationError
from resopt.longterm.history import simulate_history
from resopt.parallel import Executor
from resopt.problem import (
    CELL_QUANTITIES,
    FEASIBILITY_TOLERANCE,
    ConstraintReport,
    ControlProblem,
    ModelData,
    ObjectiveAndConstraints,
    SolverResult,
)
from resopt.study import LongTermStudyData

_MAX_STORED_STATES = 10
"""The number of times at which the ensemble's mean cell state is kept. Each costs every realisation a grid to send."""


class RealisationStudy(NamedTuple):
    """The study on one realisation's model, which is the first argument of every task that runs on an ensemble."""

    study: LongTermStudyData

    @property
    def problem(self) -> ControlProblem:
        """The realisation's problem, from the state at the end of its own history, which is simulated on first use."""
        return simulate_history(self.study).problem


class _RealisationStudyCache:
    """A callable that builds the study for a realisation's model, once in each process that asks for it.

    The cache is left behind when the object is pickled, so each worker builds only the studies that it runs.
    """

    def __init__(self, single_model_study: LongTermStudyData) -> None:
        self._single_model_study = single_model_study
        self._studies: dict[ModelData, LongTermStudyData] = {}

    def __call__(self, model: ModelData) -> RealisationStudy:
        if model not in self._studies:
            self._studies[model] = self._single_model_study.replace(model=model)
        return RealisationStudy(self._studies[model])

    def __reduce__(self) -> tuple:
        return _RealisationStudyCache, (self._single_model_study,)


def start_ensemble(study: LongTermStudyData, executor: Executor) -> EnsembleRunner | None:
    """Return the object that runs tasks on the study's realisations with an executor, or None without an ensemble."""
    ensemble = study.ensemble
    if ensemble is None:
        return None
    return EnsembleRunner(
        executor=executor,
        build_realisation=_RealisationStudyCache(study.build_single_model_study()),
        names=ensemble.names,
        models=ensemble.models,
        risk=ensemble.risk,
        is_held_out=ensemble.is_held_out,
        may_drop=ensemble.drops_failed,
    )


def select_realisation(study: LongTermStudyData, name: str) -> LongTermStudyData:
    """Return an ensemble's study as a study of the one realisation with this name."""
    assert study.ensemble is not None
    return study.build_single_model_study().replace(model=study.ensemble.models[study.ensemble.names.index(name)])


def _simulate_realisation(realisation: RealisationStudy, solver_result: SolverResult) -> PlanSimulation:
    """Simulate a plan on one realisation. An objective that is not finite raises `ConvergenceError`, as a failure."""
    simulation = simulate_plan(realisation.study, solver_result, max_states=_MAX_STORED_STATES)
    has_objective = realisation.problem.objective or "cash_flow" in simulation.data
    if has_objective and not np.isfinite(simulation.objective):
        raise ConvergenceError("the objective is not a finite number")
    return simulation


def _count_constraints(realisation: RealisationStudy, _: None) -> int:
    """Return the number of constraints of one realisation, which depends on its number of active cells."""
    return ObjectiveAndConstraints(realisation.study.problem).layout.size


def _split_solver_result(ensemble: EnsembleRunner, solver_result: SolverResult) -> dict[int, SolverResult]:
    """Return a solver result for each counted realisation, by index, or none if the solver gave no multipliers.

    Each realisation gets the multipliers of its own constraints and an equal share of the reduced gradient, so that
    the realisations' shadow prices add up to those of the ensemble.
    """
    if solver_result.multipliers is None or solver_result.reduced_gradient is None:
        return {}
    counted = ensemble.optimised_indices
    sizes = ensemble.run_all(_count_constraints, counted, [None] * len(counted))
    multipliers = np.split(solver_result.multipliers, np.cumsum(sizes)[:-1])
    share = solver_result._replace(reduced_gradient=solver_result.reduced_gradient / len(counted))
    return {index: share._replace(multipliers=part) for index, part in zip(counted, multipliers, strict=True)}


def _merge_constraint_reports(reports_by_realisation: dict[str, list[ConstraintReport]]) -> list[ConstraintReport]:
    """Return one report for each limit, from the reports of all realisations.

    The violation and its description are those of the realisation in which the limit is tightest. The limit is active
    whenever it is active in any realisation, and its shadow price is the sum over the realisations.
    """
    by_limit: dict[tuple, dict[str, ConstraintReport]] = {}
    for name, reports in reports_by_realisation.items():
        for position, report in enumerate(reports):
            by_limit.setdefault((position, report.quantity, report.element, report.side), {})[name] = report
    merged = []
    for by_name in by_limit.values():
        name, tightest = max(by_name.items(), key=lambda item: rank_violation(item[1]))
        merged.append(
            tightest._replace(
                is_active=np.any([report.is_active for report in by_name.values()], axis=0),
                shadow_price=sum(report.shadow_price for report in by_name.values()),
                description=f'realisation "{name}", {tightest.description}',
            )
        )
    return merged


class _RunningCellMean:
    """The weighted mean of the cells' states over realisations, accumulated so that only one is held at a time."""

    def __init__(self) -> None:
        self._weighted_sum: Any = 0.0
        self._total_weight: Any = 0.0
        self._template = xr.Dataset()

    def add(self, cells: xr.Dataset, weight: float) -> None:
        """Add one realisation's cell states. Its inactive cells, which are NaN, do not count."""
        self._weighted_sum = self._weighted_sum + weight * cells.fillna(0)
        self._total_weight = self._total_weight + weight * cells.notnull()
        self._template = cells

    def to_dataset(self) -> xr.Dataset:
        """Return the mean in single precision, with NaN for the cells that are inactive in every realisation."""
        mean = (self._weighted_sum / self._total_weight.where(self._total_weight > 0)).astype(np.float32)
        return self._template.copy(data={name: mean[name].values for name in mean.data_vars})


def _run_realisations(
    ensemble: EnsembleRunner, solver_result: SolverResult, show: ShowProgress
) -> tuple[dict[int, PlanSimulation], dict[int, str], _RunningCellMean]:
    """Simulate a plan on every realisation that has not been dropped.

    Returns:
        The simulations that succeeded, by realisation index and without their cell states; the cause of each failure,
        by index; and the mean cell state of the realisations that are not held out.
    """
    result_by_index = _split_solver_result(ensemble, solver_result)
    indices = [index for index, name in enumerate(ensemble.names) if name not in ensemble.dropped]
    jobs = [result_by_index.get(index, SolverResult.from_plan(solver_result.plan)) for index in indices]
    simulations: dict[int, PlanSimulation] = {}
    failures: dict[int, str] = {}
    cell_mean = _RunningCellMean()
    results = ensemble.run_each(_simulate_realisation, indices, jobs)
    for done, (index, simulation) in enumerate(zip(indices, results, strict=True), 1):
        if isinstance(simulation, Exception):
            failures[index] = str(simulation)
        else:
            if not ensemble.is_held_out[index]:
                cell_mean.add(
                    simulation.data[[name for name in CELL_QUANTITIES if name in simulation.data]],
                    ensemble.risk.weights[index],
                )
            simulations[index] = simulation._replace(data=simulation.data.drop_vars(CELL_QUANTITIES, errors="ignore"))
        show(f"simulating: {done} of {len(indices)} realisations")
    ensemble.simulation_count += len(indices)
    return simulations, failures, cell_mean


def _collect_warnings(
    ensemble: EnsembleRunner, simulations: dict[int, PlanSimulation], failures: dict[int, str]
) -> list[str]:
    """Return warnings on dropped realisations and on held-out ones that fail or break a limit, then each run's own."""
    warnings = [
        f'realisation "{name}" is dropped from the objective and the limits: {cause}'
        for name, cause in ensemble.dropped.items()
    ]
    for index in np.flatnonzero(ensemble.is_held_out).tolist():
        name = ensemble.names[index]
        if index in failures:
            warnings.append(f'held-out realisation "{name}" has no result: {failures[index]}')
        elif index in simulations:
            violation = simulations[index].worst_violation
            if violation.fraction > FEASIBILITY_TOLERANCE:
                warnings.append(f'a limit is broken in held-out realisation "{name}", {violation.description}')
    for text in dict.fromkeys(text for simulation in simulations.values() for text in simulation.warnings):
        count = sum(text in simulation.warnings for simulation in simulations.values())
        warnings.append(f"in {count} of the realisations, {text}")
    return warnings


def simulate_ensemble(
    study: LongTermStudyData, ensemble: EnsembleRunner, solver_result: SolverResult, show: ShowProgress
) -> PlanSimulation:
    """Simulate a plan on all realisations, and combine them as if they were one simulation.

    The objective, which is the risk measure, and the limits are those of the counted realisations. The dataset has the
    held-out realisations too. A counted realisation that fails is dropped, if the study allows that.

    Raises:
        ConvergenceError: A counted realisation fails and cannot be dropped. The error names the realisation.
    """
    assert study.ensemble is not None
    names = ensemble.names
    simulations, failures, cell_mean = _run_realisations(ensemble, solver_result, show)
    causes = {names[index]: cause for index, cause in failures.items() if not ensemble.is_held_out[index]}
    if causes:
        ensemble.drop(RealisationError(causes))

    results = {
        names[index]: RealisationResult(simulation.data, simulation.objective, simulation.worst_violation.fraction)
        for index, simulation in simulations.items()
    }
    data = stack_realisations(ensemble, results).merge(cell_mean.to_dataset())
    data.attrs["measure"] = study.ensemble.risk_description
    counted: dict[str, PlanSimulation] = {names[index]: simulations[index] for index in ensemble.optimised_indices}
    objectives = np.array([simulation.objective for simulation in counted.values()])
    # With the maximum, the exported plan stops a well only if that well is idle in every realisation.
    max_well_results = jax.tree.map(
        lambda *values: np.max(values, axis=0), *(simulation.well_results for simulation in counted.values())
    )
    return PlanSimulation(
        data=data,
        objective=ensemble.risk.restrict_to(ensemble.optimised_indices).evaluate(objectives),
        constraint_reports=_merge_constraint_reports(
            {name: simulation.constraint_reports for name, simulation in counted.items()}
        ),
        well_results=max_well_results,
        warnings=_collect_warnings(ensemble, simulations, failures),
    )


def describe_dropped(ensemble: EnsembleRunner | None) -> str:
    """Return the clause that ends a result's message if realisations have been dropped, or else an empty string."""
    if ensemble is None or not ensemble.dropped:
        return ""
    return f"; without the failed realisations {', '.join(ensemble.dropped)}"
