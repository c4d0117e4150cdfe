"""The watch over a run that Python drives: it warns of a run in trouble, and ends one that would crawl on for ever."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from reservoir.grid import GridShape
from reservoir.model import DiscreteModel
from reservoir.properties import OilWater
from reservoir.solver import BELOW_BUBBLE_POINT, MAX_CUTS, Schedule, SimulationState
from reservoir.transfers import fetch

_FIRST_WARNING_CUTS = 10
"""The cut time steps at which a run warns for the first time. A few cuts are normal, and cost little."""
_WARNING_GROWTH = 5
"""Each further warning comes after this many times as many cuts, so that a long run cannot flood a log."""
_MAX_CUTS_WITH_NETWORK = 60
"""The cuts in one report step after which a run with a network fails. Surging wells would have it crawl for hours."""
_EASY_ITERATIONS = 5
"""The Newton iterations of a time step that are no sign of trouble, however short the user has made the steps."""
_ITERATIONS_PER_CUT = 10
"""The hard iterations that a cut adds, even if its attempt failed at once."""
_PATIENCE_ITERATIONS = 2000
"""The hard Newton iterations, which are those beyond the easy ones, over which a run's pace is measured."""
_MIN_PACE = 0.1
"""A run fails if those iterations take it through less than this share of the report step."""


class ConvergenceError(ArithmeticError):
    """A time step could not be solved however far it was cut, or a linear solve for derivatives did not converge."""


class BubblePointError(ConvergenceError):
    """A cell has fallen below its bubble point, and the model lacks the tables of a gas phase."""


class GasPhaseNeededError(Exception):
    """Gas has come out of the oil in a run on two phases, which must be repeated on the model's three.

    This is no `ConvergenceError`, so that no search takes it for a plan to avoid.
    """


class TroubleReporter(NamedTuple):
    """How a run names the cell and the well that keep it from converging, and where it sends its warnings."""

    grid_shape: GridShape
    well_names: Sequence[str]
    warn: Callable[[str], None] | None = None


class _Mark(NamedTuple):
    """A point in a run, with the work that had been done up to there."""

    report_step: int
    elapsed: float
    """The days of that report step that were done."""
    iterations: int
    hard_iterations: int
    cuts: int
    failures: int
    """The number of failed attempts in a row."""


def _read_mark(simulation: SimulationState) -> _Mark:
    """Return the point that a run has reached, without any hard iterations."""
    step, elapsed, counts, failures = fetch(
        (simulation.report_step, simulation.elapsed, simulation.work_counts, simulation.failures)
    )
    iterations, _linear_iterations, cuts = counts.tolist()
    return _Mark(int(step), float(elapsed), iterations, 0, cuts, int(failures))


class TroubleWatch:
    """Follows the restart states of one run. Its limits are in work and not in seconds, so that runs are repeatable."""

    def __init__(
        self, model: DiscreteModel, schedule: Schedule, start: SimulationState, reporter: TroubleReporter | None
    ) -> None:
        self._model = model
        self._schedule = schedule
        self._reporter = reporter
        self._latest = _read_mark(start)
        self._report_step_start = self._latest
        self._pace_start = self._latest
        self._next_warning = _FIRST_WARNING_CUTS

    @property
    def report_step(self) -> int:
        """The report step that was under way at the last check."""
        return self._latest.report_step

    def _describe_place(self, simulation: SimulationState, subject: str = "the largest error") -> str:
        """Return a clause that names the worst cell and well of the last failed time step, or nothing without names."""
        if self._reporter is None:
            return ""
        cell, well = fetch(simulation.worst_cell_and_well).tolist()
        places = []
        if cell >= 0:
            k, j, i = np.unravel_index(fetch(self._model.box_cell)[cell], self._reporter.grid_shape[::-1])
            places.append(f"in cell ({i + 1}, {j + 1}, {k + 1})")
        if well >= 0:
            places.append(f"in well {self._reporter.well_names[well]}")
        return f"; {subject} is {' and '.join(places)}" if places else ""

    def check(self, simulation: SimulationState, time_step_count: int) -> None:
        """Look at the restart state after a further `time_step_count` converged time steps.

        Raises:
            ConvergenceError: The run cannot go on, or is too slow ever to end.
        """
        now = _read_mark(simulation)
        beyond_easy = max(now.iterations - self._latest.iterations - _EASY_ITERATIONS * time_step_count, 0)
        added = beyond_easy + _ITERATIONS_PER_CUT * (now.cuts - self._latest.cuts)
        now = self._latest = now._replace(hard_iterations=self._latest.hard_iterations + added)
        day = f"day {self._schedule.lengths[: now.report_step].sum() + now.elapsed:g}"
        if now.report_step != self._report_step_start.report_step:
            self._report_step_start = now
            self._pace_start = now
        if now.failures == BELOW_BUBBLE_POINT:
            assert isinstance(self._model.fluid, OilWater)
            assert self._model.fluid.dissolved_gas is not None
            if fetch(self._model.fluid.dissolved_gas.can_be_released):
                raise GasPhaseNeededError(f"gas comes out of the oil after {day}")
            raise BubblePointError(
                f"after {day} the oil falls below its bubble point, and free gas needs PVTO or PVCO, PVDG and SGOF"
                + self._describe_place(simulation, "the lowest pressure")
            )
        failure = None
        if self._model.surface_network is not None and now.cuts - self._report_step_start.cuts > _MAX_CUTS_WITH_NETWORK:
            failure = f"the wells that the network drives find no steady rates at {day}"
        elif now.failures > MAX_CUTS:
            failure = f"Newton's method did not converge at {day}, even with very short steps"
        elif now.hard_iterations - self._pace_start.hard_iterations > _PATIENCE_ITERATIONS:
            if now.elapsed - self._pace_start.elapsed < _MIN_PACE * self._schedule.lengths[now.report_step]:
                failure = f"at {day}, Newton's method converges only on time steps that are too short to finish the run"
            self._pace_start = now
        if failure is not None:
            raise ConvergenceError(failure + self._describe_place(simulation))
        if now.cuts >= self._next_warning and self._reporter is not None and self._reporter.warn is not None:
            self._next_warning = _WARNING_GROWTH * now.cuts
            self._reporter.warn(
                f"up to {day}, {now.cuts} time steps did not converge and were cut{self._describe_place(simulation)}"
            )
