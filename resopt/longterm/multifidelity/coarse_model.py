"""The problem of one reservoir on a coarse model that is calibrated against a run of the full model.

The calibration has two stages. A pressure offset for each well and step makes the coarse wells flow as the full
model's did, so that both models have their wells on the same limits. The water cuts, and whatever difference is left,
are then corrected in the results. The corrected rates and pressures pass through the study's own network and prices,
so every limit and the objective agree with the full model at the plan of the calibration.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import (
    LIMITS,
    ConvergenceError,
    Mode,
    Numerics,
    Output,
    Partition,
    Results,
    Schedule,
    State,
    Sweep,
    Tape,
    Trajectory,
)
from resopt.longterm.formulation import Shooting, shooting_intervals
from resopt.longterm.multifidelity.merged_steps import MergedSteps
from resopt.problem import Coupled, Measure, Problem

_LEAST_FLOW = 1e-3
"""Below this share of the wells' mean rate, a well's water cut says nothing."""
_TRACE_VOLUME = 1e-9
"""A volume of liquid, in m3, that is too small to matter."""
_LEAST_PRESSURE_ROOM = 50.0
"""A coarse well may differ from the full model's BHP by that BHP itself, and by at least this many bar."""


class Calibration(NamedTuple):
    """What makes a coarse model reproduce one run of the full model. Arrays are by report step and well."""

    pressure_offset: NDArray
    """Added to the pressure in each coarse wellbore, in bar. It is constant within each merged step."""
    is_open: NDArray
    """False where an economic limit of the deck had closed the well in the full model."""
    cut_error: NDArray
    """The coarse model's water cut less the full model's. That share of the liquid is counted as oil."""
    remainder: Results
    """Added to the results last. Its states are by cell of the full model, and are there only if cells are limited."""


def _moved_to_oil(values: NDArray, share: NDArray) -> NDArray:
    """Move a share of the liquid from the water column to the oil column. `share` is by step and well."""
    moved = _by_direction(share, values) * (values[..., Output.OIL] + values[..., Output.WATER])
    values = values.copy()
    values[..., Output.OIL] += moved
    values[..., Output.WATER] -= moved
    return values


def _moved_to_oil_transposed(seeds: NDArray, share: NDArray) -> NDArray:
    """Apply the transpose of `_moved_to_oil`, which turns a gradient in its result into one in its argument."""
    gain = share * (seeds[..., Output.OIL] - seeds[..., Output.WATER])
    seeds = seeds.copy()
    seeds[..., Output.OIL] += gain
    seeds[..., Output.WATER] += gain
    return seeds


def _by_direction(share: NDArray, values: NDArray) -> NDArray:
    """Tangents may have an axis of directions between the steps and the wells."""
    return np.expand_dims(share, tuple(range(1, values.ndim - 2)))


class _CalibratedTrajectory(Trajectory):
    """A coarse run with corrected results and derivatives, in the full model's cells and report steps."""

    def __init__(self, shooting: "CoarseShooting", schedule: Schedule, tapes: Sequence[Tape]) -> None:
        super().__init__(shooting.model, schedule, shooting.numerics, tapes)
        self._calibration = shooting.calibration
        self._merged = shooting.coarse.steps
        self._all_steps = range(len(self._merged.group))
        self._block = np.maximum(shooting.coarse.partition.block, 0)

    def _corrected(self, results: Results, steps: range) -> Results:
        results = self._merged.spread(results, steps)
        return results._replace(rates=_moved_to_oil(results.rates, self._calibration.cut_error[steps]))

    def _in_fine_cells(self, states: State) -> State:
        return State(*(values[..., self._block] for values in states))

    @cached_property
    def wells(self) -> Results:
        rates, volumes, _ = self._corrected(super().wells, self._all_steps)
        return Results(rates + self._calibration.remainder.rates, volumes + self._calibration.remainder.volumes)

    @cached_property
    def states(self) -> State:
        states = self._in_fine_cells(State(*(values[self._merged.group] for values in super().states)))
        remainder = self._calibration.remainder.states
        return states if remainder is None else jax.tree.map(np.add, states, remainder)

    @cached_property
    def modes(self) -> NDArray:
        return super().modes[self._merged.group]

    def pull(self, seeds: Results) -> NDArray:
        share, states = self._calibration.cut_error, seeds.states
        if states is not None:
            blocks = len(self.model.active)
            states = State(*(np.array([np.bincount(self._block, row, blocks) for row in values]) for values in states))
        seeds = Results(_moved_to_oil_transposed(seeds.rates, share), seeds.volumes, states)
        by_group = super().pull(self._merged.gathered(seeds))
        gradient = np.zeros((len(self._all_steps), *by_group.shape[1:]))
        gradient[self._merged.lasts] = by_group
        return gradient

    def push(self, sweep: Sweep, steps: range, limits: NDArray, cells: NDArray | None) -> tuple[Sweep, Results]:
        lasts = self._merged.lasts
        # The report steps of one group may each ask for other cells, so those are picked afterwards.
        none = np.zeros((len(lasts), 0), int) if cells is not None and not cells.size else None
        limits = limits if limits.shape[-3] == 1 else limits[..., lasts, :, :]
        sweep, tangents = super().push(sweep, self._merged.groups_of(steps), limits, none)
        tangents = self._corrected(tangents, steps)
        states = tangents.states
        assert states is not None
        if cells is not None:
            blocks = np.expand_dims(self._block[cells[steps]], tuple(range(1, states.pressure.ndim - 1)))
            tangents = tangents._replace(states=State(*(np.take_along_axis(x, blocks, -1) for x in states)))
        elif self._calibration.remainder.states is not None:
            tangents = tangents._replace(states=self._in_fine_cells(states))
        return sweep, tangents


class CoarseModel:
    """A problem's reservoir and schedule, upscaled on the blocks of a partition, with fewer time steps."""

    def __init__(self, problem: Problem, partition: Partition, intervals: int = 1) -> None:
        """`intervals` is for multiple shooting."""
        self.partition = partition.on_grid_of(problem.reservoir)
        self.reservoir, self.schedule = reservoir.upscale(problem.reservoir, problem.schedule, self.partition)
        self.intervals = intervals
        self.steps = MergedSteps(problem, [steps.start for steps in shooting_intervals(problem, intervals)[1:]])

    def uncalibrated(self) -> Calibration:
        """Return the calibration that changes nothing."""
        blank = reservoir.empty_results(self.schedule, len(self.schedule.lengths))
        zero = np.zeros(self.schedule.controls.injector.shape)
        return Calibration(zero, np.ones(zero.shape, bool), zero, blank)


class CoarseShooting(Shooting):
    """The full problem's objective and limits, with the reservoir's response taken from a calibrated coarse model."""

    avoids_cuts = True
    _usual_cuts = 0

    def __init__(self, measure: Measure, numerics: Numerics, coarse: CoarseModel, calibration: Calibration) -> None:
        """`measure` is the full problem's."""
        self.coarse = coarse
        self.calibration = calibration
        controls = coarse.schedule.controls
        connected = controls.connected & calibration.is_open[..., None]
        controls = controls._replace(connected=connected, pressure_offset=calibration.pressure_offset)
        schedule = coarse.schedule._replace(controls=controls)
        problem = replace(measure.problem, reservoir=coarse.reservoir, schedule=schedule)
        super().__init__(problem, coarse.intervals, numerics, measure, reservoir.BUDGET)

    def schedule_of(self, plan: NDArray) -> Schedule:
        """See `Shooting`."""
        return self.coarse.steps.schedule(super().schedule_of(plan))

    def time_steps(self, steps: range) -> range:
        """See `Shooting`."""
        return self.coarse.steps.groups_of(steps)

    def trajectory(self, schedule: Schedule, tapes: Sequence[Tape]) -> Trajectory:
        """See `Shooting`."""
        return _CalibratedTrajectory(self, schedule, tapes)


def _held_to_rates(schedule: Schedule, volumes: NDArray, bhp: NDArray) -> Schedule:
    """Return the schedule with every well held to these volumes of liquid in m3, at about this BHP in bar."""
    controls, days = schedule.controls, schedule.lengths[:, None] * schedule.uptime
    rate = volumes / np.where(days > 0, days, 1.0)
    room = np.maximum(np.abs(bhp), _LEAST_PRESSURE_ROOM)
    limits = controls.limits.copy()
    limits[..., :LIMITS] = np.inf
    limits[..., Mode.BHP] = np.where(controls.injector, bhp + room, bhp - room)
    limits[..., Mode.WATER] = np.where(controls.injector, rate, np.inf)
    limits[..., Mode.LIQUID] = np.where(controls.injector, np.inf, rate)
    # The other limits are lifted and not removed, so that the compiled program stays the same.
    voidage, tubing, groups = controls.voidage, controls.tubing, controls.groups
    controls = controls._replace(
        limits=limits,
        voidage=voidage and voidage._replace(limit=np.full_like(voidage.limit, np.inf)),
        tubing=tubing and tubing._replace(limit=np.full_like(tubing.limit, np.nan)),
        groups=groups and groups._replace(target=np.full_like(groups.target, np.inf)),
    )
    return schedule._replace(controls=controls)


def _pressure_offsets(shooting: CoarseShooting, plan: NDArray, full: Results) -> NDArray:
    """Return how far each coarse well's BHP lies above the full model's when both flow at the same rate, in bar."""
    model, data = shooting.model, shooting.problem.reservoir
    if isinstance(model.surface, Coupled):
        model = replace(model, surface=model.surface._replace(driven=jax.numpy.zeros_like(model.surface.driven)))
    merged = shooting.coarse.steps
    volumes = np.maximum(full.volumes.sum(-1), 0)
    # A well's BHP counts while the well flows, and if it never does, then equally in all report steps.
    weights = volumes + _TRACE_VOLUME
    full_bhp = merged.sums(weights * full.rates[..., Output.BHP]) / merged.sums(weights)
    schedule = _held_to_rates(shooting.schedule_of(plan), merged.sums(volumes), full_bhp)
    tape = Tape(model, schedule, data.initial, range(len(schedule.lengths)), shooting.numerics, data.memory)
    bhp = Trajectory(model, schedule, shooting.numerics, [tape]).wells.rates[..., Output.BHP]
    return (bhp - full_bhp)[merged.group]


def _cut_errors(coarse: Results, full: Results) -> NDArray:
    """Return the error in each well's water cut, carried over the steps in which the well hardly flows."""
    water = np.stack([results.rates[..., Output.WATER] for results in (coarse, full)])
    liquid = np.stack([results.rates[..., Output.OIL] for results in (coarse, full)]) + water
    flows = (liquid > _LEAST_FLOW * np.abs(liquid).mean()).all(0)
    steps, errors = np.arange(len(flows)), np.zeros(flows.shape)
    for well in np.flatnonzero(flows.any(0)):
        known = flows[:, well]
        coarse_cut, full_cut = water[:, known, well] / liquid[:, known, well]
        errors[:, well] = np.interp(steps, steps[known], coarse_cut - full_cut)
    return errors


def calibrate(
    measure: Measure, numerics: Numerics, coarse: CoarseModel, variables: NDArray, results: Results, modes: NDArray
) -> Calibration:
    """Return the calibration under which the coarse model gives the full model's `results` for these variables.

    `modes` holds each well's control mode in that run. Raises `ConvergenceError` if the coarse model cannot be run.
    """
    shooting_with = partial(CoarseShooting, measure, numerics, coarse)
    calibration = coarse.uncalibrated()
    shooting = shooting_with(calibration)
    plan = shooting.plan(variables)
    if measure.problem.schedule.controls.economic is not None:
        flow = results.rates[..., : Output.BHP].sum(-1)
        is_held_at_zero = (flow <= _LEAST_FLOW * flow.mean()) & (modes == Mode.LIQUID)
        is_closed = (results.rates[..., Output.BHP] == 0) | is_held_at_zero
        has_zero_target = measure.problem.schedule_of(plan).controls.limits[..., Mode.LIQUID] == 0
        calibration = calibration._replace(is_open=~is_closed | has_zero_target)
        shooting = shooting_with(calibration)
    # Without the offsets the remainder is larger, but the results still agree.
    with suppress(ConvergenceError):
        calibration = calibration._replace(pressure_offset=_pressure_offsets(shooting, plan, results))
    shot = shooting_with(calibration).evaluate(variables)
    share = _cut_errors(shot.results, results)
    corrected = shot.results._replace(rates=_moved_to_oil(shot.results.rates, share))
    return calibration._replace(cut_error=share, remainder=jax.tree.map(np.subtract, results, corrected))
