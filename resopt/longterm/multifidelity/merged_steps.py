"""The time steps of a coarse model, each of which stands for one or more report steps of the study."""

from itertools import pairwise

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir import ReportStepResults, ReservoirState, Schedule
from resopt.problem import ControlProblem

_STEPS_IN_HORIZON = 30
"""A flood front crosses some ten blocks between two wells, so this many steps smear it less than the blocks do."""
_STEPS_UNDER_BHP_CONTROL = 60
"""A rate under BHP control jumps at water breakthrough, which a limit on that rate must see at about the right time."""
_ROUNDING_ALLOWANCE = 1e-9
"""This keeps a rounding error from adding a merged step where the longest step divides the time exactly."""


def _mark_mergeable_steps(problem: ControlProblem, breaks: list[int]) -> NDArray:
    """Return, for each report step but the first, whether that step may be merged with the step before it.

    Two steps may be merged if they have the same control period and the same well controls, and the later one is not
    among `breaks`.
    """
    step_count = len(problem.period)
    is_unchanged = np.ones(step_count - 1, bool)
    for values in jax.tree.leaves((problem.period, problem.is_well_open, problem.schedule.controls)):
        by_step = np.reshape(values, (step_count, -1))
        is_unchanged &= np.isclose(by_step[1:], by_step[:-1], rtol=0, atol=0, equal_nan=True).all(1)
    is_mergeable = is_unchanged.copy()
    if problem.limits or problem.constraints:
        # Rates and pressures overshoot just after a change of the controls, and a limit often binds there.
        is_mergeable &= np.concatenate([[False], is_unchanged[:-1]])
    is_mergeable[np.array(breaks, int) - 1] = False
    return is_mergeable


def group_evenly(lengths: NDArray, max_length: float) -> NDArray:
    """Return the first step of each group, for groups of like length that are about `max_length` days or shorter."""
    count = np.ceil(lengths.sum() / max_length * (1 - _ROUNDING_ALLOWANCE))
    midpoints = np.cumsum(lengths) - lengths / 2
    group = np.floor(midpoints / lengths.sum() * count)
    return np.flatnonzero(np.diff(group, prepend=-1))


class MergedSteps:
    """The grouping of neighbouring report steps with the same controls into longer time steps.

    A well's rates are taken as constant within a merged step.

    Args:
        problem: The problem whose report steps are merged.
        breaks: The report steps at which a merged step must begin, such as the starts of shooting intervals.
    """

    def __init__(self, problem: ControlProblem, breaks: list[int]) -> None:
        days = problem.schedule.lengths
        min_count = _STEPS_UNDER_BHP_CONTROL if problem.has_limits_under_bhp_control else _STEPS_IN_HORIZON
        max_length = days.sum() / min_count
        edges = [0, *(np.flatnonzero(~_mark_mergeable_steps(problem, breaks)) + 1), len(days)]
        self._first_steps = np.concatenate(
            [first + group_evenly(days[first:stop], max_length) for first, stop in pairwise(edges)]
        )
        self.last_steps = np.append(self._first_steps[1:], len(days)) - 1
        """The last report step of each merged step."""
        self.merged_index = np.repeat(np.arange(len(self._first_steps)), self.last_steps + 1 - self._first_steps)
        """The merged step that each report step belongs to."""
        self._time_shares = days / self.add_up(days)[self.merged_index]
        """Each report step's share of its merged step's length."""

    def add_up(self, values: NDArray) -> NDArray:
        """Return the sum within each merged step of `values`, whose first axis is by report step."""
        return np.add.reduceat(values, self._first_steps)

    def merge_schedule(self, schedule: Schedule) -> Schedule:
        """Convert a schedule by report step to one by merged step, with the controls of each last report step."""
        return schedule.at(self.last_steps)._replace(lengths=self.add_up(schedule.lengths))

    def find_merged_steps(self, report_steps: range) -> range:
        """Return the merged steps that cover some report steps."""
        return range(self.merged_index[report_steps.start], self.merged_index[report_steps.stop - 1] + 1)

    def spread(self, results: ReportStepResults, report_steps: range) -> ReportStepResults:
        """Convert the values or tangents of the merged steps that cover `report_steps` to results by report step.

        Rates and states are repeated, and volumes are shared in proportion to time.
        """
        indices = self.merged_index[report_steps] - self.merged_index[report_steps.start]
        repeated: ReportStepResults = jax.tree.map(lambda values: values[indices], results)
        return repeated._replace(volumes=(repeated.volumes.T * self._time_shares[report_steps]).T)

    def gather(self, seeds: ReportStepResults) -> ReportStepResults:
        """Apply the transpose of `spread`, which turns a gradient by report step into one by merged step."""
        return ReportStepResults(
            rates=self.add_up(seeds.rates),
            volumes=self.add_up((seeds.volumes.T * self._time_shares).T),
            states=None if seeds.states is None else ReservoirState(*map(self.add_up, seeds.states)),
        )
