"""The simulation of the deck's report steps that come before a study with a later start."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import xarray as xr

from reservoir import Schedule
from resopt.core.progress import ShowProgress
from resopt.longterm import dataset
from resopt.longterm.formulation import DECK_NUMERICS, run_forward
from resopt.problem import ControlProblem, ObjectiveAndConstraints
from resopt.study import LongTermStudyData, build_longterm_study


class SimulatedHistory(NamedTuple):
    """The result of simulating a deck up to the start of a study."""

    problem: ControlProblem
    """The study's problem, with the state at the end of the history as its initial state."""
    data: xr.Dataset
    """The result's `history_*` variables. The dataset is empty if the study starts with the deck."""
    substeps: Schedule | None
    """The time steps that the simulator took in the history, or None if the study starts with the deck."""


_HISTORY_CACHE: WeakKeyDictionary[LongTermStudyData, SimulatedHistory] = WeakKeyDictionary()


def simulate_history(
    study: LongTermStudyData, progress: Callable[[float], None] = lambda done: None
) -> SimulatedHistory:
    """Simulate the deck's steps before the study's start, or return the result of an earlier call for that study.

    The history is simulated with the numerical settings of a plain deck.

    Args:
        study: The long-term study.
        progress: A callback that receives the fraction of the history that has been simulated.

    Raises:
        ConvergenceError: A time step of the history does not converge.
    """
    schedule = study.study_schedule.history
    if schedule is None:
        return SimulatedHistory(study.problem, xr.Dataset(), None)
    if study not in _HISTORY_CACHE:
        # The caller may be in the middle of tracing a function, of which the history is no part.
        with jax.core.eval_context():
            targets = study.model.control_modes[: len(schedule.lengths)]
            past = build_longterm_study(replace(study.model, schedule=schedule, control_modes=targets), {}).problem
            forward = run_forward(past, past.start, DECK_NUMERICS, progress)
            data = dataset.build_simulation_dataset(
                past, forward, ObjectiveAndConstraints(past).evaluate_quantities(forward.results), priced=False
            )
            problem = study.problem.with_initial_state(*forward.final_state)
        _HISTORY_CACHE[study] = SimulatedHistory(problem, dataset.build_history_dataset(data), forward.substeps)
    return _HISTORY_CACHE[study]


def simulate_history_with_progress(study: LongTermStudyData, show: ShowProgress) -> SimulatedHistory:
    """Return the study's simulated history, and show the percentage done while the simulation runs."""
    return simulate_history(study, lambda done: show(f"simulating the history: {done:.0%}"))
