"""Which limits cannot hold together."""

from collections.abc import Callable, Sequence

import numpy as np

from resopt.core.deadline import Clock
from resopt.daily.problem import UNNAMED, Model
from resopt.daily.solvers.spatial_branch_and_bound import solve_spatial
from resopt.milp import Options

_SECONDS_EACH = 3.0


def smallest_conflict(suspects: Sequence[int], impossible: Callable[[list[int]], bool]) -> list[int]:
    """Of suspects that are impossible together, some that still are, by halving (Junker's QuickXplain).

    One is let go only if the rest have been shown to be impossible without it.
    """

    def among(kept: list[int], rest: list[int], *, check: bool) -> list[int]:
        if check and impossible(kept):
            return []
        if len(rest) < 2:
            return rest
        first, second = rest[: len(rest) // 2], rest[len(rest) // 2 :]
        second = among(kept + first, second, check=True)
        return among(kept + second, first, check=bool(second)) + second

    return among([], list(suspects), check=True)


def conflict_of(model: Model, clock: Clock) -> list[int] | None:
    """Labels that are proven not to hold together on the splines, or None if there is no proof in time."""
    labels = sorted({*model.rows.label.tolist(), *model.bounds.label.tolist()} - {UNNAMED})

    def impossible(kept: list[int], seconds: float = _SECONDS_EACH) -> bool:
        options = Options(clock.within(seconds), least_gap=1e9)
        return solve_spatial(model.without(set(labels) - set(kept)), options).bound == -np.inf

    if not impossible(labels, clock.left / 2):
        return None
    found = smallest_conflict(labels, impossible)
    return found if impossible(found, clock.left) else labels
