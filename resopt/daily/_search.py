"""What all daily solvers are given, and what they give back."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from resopt._progress import Show
from resopt.daily._model import Model, Point


@dataclass
class Clock:
    """When to stop: at a time of day, or once Ctrl-C has been pressed."""

    deadline: float
    interrupts: list[int] = field(default_factory=list)

    @property
    def left(self) -> float:
        """Seconds."""
        return 0.0 if self.interrupts else max(self.deadline - time.time(), 0.0)

    def within(self, seconds: float) -> "Clock":
        """One that stops no later than this from now."""
        return Clock(min(self.deadline, time.time() + seconds), self.interrupts)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """A first Ctrl-C is noted, since solvers in other languages would swallow it; a second is raised."""

        def note(number: int, _: object) -> None:
            self.interrupts.append(number)
            if len(self.interrupts) > 1:
                raise KeyboardInterrupt

        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        heard = [number for number in numbers if signal.getsignal(number) is signal.default_int_handler]
        for number in heard:
            signal.signal(number, note)
        try:
            yield
        finally:
            for number in heard:
                signal.signal(number, signal.default_int_handler)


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
