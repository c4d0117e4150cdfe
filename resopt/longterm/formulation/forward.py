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
_STORED_VALUES = 20_000_000
"""Cell states are kept at evenly spaced steps, up to this many values of each."""


class Forward(NamedTuple):
    """A simulation's results by step. `results.states` is there only if the problem limits cells."""

    results: Results
    report: Report
    stored_steps: NDArray
    stored_states: State
    final: tuple[State, NDArray]
    """The last state, and the memory that goes with it."""
    substeps: Schedule
    """The steps as they were taken."""
    work: dict[str, int]


def run_forward(
    problem: Problem,
    plan: NDArray,
    numerics: Numerics,
    progress: Callable[[float], None],
    most_states: int | None = None,
    first_guesses: State | None = None,
) -> Forward:
    """Simulate, telling `progress` the fraction that is done. Raises `ConvergenceError`.

    `first_guesses` is the change of the cells' state that Newton's method starts from in each step.
    """
    model, schedule = reservoir.discretise(problem.reservoir), problem.schedule_of(plan)
    steps, cells = len(schedule.lengths), len(model.active)
    every = max(-(-steps * cells // _STORED_VALUES), -(-steps // (most_states or steps)))
    stored = np.arange(steps - 1, -1, -every)[::-1]
    kept = np.arange(steps) if any(limit.quantity in CELL_QUANTITIES for limit in problem.limits) else stored
    results, reports = reservoir.empty_results(schedule, steps), []
    states, substeps = np.zeros((2, len(kept), cells)), []
    initial, memory = problem.reservoir.initial, problem.reservoir.memory
    for cursor, segment in reservoir.segments(model, schedule, initial, range(steps), numerics, memory, first_guesses):
        reservoir.add_by_step(results, schedule, segment, np.asarray(segment.outputs), np.arange(int(segment.taken)))
        slots, ended = reservoir.step_ends(segment)
        by_slot = reservoir.report(model, schedule.at(np.asarray(segment.step)).controls, segment)
        reports.append(jax.tree.map(itemgetter(slots), jax.device_get(by_slot)))
        wanted = np.isin(ended, kept)
        states[:, np.searchsorted(kept, ended[wanted])] = [np.asarray(v)[slots[wanted] + 1] for v in segment.states]
        substeps.append([np.asarray(values)[: int(segment.taken)] for values in (segment.step, segment.length)])
        progress(int(cursor.step) / steps)
    within, lengths = map(np.concatenate, zip(*substeps, strict=True))
    work = dict(zip(("newton_iterations", "linear_iterations", "cut_steps"), cursor.work.tolist(), strict=True))
    return Forward(
        results._replace(states=State(*states) if len(kept) == steps else None),
        jax.tree.map(lambda *parts: np.concatenate(parts), *reports),
        stored,
        State(*states[:, np.searchsorted(kept, stored)]),
        (cursor.state, np.asarray(cursor.memory)),
        schedule.at(within)._replace(lengths=lengths),
        {"substeps": len(lengths)} | work,
    )
