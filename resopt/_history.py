"""The deck's steps before a study that starts later."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import xarray as xr

from reservoir import Schedule
from resopt.control._forward import DECK_NUMERICS, run_forward
from resopt.control._measure import Measure
from resopt.control._problem import Problem
from resopt.io import _dataset
from resopt.io.study._study import Study


class History(NamedTuple):
    """The study's problem from the state that the history leaves, what happened in it, and its substeps."""

    problem: Problem
    data: xr.Dataset
    substeps: Schedule | None


_SIMULATED: WeakKeyDictionary[Study, History] = WeakKeyDictionary()


def history_of(study: Study, progress: Callable[[float], None] = lambda done: None) -> History:
    """It is simulated once, as a deck is. Raises `ConvergenceError`."""
    if (schedule := study._plan.history) is None:
        return History(study._problem, xr.Dataset(), None)
    if study not in _SIMULATED:
        # The caller may be in the middle of tracing a function, of which this is no part.
        with jax.core.eval_context():
            targets = study.model._targets[: len(schedule.lengths)]
            past = Study(replace(study.model, _schedule=schedule, _targets=targets))._problem
            forward = run_forward(past, past.start, DECK_NUMERICS, progress)
            data = _dataset.simulation_data(past, forward, Measure(past).quantities(forward.results), priced=False)
            problem = study._problem.starting_from(*forward.final)
        _SIMULATED[study] = History(problem, _dataset.past_data(data), forward.substeps)
    return _SIMULATED[study]
