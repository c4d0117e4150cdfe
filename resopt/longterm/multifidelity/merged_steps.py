"""The time steps of a coarse model, each of which stands for several report steps of the study."""

from itertools import pairwise

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir import Results, Schedule, State
from resopt.problem import Problem

_STEPS_IN_HORIZON = 30
"""A flood front crosses some ten blocks between two wells, so this many steps smear it less than the blocks do."""
_STEPS_FOR_FREE_RATES = 60
"""A rate under BHP control jumps at water breakthrough, which a limit on that rate must see at about the right time."""


def _may_follow(problem: Problem, cuts: list[int]) -> NDArray:
    """Return, for each step but the first, whether the step may be merged with the step before it."""
    given = jax.tree.leaves((problem.period, problem.acts, problem.schedule.controls))
    by_step = [np.reshape(values, (len(problem.period), -1)) for values in given]
    is_alike = np.all([np.isclose(x[1:], x[:-1], 0, 0, equal_nan=True).all(1) for x in by_step], axis=0)
    may_follow = is_alike.copy()
    if problem.limits or problem.constraints:
        # Rates and pressures overshoot just after a change of the controls, and a limit often binds there.
        may_follow &= np.concatenate([[False], is_alike[:-1]])
    may_follow[np.array(cuts, int) - 1] = False
    return may_follow


def _even_groups(lengths: NDArray, longest: float) -> NDArray:
    """Return the first step of each group, for groups of like length that are about `longest` days long or shorter."""
    count = np.ceil(lengths.sum() / longest * (1 - 1e-9))
    group = np.floor((np.cumsum(lengths) - lengths / 2) / lengths.sum() * count)
    return np.flatnonzero(np.diff(group, prepend=-1))


class MergedSteps:
    """Groups of neighbouring report steps with the same controls. A well's rates are constant within a group."""

    def __init__(self, problem: Problem, cuts: list[int]) -> None:
        """A new group begins at each of the report steps `cuts`."""
        days = problem.schedule.lengths
        longest = days.sum() / (_STEPS_FOR_FREE_RATES if problem.has_limits_under_bhp_control else _STEPS_IN_HORIZON)
        edges = [0, *(np.flatnonzero(~_may_follow(problem, cuts)) + 1), len(days)]
        self._firsts = np.concatenate([a + _even_groups(days[a:b], longest) for a, b in pairwise(edges)])
        self.lasts = np.append(self._firsts[1:], len(days)) - 1
        """The last report step of each group."""
        self.group = np.repeat(np.arange(len(self._firsts)), self.lasts + 1 - self._firsts)
        """The group of each report step."""
        self._share = days / self.sums(days)[self.group]

    def sums(self, values: NDArray) -> NDArray:
        """Add up values by report step within each group."""
        return np.add.reduceat(values, self._firsts)

    def schedule(self, schedule: Schedule) -> Schedule:
        """Return a schedule of report steps as one of groups."""
        return schedule.at(self.lasts)._replace(lengths=self.sums(schedule.lengths))

    def groups_of(self, steps: range) -> range:
        """Return the groups that make up some report steps."""
        return range(self.group[steps.start], self.group[steps.stop - 1] + 1)

    def spread(self, results: Results, steps: range) -> Results:
        """Return the values or tangents of the groups that make up `steps` by report step."""
        rows = self.group[steps] - self.group[steps.start]
        rates, volumes, states = jax.tree.map(lambda values: values[rows], results)
        return Results(rates, (volumes.T * self._share[steps]).T, states)

    def gathered(self, seeds: Results) -> Results:
        """Apply the transpose of `spread`, which turns a gradient by report step into one by group."""
        states = seeds.states and State(*map(self.sums, seeds.states))
        return Results(self.sums(seeds.rates), self.sums((seeds.volumes.T * self._share).T), states)
