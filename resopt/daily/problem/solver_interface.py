"""The interface of a daily solver: what it is given, what it returns, and a pool for the solutions that it finds."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from resopt.daily.problem.problem import DailyPoint, DailyProblem
from resopt.milp import SearchOptions

_MIN_IMPROVEMENT = 1e-6
"""A gain in the scaled objective below this is within the solvers' tolerances, and is not reported as progress."""


class DailySolverResult(NamedTuple):
    """The solutions that a daily solver has found on the surrogate, and what it has proven."""

    points: list[DailyPoint]
    """Feasible points, each with a different routing, the best first."""
    bound: float | None
    """A proven upper bound on the scaled objective: minus infinity for an infeasible problem, None without a proof."""
    is_finished: bool
    """Whether the solver closed its gap or, for a heuristic, ran to its end."""
    iterations: int
    """The number of branch-and-bound nodes, or of rounds of a decomposition."""


class DailySolver(Protocol):
    """A function that maximises a daily problem. Every entry of the solver registry has one."""

    def __call__(
        self, problem: DailyProblem, options: SearchOptions, starts: Sequence[DailyPoint] = ()
    ) -> DailySolverResult:
        """Search the problem until the gap is closed or the time is up, and return what has been found by then.

        Args:
            problem: The MINLP. The solver must not change it.
            options: The gap, the deadline (which Ctrl-C brings forward) and the progress display. If
                `options.formulation` is set, the route surrogates are to be read as piecewise-linear functions, and
                otherwise as splines.
            starts: Points whose routings are worth trying, such as today's. They need not be feasible, and a solver
                may ignore them.

        Returns:
            The solutions and the bound. An infeasible problem, or a deadline that has passed, raises no error.
        """
        ...


class SolutionPool:
    """The best feasible point found so far for each routing.

    Attributes:
        objective: The scaled objective of the best point of all (the incumbent), or minus infinity without one.
    """

    def __init__(self, problem: DailyProblem) -> None:
        self._problem = problem
        self._by_routing: dict[bytes, tuple[float, DailyPoint]] = {}
        self.objective = -np.inf

    def add(self, point: DailyPoint | None) -> bool:
        """Keep a point if it is the best of its routing, and return whether it beats the incumbent. None is ignored."""
        if point is None:
            return False
        key = self._problem.routing(point).tobytes()
        value = float(self._problem.objective @ point.x)
        incumbent = self.objective
        routing_best, _ = self._by_routing.get(key, (-np.inf, None))
        if value > routing_best:
            self._by_routing[key] = (value, point)
            self.objective = max(value, incumbent)
        return value > incumbent + _MIN_IMPROVEMENT

    @property
    def points(self) -> list[DailyPoint]:
        """The points of the pool, the best first."""
        return [point for _, point in sorted(self._by_routing.values(), key=lambda pair: -pair[0])]

    def show_progress(self, options: SearchOptions, work_done: str, bound: float | None = None) -> None:
        """Show a line with the work done, such as "12 nodes", and the gap between the incumbent and a bound."""
        if options.show is None:
            return
        line = f"searching: {work_done}"
        if not np.isfinite(self.objective):
            line += ", no plan yet"
        elif bound is not None:
            line += f", gap {(bound - self.objective) / max(abs(self.objective), 1e-9):.2%}"
        options.show(line)
