"""The solvers of the daily model, by name."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from resopt.daily.problem import Answer, Model, Point, Pool
from resopt.daily.solvers.decomposition import solve_dantzig_wolfe, solve_lagrangian
from resopt.daily.solvers.milp import solve_milp
from resopt.daily.solvers.nlp_branch_and_bound import solve_bonmin, solve_local
from resopt.daily.solvers.spatial_branch_and_bound import solve_spatial
from resopt.milp import Options


class Solver(NamedTuple):
    """With whether its pieces are linear: always, never, or if the study names a formulation."""

    solve: Callable[[Model, Options, Sequence[Point]], Answer]
    linear: bool | None = False


def is_clustered(model: Model) -> bool:
    """Whether several parts with junctions of their own share only limits."""
    return len(np.unique(model.clusters[0][model.owner[model.ports.variable]])) > 2


def _by_shape(model: Model, options: Options, known: Sequence[Point]) -> Answer:
    """Prices can leave a gap between clusters, which only branching on the whole model closes."""
    if not is_clustered(model):
        return solve_spatial(model, options, known)
    first = solve_dantzig_wolfe(model, options._replace(clock=options.clock.within(0.7 * options.clock.left)), known)
    pool = Pool(model)
    if first.finished or not options.clock.left:
        return first
    second = solve_spatial(model, options, first.points[:1])
    for point in first.points + second.points:
        pool.add(point)
    bound = min(bound for bound in (first.bound, second.bound) if bound is not None)
    return Answer(pool.points, bound, options.is_closed(bound, pool.objective), first.iterations + second.iterations)


SOLVERS = {
    "auto": Solver(_by_shape),
    "spatial": Solver(solve_spatial),
    "dantzig-wolfe": Solver(solve_dantzig_wolfe, None),
    "lagrangian": Solver(solve_lagrangian, None),
    "milp": Solver(solve_milp, True),
    "branch-and-bound": Solver(solve_local),
    "bonmin": Solver(solve_bonmin),
}
