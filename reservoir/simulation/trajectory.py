"""A recorded run by report step, with its derivatives."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir.model import Coefficients, Output, State
from reservoir.simulation.batching import side_by_side
from reservoir.simulation.checkpointing import ConvergenceError, Tape
from reservoir.solver import Numerics, Schedule, Segment, Sweep, Tangents, adjoint, start_sweep, tangent

LANES = 2
"""Many tangents are pushed in this many groups side by side. Each linearises anew, so more would gain little."""


class Results(NamedTuple):
    """Values, tangents or cotangents by report step; see `Run`."""

    rates: NDArray
    volumes: NDArray
    states: State | None = None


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


def empty_results(schedule: Schedule, *leading: int) -> Results:
    """Zero results of a schedule's wells, with the given leading axes."""
    shape = (*leading, schedule.controls.injector.shape[-1])
    return Results(np.zeros((*shape, schedule.controls.outputs)), np.zeros((*shape, Output.BHP)))


class Trajectory:
    """Tapes that cover a schedule. In multiple shooting, one need not start where the last ended."""

    def __init__(self, model: Coefficients, schedule: Schedule, numerics: Numerics, tapes: Sequence[Tape]) -> None:
        self.model, self.schedule, self.numerics, self._tapes = model, schedule, numerics, tapes
        self._places = [(tape, index) for tape in tapes for index in range(len(tape.outlines))]
        self._outlines = [outline for tape in tapes for outline in tape.outlines]
        self._steps = [np.asarray(piece.step)[: int(piece.taken)] for piece in self._outlines]

    def _pieces(self, numbers: Iterable[int]) -> Iterator[tuple[Segment, NDArray]]:
        """Whole segments one at a time, each with the steps of its substeps."""
        for number in numbers:
            tape, index = self._places[number]
            yield tape[index], self._steps[number]

    @cached_property
    def wells(self) -> Results:
        """The wells' rates and volumes."""
        results = empty_results(self.schedule, len(self.schedule.lengths))
        for piece, steps in zip(self._outlines, self._steps, strict=True):
            add_by_step(results, self.schedule, piece, np.asarray(piece.outputs), np.arange(len(steps)))
        return results

    @cached_property
    def states(self) -> State:
        """The state at the end of every report step."""
        pieces = self._pieces(range(len(self._steps)))
        parts = [[np.asarray(values)[step_ends(piece)[0] + 1] for values in piece.states] for piece, _ in pieces]
        return jax.tree.map(lambda *values: np.concatenate(values), *(State(*part) for part in parts))

    def saturation_snapshots(self, count: int = 4) -> NDArray:
        """Return the water saturation of every cell at the end of `count` evenly spaced report steps, or fewer."""
        last = len(self.schedule.lengths) - 1
        wanted = np.linspace(last, 0, count, endpoint=False).round().astype(int)
        numbers = [number for number, steps in enumerate(self._steps) if np.isin(steps, wanted).any()]
        snapshots = []
        for piece, _ in self._pieces(numbers):
            slots, ended = step_ends(piece)
            snapshots.append(np.asarray(piece.states.saturation)[slots[np.isin(ended, wanted)] + 1])
        return np.concatenate(snapshots)

    @property
    def final(self) -> tuple[State, NDArray]:
        """The last state, and the memory that goes with it."""
        return self._tapes[-1].end.state, np.asarray(self._tapes[-1].end.memory)

    @cached_property
    def changes(self) -> State | None:
        """How the state changes in every report step, NaN for one that was cut; None if that is too much to hold."""
        if not all(tape.is_whole for tape in self._tapes):
            return None
        changes = np.full((2, len(self.schedule.lengths), len(self.model.active)), np.nan, np.float32)
        for piece, steps in self._pieces(range(len(self._steps))):
            whole = np.flatnonzero(np.asarray(piece.length)[: len(steps)] == self.schedule.lengths[steps])
            for into, values in zip(changes, map(np.asarray, piece.states), strict=True):
                into[steps[whole]] = values[whole + 1] - values[whole]
        return State(*changes)

    @property
    def cuts(self) -> int:
        """The number of time steps that failed and were cut."""
        return sum(tape.cuts for tape in self._tapes)

    def changes_across_cuts(self) -> State | None:
        """Return `changes` with the whole change of each step that was cut, as a first guess at the uncut step."""
        if self.changes is None:
            return None
        changes = np.zeros((2, *self.changes.pressure.shape), np.float32)
        for piece, steps in self._pieces(range(len(self._steps))):
            for into, values in zip(changes, map(np.asarray, piece.states), strict=True):
                np.add.at(into, steps, np.diff(values[: len(steps) + 1], axis=0).astype(np.float32))
        return State(*changes)

    @cached_property
    def modes(self) -> NDArray:
        """Each well's `Mode` at the end of every report step."""
        return np.concatenate([np.asarray(piece.mode)[step_ends(piece)[0]] for piece in self._outlines])

    def sweep(self, *directions: int) -> Sweep:
        """A sweep that starts from zero."""
        zero = np.zeros((*directions, len(self.model.active)))
        memory = np.zeros((*directions, self._outlines[0].memories.shape[1]))
        return start_sweep(self.model, *jax.device_put((State(zero, zero), memory)))

    def pull(self, seeds: Results) -> NDArray:
        """The gradient, by step, of the results weighted by `seeds` with respect to the well limits."""
        gradient, sweep, pulled = np.zeros(self.schedule.controls.limits.shape), self.sweep(), []
        for piece, steps in self._pieces(reversed(range(len(self._steps)))):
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
            previous = sweep
            sweep, by_slot, _ = adjoint(self.model, controls, piece, sweep, outputs, states, None, self.numerics)
            pulled.append((steps, by_slot))
            # One segment is made ready while another runs; a longer queue would hold them all in memory.
            jax.block_until_ready(previous.converged)
        for steps, by_slot in pulled:
            np.add.at(gradient, steps, np.asarray(by_slot)[: len(steps)])
        _require(sweep)
        return gradient

    def push(self, sweep: Sweep, steps: range, limits: NDArray, cells: NDArray | None) -> tuple[Sweep, Results]:
        """Carry tangents over `steps`, many at once if the sweep has an axis of directions.

        `limits` is the tangent of the well limits, by step or with a single row for all steps.
        `cells` picks by step the cells whose tangents are returned; None returns all.
        """
        *directions, width = sweep.state.pressure.shape
        results = empty_results(self.schedule, len(steps), *directions)
        states = np.zeros((2, len(steps), *directions, width if cells is None else cells.shape[1]))
        within = (n for n, taken in enumerate(self._steps) if taken[-1] >= steps.start and taken[0] < steps.stop)
        for piece, taken in self._pieces(within):
            span = np.searchsorted(taken, [steps.start, steps.stop]).astype(np.int32)
            slots, step = np.arange(*span), np.asarray(piece.step)
            by_slot = limits if limits.shape[-3] == 1 else limits[..., step, :, :]
            picked = None if cells is None else cells[step]
            controls = self.schedule.at(step).controls

            def lane(sweep: Sweep, limits: NDArray, given: tuple = (controls, piece, picked, tuple(span))) -> tuple:
                return tangent(self.model, *given[:2], sweep, limits, None, *given[2:], self.numerics)

            sweep, tangents = _in_lanes(lane, sweep, by_slot) if directions else lane(sweep, by_slot)
            add_by_step(results, self.schedule, piece, np.asarray(tangents.outputs), slots, steps.start)
            ends = slots[np.asarray(piece.ends_step)[slots]]
            states[:, step[ends] - steps.start] = [np.asarray(values)[ends] for values in tangents.states]
        _require(sweep)
        return sweep, results._replace(states=State(*states))


def _in_lanes(push: Callable[[Sweep, NDArray], tuple], sweep: Sweep, limits: NDArray) -> tuple[Sweep, Tangents]:
    """Push the directions in lanes, a thread each: XLA leaves all cores but one idle on small arrays."""
    if len(limits) % LANES:
        return push(sweep, limits)

    def one(share: NDArray) -> tuple:
        state, memory, guess = jax.tree.map(lambda x: np.asarray(x)[share], (sweep.state, sweep.memory, sweep.guess))
        return jax.device_get(push(sweep._replace(state=state, memory=memory, guess=guess), limits[share]))

    sweeps, tangents = zip(*side_by_side(one, np.split(np.arange(len(limits)), LANES)), strict=True)
    state, memory, guess = jax.tree.map(lambda *x: np.concatenate(x), *((s.state, s.memory, s.guess) for s in sweeps))
    joined = sweeps[0]._replace(
        state=state, memory=memory, guess=guess, converged=np.all([s.converged for s in sweeps])
    )
    return joined, jax.tree.map(lambda *x: np.concatenate(x, axis=1), *tangents)


def _require(sweep: Sweep) -> None:
    if not sweep.converged:
        raise ConvergenceError("the linear solver did not converge while computing derivatives")
