"""One plan for many realisations: a measure of their objectives, under the rows of all.

No run is kept, so memory does not grow with the ensemble, and any worker can take any task. The price is that a
realisation whose limits press is simulated again for its gradient.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import Numerics
from resopt.control._jacobian import Jacobian
from resopt.control._members import MemberError, Members, MembersLostError
from resopt.control._problem import Problem
from resopt.control._reduced import Point, Reduced, RowDerivatives
from resopt.control._risk import Risk, RiskModel
from resopt.control._rows import RowLayout
from resopt.control._shooting import Shooting

_SLACK = -2e-3
"""A row below this is unlikely to have a multiplier."""


class _Job(NamedTuple):
    """What to do with a realisation: on which periods, at which point, and what else a task needs."""

    period: NDArray
    start: NDArray
    numerics: Numerics
    variables: NDArray
    given: Any

    def shooting(self, realisation: Any) -> Shooting:
        return Shooting(replace(realisation.problem, period=self.period, start=self.start), 1, self.numerics)


class _Trial(NamedTuple):
    objective: float
    rows: NDArray
    slope: NDArray | None
    smooth: NDArray
    awakened: NDArray


def _evaluate(realisation: Any, job: _Job) -> _Trial:
    shooting = job.shooting(realisation)
    point = shooting.evaluate(job.variables)
    wanted = job.given or point.rows.max(initial=-np.inf) < _SLACK
    slope = shooting.gradient(point, 1.0, np.zeros_like(point.rows)) if wanted else None
    return _Trial(point.objective, point.rows, slope, shooting.smooth(point), shooting.awakened(point))


def _gradient(realisation: Any, job: _Job) -> NDArray:
    shooting = job.shooting(realisation)
    return shooting.gradient(shooting.evaluate(job.variables), *job.given)


def _jacobian(realisation: Any, job: _Job) -> RowDerivatives:
    shooting, (closeness, exact) = job.shooting(realisation), job.given
    return shooting.jacobian(shooting.evaluate(job.variables), closeness, exact=exact)


def _row_layout(realisation: Any, job: _Job) -> RowLayout:
    return job.shooting(realisation).measure.layout


@dataclass(frozen=True, eq=False)
class RobustPoint(Point):
    """With each realisation's part."""

    trials: list[_Trial]

    @property
    def values(self) -> NDArray:
        """The realisations' objectives."""
        return np.array([trial.objective for trial in self.trials])


class _Stacked:
    """The realisations' Jacobians, one below another."""

    def __init__(self, parts: Sequence[RowDerivatives], firsts: NDArray) -> None:
        self._parts, self._edges = parts, np.cumsum([0, *(len(part.covered) for part in parts)])
        self.covered = np.concatenate([part.covered + first for part, first in zip(parts, firsts, strict=True)])

    def rows(self, which: NDArray) -> NDArray:
        shares = np.split(which, np.searchsorted(which, self._edges[1:-1]))
        return np.vstack([p.rows(own - first) for p, own, first in zip(self._parts, shares, self._edges, strict=False)])

    def times(self, step: NDArray) -> NDArray:
        return np.concatenate([part.times(step) for part in self._parts])


class Robust(Reduced):
    """Each realisation is shot in one interval."""

    def __init__(self, problem: Problem, members: Members, numerics: Numerics) -> None:
        super().__init__(problem)
        self._members, self._counted, self.numerics = members, members.counted, numerics
        self.risk: Risk = members.risk.among(self._counted)

    def _run(self, task: Callable, variables: NDArray, given: dict[int, Any]) -> list:
        """`given` is by place among the counted realisations."""
        jobs = [_Job(self.problem.period, self.problem.start, self.numerics, variables, own) for own in given.values()]
        self._members.simulations += len(jobs) * (task is not _row_layout)
        return self._members.all(task, self._counted[list(given)], jobs) if jobs else []

    def _derivatives(self, task: Callable, point: Point, given: dict[int, Any]) -> list:
        try:
            return self._run(task, point.variables, given)
        except MemberError as error:
            self._members.drop(error)
            raise MembersLostError from None

    @cached_property
    def row_layouts(self) -> list[RowLayout]:
        """See `Reduced`. Those that are alike are one object."""
        kinds: dict[tuple, RowLayout] = {}
        layouts = self._run(_row_layout, self.upper, dict.fromkeys(range(len(self._counted))))
        return [kinds.setdefault(layout.shapes, layout) for layout in layouts]

    @cached_property
    def _edges(self) -> NDArray:
        return np.cumsum([0, *(layout.edges[-1] for layout in self.row_layouts)])

    def evaluate(self, variables: NDArray, states: NDArray | None = None, near: Any = None) -> RobustPoint:
        """With the gradient of each objective that will be needed, or is likely to be all that is."""
        try:
            trials = self._run(_evaluate, variables, dict.fromkeys(range(len(self._counted)), not self.risk.is_mean))
        except MemberError as error:
            for name in error.causes:
                self._members.setbacks[name] = self._members.setbacks.get(name, 0) + 1
            raise
        values, rows = np.array([t.objective for t in trials]), np.concatenate([t.rows for t in trials])
        objective, none = self.risk.rounded(values, np.abs(values).max()).value, np.zeros(0)
        trials = [trial._replace(rows=none) for trial in trials]
        return RobustPoint(variables, self.plan(variables), none, objective, rows, none, 0.0, trials)

    def gradient(self, point: RobustPoint, objective: float, rows: NDArray) -> NDArray:
        """See `Reduced`."""
        shares = objective * self.risk.rounded(point.values, np.abs(point.values).max()).shares
        total, wanted = np.zeros_like(point.variables), {}
        for place, (trial, own) in enumerate(zip(point.trials, np.split(rows, self._edges[1:-1]), strict=True)):
            if trial.slope is None or own.any():
                wanted[place] = (shares[place], own)
            else:
                total += shares[place] * trial.slope
        return sum(self._derivatives(_gradient, point, wanted), total)

    def jacobian(self, point: RobustPoint, closeness: NDArray, *, exact: bool = False) -> RowDerivatives:
        """See `Reduced`."""
        if not self.row_layouts[0].edges[3]:
            # No row depends on a simulation.
            alone = Jacobian(self.row_layouts[0], self.unit, closeness[: self._edges[1]])
            return _Stacked([alone] * len(self._counted), self._edges[:-1])
        given = {place: (own, exact) for place, own in enumerate(np.split(closeness, self._edges[1:-1]))}
        return _Stacked(self._derivatives(_jacobian, point, given), self._edges[:-1])

    def smooth(self, point: RobustPoint) -> NDArray:
        """In most realisations: the kink of one is small in the whole."""
        return np.tensordot(self.risk.weights, [trial.smooth for trial in point.trials], 1) > 0.5

    def awakened(self, point: RobustPoint) -> NDArray:
        """A control that acts in any realisation is awake."""
        plans = np.array([trial.awakened for trial in point.trials])
        return np.take_along_axis(plans, np.abs(plans - point.plan).argmin(0)[None], 0)[0]

    def risk_model(self, point: RobustPoint, scale: float) -> RiskModel | None:
        """See `Reduced`."""
        if self.risk.is_mean:
            return None
        return RiskModel(self.risk, point.values / scale, np.array([trial.slope for trial in point.trials]) / scale)
