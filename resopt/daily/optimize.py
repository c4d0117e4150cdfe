"""Optimising a daily study: sample its physics, search, polish, and check in the network solver."""

import logging
import time
from collections.abc import Collection

import loky
import numpy as np
import xarray as xr

from resopt.core.errors import Interrupted, SimulationError
from resopt.core.progress import Show
from resopt.daily.bound import Bound, bound_of
from resopt.daily.candidates import Candidate, Candidates, candidates_of, checked, todays_plan, with_trials
from resopt.daily.direct_search import search_directly
from resopt.daily.method import Method, method_of
from resopt.daily.polish import Polished, unstable_wells
from resopt.daily.problem import Point
from resopt.daily.result import Searched, result_of
from resopt.daily.settings import settings_of
from resopt.daily.solvers import SOLVERS, best_routing, conflict_of
from resopt.daily.surrogate import Fit, Physics, Route, Routing, Statement, Surrogate
from resopt.milp import Options
from resopt.problem import TOLERANCE
from resopt.steady_state import steady_state
from resopt.study import NetworkStudyData

_log = logging.getLogger(__name__)

_SIDE_BY_SIDE = 40
"""So many pieces are worth starting processes for."""
_SECONDS_FOR_A_CONFLICT = 60.0
_SECONDS_OF_DIRECT_SEARCH = 3.0
"""A small field needs less, and in a large one more time would find nothing more."""
_WIDE_GAP = 0.05
_EFFORT_AT_WIDE_GAP = 5
"""A gap that stays wider shows that the network does not hold the surrogate's best plans, as near a well's least stable
rate. A last direct search then starts from the best of those plans, with so many times the usual effort."""
_FIRST_GAP_SHARE = 0.65
"""The solver closes this share of the study's gap, which leaves the rest for the surrogate's error."""
_MAX_ROUNDS = 4
_LEAST_TIME_SHARE = 0.15
"""A search has at least this share of max_seconds, so that a mended surrogate can still give a plan."""
_FEW_ROUTES = 12
"""Up to this many routes of wells, all are kept to stable rates once one has to be, which saves further rounds."""
_REFINEMENT = 4
_WIDENING = 4
"""A mended surrogate has so many times less error, and after a refuted bound so many times the margins."""


def _flowing(study: NetworkStudyData, today: xr.Dataset | None) -> set[int]:
    """The wells that do today; without a steady state, those that are open."""
    flows = [well.open for well in study.wells] if today is None else today["well_state"].values == "flowing"
    return set(np.flatnonzero(flows).tolist())


def _nearest_point(statement: Statement, routes: Collection[Route]) -> list[Point]:
    """Return a start whose routing is the nearest to some routes that the surrogate allows, if it allows any."""
    own = [statement.surrogate.physics.routes[each.route] for each in statement.surrogate.sampled]
    weights = [-1.0 if route not in routes else 0.1 if route.well is None else 1.0 for route in own]
    routing = best_routing(statement.model, np.array(weights))
    return [] if routing is None else [statement.model.middle(routing)]


def _required_wells(study: NetworkStudyData, today: xr.Dataset | None) -> set[int]:
    """A well that is open, and has no control on that, has to go on flowing if it does today."""
    return {well for well in _flowing(study, today) - study.choices.wells if not study.wells[well].injects}


def state(study: NetworkStudyData, fit: Fit, routing: Routing, today: xr.Dataset | None) -> Statement:
    """Sample the study's physics, and state it as a model."""
    return Statement(Surrogate(Physics(study, routing), fit), _required_wells(study, today))


class _Optimisation:
    """Searches the surrogate, checks the answer in the network, and mends the surrogate for as long as that pays."""

    def __init__(self, study: NetworkStudyData, method: Method, today: xr.Dataset | None, options: Options) -> None:
        assert options.show is not None
        self._study, self._method, self._today = study, method, today
        self._options, self._show = options, options.show
        self._required = _required_wells(study, today)
        self._fit = method.fit
        self._gap_share = _FIRST_GAP_SHARE
        self._seconds = 0.0
        """What the solver has taken so far."""
        self._best_routes: list[Route] = []
        self.plan = todays_plan(study, today)

    def _search(self, routing: Routing, seconds: float) -> tuple[Searched, Candidates]:
        self._show("sampling the wells and pipes")
        statement = state(self._study, self._fit, routing, self._today)
        if not (model := statement.model).pieces:
            cause = "no well can flow to a separator; check the pressures and valves"
            raise SimulationError(f"{self._study.source}: {cause}")
        flowing = _flowing(self._study, self._today)
        todays = [route for route in routing.routes if route.open_today and (route.well in {None, *flowing})]
        starts = [
            point for routes in (todays, self._best_routes) if routes for point in _nearest_point(statement, routes)
        ]
        options = self._options._replace(clock=self._options.clock.within(seconds))
        options = options._replace(gap=self._gap_share * options.gap)
        if not options.workers and len(model.pieces) > _SIDE_BY_SIDE:
            options = options._replace(workers=loky.cpu_count())
        started = time.monotonic()
        with options.clock.listening():
            answer = SOLVERS[self._method.name].solve(model, options, starts)
            self._seconds += time.monotonic() - started
            candidates = candidates_of(statement, answer.points, starts, options.clock)
        bound = bound_of(statement, answer.bound, candidates.of_solver)
        return Searched(statement, answer, self._seconds, bound, statement.surrogate.omission), candidates

    def _round(self) -> tuple[Searched, Candidates]:
        """Search each routing's surrogate, and check the plans in the network solver."""
        routings, every = self._method.routings, list[Candidate]()
        for number, routing in enumerate(routings):
            left = max(self._method.seconds - self._seconds, _LEAST_TIME_SHARE * self._method.seconds)
            searched, candidates = self._search(routing, left / (len(routings) - number))
            every += candidates.every
            if self._options.clock.interrupts and routing is not routings[-1]:
                # A bound without splitting is none on a study with it.
                searched = searched._replace(answer=searched.answer._replace(finished=False), bound=None)
                break
        self._show("checking the plan in the network solver")
        self.plan = checked(self._study, every, self.plan, self._required)
        if candidates.of_solver:
            self._best_routes = [routing.routes[index] for index in candidates.of_solver[0].routes]
        return searched, candidates

    def _search_directly(self, physics: Physics, near: Polished | None, effort: int = 1) -> None:
        self._show("looking for a better plan in the network itself")
        used, start = (list(near.routes), settings_of(physics, near)) if near else ([], [])
        with (clock := self._options.clock.within(effort * _SECONDS_OF_DIRECT_SEARCH)).listening():
            trials = search_directly(physics, self._required, used, start, clock, effort)
        self.plan = with_trials(self._study, trials, self.plan, self._required)

    def _is_refuted(self, searched: Searched) -> bool:
        """Return whether the best plan shows that the surrogate has missed something."""
        if self.plan is None:
            return False
        is_ruled_out = searched.answer.bound == -np.inf
        return is_ruled_out or (searched.bound is not None and searched.bound.is_refuted_by(self.plan.objective))

    def _unstable_wells(self, physics: Physics, best: Polished) -> set[int]:
        """Return the wells to keep to stable rates from now on, if the network has not given what a plan promised."""
        least = best.objective - (1 - _FIRST_GAP_SHARE) / 2 * self._options.gap * abs(best.objective)
        if self.plan is not None and self.plan.objective >= least:
            return set()
        wells = unstable_wells(physics, best) - self._fit.unstable_wells
        every = [route.well for route in physics.routes if route.well is not None]
        return set(every) if wells and len(every) <= _FEW_ROUTES else wells

    def _mend(self, searched: Searched, candidates: Candidates) -> bool:
        """Change the surrogate for another round. Return False if that would not help."""
        fit, bound, plan = self._fit, searched.bound, self.plan
        is_refuted = self._is_refuted(searched)
        if not is_refuted and bound and plan and bound.is_within(self._options.gap, plan.objective):
            return False
        best = candidates.of_solver[0] if candidates.of_solver else None
        if not is_refuted and best and (wells := self._unstable_wells(searched.statement.surrogate.physics, best)):
            self._fit = fit._replace(unstable_wells=fit.unstable_wells | wells)
            return True
        is_unpolished = bool(searched.answer.points) and best is None
        # A finer surrogate cannot close a gap that is there because the network does not give what a plan promised.
        promised = best.objective - self._options.gap * abs(best.objective) if best else np.inf
        is_in_reach = bound is not None and plan is not None and plan.objective >= promised
        if not searched.answer.finished or not (is_refuted or is_unpolished or is_in_reach):
            return False
        may_warm = self._study.daily.solver.temperatures is not False
        domain = fit.domain._replace(has_temperatures=may_warm)
        if is_refuted:
            domain = domain._replace(margin=_WIDENING * domain.margin)
        self._fit = fit._replace(tolerance=fit.tolerance / _REFINEMENT, most_points=2 * fit.most_points, domain=domain)
        if fit.tolerance < self._method.fit.tolerance:
            self._gap_share /= 2
        return True

    def run(self) -> Searched:
        """Return the last search, with the least bound of all rounds that no plan has refuted."""
        bounds = list[Bound]()
        for _ in range(_MAX_ROUNDS):
            searched, candidates = self._round()
            if not self._options.clock.interrupts:
                self._search_directly(searched.statement.surrogate.physics, candidates.likeliest)
            bounds += [searched.bound] if searched.bound else []
            _log.debug(
                "With %s, the plan gives %s, and %s.", self._fit, self.plan and self.plan.objective, searched.bound
            )
            is_late = self._seconds > (1 + _LEAST_TIME_SHARE) * self._method.seconds
            if self._options.clock.interrupts or is_late or not self._mend(searched, candidates):
                break
        is_far = self.plan and bounds and not any(bound.is_within(_WIDE_GAP, self.plan.objective) for bound in bounds)
        if is_far and not (is_late or self._options.clock.interrupts):
            best = next(iter(candidates.of_solver), candidates.likeliest)
            self._search_directly(searched.statement.surrogate.physics, best, _EFFORT_AT_WIDE_GAP)
        if self._is_refuted(searched):
            return searched._replace(bound=None, doubt="a plan in the network beat what the surrogate allows")
        if searched.answer.points and searched.answer.bound is not None and not candidates.of_solver:
            searched = searched._replace(doubt="the surrogate's best plans do not hold in the real physics")
        standing = [bound for bound in bounds if not (self.plan and bound.is_refuted_by(self.plan.objective))]
        return searched._replace(bound=min(standing, key=lambda bound: bound.value, default=None))

    def conflict(self, searched: Searched) -> list[str] | None:
        """Return limits that cannot hold together even if each is wider by the surrogate's error, or else None."""
        if searched.statement.surrogate.omission or self._options.clock.interrupts:
            return None
        self._show("looking for the limits that conflict")
        fit = self._fit._replace(domain=self._fit.domain._replace(is_within_limits=False))
        statement = state(self._study, fit, self._method.routings[-1], self._today)
        clock = self._options.clock.within(_SECONDS_FOR_A_CONFLICT)
        labels = conflict_of(statement.model.loosened(fit.tolerance + TOLERANCE), clock)
        return None if labels is None else [list(statement.labels)[label] for label in labels]


def optimize_daily(study: NetworkStudyData, solver: str | None, workers: int | None, show: Show) -> xr.Dataset:
    """Raises `Interrupted`, with the best plan so far, after Ctrl-C."""
    started, method, remarks = time.monotonic(), method_of(study, solver), []
    show("solving today's network")
    try:
        today = steady_state(study)
    except SimulationError as error:
        today = None
        remarks.append(f"today's settings have no steady state, so there is no gain to give: {error}")
    options = method.options._replace(workers=workers or 0, show=show)
    optimisation = _Optimisation(study, method, today, options)
    searched = optimisation.run()
    conflict = optimisation.conflict(searched) if optimisation.plan is None and not searched.answer.points else None
    result = result_of(study, optimisation.plan, today, searched, options.gap, conflict, remarks)
    result.attrs |= {"solver": method.name, "seconds": time.monotonic() - started}
    if options.clock.interrupts:
        raise Interrupted(result)
    return result
