"""The short-term strategy: each control period earns what it can, with no thought for the later ones."""

import numpy as np
from numpy.typing import NDArray

from resopt.longterm.formulation import EnsembleRunner, Shooting
from resopt.longterm.solvers.sqp import solve_sqp
from resopt.problem import (
    VOLUME_KINDS,
    Checkpoint,
    Control,
    ControlProblem,
    LongTermSolverOptions,
    SolverMonitor,
    SolverResult,
)

_MAX_ITERATIONS_PER_PERIOD = 60
"""This bounds the SQP's work on one period, which has few controls and starts from the period before."""
_TOLERANCE_FACTOR = 10
"""Each period is solved to this multiple of the user's tolerance, since the plan serves only for comparison."""


def solve_greedy(
    problem: ControlProblem, monitor: SolverMonitor, resumed: Checkpoint | None, realisations: EnsembleRunner | None
) -> SolverResult:
    """Optimise the control periods one after another, each for its own cash flow. This is a `LongTermSolver`.

    Each period starts from the reservoir's state and the controls that the period before it left, and counts as one
    iteration. The result is never marked as converged. The solver takes no ensemble, so `realisations` is not used.
    """
    plan = (problem.start if resumed is None else resumed.plan).copy()
    solved_periods = 0 if resumed is None else resumed.stage
    field_totals = np.zeros(len(VOLUME_KINDS))
    earned = 0.0
    violation = 0.0
    multipliers = np.zeros(0)
    if resumed is None:
        monitor.record(earned, violation, plan, multipliers, stage=0, supersedes=True)
    for period in range(len(plan)):
        if monitor.is_out_of_time():
            return SolverResult(plan, False, "max_seconds was reached")
        controls = narrow_bounds(problem.controls, plan[period - 1]) if period else problem.controls
        shooting = Shooting(
            problem.restrict_to_period(period, field_totals, controls, plan[period]), 1, monitor.options.numerics
        )
        # The periods that a checkpoint has solved are only simulated again, for the state that they leave.
        is_unsolved = period >= solved_periods
        if is_unsolved:
            result = _solve_period(shooting, plan[period], multipliers, _TOLERANCE_FACTOR * monitor.options.tolerance)
            plan[period:] = result.plan
            multipliers = np.zeros(0) if result.multipliers is None else result.multipliers
        point = shooting.evaluate(shooting.to_variables(plan[period][None]))
        problem = problem.with_initial_state(*point.trajectory.final_state)
        field_totals = field_totals + point.results.volumes.sum((0, 1))
        earned += point.objective
        violation = max(violation, point.violation)
        if is_unsolved:
            monitor.record(earned, violation, plan, np.zeros(0), stage=period + 1, supersedes=True)
    return SolverResult(plan, False, "each period was optimised alone, so the plan is not the best over the horizon")


def narrow_bounds(controls: tuple[Control, ...], previous: NDArray) -> tuple[Control, ...]:
    """Return the controls with their bounds narrowed to what `max_change` allows after the values `previous`."""
    return tuple(
        control._replace(
            lower=max(control.lower, value - control.max_change),
            upper=min(control.upper, value + control.max_change),
        )
        for control, value in zip(controls, previous, strict=True)
    )


def _solve_period(shooting: Shooting, first_guess: NDArray, multipliers: NDArray, tolerance: float) -> SolverResult:
    """Run the SQP on one period, starting from the last period's multipliers if they have the right number."""
    start = shooting.evaluate(shooting.to_variables(first_guess[None]))
    if len(multipliers) != len(start.constraints):
        multipliers = np.zeros_like(start.constraints)
    monitor = SolverMonitor(LongTermSolverOptions(max_iterations=_MAX_ITERATIONS_PER_PERIOD))
    return solve_sqp(shooting, start, multipliers, monitor, tolerance)
