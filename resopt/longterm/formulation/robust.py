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

from reservoir import BUDGET, Numerics, Results
from resopt.longterm.formulation.constraint_jacobian import Jacobian
from resopt.longterm.formulation.multiple_shooting import Shooting
from resopt.longterm.formulation.realisations import MemberError, Members, MembersLostError
from resopt.longterm.formulation.reduced_problem import Point, Reduced, RowDerivatives
from resopt.problem import Problem, Risk, RiskModel, RowLayout

_SLACK = -2e-3
"""A row below this is unlikely to have a multiplier."""
_SAMPLE_FOR_VOLUMES = 2
"""Where no limit needs a Jacobian, this many realisations give the derivatives of the wells' volumes."""


class Job(NamedTuple):
    """What to do with a realisation: on which periods, at which point, and what else a task needs."""

    period: NDArray
    start: NDArray
    numerics: Numerics
    variables: NDArray
    given: Any
    build: Callable[[Problem, Numerics], Shooting]

    def problem(self, realisation: Any) -> Problem:
        """Return the realisation's problem on the job's periods."""
        return replace(realisation.problem, period=self.period, start=self.start)

    def shooting(self, realisation: Any) -> Shooting:
        """Return the realisation's problem as a solver sees it."""
        return self.build(self.problem(realisation), self.numerics)


def _single_shooting(problem: Problem, numerics: Numerics) -> Shooting:
    """The pool has chosen the number of runs side by side for this budget."""
    return Shooting(problem, 1, numerics, budget=BUDGET)


class _Trial(NamedTuple):
    objective: float
    rows: NDArray
    slope: NDArray | None
    smooth: NDArray
    awakened: NDArray
    results: Results
    modes: NDArray
    well_volumes: NDArray


def _evaluate(realisation: Any, job: Job) -> _Trial:
    shooting = job.shooting(realisation)
    point = shooting.evaluate(job.variables)
    wanted = point.rows.max(initial=-np.inf) < job.given
    slope = shooting.gradient(point, 1.0, np.zeros_like(point.rows)) if wanted else None
    smooth, awakened = shooting.smooth(point), shooting.awakened(point)
    response = (point.results, point.trajectory.modes, point.well_volumes)
    return _Trial(point.objective, point.rows, slope, smooth, awakened, *response)


def _gradient(realisation: Any, job: Job) -> NDArray:
    shooting = job.shooting(realisation)
    return shooting.gradient(shooting.evaluate(job.variables), *job.given)


def _jacobian(realisation: Any, job: Job) -> RowDerivatives:
    shooting, (closeness, exact, volumes) = job.shooting(realisation), job.given
    return shooting.jacobian(shooting.evaluate(job.variables), closeness, exact=exact, volumes=volumes)


def _row_layout(realisation: Any, job: Job) -> RowLayout:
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

    def __init__(self, parts: Sequence[RowDerivatives], firsts: NDArray, well_volumes: NDArray) -> None:
        self.well_volumes = well_volumes
        self._parts, self._edges = parts, np.cumsum([0, *(len(part.covered) for part in parts)])
        self.covered = np.concatenate([part.covered + first for part, first in zip(parts, firsts, strict=True)])

    def rows(self, which: NDArray) -> NDArray:
        shares = np.split(which, np.searchsorted(which, self._edges[1:-1]))
        return np.vstack([p.rows(own - first) for p, own, first in zip(self._parts, shares, self._edges, strict=False)])

    def times(self, step: NDArray) -> NDArray:
        return np.concatenate([part.times(step) for part in self._parts])


class Robust(Reduced):
    """Each realisation is shot in one interval."""

    _slack = _SLACK
    """A realisation's gradient is computed along with its run if all its rows are below this."""

    def __init__(self, problem: Problem, members: Members, numerics: Numerics) -> None:
        super().__init__(problem)
        self.members, self._counted, self.numerics = members, members.counted, numerics
        self.risk: Risk = members.risk.among(self._counted)
        self._builders: Sequence[Callable[[Problem, Numerics], Shooting]] = [_single_shooting] * len(self._counted)

    def run(self, task: Callable, variables: NDArray, given: dict[int, Any]) -> list:
        """Call `task(realisation, job)` for the places among the counted realisations that `given` has as keys."""
        periods = (self.problem.period, self.problem.start)
        jobs = [Job(*periods, self.numerics, variables, own, self._builders[place]) for place, own in given.items()]
        return self.members.all(task, self._counted[list(given)], jobs) if jobs else []

    def _simulate(self, task: Callable, variables: NDArray, given: dict[int, Any]) -> list:
        self.members.simulations += len(given)
        return self.run(task, variables, given)

    def _trials(self, variables: NDArray) -> list[_Trial]:
        slack = self._slack if self.risk.is_mean else np.inf
        try:
            return self._simulate(_evaluate, variables, dict.fromkeys(range(len(self._counted)), slack))
        except MemberError as error:
            for name in error.causes:
                self.members.setbacks[name] = self.members.setbacks.get(name, 0) + 1
            raise

    def _derivatives(self, task: Callable, point: Point, given: dict[int, Any]) -> list:
        try:
            return self._simulate(task, point.variables, given)
        except MemberError as error:
            self.members.drop(error)
            raise MembersLostError from None

    def _gradients(self, point: RobustPoint, weights: dict[int, tuple]) -> list[NDArray]:
        """Return some realisations' gradients. Each one's `weights` are the arguments of `Shooting.gradient`."""
        return self._derivatives(_gradient, point, weights)

    @cached_property
    def row_layouts(self) -> list[RowLayout]:
        """See `Reduced`. Those that are alike are one object."""
        kinds: dict[tuple, RowLayout] = {}
        layouts = self.run(_row_layout, self.upper, dict.fromkeys(range(len(self._counted))))
        return [kinds.setdefault(layout.shapes, layout) for layout in layouts]

    @cached_property
    def _edges(self) -> NDArray:
        return np.cumsum([0, *(layout.edges[-1] for layout in self.row_layouts)])

    def evaluate(self, variables: NDArray, states: NDArray | None = None, near: Any = None) -> RobustPoint:
        """With the gradient of each objective that will be needed, or is likely to be all that is."""
        trials = self._trials(variables)
        values, rows = np.array([t.objective for t in trials]), np.concatenate([t.rows for t in trials])
        objective, none = self.risk.rounded(values, np.abs(values).max()).value, np.zeros(0)
        trials = [trial._replace(rows=none) for trial in trials]
        volumes = np.tensordot(self.risk.weights, [trial.well_volumes for trial in trials], 1)
        return RobustPoint(variables, self.plan(variables), none, objective, rows, none, 0.0, volumes, trials)

    def gradient(
        self, point: RobustPoint, objective: float, rows: NDArray, well_volumes: NDArray | None = None
    ) -> NDArray:
        """See `Reduced`."""
        shares = objective * self.risk.rounded(point.values, np.abs(point.values).max()).shares
        total, wanted = np.zeros_like(point.variables), dict[int, tuple]()
        for place, (trial, own) in enumerate(zip(point.trials, np.split(rows, self._edges[1:-1]), strict=True)):
            if well_volumes is not None:
                wanted[place] = (shares[place], own, self.risk.weights[place] * well_volumes)
            elif trial.slope is None or own.any():
                wanted[place] = (shares[place], own)
            else:
                total += shares[place] * trial.slope
        return sum(self._gradients(point, wanted), total)

    def jacobian(
        self, point: RobustPoint, closeness: NDArray, *, exact: bool = False, volumes: bool = False
    ) -> RowDerivatives:
        """See `Reduced`."""
        by_place = np.split(closeness, self._edges[1:-1])
        has_simulated_rows = bool(self.row_layouts[0].edges[3])
        count = len(by_place) if has_simulated_rows else _SAMPLE_FOR_VOLUMES if volumes else 0
        given = {place: (own, exact, volumes) for place, own in enumerate(by_place[:count])}
        parts = self._derivatives(_jacobian, point, given)
        mean = np.mean([part.well_volumes for part in parts], axis=0) if volumes else np.zeros(0)
        for part in parts:
            part.well_volumes = mean
        if not has_simulated_rows:
            parts = [Jacobian(self.row_layouts[0], self.unit, by_place[0])] * len(by_place)
        return _Stacked(parts, self._edges[:-1], mean)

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
