"""The default daily solver, which chooses between decomposition and spatial branch-and-bound."""

from collections.abc import Sequence

import numpy as np

from resopt.daily.problem import DailyPoint, DailyProblem, DailySolverResult, SolutionPool
from resopt.daily.solvers.decomposition import solve_dantzig_wolfe
from resopt.daily.solvers.spatial_branch_and_bound import solve_spatial
from resopt.milp import SearchOptions

_MIN_CLUSTERS = 3
"""With fewer clusters, a decomposition saves little work and is likely to leave a duality gap."""
_DECOMPOSITION_TIME_SHARE = 0.7
"""The decomposition has this share of the time, which leaves the rest for branching on a duality gap."""


def is_worth_decomposing(problem: DailyProblem) -> bool:
    """Return whether the problem has at least three clusters with junctions of their own."""
    clusters_with_junctions = np.unique(problem.clustering.by_route[problem.owners[problem.links.output]])
    return len(clusters_with_junctions) >= _MIN_CLUSTERS


def solve_automatically(
    problem: DailyProblem, options: SearchOptions, starts: Sequence[DailyPoint] = ()
) -> DailySolverResult:
    """Solve by spatial branch-and-bound, after trying Dantzig-Wolfe decomposition if there are enough clusters.

    A decomposition can leave a duality gap, which only branching on the whole problem closes.
    """
    if not is_worth_decomposing(problem):
        return solve_spatial(problem, options, starts)
    deadline = options.deadline.limit_to(_DECOMPOSITION_TIME_SHARE * options.deadline.seconds_left)
    decomposed = solve_dantzig_wolfe(problem, options._replace(deadline=deadline), starts)
    if decomposed.is_finished or not options.deadline.seconds_left:
        return decomposed
    branched = solve_spatial(problem, options, decomposed.points[:1])
    pool = SolutionPool(problem)
    for point in decomposed.points + branched.points:
        pool.add(point)
    bound = min(bound for bound in (decomposed.bound, branched.bound) if bound is not None)
    return DailySolverResult(
        points=pool.points,
        bound=bound,
        is_finished=options.is_gap_closed(bound, pool.objective),
        iterations=decomposed.iterations + branched.iterations,
    )
