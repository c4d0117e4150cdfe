"""The deck's steps before a study that starts later."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import xarray as xr

from reservoir import Schedule
from resopt.longterm import dataset
from resopt.longterm.formulation import DECK_NUMERICS, run_forward
from resopt.problem import Measure, Problem
from resopt.study import LongTermStudyData, build_longterm_study


class History(NamedTuple):
    """The study's problem from the state that the history leaves, what happened in it, and its substeps."""

    problem: Problem
    data: xr.Dataset
    substeps: Schedule | None


_SIMULATED: WeakKeyDictionary[LongTermStudyData, History] = WeakKeyDictionary()


def history_of(study: LongTermStudyData, progress: Callable[[float], None] = lambda done: None) -> History:
    """It is simulated once, as a deck is. Raises `ConvergenceError`."""
    if (schedule := study.plan.history) is None:
        return History(study.problem, xr.Dataset(), None)
    if study not in _SIMULATED:
        # The caller may be in the middle of tracing a function, of which this is no part.
        with jax.core.eval_context():
            targets = study.model.targets[: len(schedule.lengths)]
            past = build_longterm_study(replace(study.model, schedule=schedule, targets=targets), {}).problem
            forward = run_forward(past, past.start, DECK_NUMERICS, progress)
            data = dataset.simulation_data(past, forward, Measure(past).quantities(forward.results), priced=False)
            problem = study.problem.starting_from(*forward.final)
        _SIMULATED[study] = History(problem, dataset.past_data(data), forward.substeps)
    return _SIMULATED[study]
