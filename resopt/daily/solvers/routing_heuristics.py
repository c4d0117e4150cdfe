"""Finding good routings: rounding, moving one stream at a time, and keeping the best of each."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from resopt.core.deadline import Clock
from resopt.daily.problem import Model, Point, Pool
from resopt.daily.solvers.nlp import Nlp
from resopt.milp import Program

_EAGERNESS = 0.2
"""A switch above this is rounded up if the logic allows it, since a well can be choked but not used in part."""


def implied(model: Model, low: NDArray, high: NDArray) -> tuple[NDArray, NDArray] | None:
    """The ranges of the switches with what the logic makes of them, or None if it cannot be met."""
    rows, low, high = model.logic, low * 1.0, high * 1.0
    entries = rows.matrix.tocoo()
    row, piece, rising = entries.row, entries.col, entries.data > 0
    while True:
        least, most = (
            np.bincount(row, entries.data * np.where(rising, a[piece], b[piece]), len(rows.low))
            for a, b in ((low, high), (high, low))
        )
        if (least > rows.high + 1e-9).any() or (most < rows.low - 1e-9).any() or (low > high).any():
            return None
        free, size = (low < high)[piece], np.abs(entries.data) - 1e-9
        down, up = free & (size > (rows.high - least)[row]), free & (size > (most - rows.low)[row])
        if not (down | up).any():
            return low, high
        high[piece[np.where(rising, down, up)]] = 0
        low[piece[np.where(rising, up, down)]] = 1


def best_routing(
    model: Model, weights: NDArray, low: NDArray | float = 0.0, high: NDArray | float = 1.0
) -> NDArray | None:
    """That which the logic allows with the greatest sum of weights."""
    program, rows = Program(), model.logic
    switches = program.variables(len(weights), low, high, whole=True)
    program.rows((rows.matrix, switches), low=rows.low, high=rows.high)
    found = program.maximise((weights, switches), Clock(np.inf))
    return found.points[0] > 0.5 if found.points else None


class Tries:
    """Routings that have been given their best settings."""

    def __init__(self, nlp: Nlp, model: Model, clock: Clock, known: Sequence[Point] = ()) -> None:
        """The model may have another objective than `nlp`. `known` points are starts, and need not be feasible."""
        self.nlp, self.model, self.pool, self._clock, self._tried = nlp, model, Pool(model), clock, dict[bytes, int]()
        self._random = np.random.default_rng(0)
        for point in known:
            self.settle(point, model.routing(point))

    def settle(self, start: Point, routing: NDArray | None, *, times: int = 1) -> bool:
        """Whether it is the best yet. A routing is tried from so many starts at most."""
        if routing is None or self._tried.get(key := routing.tobytes(), 0) >= times:
            return False
        self._tried[key] = self._tried.get(key, 0) + 1
        return self.pool.add(self.nlp.with_routing(start, routing, self.model.objective))

    def round(self, point: Point, *, times: int = 1) -> bool:
        """Shamlou and Ursin-Holm's first diving heuristic: all switches at once."""
        switches = point.x[self.model.switches]
        whole = np.abs(switches - 0.5).min() > 0.5 - 1e-6
        return self.settle(
            point, switches > 0.5 if whole else best_routing(self.model, switches - _EAGERNESS), times=times
        )

    def _move(self, pieces: NDArray | int) -> bool:
        """Turn these pieces of the best point the other way, with as few others as can be."""
        routing = self.model.routing(best := self.pool.points[0])
        low, high = np.zeros(len(routing)), np.ones(len(routing))
        low[pieces] = high[pieces] = ~routing[pieces]
        return self.settle(best, best_routing(self.model, np.where(routing, 1.0, -0.9), low, high))

    def improve(self) -> None:
        """Move one piece at a time, until no such move gains."""
        count, since, piece = len(self.model.pieces), 0, -1
        while since < count and self._clock.left and np.isfinite(self.pool.objective):
            piece = (piece + 1) % count
            since = (since + 1) * (not self._move(piece))

    def shake(self) -> None:
        """Move two or three pieces at once, drawn at random: a swap may gain where neither half of it does."""
        if np.isfinite(self.pool.objective):
            self._move(self._random.integers(len(self.model.pieces), size=self._random.integers(2, 4)))
