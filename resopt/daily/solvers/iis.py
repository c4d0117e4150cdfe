"""The search for an irreducible infeasible subset (IIS): a few limits of a daily study that cannot hold together."""

from collections.abc import Callable, Sequence

import numpy as np

from resopt.core.deadline import Deadline
from resopt.daily.problem import NO_LABEL, DailyProblem
from resopt.daily.solvers.spatial_branch_and_bound import solve_spatial
from resopt.milp import SearchOptions

_NODES_PER_SUBSET = 100
"""The nodes for proving one subset infeasible. With fewer, more limits stay in the conflict than need to."""
_ANY_GAP = 1e9
"""An absolute gap so wide that a search ends at its first feasible point."""


def find_irreducible_conflict(suspects: Sequence[int], is_infeasible: Callable[[list[int]], bool]) -> list[int]:
    """Reduce limits that are infeasible together to an irreducible subset, by Junker's QuickXplain algorithm.

    A limit is dropped only if `is_infeasible` has shown that the others conflict without it.
    """

    def find_needed(kept: list[int], rest: list[int], *, check_kept: bool) -> list[int]:
        """Return the limits of `rest` that have to be added to `kept` to make a conflict."""
        if check_kept and is_infeasible(kept):
            return []
        if len(rest) < 2:
            return rest
        first_half = rest[: len(rest) // 2]
        needed = find_needed(kept + first_half, rest[len(rest) // 2 :], check_kept=True)
        return find_needed(kept + needed, first_half, check_kept=bool(needed)) + needed

    return find_needed([], list(suspects), check_kept=True)


def find_conflicting_limits(problem: DailyProblem, deadline: Deadline) -> list[int] | None:
    """Return the labels of limits that are proven not to hold together on the splines.

    The list is empty if the problem is infeasible without any limit. None means that infeasibility was not proven
    before the deadline.
    """
    labels = sorted({*problem.constraints.label.tolist(), *problem.bounds.label.tolist()} - {NO_LABEL})

    def is_infeasible(kept: list[int], max_nodes: float = _NODES_PER_SUBSET) -> bool:
        """Return whether the problem with only the limits `kept` is proven infeasible within so many nodes."""
        options = SearchOptions(deadline, absolute_gap=_ANY_GAP)
        relaxed = problem.without_limits(set(labels) - set(kept))
        return solve_spatial(relaxed, options, max_nodes=max_nodes).bound == -np.inf

    if not is_infeasible(labels, np.inf):
        return None
    conflict = find_irreducible_conflict(labels, is_infeasible)
    return conflict if is_infeasible(conflict, np.inf) else labels
