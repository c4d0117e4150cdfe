"""One plain forward simulation of a plan, from which all reported figures come."""

from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import Numerics, Report, Results, Schedule, State
from resopt.problem import CELL_QUANTITIES, Problem

DECK_NUMERICS = Numerics(first_step=1.0, max_step=365.0)
"""A deck's report steps are subdivided as other simulators do: from one day up, and to a year at most."""
_MAX_STORED_VALUES = 20_000_000
"""About this many pressures, and as many saturations, are stored at most. That bounds the size of a result."""


class Forward(NamedTuple):
    """The results of one forward simulation of a plan."""

    results: Results
    """The wells' results by report step. The cells' states are there if cells are limited, or if all are stored."""
    report: Report
    """The further figures by report step that only a result needs, such as the mean pressure."""
    stored_steps: NDArray
    """The evenly spaced report steps whose cell states are stored. The last step is always among them."""
    stored_states: State
    """The cells' pressures and water saturations at the end of those report steps."""
    final: tuple[State, NDArray]
    """The cells' last state and the auxiliary state that goes with it, from which another run can go on."""
    substeps: Schedule
    """The time steps as the simulator took them, each with its controls."""
    work: dict[str, int]
    """The numbers of time steps, Newton iterations, linear iterations and cuts, under a result's attribute names."""


def run_forward(
    problem: Problem,
    plan: NDArray,
    numerics: Numerics,
    progress: Callable[[float], None],
    most_states: int | None = None,
    first_guesses: State | None = None,
) -> Forward:
    """Simulate a plan over the whole horizon, without recording anything for derivatives.

    Args:
        problem: The reservoir, its schedule and its controls.
        plan: By period and control, in internal units.
        numerics: The simulator's settings.
        progress: Is called now and then with the fraction of the report steps that is done.
        most_states: The greatest number of report steps whose cell states are stored.
        first_guesses: The change of the cells' state that Newton's method starts from in each report step.

    Raises:
        ConvergenceError: The simulation failed.
    """
    model = reservoir.discretise(problem.reservoir)
    schedule = problem.schedule_of(plan)
    step_count = len(schedule.lengths)
    cell_count = len(model.active)
    stored_steps = choose_stored_steps(step_count, cell_count, most_states)
    has_cell_limits = any(limit.quantity in CELL_QUANTITIES for limit in problem.limits)
    kept_steps = np.arange(step_count) if has_cell_limits else stored_steps

    results = reservoir.empty_results(schedule, step_count)
    states = np.zeros((len(State._fields), len(kept_steps), cell_count))
    reports = []
    substep_report_steps = []
    substep_lengths = []
    data = problem.reservoir
    blocks = reservoir.segments(model, schedule, data.initial, range(step_count), numerics, data.memory, first_guesses)
    for simulation, block in blocks:
        taken = int(block.taken)
        reservoir.add_by_step(results, schedule, block, np.asarray(block.outputs), np.arange(taken))
        last_substeps, ended_steps = reservoir.step_ends(block)
        by_substep = reservoir.report(model, schedule.at(np.asarray(block.step)).controls, block)
        reports.append(jax.tree.map(itemgetter(last_substeps), jax.device_get(by_substep)))
        is_kept = np.isin(ended_steps, kept_steps)
        # A block's states begin with the one before its first substep.
        end_states = [np.asarray(values)[last_substeps[is_kept] + 1] for values in block.states]
        states[:, np.searchsorted(kept_steps, ended_steps[is_kept])] = end_states
        substep_report_steps.append(np.asarray(block.step)[:taken])
        substep_lengths.append(np.asarray(block.length)[:taken])
        progress(int(simulation.step) / step_count)

    lengths = np.concatenate(substep_lengths)
    newton_iterations, linear_iterations, cut_steps = simulation.work.tolist()
    return Forward(
        results=results._replace(states=State(*states) if len(kept_steps) == step_count else None),
        report=jax.tree.map(lambda *parts: np.concatenate(parts), *reports),
        stored_steps=stored_steps,
        stored_states=State(*states[:, np.searchsorted(kept_steps, stored_steps)]),
        final=(simulation.state, np.asarray(simulation.memory)),
        substeps=schedule.at(np.concatenate(substep_report_steps))._replace(lengths=lengths),
        work={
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
