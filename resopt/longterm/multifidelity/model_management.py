"""The multi-fidelity solver, which moves to a finer model whenever the search on a coarse one fails."""

import logging

from numpy.typing import NDArray

from reservoir import ConvergenceError
from resopt.longterm.formulation import ReducedPoint, ReducedProblem
from resopt.longterm.multifidelity.coarsening import build_coarsening
from resopt.longterm.multifidelity.trust_region_search import FullAdjointError, MisleadingModelError, TrustRegionSearch
from resopt.longterm.solvers import solve_sqp
from resopt.problem import SolverMonitor, SolverResult, SolverState

_log = logging.getLogger(__name__)


def solve_multifidelity(
    reduced: ReducedProblem,
    start: ReducedPoint,
    multipliers: NDArray,
    monitor: SolverMonitor,
    tolerance: float,
    restart_state: SolverState | None = None,
    *,
    coarse_intervals: int = 1,
) -> SolverResult:
    """Find a local optimum of the full model `reduced` by steps that a coarse model proposes. This is an `NlpSolver`.

    A coarse model that misleads or fails gives way to a finer one, and the finest gives way to the SQP on the full
    model. Each goes on from the last accepted plan. `coarse_intervals` is the coarse model's number of shooting
    intervals.
    """
    coarsening = build_coarsening(reduced, monitor.options, coarse_intervals)
    while True:
        search = TrustRegionSearch(reduced, coarsening, start, monitor, tolerance)
        try:
            search.initialise(multipliers, restart_state)
            return search.run()
        except FullAdjointError as error:
            return SolverResult(search.centre.plan, False, str(error))
        except (MisleadingModelError, ConvergenceError) as error:
            _log.debug("The search gives up %s: %r.", coarsening.description, error)
        if search.multipliers.any():
            multipliers = search.multipliers * search.scale
        start = search.centre
        restart_state = None
        if not coarsening.refine():
            monitor.announce("the coarse model misleads, so the search goes on with the full model alone")
            return solve_sqp(reduced, start, multipliers, monitor, tolerance)
