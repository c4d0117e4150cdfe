"""One plain forward simulation of a plan, from which all reported figures come."""

import warnings
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import (
    ConvergenceError,
    Numerics,
    ReportStepResults,
    ReservoirState,
    Schedule,
    SimulationState,
    StepBlock,
    TimeStepSummary,
    TroubleReporter,
)
from resopt.problem import CELL_QUANTITIES, ControlProblem

DECK_NUMERICS = Numerics(first_step=1.0, max_step=365.0)
"""A deck's report steps are subdivided as other simulators do: from one day up, and to a year at most."""
_MAX_STORED_VALUES = 20_000_000
"""About this many values of each field of the cells' state are stored at most. That bounds the size of a result."""


class ForwardRun(NamedTuple):
    """The results of one forward simulation of a plan."""

    results: ReportStepResults
    """The wells' results by report step. The cells' states are there if cells are limited."""
    report: TimeStepSummary
    """The further figures by report step that only a result needs, such as the mean pressure."""
    stored_steps: NDArray
    """The evenly spaced report steps whose cell states are stored. The last step is always among them."""
    stored_states: ReservoirState
    """The cells' states at the end of those report steps, in single precision."""
    final_state: tuple[ReservoirState, NDArray]
    """The cells' last state and the auxiliary state that goes with it, from which another run can go on."""
    substeps: Schedule
    """The time steps as the simulator took them, each with its controls."""
    work_counts: dict[str, int]
    """The numbers of time steps, Newton iterations, linear iterations and cuts, under a result's attribute names."""


class IncompleteRunError(ConvergenceError):
    """A forward simulation failed after it had finished some report steps.

    Attributes:
        problem: The problem of those report steps alone.
        forward: Their results.
    """

    problem: ControlProblem
    forward: ForwardRun


class _ForwardRecord:
    """Collects the results of a forward simulation, block by block."""

    def __init__(self, problem: ControlProblem, schedule: Schedule, max_stored_states: int | None) -> None:
        self.model = reservoir.get_resident_model(problem.reservoir)
        self._initial = problem.reservoir.initial
        self._schedule = schedule
        step_count = len(schedule.lengths)
        self._stored_steps = choose_stored_steps(step_count, len(self._initial.pressure), max_stored_states)
        self._has_cell_limits = any(limit.quantity in CELL_QUANTITIES for limit in problem.limits)
        self._kept_steps = np.arange(step_count) if self._has_cell_limits else self._stored_steps
        self._results = reservoir.make_empty_results(schedule, step_count)
        self._states: dict[int, ReservoirState] = {}
        """The model's cells at the end of each kept report step, and of the latest report step."""
        self._reports: list[TimeStepSummary] = []
        self._substep_report_steps: list[NDArray] = []
        self._substep_lengths: list[NDArray] = []
        self.finished_step_count = 0

    def add(self, on_device: StepBlock) -> None:
        """Record a block of time steps."""
        schedule = self._schedule
        block = reservoir.fetch(on_device)
        taken = int(block.step_count)
        reservoir.accumulate_well_results(self._results, schedule, block, block.outputs, np.arange(taken))
        last_substeps, ended_steps = reservoir.find_report_step_ends(block)
        controls = schedule.at(block.report_step).controls
        by_substep = reservoir.summarise_time_steps(self.model, controls, on_device)
        self._reports.append(jax.tree.map(itemgetter(last_substeps), reservoir.fetch(by_substep)))
        self._substep_report_steps.append(block.report_step[:taken])
        self._substep_lengths.append(block.dt[:taken])
        if not len(ended_steps):
            return
        if self.finished_step_count - 1 not in self._kept_steps:
            self._states.pop(self.finished_step_count - 1, None)
        self.finished_step_count = int(ended_steps[-1]) + 1
        is_kept = np.isin(ended_steps, self._kept_steps) | (ended_steps == ended_steps[-1])
        for substep, step in zip(last_substeps[is_kept], ended_steps[is_kept].tolist(), strict=True):
            # A block's states begin with the one before its first substep.
            self._states[step] = ReservoirState(*(values[substep + 1].copy() for values in block.states))

    def _take_states(self, steps: NDArray, dtype: type) -> ReservoirState:
        """Return the state of the box's cells at the end of some recorded report steps, in a given precision."""
        states: NDArray = np.empty((len(self._initial), len(steps), len(self._initial.pressure)), dtype)
        for row, step in enumerate(steps):
            states[:, row] = self.model.unpack(self._states[step], self._initial)
        return ReservoirState(*states)

    def finish(self, simulation: SimulationState) -> ForwardRun:
        """Return the results of the report steps that are finished, given the last restart state."""
        count = self.finished_step_count
        stored_steps = np.r_[self._stored_steps[self._stored_steps < count - 1], count - 1]
        results = jax.tree.map(lambda values: values[:count], self._results)
        if self._has_cell_limits:
            results = results._replace(states=self._take_states(np.arange(count), float))
        lengths = np.concatenate(self._substep_lengths)
        newton_iterations, linear_iterations, cut_steps = reservoir.fetch(simulation.work_counts).tolist()
        return ForwardRun(
            results=results,
            report=jax.tree.map(lambda *parts: np.concatenate(parts), *self._reports),
            stored_steps=stored_steps,
            stored_states=self._take_states(stored_steps, np.float32),
            final_state=(
                self.model.unpack(simulation.state, self._initial),
                reservoir.fetch(simulation.auxiliary_state),
            ),
            substeps=self._schedule.at(np.concatenate(self._substep_report_steps))._replace(lengths=lengths),
            work_counts={
                "substeps": len(lengths),
                "newton_iterations": newton_iterations,
                "linear_iterations": linear_iterations,
                "cut_steps": cut_steps,
            },
        )


def run_forward(
    problem: ControlProblem,
    plan: NDArray,
    numerics: Numerics,
    progress: Callable[[float], None],
    max_stored_states: int | None = None,
    first_guesses: ReservoirState | None = None,
) -> ForwardRun:
    """Simulate a plan over the whole horizon, without recording anything for derivatives.

    A run that has to cut many time steps issues warnings while it runs.

    Args:
        problem: The reservoir, its schedule and its controls.
        plan: By period and control, in internal units.
        numerics: The simulator's settings.
        progress: Is called now and then with the fraction of the report steps that is done.
        max_stored_states: The greatest number of report steps whose cell states are stored.
        first_guesses: The change of the cells' state that Newton's method starts from in each report step.

    Raises:
        IncompleteRunError: The simulation failed after some report steps.
        ConvergenceError: The simulation failed in its first report step.
    """
    schedule = problem.apply_plan(plan)
    step_count = len(schedule.lengths)
    record = _ForwardRecord(problem, schedule, max_stored_states)
    data = problem.reservoir
    reporter = TroubleReporter(data.grid.shape, problem.get_names("well"), partial(warnings.warn, stacklevel=1))
    blocks = reservoir.simulate_blocks(
        record.model, schedule, data.initial, range(step_count), numerics, data.auxiliary_state, first_guesses, reporter
    )
    try:
        for simulation, block in blocks:
            record.add(block)
            progress(int(reservoir.fetch(simulation.report_step)) / step_count)
    except ConvergenceError as error:
        if not record.finished_step_count:
            raise
        incomplete = IncompleteRunError(str(error))
        incomplete.problem = problem.restrict_to_steps(range(record.finished_step_count))
        incomplete.forward = record.finish(simulation)
        raise incomplete from None
    return record.finish(simulation)


def choose_stored_steps(step_count: int, cell_count: int, max_count: int | None) -> NDArray:
    """Return the report steps whose cell states are stored: evenly spaced, ending with the last, and few enough."""
    stride_for_memory = -(-step_count * cell_count // _MAX_STORED_VALUES)  # Both quotients are rounded up.
    stride_for_count = -(-step_count // (max_count or step_count))
    return np.arange(step_count - 1, -1, -max(stride_for_memory, stride_for_count))[::-1]
