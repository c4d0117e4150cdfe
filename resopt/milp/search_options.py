"""The options of a mixed-integer search."""

from typing import NamedTuple

import numpy as np

from resopt.core.deadline import Clock
from resopt.core.progress import Show


class Options(NamedTuple):
    """The study's wishes."""

    clock: Clock
    gap: float = 0.005
    formulation: str | None = None
    cells: str | None = None
    milp_solver: str = "highs"
    starts: int = 3
    workers: int = 1
    """Processes for the clusters; below two, this one alone."""
    show: Show | None = None
    least_gap: float = 1e-6
    """In the model's objective, where `gap` is a share of it."""

    def slack(self, objective: float) -> float:
        """How far above an objective a bound may be."""
        return max(self.gap * abs(objective), self.least_gap)

    def is_closed(self, bound: float, objective: float) -> bool:
        """Whether there is nothing left to prove."""
        return bool(bound == -np.inf or (objective > -np.inf and bound <= objective + self.slack(objective)))
