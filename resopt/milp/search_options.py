"""The options of a mixed-integer search, and its test of the optimality gap."""

from typing import NamedTuple

import numpy as np

from resopt.core.deadline import Deadline
from resopt.core.progress import ShowProgress


class SearchOptions(NamedTuple):
    """How a daily or plant optimisation searches: its deadline, its optimality gap and its choice of methods."""

    deadline: Deadline
    """The deadline at which the search returns what it has."""
    gap: float = 0.005
    """The relative optimality gap at which the search may stop."""
    formulation: str | None = None
    """The name of the MILP encoding of piecewise-linear functions, or None for the solver's default."""
    cells: str | None = None
    """The cells of piecewise-linear functions, "simplices" or "hypercubes", or None for the encoding's default."""
    milp_solver: str = "highs"
    """The MILP solver, which is "highs" or "scip"."""
    starts: int = 3
    """The number of starting points of a local search."""
    workers: int = 1
    """The number of processes that solve well clusters. With one, the calling process solves them all."""
    show: ShowProgress | None = None
    """The function that displays a line of progress."""
    absolute_gap: float = 1e-6
    """The absolute optimality gap at which the search may stop, in the units of the scaled objective."""

    def compute_allowed_gap(self, objective: float) -> float:
        """Return how far an upper bound may lie above `objective` when the optimality gap counts as closed."""
        return max(self.gap * abs(objective), self.absolute_gap)

    def is_gap_closed(self, bound: float, objective: float) -> bool:
        """Return whether the upper bound proves infeasibility, or proves `objective` optimal within the gap."""
        return bool(
            bound == -np.inf or (objective > -np.inf and bound <= objective + self.compute_allowed_gap(objective))
        )
