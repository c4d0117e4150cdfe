"""A run driven from Python a segment at a time, and a record of it whose memory is bounded."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir.model import Coefficients, State, first_memory
from reservoir.solver import MAX_CUTS, Cursor, Numerics, Schedule, Segment, advance, start

BUDGET = 2**30
"""Bytes that a tape may hold: half in segments, half in the cursors from which others are simulated again."""
_LEAST_HELD = 2
_MAX_DRIVEN_CUTS = 60
"""In one report step. Wells that surge would have it crawl on for hours."""


class ConvergenceError(ArithmeticError):
    """A step could not be solved, however it was cut."""


def _cuts(cursor: Cursor) -> int:
    """Indexing on the device would compile and run a program of its own."""
    return cursor.work.tolist()[2]


class _Course(NamedTuple):
    """All that a run needs beside its cursor."""

    model: Coefficients
    schedule: Schedule
    stop: int
    numerics: Numerics
    hints: State | None

    def after(self, cursor: Cursor) -> Iterator[tuple[Cursor, Segment]]:
        """Each further segment, with the cursor at its end."""
        cells, step, cuts = len(self.model.active), int(cursor.step), _cuts(cursor)
        slots = int(np.clip(1_000_000 // cells, 2, 64))
        unknown = jax.device_put(np.full((slots, cells), np.nan, np.float32))
        while step < self.stop:
            window = np.minimum(np.arange(step, step + slots), self.stop - 1)
            hints = (
                State(unknown, unknown)
                if self.hints is None
                else jax.device_put(State(*(v[window] for v in self.hints)))
            )
            cursor, segment = advance(
                self.model, self.schedule.at(window), hints, cursor, self.stop, self.numerics, slots=slots
            )
            cuts = cuts if int(cursor.step) == step else _cuts(cursor)
            step = int(cursor.step)
            if self.model.surface is not None and _cuts(cursor) - cuts > _MAX_DRIVEN_CUTS:
                day = self.schedule.lengths[:step].sum() + float(cursor.elapsed)
                raise ConvergenceError(f"the wells that the network drives find no steady rates at day {day:g}")
            if int(cursor.failures) > MAX_CUTS:
                day = self.schedule.lengths[:step].sum() + float(cursor.elapsed)
                raise ConvergenceError(f"Newton's method did not converge at day {day:g}, even with very short steps")
            yield cursor, segment

    def first(self, state: State, memory: NDArray | None, step: int) -> Cursor:
        """The cursor at the start."""
        memory = first_memory(self.model, self.schedule.controls, memory)
        return start(self.model, state, jax.device_put(memory), step, self.numerics)


def segments(
    model: Coefficients,
    schedule: Schedule,
    state: State,
    steps: range,
    numerics: Numerics,
    memory: NDArray | None = None,
    hints: State | None = None,
) -> Iterator[tuple[Cursor, Segment]]:
    """Simulate `steps` from `state`, yielding each segment as it is done.

    `memory` goes with `state`, and is by default that of a deck's start. For `hints`, see `Tape`.
    """
    course = _Course(model, schedule, steps.stop, numerics, hints)
    return course.after(course.first(state, memory, steps.start))


def _bytes(tree: object) -> int:
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree))


class Tape:
    """The segments of a run; see `segments`. Those that do not fit the budget are simulated again when they are needed.

    That gives the same numbers, since a cursor holds all that a run goes on from. Going backwards costs one more
    forward run until the run is some hundreds of budgets long, and grows with its logarithm after that.
    """

    def __init__(
        self,
        model: Coefficients,
        schedule: Schedule,
        state: State,
        steps: range,
        numerics: Numerics,
        memory: NDArray | None = None,
        hints: State | None = None,
        budget: int = BUDGET,
    ) -> None:
        """`hints` is the `changes` of a similar run, from which Newton's method needs fewer iterations."""
        self._course = _Course(model, schedule, steps.stop, numerics, hints)
        self.end = self._course.first(state, memory, steps.start)
        self.outlines: list[Segment] = []
        """Every segment, without its states."""
        self._held: dict[int, Segment] = {}
        self._cursors, self._nearby, self._next = {0: self.end}, dict[int, Cursor](), (0, self.end)
        most, spacing = max(_LEAST_HELD, budget // 2 // _bytes(self.end)), 1
        for index, (self.end, segment) in enumerate(self._course.after(self.end)):  # noqa: B020
            self._room = max(_LEAST_HELD, budget // 2 // _bytes(segment))
            self._hold(index, segment)
            self.outlines.append(segment._replace(states=None))  # type: ignore[arg-type]
            if (index + 1) % spacing == 0:
                self._cursors[index + 1] = self.end
            if len(self._cursors) > most:
                spacing *= 2
                self._cursors = {at: cursor for at, cursor in self._cursors.items() if at % spacing == 0}
        if self.is_whole:
            self._cursors.clear()

    @cached_property
    def is_whole(self) -> bool:
        """Whether every segment is held."""
        return len(self._held) == len(self.outlines)

    @property
    def cuts(self) -> int:
        """The number of time steps that failed and were cut."""
        return _cuts(self.end)

    def _hold(self, index: int, segment: Segment) -> None:
        self._held[index] = segment
        if len(self._held) > self._room:
            del self._held[max(self._held, key=lambda other: (other > index, abs(other - index)))]

    def __getitem__(self, index: int) -> Segment:
        if index not in self._held:
            self._nearby = {at: cursor for at, cursor in self._nearby.items() if at <= index}
            known = self._cursors | self._nearby | dict([self._next])
            first = max(at for at in known if at <= index)
            for at, (cursor, segment) in zip(count(first), self._course.after(known[first]), strict=False):
                self._hold(at, segment)
                self._next = (at + 1, cursor)
                if at == index:
                    break
                # For the way back, cursors are left at distances that double.
                if (index - at) % self._room == 0 and ((index - at) // self._room).bit_count() == 1:
                    self._nearby[at + 1] = cursor
        return self._held[index]
