"""A run that Python drives one block of time steps at a time, and a record of the run that needs bounded memory."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from reservoir.arrays import gather
from reservoir.model import DiscreteModel, make_initial_auxiliary_state
from reservoir.properties import ReservoirState
from reservoir.simulation.trouble import ConvergenceError, TroubleReporter, TroubleWatch
from reservoir.solver import Numerics, Schedule, SimulationState, StepBlock, advance, jit_program, start_simulation
from reservoir.transfers import fetch

DEFAULT_TAPE_BUDGET = 2**30
"""The bytes that a tape holds by default: half in blocks of time steps, and half in restart states."""
_MIN_STORED = 2
"""The number of blocks, and of restart states, that a tape may hold however small its budget is."""
_MAX_CUTS_PER_BLOCK = 10
"""The cut time steps after which a block ends early, so that a run in trouble is noticed soon."""
_CELL_VALUES_PER_BLOCK = 1_000_000
"""The cells times time steps that a block aims at. Larger blocks need fewer calls from Python, and more memory."""
_MIN_STEPS_PER_BLOCK = 2
"""The fewest rows of a block. A block also stores the state before its first step, which one row would double."""
_MAX_STEPS_PER_BLOCK = 64
"""The most rows of a block, which bounds the padding of short runs and the time between progress reports."""


@jit_program
def _start_from_box(
    model: DiscreteModel, state: ReservoirState, auxiliary: Any, report_step: int, numerics: Numerics
) -> SimulationState:
    """Return the restart state of a run that begins with this state of the box's cells."""
    return start_simulation(model, gather(state, model.box_cell), auxiliary, report_step, numerics)


@jit_program
def _select_changes(model: DiscreteModel, changes: ReservoirState | None, steps: Any) -> ReservoirState:
    """Return the expected changes of some report steps, or NaN if none are known, so that `advance` serves both."""
    if changes is not None:
        return gather(changes, steps)
    unknown = jnp.full((len(steps), len(model.active)), jnp.nan, jnp.float32)
    return model.repeat_for_state(unknown)


class _RunInputs(NamedTuple):
    """All that a run needs beside its restart state: the model, the schedule and the settings."""

    model: DiscreteModel
    schedule: Schedule
    stop: int
    """The report step before which the run ends."""
    numerics: Numerics
    expected_changes: ReservoirState | None
    """The change of state that is expected in each report step, for Newton's first guesses."""
    reporter: TroubleReporter | None

    def start(self, state: ReservoirState, auxiliary: NDArray | None, report_step: int) -> SimulationState:
        """Return the restart state at the start of a report step. An auxiliary state of None is that of day 0."""
        auxiliary = make_initial_auxiliary_state(self.model, self.schedule.controls, auxiliary)
        return _start_from_box(self.model, state, auxiliary, report_step, self.numerics)

    def simulate_from(self, simulation: SimulationState) -> Iterator[tuple[SimulationState, StepBlock]]:
        """Simulate from a restart state to the run's end, and yield each block with the restart state after it."""
        cell_count = len(self.model.active)
        watch = TroubleWatch(self.model, self.schedule, simulation, self.reporter)
        max_steps = int(np.clip(_CELL_VALUES_PER_BLOCK // cell_count, _MIN_STEPS_PER_BLOCK, _MAX_STEPS_PER_BLOCK))
        expected = None
        while watch.report_step < self.stop:
            window = np.minimum(watch.report_step + np.arange(max_steps), self.stop - 1)
            if expected is None or self.expected_changes is not None:
                expected = _select_changes(self.model, self.expected_changes, window)
            simulation, block = advance(
                self.model,
                self.schedule.at(window),
                expected,
                simulation,
                self.stop,
                self.numerics,
                max_steps=max_steps,
                max_cuts=_MAX_CUTS_PER_BLOCK,
            )
            step_count = int(fetch(block.step_count))
            # The time steps before a failure are yielded first, so that the caller has all that the run achieved.
            if step_count:
                yield simulation, block
            watch.check(simulation, step_count)


def simulate_blocks(
    model: DiscreteModel,
    schedule: Schedule,
    state: ReservoirState,
    steps: range,
    numerics: Numerics,
    auxiliary_state: NDArray | None = None,
    expected_changes: ReservoirState | None = None,
    reporter: TroubleReporter | None = None,
) -> Iterator[tuple[SimulationState, StepBlock]]:
    """Simulate some report steps, and yield each block of time steps as it is done, with the restart state after it.

    Args:
        model: The discrete model.
        schedule: The whole schedule.
        state: The state of the box's cells at the start of the first of the report steps. The states that are yielded
            are those of the model's cells.
        steps: The report steps to simulate.
        numerics: The solver's settings.
        auxiliary_state: The packed auxiliary state that goes with `state`. The default is that of day 0.
        expected_changes: The `Trajectory.state_changes` of a similar run, from which Newton's method needs fewer
            iterations.
        reporter: The names for messages about trouble, and the receiver of warnings.

    Raises:
        ConvergenceError: A time step could not be solved.
    """
    inputs = _RunInputs(model, schedule, steps.stop, numerics, expected_changes, reporter)
    return inputs.simulate_from(inputs.start(state, auxiliary_state, steps.start))


def _count_that_fit(tree: object, budget: int) -> int:
    """Return how many pytrees of this size fit into half of a budget in bytes, but no fewer than `_MIN_STORED`."""
    return max(_MIN_STORED, budget // 2 // sum(leaf.nbytes for leaf in jax.tree.leaves(tree)))


class Tape:
    """The record of a run for its derivatives: a sequence of blocks of time steps, within a budget of memory.

    Creating a tape simulates the run. A block that does not fit the budget is simulated again from a stored restart
    state when it is needed, which gives the same numbers. Going backwards through the blocks costs one more forward
    run until the run is some hundreds of budgets long, and grows with the logarithm of its length after that.

    Attributes:
        start_state: The state of the box's cells at the start of the run.
        end: The restart state at the end of the run.
        blocks_without_states: Every block of the run in NumPy, with None for the cells' states and for the network.
    """

    def __init__(
        self,
        model: DiscreteModel,
        schedule: Schedule,
        state: ReservoirState,
        steps: range,
        numerics: Numerics,
        auxiliary_state: NDArray | None = None,
        expected_changes: ReservoirState | None = None,
        budget: int = DEFAULT_TAPE_BUDGET,
        reporter: TroubleReporter | None = None,
    ) -> None:
        """Simulate and record a run. `budget` is in bytes, and the other arguments are those of `simulate_blocks`."""
        self._inputs = _RunInputs(model, schedule, steps.stop, numerics, expected_changes, reporter)
        self.start_state = state
        self.end = self._inputs.start(state, auxiliary_state, steps.start)
        self.blocks_without_states: list[StepBlock] = []
        self._blocks: dict[int, StepBlock] = {}
        self._max_blocks = _MIN_STORED
        # Restart states are keyed by the index of the block that follows them. Some are evenly spaced over the run,
        # some are left shortly before the block that was last asked for, and the latest serves to read forwards.
        self._spaced_restarts = {0: self.end}
        self._nearby_restarts: dict[int, SimulationState] = {}
        self._latest_restart = {0: self.end}
        max_restarts = _count_that_fit(self.end, budget)
        spacing = 1
        for index, (simulation, block) in enumerate(self._inputs.simulate_from(self.end)):
            self.end = simulation
            self._max_blocks = _count_that_fit(block, budget)
            self._store_block(index, block)
            self.blocks_without_states.append(fetch(block._replace(states=None, network_response=None)))  # type: ignore[arg-type]
            if (index + 1) % spacing == 0:
                self._spaced_restarts[index + 1] = simulation
            if len(self._spaced_restarts) > max_restarts:
                spacing *= 2
                self._spaced_restarts = {key: kept for key, kept in self._spaced_restarts.items() if key % spacing == 0}
        if self.has_all_blocks:
            self._spaced_restarts.clear()

    @cached_property
    def has_all_blocks(self) -> bool:
        """Whether every block fits the budget, so that none has to be simulated again."""
        return len(self._blocks) == len(self.blocks_without_states)

    @property
    def stored_count(self) -> int:
        """The number of blocks and restart states in memory, apart from the final and the latest restart state."""
        return len(self._blocks) + len(self._spaced_restarts) + len(self._nearby_restarts)

    @property
    def cut_count(self) -> int:
        """The number of time steps that failed and were cut."""
        return int(fetch(self.end.work_counts)[-1])

    @property
    def linear_iterations(self) -> int:
        """The number of linear iterations of the run, which is a measure of its work."""
        _, linear_iterations, _ = fetch(self.end.work_counts).tolist()
        return linear_iterations

    @property
    def stored_bytes(self) -> int:
        """The memory that the stored blocks take."""
        return sum(leaf.nbytes for leaf in jax.tree.leaves(self._blocks))

    def _store_block(self, index: int, block: StepBlock) -> None:
        """Keep a block. If that exceeds the budget, drop the last of the later blocks, or else the earliest block."""
        self._blocks[index] = block
        if len(self._blocks) > self._max_blocks:
            del self._blocks[max(self._blocks, key=lambda other: (other > index, abs(other - index)))]

    def _simulate_again(self, wanted: int) -> None:
        """Simulate from the nearest earlier restart state up to and including block `wanted`, and store the blocks."""
        self._nearby_restarts = {key: kept for key, kept in self._nearby_restarts.items() if key <= wanted}
        restarts = self._spaced_restarts | self._nearby_restarts | self._latest_restart
        first = max(key for key in restarts if key <= wanted)
        for index, (simulation, block) in enumerate(self._inputs.simulate_from(restarts[first]), first):
            # A batch of another size rounds differently, which on rare occasions changes a time step.
            if not np.array_equal(fetch(block.dt), self.blocks_without_states[index].dt):
                raise ConvergenceError(
                    "a part of the run that was simulated again for derivatives took other time steps"
                )
            self._store_block(index, block)
            self._latest_restart = {index + 1: simulation}
            if index == wanted:
                break
            # For the way back, restart states are left at distances that double.
            distance, remainder = divmod(wanted - index, self._max_blocks)
            if remainder == 0 and distance.bit_count() == 1:
                self._nearby_restarts[index + 1] = simulation

    def __getitem__(self, index: int) -> StepBlock:
        """Return a block with its states, and simulate it again if it is not in memory."""
        if index not in self._blocks:
            self._simulate_again(index)
        return self._blocks[index]
