"""A recorded run seen by report step, in NumPy, with its adjoint gradient and its forward sensitivities."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from reservoir.model import RATE_COLUMN_COUNT, RATE_COLUMNS, DiscreteModel
from reservoir.properties import ReservoirState
from reservoir.simulation.batching import cached_simulation, run_side_by_side, runs_in_batches
from reservoir.simulation.checkpointing import Tape
from reservoir.simulation.trouble import ConvergenceError
from reservoir.solver import (
    BlockTangents,
    Numerics,
    Schedule,
    SensitivityState,
    StepBlock,
    jit_program,
    propagate_adjoint,
    propagate_tangents,
    start_sensitivities,
)
from reservoir.transfers import fetch

TANGENT_THREAD_COUNT = 2
"""The threads over which many tangent directions are split. Each builds the Jacobians anew, so more gain little."""


class ReportStepResults(NamedTuple):
    """A run's results by report step, or the tangents or cotangents of those results."""

    rates: NDArray
    """Each well's `WellOutput` columns at the end of each report step, with shape (steps, wells, outputs)."""
    volumes: NDArray
    """The surface m3 that each well's rates add up to in each report step, with shape (steps, wells, rates)."""
    states: ReservoirState | None = None
    """The cells' state at the end of each report step, or None if it is not needed."""


def find_report_step_ends(block: StepBlock) -> tuple[NDArray, NDArray]:
    """Return the rows of a block whose time steps end a report step, and the indices of those report steps."""
    rows = np.flatnonzero(np.asarray(block.ends_report_step)[: int(block.step_count)])
    return rows, np.asarray(block.report_step)[rows]


def _compute_flowing_days(schedule: Schedule, block: StepBlock, rows: NDArray) -> NDArray:
    """Return the days for which each well flows in some time steps of a block, with shape (rows, wells, 1)."""
    return (np.asarray(block.dt)[rows, None] * schedule.uptime[np.asarray(block.report_step)[rows]])[..., None]


def accumulate_well_results(
    results: ReportStepResults,
    schedule: Schedule,
    block: StepBlock,
    outputs: NDArray,
    rows: NDArray,
    first_step: int = 0,
) -> None:
    """Add the wells' outputs in some time steps to results by report step, in place.

    Volumes accumulate. Rates are taken from the time step that ends each report step.

    Args:
        results: The results to add to.
        schedule: The whole schedule.
        block: The block that holds the time steps.
        outputs: The wells' outputs, or their tangents, for every row of the block.
        rows: The rows of the block to add.
        first_step: The report step that the first row of `results` stands for.
    """
    result_rows = np.asarray(block.report_step)[rows] - first_step
    is_end = np.asarray(block.ends_report_step)[rows]
    direction_axes = tuple(range(1, outputs.ndim - 2))
    days = np.expand_dims(_compute_flowing_days(schedule, block, rows), direction_axes)
    np.add.at(results.volumes, result_rows, outputs[rows, ..., RATE_COLUMNS] * days)
    results.rates[result_rows[is_end]] = outputs[rows[is_end]]


def make_empty_results(schedule: Schedule, *leading_shape: int) -> ReportStepResults:
    """Return rates and volumes of zero for a schedule's wells. The leading shape is steps, then any directions."""
    shape = (*leading_shape, schedule.controls.is_injector.shape[-1])
    return ReportStepResults(np.zeros((*shape, schedule.controls.output_count)), np.zeros((*shape, RATE_COLUMN_COUNT)))


@jit_program
def _sum_state_changes(
    model: DiscreteModel, states: tuple[ReservoirState, ...], report_steps: tuple[NDArray, ...], is_wanted: NDArray
) -> ReservoirState:
    """Sum the changes of state in the blocks' time steps by report step, with NaN for a step that is not wanted.

    A row of padding must have a report step beyond the last.
    """

    def sum_field(*by_block: jax.Array) -> jax.Array:
        total = jnp.where(is_wanted[:, None], jnp.zeros(len(model.active), jnp.float32), jnp.nan)
        for values, steps in zip(by_block, report_steps, strict=True):
            total = total.at[steps].add(jnp.diff(values, axis=0).astype(jnp.float32), mode="drop")
        return total

    return jax.tree.map(sum_field, *states)


@jit_program
def _make_zero_sensitivities(model: DiscreteModel, *, directions: tuple[int, ...], size: int) -> SensitivityState:
    """Return a sensitivity state of zeros, for an auxiliary state of a given size."""
    zero = jnp.zeros((*directions, len(model.active)))
    return start_sensitivities(model, model.repeat_for_state(zero), jnp.zeros((*directions, size)))


@jit_program
def _multiply_directions(_model: DiscreteModel, fields: tuple) -> tuple:
    """Return the Gram matrix of each array of tangent directions."""
    return tuple(values @ values.T for values in fields)


@jit_program
def _combine_directions(_model: DiscreteModel, fields: tuple, weights: NDArray) -> tuple:
    """Return linear combinations of the tangent directions in every array of a pytree."""
    return jax.tree.map(lambda values: weights @ values, fields)


class Trajectory:
    """A simulated run over a whole schedule, which gives results and derivatives by report step.

    The run consists of one or more tapes in sequence. In multiple shooting, a tape need not start from the state in
    which the previous one ended. States are by cell of the grid's box, except in `state_changes` and within a
    `SensitivityState`, where they are by cell of the discrete model.
    """

    def __init__(self, model: DiscreteModel, schedule: Schedule, numerics: Numerics, tapes: Sequence[Tape]) -> None:
        self.model = model
        self.schedule = schedule
        self.numerics = numerics
        self.tapes = tapes
        # The three lists have an entry for each block of the whole run.
        self._block_locations = [(tape, index) for tape in tapes for index in range(len(tape.blocks_without_states))]
        self._blocks_without_states = [block for tape in tapes for block in tape.blocks_without_states]
        self._report_steps = [
            np.asarray(block.report_step)[: int(block.step_count)] for block in self._blocks_without_states
        ]

    def _load_blocks(self, numbers: Iterable[int] | None = None) -> Iterator[tuple[StepBlock, StepBlock, NDArray]]:
        """Yield the given blocks, or all: each on the device, in NumPy without states, and as its report steps."""
        for number in range(len(self._report_steps)) if numbers is None else numbers:
            tape, index = self._block_locations[number]
            yield tape[index], self._blocks_without_states[number], self._report_steps[number]

    @cached_property
    def wells(self) -> ReportStepResults:
        """The wells' rates and volumes by report step, without the cells' states."""
        results = make_empty_results(self.schedule, len(self.schedule.lengths))
        for block, steps in zip(self._blocks_without_states, self._report_steps, strict=True):
            accumulate_well_results(results, self.schedule, block, np.asarray(block.outputs), np.arange(len(steps)))
        return results

    @cached_simulation
    def states(self) -> ReservoirState:
        """The cells' state at the end of every report step, in arrays of shape (steps, cells)."""
        parts = []
        for block, record, _ in self._load_blocks():
            end_rows, _ = find_report_step_ends(record)
            parts.append(ReservoirState(*(values[end_rows + 1] for values in fetch(block.states))))
        return self.model.unpack(
            jax.tree.map(lambda *values: np.concatenate(values), *parts), self.tapes[0].start_state
        )

    def saturation_snapshots(self, count: int = 4) -> NDArray:
        """Return the saturations of water, and of any gas, in every cell at `count` evenly spaced steps, or fewer."""
        last = len(self.schedule.lengths) - 1
        wanted = np.linspace(last, 0, count, endpoint=False).round().astype(int)
        numbers = [number for number, steps in enumerate(self._report_steps) if np.isin(steps, wanted).any()]
        snapshots: list[NDArray] = []
        for block, record, _ in self._load_blocks(numbers):
            end_rows, ended_steps = find_report_step_ends(record)
            rows = end_rows[np.isin(ended_steps, wanted)] + 1
            states = ReservoirState(*(values[rows] for values in fetch(block.states)))
            snapshots.extend(self.model.unpack(states, self.tapes[0].start_state)[1 : self.model.fluid.phase_count])
        return np.concatenate(snapshots)

    @property
    def final_state(self) -> tuple[ReservoirState, NDArray]:
        """The cells' state and the packed auxiliary state at the end of the run."""
        end = self.tapes[-1].end
        return self.model.unpack(end.state, self.tapes[0].start_state), fetch(end.auxiliary_state)

    def _sum_changes(self, is_wanted: NDArray) -> ReservoirState | None:
        """Return the change of state in the wanted report steps, on the device, or None if the states do not fit."""
        if not all(tape.has_all_blocks for tape in self.tapes):
            return None
        states = []
        report_steps = []
        for block, record, steps in self._load_blocks():
            states.append(block.states)
            report_steps.append(np.pad(steps, (0, len(record.dt) - len(steps)), constant_values=len(is_wanted)))
        return _sum_state_changes(self.model, tuple(states), tuple(report_steps), is_wanted)

    @cached_simulation
    def state_changes(self) -> ReservoirState | None:
        """The change of the cells' state in every report step, on the device, as first guesses for a similar run.

        The change is NaN for a report step that took several time steps. The whole is None if the run's states do not
        fit in memory.
        """
        return self._sum_changes(
            np.bincount(np.concatenate(self._report_steps), minlength=len(self.schedule.lengths)) == 1
        )

    @property
    def cut_count(self) -> int:
        """The number of time steps that failed and were cut."""
        return sum(tape.cut_count for tape in self.tapes)

    def sum_changes_across_cuts(self) -> ReservoirState | None:
        """Return the change of state in every report step, summed over its time steps, as a guess at the uncut step.

        The result is None if the run's states do not fit in memory.
        """
        return self._sum_changes(np.ones(len(self.schedule.lengths), bool))

    @cached_property
    def modes(self) -> NDArray:
        """Each well's `ControlMode` at the end of every report step."""
        return np.concatenate(
            [np.asarray(block.mode)[find_report_step_ends(block)[0]] for block in self._blocks_without_states]
        )

    def unpack_tangents(self, tangents: ReservoirState) -> ReservoirState:
        """Convert tangents of the model's cells into tangents of the box's cells, which are zero in inactive ones."""
        return self.model.unpack(tangents, jax.tree.map(np.zeros_like, self.tapes[0].start_state))

    @cached_property
    def _places(self) -> NDArray:
        """The model's cell that stands for each active cell of the box."""
        indices = np.arange(len(self.model.active))
        return self.unpack_tangents(self.model.repeat_for_state(indices)).pressure.astype(int)

    def make_zero_sensitivities(self, *directions: int) -> SensitivityState:
        """Return a sensitivity state of zeros, with a leading axis of tangent directions if their number is given."""
        size = self._blocks_without_states[0].auxiliary_states.shape[1]
        return _make_zero_sensitivities(self.model, directions=directions, size=size)

    def compute_gram_matrices(self, tangents: SensitivityState) -> list[NDArray]:
        """Return the inner products of the tangent directions, for each field of the state and the auxiliary state."""
        return list(fetch(_multiply_directions(self.model, (*tangents.state, tangents.auxiliary_state))))

    def combine_directions(self, tangents: SensitivityState, weights: NDArray) -> SensitivityState:
        """Return the tangent directions that are these linear combinations of the given ones, one for each row."""
        state, auxiliary = _combine_directions(self.model, (tangents.state, tangents.auxiliary_state), weights)
        return tangents._replace(state=state, auxiliary_state=auxiliary)

    def _spread_seeds(
        self, seeds: ReportStepResults, block: StepBlock, steps: NDArray
    ) -> tuple[NDArray, ReservoirState | None]:
        """Convert cotangents by report step into cotangents of the outputs and states in each row of a block."""
        end_rows, ended_steps = find_report_step_ends(block)
        outputs = np.zeros(block.outputs.shape)
        outputs[end_rows] = seeds.rates[ended_steps]
        days = _compute_flowing_days(self.schedule, block, np.arange(len(steps)))
        outputs[: len(steps), :, RATE_COLUMNS] += seeds.volumes[steps] * days
        if seeds.states is None:
            return outputs, None
        states = np.zeros((len(seeds.states), len(outputs), len(self.model.active)))
        states[:, end_rows] = self.model.pack(ReservoirState(*(values[ended_steps] for values in seeds.states)))
        # Padding repeats an active cell, whose seeds must not count twice.
        states *= fetch(self.model.active)
        return outputs, ReservoirState(*states)

    def adjoint_gradient(self, seeds: ReportStepResults) -> NDArray:
        """Compute the gradient of a function of the results by the wells' limits, with one backward adjoint pass.

        Args:
            seeds: The function's derivatives by the rates, the volumes and optionally the states of each report step.

        Returns:
            The gradient, with the shape of the schedule's limits.

        Raises:
            ConvergenceError: A linear solve did not converge.
        """
        sensitivities = self.make_zero_sensitivities()
        block_gradients = []
        for block, record, steps in self._load_blocks(reversed(range(len(self._report_steps)))):
            outputs, states = self._spread_seeds(seeds, record, steps)
            controls = self.schedule.at(record.report_step).controls
            previous = sensitivities
            sensitivities, by_row, _ = propagate_adjoint(
                self.model, controls, block, sensitivities, outputs, states, None, self.numerics
            )
            block_gradients.append((steps, by_row))
            # One block is made ready while another runs. A longer queue would hold them all in memory.
            jax.block_until_ready(previous.converged)
        gradient = np.zeros(self.schedule.controls.limits.shape)
        for steps, by_row in fetch(block_gradients):
            np.add.at(gradient, steps, by_row[: len(steps)])
        _raise_unless_converged(sensitivities)
        return gradient

    def _propagate_through_block(
        self,
        block: StepBlock,
        report_steps: NDArray,
        row_range: tuple,
        sensitivities: SensitivityState,
        limits: NDArray,
        cells: NDArray | None,
    ) -> tuple[SensitivityState, BlockTangents]:
        """Run the tangent program on a range of a block's rows, given limits and cells by report step."""
        limits_by_row = limits if limits.shape[-3] == 1 else limits[..., report_steps, :, :]
        cells_by_row = None if cells is None else self._places[cells[report_steps]]
        controls = self.schedule.at(report_steps).controls

        def propagate(start: SensitivityState, limit_tangents: NDArray) -> tuple[SensitivityState, BlockTangents]:
            return propagate_tangents(
                self.model, controls, block, start, limit_tangents, None, cells_by_row, row_range, self.numerics
            )

        if sensitivities.state.pressure.ndim > 1 and not runs_in_batches():
            return _propagate_on_threads(propagate, sensitivities, limits_by_row)
        return propagate(sensitivities, limits_by_row)

    def forward_sensitivities(
        self, sensitivities: SensitivityState, steps: range, limits: NDArray, cells: NDArray | None
    ) -> tuple[SensitivityState, ReportStepResults]:
        """Compute directional derivatives of the results of some report steps, by the tangent linear equations.

        Args:
            sensitivities: The tangents at the start of the report steps. With a leading axis of directions, which
                `limits` then has too, all directions are propagated together.
            steps: The report steps to go through.
            limits: The tangents of the wells' limits by report step of the whole schedule, or a single row for all.
            cells: For each report step, the active cells whose tangents are returned. None returns all cells.

        Returns:
            The tangents at the end of the report steps, and the tangents of each step's results.

        Raises:
            ConvergenceError: A linear solve did not converge.
        """
        *directions, cell_count = sensitivities.state.pressure.shape
        results = make_empty_results(self.schedule, len(steps), *directions)
        state_shape = (len(steps), *directions, cell_count if cells is None else cells.shape[1])
        states = np.zeros((len(sensitivities.state), *state_shape))
        overlapping = (
            number
            for number, covered in enumerate(self._report_steps)
            if covered[-1] >= steps.start and covered[0] < steps.stop
        )
        for block, record, covered in self._load_blocks(overlapping):
            row_range = tuple(np.searchsorted(covered, [steps.start, steps.stop]).astype(np.int32))
            rows = np.arange(*row_range)
            sensitivities, tangents = self._propagate_through_block(
                block, np.asarray(record.report_step), row_range, sensitivities, limits, cells
            )
            tangents = fetch(tangents)
            accumulate_well_results(results, self.schedule, record, tangents.outputs, rows, steps.start)
            end_rows = rows[record.ends_report_step[rows]]
            states[:, covered[end_rows] - steps.start] = [values[end_rows] for values in tangents.states]
        _raise_unless_converged(sensitivities)
        tangent_states = ReservoirState(*states)
        if cells is None:
            tangent_states = self.unpack_tangents(tangent_states)
        return sensitivities, results._replace(states=tangent_states)


def _propagate_on_threads(
    propagate: Callable[[SensitivityState, NDArray], tuple[SensitivityState, BlockTangents]],
    sensitivities: SensitivityState,
    limits: NDArray,
) -> tuple[SensitivityState, BlockTangents]:
    """Split the tangent directions evenly over threads, since XLA leaves all cores but one idle on small arrays.

    Directions that cannot be split evenly stay on one thread.
    """
    if len(limits) % TANGENT_THREAD_COUNT:
        return propagate(sensitivities, limits)

    def get_directional_parts(whole: SensitivityState) -> tuple:
        return whole.state, whole.auxiliary_state, whole.last_solution

    def propagate_share(directions: NDArray) -> tuple[SensitivityState, BlockTangents]:
        state, auxiliary, solution = jax.tree.map(lambda x: x[directions], fetch(get_directional_parts(sensitivities)))
        share = sensitivities._replace(state=state, auxiliary_state=auxiliary, last_solution=solution)
        return fetch(propagate(share, limits[directions]))

    finished = run_side_by_side(propagate_share, np.split(np.arange(len(limits)), TANGENT_THREAD_COUNT))
    shares: list[SensitivityState] = [share for share, _ in finished]
    state, auxiliary, solution = jax.tree.map(lambda *x: np.concatenate(x), *map(get_directional_parts, shares))
    has_converged = np.all([share.converged for share in shares])
    joined = shares[0]._replace(state=state, auxiliary_state=auxiliary, last_solution=solution, converged=has_converged)  # type: ignore[arg-type]
    return joined, jax.tree.map(lambda *x: np.concatenate(x, axis=1), *(tangents for _, tangents in finished))


def _raise_unless_converged(sensitivities: SensitivityState) -> None:
    """Raise `ConvergenceError` if any linear solve of a tangent or adjoint pass has missed its tolerance."""
    if not fetch(sensitivities.converged):
        raise ConvergenceError("the linear solver did not converge while computing derivatives")
