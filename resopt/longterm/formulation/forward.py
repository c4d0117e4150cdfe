"""One plain forward simulation of a plan, from which all reported figures come."""

from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import Numerics, ReportStepResults, ReservoirState, Schedule, TimeStepSummary
from resopt.problem import CELL_QUANTITIES, ControlProblem

DECK_NUMERICS = Numerics(first_step=1.0, max_step=365.0)
"""A deck's report steps are subdivided as other simulators do: from one day up, and to a year at most."""
_MAX_STORED_VALUES = 20_000_000
"""About this many pressures, and as many saturations, are stored at most. That bounds the size of a result."""


class ForwardRun(NamedTuple):
    """The results of one forward simulation of a plan."""

    results: ReportStepResults
    """The wells' results by report step. The cells' states are there if cells are limited, or if all are stored."""
    report: TimeStepSummary
    """The further figures by report step that only a result needs, such as the mean pressure."""
    stored_steps: NDArray
    """The evenly spaced report steps whose cell states are stored. The last step is always among them."""
    stored_states: ReservoirState
    """The cells' pressures and water saturations at the end of those report steps."""
    final_state: tuple[ReservoirState, NDArray]
    """The cells' last state and the auxiliary state that goes with it, from which another run can go on."""
    substeps: Schedule
    """The time steps as the simulator took them, each with its controls."""
    work_counts: dict[str, int]
    """The numbers of time steps, Newton iterations, linear iterations and cuts, under a result's attribute names."""


def run_forward(
    problem: ControlProblem,
    plan: NDArray,
    numerics: Numerics,
    progress: Callable[[float], None],
    max_stored_states: int | None = None,
    first_guesses: ReservoirState | None = None,
) -> ForwardRun:
    """Simulate a plan over the whole horizon, without recording anything for derivatives.

    Args:
        problem: The reservoir, its schedule and its controls.
        plan: By period and control, in internal units.
        numerics: The simulator's settings.
        progress: Is called now and then with the fraction of the report steps that is done.
        max_stored_states: The greatest number of report steps whose cell states are stored.
        first_guesses: The change of the cells' state that Newton's method starts from in each report step.

    Raises:
        ConvergenceError: The simulation failed.
    """
    model = reservoir.discretise(problem.reservoir)
    schedule = problem.apply_plan(plan)
    step_count = len(schedule.lengths)
    cell_count = len(model.active)
    stored_steps = choose_stored_steps(step_count, cell_count, max_stored_states)
    has_cell_limits = any(limit.quantity in CELL_QUANTITIES for limit in problem.limits)
    kept_steps = np.arange(step_count) if has_cell_limits else stored_steps

    results = reservoir.make_empty_results(schedule, step_count)
    states = np.zeros((len(ReservoirState._fields), len(kept_steps), cell_count))
    reports = []
    substep_report_steps = []
    substep_lengths = []
    data = problem.reservoir
    blocks = reservoir.simulate_blocks(
        model, schedule, data.initial, range(step_count), numerics, data.auxiliary_state, first_guesses
    )
    for simulation, block in blocks:
        taken = int(block.step_count)
        reservoir.accumulate_well_results(results, schedule, block, np.asarray(block.outputs), np.arange(taken))
        last_substeps, ended_steps = reservoir.find_report_step_ends(block)
        by_substep = reservoir.summarise_time_steps(model, schedule.at(np.asarray(block.report_step)).controls, block)
        reports.append(jax.tree.map(itemgetter(last_substeps), jax.device_get(by_substep)))
        is_kept = np.isin(ended_steps, kept_steps)
        # A block's states begin with the one before its first substep.
        end_states = [np.asarray(values)[last_substeps[is_kept] + 1] for values in block.states]
        states[:, np.searchsorted(kept_steps, ended_steps[is_kept])] = end_states
        substep_report_steps.append(np.asarray(block.report_step)[:taken])
        substep_lengths.append(np.asarray(block.dt)[:taken])
        progress(int(simulation.report_step) / step_count)

    lengths = np.concatenate(substep_lengths)
    newton_iterations, linear_iterations, cut_steps = simulation.work_counts.tolist()
    return ForwardRun(
        results=results._replace(states=ReservoirState(*states) if len(kept_steps) == step_count else None),
        report=jax.tree.map(lambda *parts: np.concatenate(parts), *reports),
        stored_steps=stored_steps,
        stored_states=ReservoirState(*states[:, np.searchsorted(kept_steps, stored_steps)]),
        final_state=(simulation.state, np.asarray(simulation.auxiliary_state)),
        substeps=schedule.at(np.concatenate(substep_report_steps))._replace(lengths=lengths),
        work_counts={
            "substeps": len(lengths),
            "newton_iterations": newton_iterations,
            "linear_iterations": linear_iterations,
            "cut_steps": cut_steps,
        },
    )


def choose_stored_steps(step_count: int, cell_count: int, max_count: int | None) -> NDArray:
    """Return the report steps whose cell states are stored: evenly spaced, ending with the last, and few enough."""
    stride_for_memory = -(-step_count * cell_count // _MAX_STORED_VALUES)  # Both quotients are rounded up.
    stride_for_count = -(-step_count // (max_count or step_count))
    return np.arange(step_count - 1, -1, -max(stride_for_memory, stride_for_count))[::-1]
