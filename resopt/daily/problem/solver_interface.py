"""What all daily solvers are given, and what they give back."""

from typing import NamedTuple

import numpy as np

from resopt.daily.problem.problem import Model, Point
from resopt.milp import Options


class Answer(NamedTuple):
    """Feasible points with different routings, the best first."""

    points: list[Point]
    bound: float | None
    """On the model's objective, if one is proven; minus infinity if there can be no point."""
    finished: bool
    iterations: int


class Pool:
    """The best point so far of each routing."""

    def __init__(self, model: Model) -> None:
        self._model, self._points = model, dict[bytes, tuple[float, Point]]()
        self.objective = -np.inf

    def add(self, point: Point | None) -> bool:
        """Whether it is the best yet."""
        if point is None:
            return False
        key = self._model.routing(point).tobytes()
        value = float(self._model.objective @ point.x)
        before = self.objective
        if value > self._points.get(key, (-np.inf,))[0]:
            self._points[key], self.objective = (value, point), max(value, before)
        return value > before + 1e-6

    @property
    def points(self) -> list[Point]:
        """The best first."""
        return [point for _, point in sorted(self._points.values(), key=lambda pair: -pair[0])]

    def progress(self, options: Options, count: str, bound: float | None = None) -> None:
        """Show it."""
        if options.show is not None:
            known = np.isfinite(self.objective)
            gap = (
                f", gap {(bound - self.objective) / max(abs(self.objective), 1e-9):.2%}"
                if known and bound is not None
                else ""
            )
            options.show(f"searching: {count}{gap if known else ', no plan yet'}")
