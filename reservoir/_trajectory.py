"""A run driven from Python a segment at a time: any number of cuts, progress, and pieces side by side."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir._controls import Output
from reservoir._memory import memory_size
from reservoir._model import Coefficients, State
from reservoir._newton import Numerics
from reservoir._sensitivity import Sweep, adjoint, start_sweep, tangent
from reservoir._stepping import MAX_CUTS, Cursor, Schedule, Segment, advance, start


class ConvergenceError(ArithmeticError):
    """A step could not be solved, however it was cut."""


class Results(NamedTuple):
    """Values, tangents or cotangents by report step; see `Run`."""

    rates: NDArray
    volumes: NDArray
    states: State | None = None


def segments(
    model: Coefficients,
    schedule: Schedule,
    state: State,
    steps: range,
    numerics: Numerics,
    hints: State | None = None,
    memory: NDArray | None = None,
) -> Iterator[tuple[Cursor, Segment]]:
    """Simulate `steps` from `state`, yielding each segment as it is done.

    `hints` is the `changes` of a similar run, from which Newton's method needs fewer iterations.
    `memory` goes with `state`, and is by default that of a deck's start.
    """
    slots = int(np.clip(1_000_000 // len(state.pressure), 2, 32))
    memory = np.zeros(memory_size(model, schedule.controls)) if memory is None else memory
    cursor, step = start(model, state, jax.device_put(memory), steps.start, numerics), steps.start
    unknown = jax.device_put(np.full((slots, len(state.pressure)), np.nan, np.float32))
    while step < steps.stop:
        window = np.minimum(np.arange(step, step + slots), steps.stop - 1)
        expected = State(unknown, unknown) if hints is None else jax.device_put(State(*(v[window] for v in hints)))
        cursor, segment = advance(model, schedule.at(window), expected, cursor, steps.stop, numerics, slots)
        step = int(cursor.step)
        if int(cursor.failures) > MAX_CUTS:
            day = schedule.lengths[:step].sum() + float(cursor.elapsed)
            raise ConvergenceError(f"Newton's method did not converge at day {day:g}, even with very short steps")
        yield cursor, segment


def step_ends(segment: Segment) -> tuple[NDArray, NDArray]:
    """The slots in which report steps end, and those steps."""
    slots = np.flatnonzero(np.asarray(segment.ends_step)[: int(segment.taken)])
    return slots, np.asarray(segment.step)[slots]


def _flowing_days(schedule: Schedule, segment: Segment, slots: NDArray) -> NDArray:
    """By slot and well, with a last axis for the kinds of rate."""
    return (np.asarray(segment.length)[slots, None] * schedule.uptime[np.asarray(segment.step)[slots]])[..., None]


def add_by_step(
    into: Results, schedule: Schedule, segment: Segment, outputs: NDArray, slots: NDArray, first: int = 0
) -> None:
    """Add the well outputs of some slots to results whose first row is step `first`."""
    rows, ends = np.asarray(segment.step)[slots] - first, np.asarray(segment.ends_step)[slots]
    days = np.expand_dims(_flowing_days(schedule, segment, slots), tuple(range(1, outputs.ndim - 2)))
    np.add.at(into.volumes, rows, outputs[slots, ..., : Output.BHP] * days)
    into.rates[rows[ends]] = outputs[slots[ends]]


def empty_results(*shape: int) -> Results:
    """Zero well results with the given leading axes."""
    return Results(np.zeros((*shape, len(Output))), np.zeros((*shape, Output.BHP)))


class Trajectory:
    """Segments that cover a schedule, with their derivatives.

    A segment need not start where the one before it ended: in multiple shooting it does not.
    """

    def __init__(self, model: Coefficients, schedule: Schedule, numerics: Numerics, pieces: Sequence[Segment]) -> None:
        self.model, self.schedule, self.numerics, self.pieces = model, schedule, numerics, pieces
        self._steps = [np.asarray(piece.step)[: int(piece.taken)] for piece in pieces]

    @cached_property
    def wells(self) -> Results:
        """The wells' rates and volumes."""
        results = empty_results(len(self.schedule.lengths), len(self.model.well_cells))
        for piece, steps in zip(self.pieces, self._steps, strict=True):
            add_by_step(results, self.schedule, piece, np.asarray(piece.outputs), np.arange(len(steps)))
        return results

    @cached_property
    def states(self) -> State:
        """The state at the end of every report step."""
        parts = [[np.asarray(values)[step_ends(piece)[0] + 1] for values in piece.states] for piece in self.pieces]
        return jax.tree.map(lambda *values: np.concatenate(values), *(State(*part) for part in parts))

    @property
    def final(self) -> tuple[State, NDArray]:
        """The last state, and the memory that goes with it."""
        last = self.pieces[-1]
        return jax.tree.map(lambda values: np.asarray(values)[int(last.taken)], (last.states, last.memories))

    @cached_property
    def changes(self) -> State:
        """How the state changes in every report step; NaN for one that was cut."""
        changes = np.full((2, len(self.schedule.lengths), len(self.model.active)), np.nan, np.float32)
        for piece, steps in zip(self.pieces, self._steps, strict=True):
            whole = np.flatnonzero(np.asarray(piece.length)[: len(steps)] == self.schedule.lengths[steps])
            for into, values in zip(changes, map(np.asarray, piece.states), strict=True):
                into[steps[whole]] = values[whole + 1] - values[whole]
        return State(*changes)

    @cached_property
    def modes(self) -> NDArray:
        """Each well's `Mode` at the end of every report step."""
        return np.concatenate([np.asarray(piece.mode)[step_ends(piece)[0]] for piece in self.pieces])

    def sweep(self, *directions: int) -> Sweep:
        """A sweep that starts from zero."""
        zero = np.zeros((*directions, len(self.model.active)))
        memory = np.zeros((*directions, self.pieces[0].memories.shape[1]))
        return start_sweep(self.model, *jax.device_put((State(zero, zero), memory)))

    def pull(self, seeds: Results) -> NDArray:
        """The gradient, by step, of the results weighted by `seeds` with respect to the well limits."""
        gradient, sweep = np.zeros(self.schedule.controls.limits.shape), self.sweep()
        for piece, steps in zip(self.pieces[::-1], self._steps[::-1], strict=True):
            ends, ended = step_ends(piece)
            outputs = np.zeros(piece.outputs.shape)
            outputs[ends] = seeds.rates[ended]
            days = _flowing_days(self.schedule, piece, np.arange(len(steps)))
            outputs[: len(steps), :, : Output.BHP] += seeds.volumes[steps] * days
            states = None
            if seeds.states is not None:
                padded = np.zeros((2, len(outputs), len(self.model.active)))
                padded[:, ends] = [values[ended] for values in seeds.states]
                states = State(*padded)
            controls = self.schedule.at(np.asarray(piece.step)).controls
            sweep, by_slot, _ = adjoint(self.model, controls, piece, sweep, outputs, states, None, self.numerics)
            np.add.at(gradient, steps, np.asarray(by_slot)[: len(steps)])
        _require(sweep)
        return gradient

    def push(self, sweep: Sweep, steps: range, limits: NDArray, cells: NDArray | None) -> tuple[Sweep, Results]:
        """Carry tangents over `steps`, many at once if the sweep has an axis of directions.

        `limits` is the tangent of the well limits, by step or with a single row for all steps.
        `cells` picks by step the cells whose tangents are returned; None returns all.
        """
        *directions, width = sweep.state.pressure.shape
        results = empty_results(len(steps), *directions, len(self.model.well_cells))
        states = np.zeros((2, len(steps), *directions, width if cells is None else cells.shape[1]))
        for piece, taken in zip(self.pieces, self._steps, strict=True):
            if taken[-1] < steps.start or taken[0] >= steps.stop:
                continue
            span = np.searchsorted(taken, [steps.start, steps.stop]).astype(np.int32)
            slots, step = np.arange(*span), np.asarray(piece.step)
            by_slot = limits if limits.shape[-3] == 1 else limits[..., step, :, :]
            picked = None if cells is None else cells[step]
            sweep, tangents = tangent(
                self.model,
                self.schedule.at(step).controls,
                piece,
                sweep,
                by_slot,
                None,
                picked,
                tuple(span),
                self.numerics,
            )
            add_by_step(results, self.schedule, piece, np.asarray(tangents.outputs), slots, steps.start)
            ends = slots[np.asarray(piece.ends_step)[slots]]
            states[:, step[ends] - steps.start] = [np.asarray(values)[ends] for values in tangents.states]
        _require(sweep)
        return sweep, results._replace(states=State(*states))


def _require(sweep: Sweep) -> None:
    if not sweep.converged:
        raise ConvergenceError("the linear solver did not converge while computing derivatives")
