"""The plain simulation of a plan on one reservoir model, from which a result takes all its figures.

A solver's own figures may come from a coarse model, from shooting intervals with gaps, or from looser tolerances. So
every plan is simulated once more, from start to end, before it is reported.
"""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from reservoir import LIMIT_COLUMN_COUNT, Numerics, ReportStepResults, ReservoirState
from resopt.core.progress import ShowProgress, show_nothing
from resopt.longterm import dataset
from resopt.longterm.formulation import run_forward
from resopt.longterm.history import simulate_history_with_progress
from resopt.problem import ConstraintReport, ControlProblem, ObjectiveAndConstraints, SolverResult, report_constraints
from resopt.results import make_limit_dataset, make_provenance_attrs
from resopt.study import LongTermStudyData

STUDY_NUMERICS = Numerics(tolerance=1e-4)
"""The simulator's settings for the figures of a result. The tolerance is tighter than that of a default search."""


_WELL_RATES = ("liquid_rate", "injection_rate", "gas_rate", "gas_injection_rate")
"""The variables of which a flowing well has at least one."""


class WorstViolation(NamedTuple):
    """The largest violation among the limits of a plan."""

    fraction: float
    """The violation as a fraction of its bound. It is zero if no limit is violated."""
    description: str
    """A sentence that says where and when the violation occurs. It is empty if no limit is violated."""


def rank_violation(report: ConstraintReport) -> float:
    """Return a limit's violation as a sort key, in which a violation that is NaN counts as the largest."""
    return np.nan_to_num(report.violation, nan=np.inf)


class PlanSimulation(NamedTuple):
    """The simulated behaviour of a plan: its result variables, its objective and the state of its limits."""

    data: xr.Dataset
    """The variables of wells, network and cells, in the model's units."""
    objective: float
    """The objective, or NaN if the study has neither prices nor an objective of its own."""
    constraint_reports: list[ConstraintReport]
    """A report on each limit, user's constraint and control bound."""
    well_results: ReportStepResults
    """The wells' rates and volumes in internal units, from which the plan's schedule is exported."""
    warnings: list[str]
    """The warnings for the user that the simulation gives rise to."""

    @property
    def worst_violation(self) -> WorstViolation:
        """The largest violation of any limit, with a sentence that describes it."""
        report = max(self.constraint_reports, key=rank_violation, default=None)
        if report is None or report.violation <= 0:
            return WorstViolation(0.0, "")
        return WorstViolation(float(report.violation), report.description)


def _warn_of_restarting_wells(problem: ControlProblem, data: xr.Dataset) -> list[str]:
    """Return a warning, if any open wells stop flowing and later restart, since other simulators may keep them shut."""
    is_flowing = np.sum([data[name].values for name in _WELL_RATES if name in data], axis=0) > 0
    is_allowed_to_flow = (problem.schedule.controls.limits[..., :LIMIT_COLUMN_COUNT] > 0).all(-1)
    # A shut well reports a BHP of zero.
    is_stalled = ~is_flowing & (data["bhp"].values > 0) & is_allowed_to_flow
    restarting = np.array(problem.get_names("well"))[(is_stalled[:-1] & is_flowing[1:]).any(0)]
    if not len(restarting) or problem.schedule.controls.retests is not None:
        return []
    return [
        f"{', '.join(restarting)}: cannot flow for a time, and later can;"
        " other simulators may keep such a well shut unless WTEST tries it, as --inoperable-wells shut does here"
    ]


def simulate_plan(
    study: LongTermStudyData,
    solver_result: SolverResult,
    numerics: Numerics = STUDY_NUMERICS,
    show: ShowProgress = show_nothing,
    max_states: int | None = None,
    first_guesses: ReservoirState | None = None,
) -> PlanSimulation:
    """Simulate a plan on the study's own model, after the model's history, and evaluate the objective and limits.

    Args:
        study: The long-term study. Its ensemble and sweep are ignored.
        solver_result: The plan, with the multipliers for the shadow prices if there are any.
        numerics: The simulator's settings.
        show: The callback that displays progress.
        max_states: The largest number of report steps at which the cells' state is stored.
        first_guesses: The change of the cells' state from which Newton's method starts in each report step.

    Raises:
        ConvergenceError: A time step does not converge.
    """
    history = simulate_history_with_progress(study, show)
    problem = history.problem
    plan = solver_result.plan
    forward = run_forward(
        problem, plan, numerics, lambda done: show(f"simulating: {done:.0%}"), max_states, first_guesses
    )
    functions = ObjectiveAndConstraints(problem, uses_shortfall=False)
    has_prices = study.settings.economics is not None
    objective, constraints = functions.evaluate(forward.results, plan)
    data = dataset.build_simulation_dataset(
        problem, forward, functions.evaluate_quantities(forward.results), priced=has_prices
    )
    return PlanSimulation(
        data=data.merge(history.data),
        objective=objective if has_prices or problem.objective else np.nan,
        constraint_reports=report_constraints(functions, constraints, solver_result),
        well_results=forward.results._replace(states=None),
        warnings=_warn_of_restarting_wells(problem, data),
    )


def build_plan_result(study: LongTermStudyData, solver_result: SolverResult, simulation: PlanSimulation) -> xr.Dataset:
    """Build the variables of a result: those of the simulation, the plan's controls, and the table of limits."""
    parts = [
        simulation.data,
        dataset.build_plan_dataset(study.problem, solver_result.plan),
        make_limit_dataset(simulation.constraint_reports),
    ]
    return xr.merge(parts, combine_attrs="override")


def add_result_attributes(
    result: xr.Dataset, study: LongTermStudyData, started: float, warnings: Sequence[str], **attributes: Any
) -> xr.Dataset:
    """Give a result, in place, the attributes that every long-term result has, and return it.

    Args:
        result: The dataset. The attributes that it has already take precedence over `attributes`.
        study: The study, which gives the title, source, units, start date and the warnings on its input.
        started: The time at which the run began, on the clock of `time.monotonic`.
        warnings: The run's own warnings. Each distinct warning is listed once.
        **attributes: Further attributes, such as `status`, `message` and `objective`.
    """
    model_warnings = [text for model in study.models for text in model.warnings]
    distinct_warnings = dict.fromkeys([*model_warnings, *study.warnings, *warnings])
    result.attrs = attributes | {
        "seconds": time.monotonic() - started,
        **result.attrs,
        **make_provenance_attrs(study.settings.title, str(study.path or study.model.source), study.model.units),
        "start_date": study.start_date.isoformat(),
    }
    if distinct_warnings:
        result.attrs["warnings"] = "\n".join(distinct_warnings)
    return result
