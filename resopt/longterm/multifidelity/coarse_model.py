"""An upscaled reservoir, and its reduced problem with results that are calibrated against the full model.

The calibrated rates and pressures pass through the study's own network and prices, so every constraint and the
objective agree with the full model at the plan of the calibration. The module `calibration` does the fit.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import (
    Numerics,
    Partition,
    ReportStepResults,
    ReservoirState,
    Schedule,
    SensitivityState,
    Tape,
    Trajectory,
    WellOutput,
)
from resopt.longterm.formulation import Shooting, split_into_intervals
from resopt.longterm.multifidelity.merged_steps import MergedSteps
from resopt.problem import ControlProblem, ObjectiveAndConstraints


class Calibration(NamedTuple):
    """The adjustments that make a coarse model reproduce one full run. Arrays are by report step and well."""

    pressure_offset: NDArray
    """Added to the pressure in each coarse wellbore, in bar. It is constant within each merged step."""
    is_open: NDArray
    """False where an economic limit of the deck had closed the well in the full model."""
    water_cut_error: NDArray
    """The coarse model's water cut less the full model's. That share of the liquid rate is counted as oil."""
    remainder: ReportStepResults
    """Added to the results last. Its states are by cell of the full model, and are there only if cells are limited."""


def shift_water_to_oil(rates: NDArray, share: NDArray) -> NDArray:
    """Return well rates, or their tangents, with a share of the liquid moved from water to oil.

    `share` is by report step and well. Tangents may have an axis of directions between those two.
    """
    share = np.expand_dims(share, tuple(range(1, rates.ndim - 2)))
    moved = share * (rates[..., WellOutput.OIL] + rates[..., WellOutput.WATER])
    rates = rates.copy()
    rates[..., WellOutput.OIL] += moved
    rates[..., WellOutput.WATER] -= moved
    return rates


def shift_water_to_oil_transposed(seeds: NDArray, share: NDArray) -> NDArray:
    """Apply the transpose of `shift_water_to_oil`, which turns a gradient in its result into one in its argument."""
    gain = share * (seeds[..., WellOutput.OIL] - seeds[..., WellOutput.WATER])
    seeds = seeds.copy()
    seeds[..., WellOutput.OIL] += gain
    seeds[..., WellOutput.WATER] += gain
    return seeds


class CoarseModel:
    """A problem's reservoir and schedule, upscaled on the blocks of a partition, with fewer time steps.

    Args:
        problem: The full problem.
        partition: The coarse block of each cell. It is adapted if this problem's grid has other active cells.
        intervals: The number of shooting intervals. No merged step crosses from one interval into the next.
    """

    def __init__(self, problem: ControlProblem, partition: Partition, intervals: int = 1) -> None:
        self.partition = partition.adapt_to_reservoir(problem.reservoir)
        self.reservoir, self.schedule = reservoir.upscale(problem.reservoir, problem.schedule, self.partition)
        self.intervals = intervals
        interval_starts = [steps.start for steps in split_into_intervals(problem, intervals)[1:]]
        self.merged_steps = MergedSteps(problem, interval_starts)

    def build_neutral_calibration(self) -> Calibration:
        """Return the calibration that leaves the coarse model's results as they are."""
        zeros = np.zeros(self.schedule.controls.is_injector.shape)
        return Calibration(
            pressure_offset=zeros,
            is_open=np.ones(zeros.shape, bool),
            water_cut_error=zeros,
            remainder=reservoir.make_empty_results(self.schedule, len(self.schedule.lengths)),
        )


class CoarseShooting(Shooting):
    """The full problem's objective and constraints, with the reservoir's response from a calibrated coarse model.

    Args:
        functions: The full problem's objective and constraint functions.
        numerics: The simulator's settings.
        coarse: The upscaled reservoir and schedule.
        calibration: The adjustments to the coarse model's wells and results.
    """

    avoids_cuts = True
    _cuts_allowed_alone = 0

    def __init__(
        self, functions: ObjectiveAndConstraints, numerics: Numerics, coarse: CoarseModel, calibration: Calibration
    ) -> None:
        self.coarse = coarse
        self.calibration = calibration
        controls = coarse.schedule.controls
        connected = controls.is_connected & calibration.is_open[..., None]
        controls = controls._replace(is_connected=connected, pressure_offset=calibration.pressure_offset)
        schedule = coarse.schedule._replace(controls=controls)
        problem = replace(functions.problem, reservoir=coarse.reservoir, schedule=schedule)
        super().__init__(problem, coarse.intervals, numerics, functions, reservoir.DEFAULT_TAPE_BUDGET)

    def build_schedule(self, plan: NDArray) -> Schedule:
        """Return the merged time steps, with their controls under a plan."""
        return self.coarse.merged_steps.merge_schedule(super().build_schedule(plan))

    def find_time_steps(self, report_steps: range) -> range:
        """Return the merged time steps that cover some report steps."""
        return self.coarse.merged_steps.find_merged_steps(report_steps)

    def join_tapes(self, schedule: Schedule, tapes: Sequence[Tape]) -> Trajectory:
        """Join the coarse runs of all shooting intervals into a trajectory that gives calibrated results."""
        return _CalibratedTrajectory(self, schedule, tapes)


class _CalibratedTrajectory(Trajectory):
    """A coarse run that presents its results and derivatives calibrated, in the full model's cells and report steps."""

    def __init__(self, shooting: CoarseShooting, schedule: Schedule, tapes: Sequence[Tape]) -> None:
        super().__init__(shooting.model, schedule, shooting.numerics, tapes)
        self._calibration = shooting.calibration
        self._merged_steps = shooting.coarse.merged_steps
        self._fine_report_steps = range(len(self._merged_steps.merged_index))
        self._cell_blocks = np.maximum(shooting.coarse.partition.block, 0)
        """The coarse block of each cell of the full model. Inactive cells, whose values are not used, have block 0."""

    @cached_property
    def wells(self) -> ReportStepResults:
        """The wells' calibrated rates and volumes by report step."""
        results = self._spread_and_shift(super().wells, self._fine_report_steps)
        remainder = self._calibration.remainder
        return ReportStepResults(results.rates + remainder.rates, results.volumes + remainder.volumes)

    @reservoir.cached_simulation
    def states(self) -> ReservoirState:
        """The calibrated state of each cell of the full model, at the end of every report step."""
        by_report_step = ReservoirState(*(values[self._merged_steps.merged_index] for values in super().states))
        states = self._prolong_to_cells(by_report_step)
        remainder = self._calibration.remainder.states
        return states if remainder is None else jax.tree.map(np.add, states, remainder)

    @cached_property
    def modes(self) -> NDArray:
        """Each well's control mode by report step, which is its mode at the end of the merged step."""
        return super().modes[self._merged_steps.merged_index]

    def adjoint_gradient(self, seeds: ReportStepResults) -> NDArray:
        """Return the adjoint gradient, in the well limits by report step, of the calibrated results times `seeds`.

        A merged step takes its controls from its last report step, so that report step gets the whole gradient.
        """
        coarse_seeds = ReportStepResults(
            rates=shift_water_to_oil_transposed(seeds.rates, self._calibration.water_cut_error),
            volumes=seeds.volumes,
            states=None if seeds.states is None else ReservoirState(*map(self._sum_over_blocks, seeds.states)),
        )
        by_merged_step = super().adjoint_gradient(self._merged_steps.gather(coarse_seeds))
        gradient = np.zeros((len(self._fine_report_steps), *by_merged_step.shape[1:]))
        gradient[self._merged_steps.last_steps] = by_merged_step
        return gradient

    def forward_sensitivities(
        self, sensitivities: SensitivityState, steps: range, limits: NDArray, cells: NDArray | None
    ) -> tuple[SensitivityState, ReportStepResults]:
        """Carry forward sensitivities over some report steps, and return those of the calibrated results.

        The arguments are those of the base class, by the full model's report steps and cells. Only the sensitivity
        state is the coarse model's.
        """
        last_steps = self._merged_steps.last_steps
        # The report steps of one merged step may each ask for other cells. So the coarse run returns all blocks unless
        # no cell is wanted, and the cells are picked afterwards.
        wants_no_cells = cells is not None and not cells.size
        wanted_blocks = np.zeros((len(last_steps), 0), int) if wants_no_cells else None
        is_by_step = limits.shape[-3] != 1
        if is_by_step:
            limits = limits[..., last_steps, :, :]
        end_state, tangents = super().forward_sensitivities(
            sensitivities, self._merged_steps.find_merged_steps(steps), limits, wanted_blocks
        )
        tangents = self._spread_and_shift(tangents, steps)
        states = tangents.states
        assert states is not None
        if cells is not None:
            direction_axes = tuple(range(1, states.pressure.ndim - 1))
            blocks = np.expand_dims(self._cell_blocks[cells[steps]], direction_axes)
            states = ReservoirState(*(np.take_along_axis(values, blocks, -1) for values in states))
        elif self._calibration.remainder.states is not None:
            states = self._prolong_to_cells(states)
        return end_state, tangents._replace(states=states)

    def _spread_and_shift(self, results: ReportStepResults, report_steps: range) -> ReportStepResults:
        """Convert values or tangents by merged step to results by report step, with the water cuts corrected."""
        results = self._merged_steps.spread(results, report_steps)
        return results._replace(
            rates=shift_water_to_oil(results.rates, self._calibration.water_cut_error[report_steps])
        )

    def _prolong_to_cells(self, states: ReservoirState) -> ReservoirState:
        """Give each cell of the full model the state of its coarse block."""
        return ReservoirState(*(values[..., self._cell_blocks] for values in states))

    def _sum_over_blocks(self, values: NDArray) -> NDArray:
        """Sum values by step and cell over the cells of each coarse block, which is the prolongation's transpose."""
        block_count = self.tapes[0].start_state.pressure.size
        return np.array([np.bincount(self._cell_blocks, by_cell, block_count) for by_cell in values])
