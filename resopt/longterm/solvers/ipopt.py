"""The interior-point solver Ipopt on the reduced problem, as a second opinion on the SQP."""

import numpy as np
from numpy.typing import NDArray

from resopt.longterm.formulation import ReducedPoint, ReducedProblem
from resopt.problem import FEASIBILITY_TOLERANCE, SolverMonitor, SolverResult, SolverState

_MAX_RUNS = 3
"""Ipopt runs at most this often. Each run after the first starts afresh, so it costs about as much as the first."""


def solve_ipopt(
    reduced: ReducedProblem,
    start: ReducedPoint,
    multipliers: NDArray,
    monitor: SolverMonitor,
    tolerance: float,
    restart_state: SolverState | None = None,
) -> SolverResult:
    """Find a local optimum with Ipopt, and run it again while reactivating controls gains. This is an `NlpSolver`.

    Ipopt starts from the point alone, so `multipliers` and `restart_state` are not used.
    """
    from resopt.longterm.solvers.ipopt_interface import run_ipopt  # CasADi is slow to import.

    point = start
    best = None
    for _ in range(_MAX_RUNS):
        reactivated_plan = reduced.reactivate_controls(point)
        has_inactive_controls = not np.array_equal(reactivated_plan, point.plan)
        if best is not None and (not has_inactive_controls or monitor.find_stop_reason()):
            break
        objective_to_beat = point.objective + tolerance * abs(point.objective)
        if has_inactive_controls:
            point = reduced.evaluate(reduced.to_variables(reactivated_plan))
        result, point = run_ipopt(reduced, point, monitor, tolerance)
        if best is not None and (point.violation > FEASIBILITY_TOLERANCE or point.objective < objective_to_beat):
            break
        best = result
        if not result.converged:
            break
    assert best is not None
    return best
