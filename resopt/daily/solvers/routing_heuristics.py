"""Primal heuristics for the routing: propagation of its logic, rounding, and local search."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from resopt.core.deadline import Deadline
from resopt.daily.problem import DailyPoint, DailyProblem, SolutionPool
from resopt.daily.solvers.nlp import DailyNlp
from resopt.milp import MilpModel

INTEGER_TOLERANCE = 1e-6
"""A binary within this distance of 0 or 1 counts as integer."""
_ROUND_UP_THRESHOLD = 0.2
"""A binary above this is rounded up if the logic allows it, since a well can be choked but not used in part."""
_OPENING_WEIGHT = -0.9
"""In a move, a route that stays on scores 1 and one that comes on scores this: opening one beats shutting another."""
_ROUND_OFF = 1e-9
"""The allowance for round-off in sums of the routing logic's coefficients."""


def propagate_binaries(problem: DailyProblem, low: NDArray, high: NDArray) -> tuple[NDArray, NDArray] | None:
    """Return the bounds of the binaries after fixing all that the routing logic implies, or None if it is infeasible.

    This is bound propagation: a free binary is fixed if its other value would break a constraint whatever the rest do.
    """
    logic = problem.routing_logic
    low = low.astype(float)
    high = high.astype(float)
    entries = logic.matrix.tocoo()
    row = entries.row
    route = entries.col
    is_positive = entries.data > 0
    magnitude = np.abs(entries.data) - _ROUND_OFF
    while True:
        min_activity = np.bincount(row, entries.data * np.where(is_positive, low[route], high[route]), len(logic.low))
        max_activity = np.bincount(row, entries.data * np.where(is_positive, high[route], low[route]), len(logic.low))
        is_violated = (min_activity > logic.high + _ROUND_OFF) | (max_activity < logic.low - _ROUND_OFF)
        if is_violated.any() or (low > high).any():
            return None
        is_free = (low < high)[route]
        must_stay_at_min = is_free & (magnitude > (logic.high - min_activity)[row])
        must_stay_at_max = is_free & (magnitude > (max_activity - logic.low)[row])
        if not (must_stay_at_min | must_stay_at_max).any():
            return low, high
        high[route[np.where(is_positive, must_stay_at_min, must_stay_at_max)]] = 0
        low[route[np.where(is_positive, must_stay_at_max, must_stay_at_min)]] = 1


def find_best_routing(
    problem: DailyProblem, weights: NDArray, low: NDArray | float = 0.0, high: NDArray | float = 1.0
) -> NDArray | None:
    """Return the routing with the greatest sum of weights that the routing logic allows, ignoring all physics.

    Args:
        problem: The daily problem.
        weights: What each route adds to the sum if it flows.
        low: The lower bounds of the binaries.
        high: The upper bounds of the binaries.

    Returns:
        A Boolean for each route, or None if the logic allows no routing within the bounds.
    """
    logic = problem.routing_logic
    milp = MilpModel()
    binaries = milp.add_variables(len(weights), low, high, integer=True)
    milp.add_constraints((logic.matrix, binaries), low=logic.low, high=logic.high)
    solution = milp.maximise((weights, binaries), Deadline(np.inf))
    return solution.points[0] > 0.5 if solution.points else None


class RoutingSearch:
    """A search over routings, which solves the NLP of each routing that it tries and pools the feasible points."""

    def __init__(
        self, nlp: DailyNlp, problem: DailyProblem, deadline: Deadline, starts: Sequence[DailyPoint] = ()
    ) -> None:
        """Try the routings of `starts`, which need not be feasible. `problem` may have another objective than `nlp`."""
        self.nlp = nlp
        self.problem = problem
        self.pool = SolutionPool(problem)
        self._deadline = deadline
        self._attempts: dict[bytes, int] = {}
        self._random = np.random.default_rng(0)
        for point in starts:
            self.try_routing(point, problem.routing(point))

    def try_routing(self, start: DailyPoint, routing: NDArray | None, *, max_attempts: int = 1) -> bool:
        """Solve a routing's NLP from a start, and return whether the solution beats the incumbent.

        Nothing is done if the routing is None, or has been tried `max_attempts` times already.
        """
        if routing is None:
            return False
        key = routing.tobytes()
        attempts = self._attempts.get(key, 0)
        if attempts >= max_attempts:
            return False
        self._attempts[key] = attempts + 1
        return self.pool.add(self.nlp.solve_with_routing(start, routing, self.problem.objective))

    def try_rounding(self, point: DailyPoint, *, max_attempts: int = 1) -> bool:
        """Round all of a point's binaries at once, try that routing, and return whether it beats the incumbent.

        This is Shamlou and Ursin-Holm's first diving heuristic.
        """
        binaries = point.x[self.problem.binaries]
        is_integer = np.abs(binaries - 0.5).min() > 0.5 - INTEGER_TOLERANCE
        routing = binaries > 0.5 if is_integer else find_best_routing(self.problem, binaries - _ROUND_UP_THRESHOLD)
        return self.try_routing(point, routing, max_attempts=max_attempts)

    def _try_flipping(self, routes: NDArray | int) -> bool:
        """Flip some binaries of the incumbent, with as few others as the logic needs, and return whether that gains."""
        incumbent = self.pool.points[0]
        routing = self.problem.routing(incumbent)
        low = np.zeros(len(routing))
        high = np.ones(len(routing))
        low[routes] = ~routing[routes]
        high[routes] = ~routing[routes]
        weights = np.where(routing, 1.0, _OPENING_WEIGHT)
        return self.try_routing(incumbent, find_best_routing(self.problem, weights, low, high))

    def search_locally(self) -> None:
        """Flip one binary of the incumbent at a time, until no such move gains or the time is up."""
        route_count = len(self.problem.surrogates)
        moves_without_gain = 0
        route = 0
        while moves_without_gain < route_count and self._deadline.seconds_left and np.isfinite(self.pool.objective):
            moves_without_gain = 0 if self._try_flipping(route) else moves_without_gain + 1
            route = (route + 1) % route_count

    def try_random_move(self) -> None:
        """Flip two or three random binaries of the incumbent at once, since a swap may gain where neither half does."""
        if np.isfinite(self.pool.objective):
            flip_count = self._random.integers(2, 4)
            self._try_flipping(self._random.integers(len(self.problem.surrogates), size=flip_count))
