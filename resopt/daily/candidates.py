"""From a solver's answer to the one plan that is reported."""

from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

import numpy as np
import xarray as xr

from resopt.core.deadline import Clock
from resopt.core.errors import SimulationError
from resopt.daily.direct_search import Trial
from resopt.daily.polish import Polished, polish, pressure_at_end
from resopt.daily.problem import Point
from resopt.daily.result import Plan
from resopt.daily.settings import Setting, changes_of, settings_of, stated_settings
from resopt.daily.solvers import best_routing
from resopt.daily.surrogate import Physics, Statement
from resopt.steady_state import EXTRAPOLATED, steady_state
from resopt.study import NetworkStudyData

_POLISHED, _NEARLY = 3, 0.01
"""So many routings are polished, if they are within this share of the best."""
_NOISE = 1e-4
"""A share of the objective that is too small to tell plans apart by."""
_IDLE = 5e-4
_IDLE_LOSS = 5e-4
"""A well within that share of its range from its least rate is shut, if that loses less than this share."""
_STABILITY_SAMPLES = 20
_LEAST_RUNAWAY = 0.05
"""A well looks unstable if at any of so many higher rates it has more than so many bar to spare."""
_CLEAR_GAIN = 1e-3
"""A direct search's plan has no shadow prices, so it must gain this share to replace a polished one."""


class Candidate(NamedTuple):
    """A plan that has yet to be checked."""

    physics: Physics
    polished: Polished

    @property
    def merit(self) -> float:
        """Its objective, less a trifle for each route that it opens."""
        opened = sum(not self.physics.routes[index].open_today for index in self.polished.routes)
        return self.polished.objective - _NOISE / 10 * abs(self.polished.objective) * opened


class Candidates(NamedTuple):
    """The plans of one search."""

    every: list[Candidate]
    of_solver: list[Polished]
    """Those that are the solver's own best points, at which the surrogate's error has been measured."""
    likeliest: Polished | None
    """The best of those that are likely to be stable, from which a direct search starts."""


def _without_idle_wells(statement: Statement, point: Point) -> Point:
    """Return a point with the wells shut that it leaves at their least rate, if the routing's rules allow that."""
    model, windows = statement.model, statement.surrogate.physics.windows
    pairs = zip(statement.surrogate.sampled, point.places, strict=True)
    routing = model.routing(point)
    is_idle = routing & np.array([each.route in windows and place[0] < _IDLE for each, place in pairs])
    if not is_idle.any() or (fewer := best_routing(model, 1.0 * routing, high=1.0 * (routing & ~is_idle))) is None:
        return point
    x = point.x.copy()
    x[model.switches] = fewer
    return point._replace(x=x)


def _looks_stable(statement: Statement, point: Point) -> bool:
    """Return whether no well could run away to a higher rate, by its spline and a choke's square law."""
    model, physics = statement.model, statement.surrogate.physics
    for index in np.flatnonzero(model.routing(point)):
        each, place = statement.surrogate.sampled[index], point.places[index]
        if each.route in physics.windows and not physics.is_held(each.route) and _IDLE < place[0] < 1:
            places = np.tile(place, (_STABILITY_SAMPLES, 1))
            places[:, 0] = np.linspace(place[0], 1, _STABILITY_SAMPLES)
            values = each.piece.spline(places) * each.scales
            rate, outlet = (values[:, each.keys.index(key)] for key in ("liquid", "outlet"))
            end = pressure_at_end(statement, each.route, point.x)
            if (outlet - (outlet[0] - end) * (rate / rate[0]) ** 2 > end + _LEAST_RUNAWAY).any():
                return False
    return True


def _polished(statement: Statement, point: Point, fewer: Point) -> Polished | None:
    """Polish a point without its idle wells, or with them if they turn out to matter."""
    polished = polish(statement, fewer)
    if fewer is point or (polished and polished.excess > -_IDLE_LOSS * abs(polished.objective)):
        return polished
    whole = polish(statement, point)
    if polished and whole and polished.objective > whole.objective - _IDLE_LOSS * abs(whole.objective):
        return polished._replace(excess=whole.excess)
    return whole or polished


def candidates_of(statement: Statement, points: list[Point], starts: list[Point], clock: Clock) -> Candidates:
    """Polish the best few of a solver's points, and the routings of its `starts` that are not among them."""
    model, best, tried = statement.model, list[Polished](), dict[bytes, Point]()
    values = [float(model.objective @ point.x) for point in points]
    for point, value in zip(points[: 3 * _POLISHED], values, strict=False):
        if len(best) >= _POLISHED or (best and (value < values[0] - _NEARLY * abs(values[0]) or clock.interrupts)):
            break
        fewer = _without_idle_wells(statement, point)
        if (key := model.routing(fewer).tobytes()) not in tried:
            best += filter(None, [_polished(statement, point, fewer)])
            tried[key] = fewer
    # The best points may rest on a well that is unstable, so the best that do not are polished as well.
    stable = (_without_idle_wells(statement, point) for point in points if _looks_stable(statement, point))
    starts = [*islice(stable, 0 if clock.interrupts else _POLISHED - 1), *starts]
    untried = [point for point in starts if model.routing(point).tobytes() not in tried]
    others = [polish(statement, point) for point in untried]
    doubtful = (*tried.values(), *untried) if statement.surrogate.fit.unstable_wells else ()
    cautious = list(filter(None, (polish(statement, point, cautious=True) for point in doubtful)))
    physics = statement.surrogate.physics
    every = [Candidate(physics, polished) for polished in (*best, *filter(None, others), *cautious)]
    return Candidates(every, best, next(iter(cautious or best), None))


def _is_allowed(study: NetworkStudyData, today: xr.Dataset) -> bool:
    """Whether today's settings keep the limits, the controls' ranges and the tables' ranges."""
    values, entries = stated_settings(study), study.layout.parts.entries
    settings = [
        (values[entries[index].kind, entries[index].keys.name, quantity], span)
        for (quantity, index), span in study.choices.ranges.items()
    ]
    outside = any(value < low - 1e-9 or value > high + 1e-9 for value, (low, high) in settings)
    return today.attrs["status"] == "feasible" and not outside and EXTRAPOLATED not in today.attrs.get("warnings", "")


def todays_plan(study: NetworkStudyData, today: xr.Dataset | None) -> Plan | None:
    """Return today's own settings as a plan, if they are allowed."""
    return Plan(today, [], {}) if today is not None and _is_allowed(study, today) else None


def _state_under(study: NetworkStudyData, settings: list[Setting], flowing: Collection[int]) -> xr.Dataset | None:
    """Return the steady state, if it keeps the limits and the tables' ranges, and the wells in `flowing` flow."""
    try:
        state = steady_state(study.with_changes(changes_of(study, settings)))
    except SimulationError:
        return None
    is_sound = state.attrs["status"] == "feasible" and EXTRAPOLATED not in state.attrs.get("warnings", "")
    return state if is_sound and (state["well_state"].values[sorted(flowing)] == "flowing").all() else None


def with_trials(
    study: NetworkStudyData, trials: list[Trial], best: Plan | None, flowing: Collection[int]
) -> Plan | None:
    """Return the first trial of a direct search that is clearly better than the best plan, or else that plan."""
    for trial in trials:
        if best is not None and trial.objective < best.objective + _CLEAR_GAIN * abs(best.objective) + 1e-9:
            break
        if (state := _state_under(study, trial.settings, flowing)) is not None:
            return Plan(state, trial.settings, {})
    return best


def checked(
    study: NetworkStudyData, candidates: list[Candidate], best: Plan | None, flowing: Collection[int]
) -> Plan | None:
    """Return the best candidate that keeps the limits in the network solver, unless the plan `best` is better."""
    for physics, polished in sorted(candidates, key=lambda each: -each.merit):
        reached = -np.inf if best is None else best.objective
        # One that only matches today's settings is still worth having, for what it says of the limits.
        margin = _NOISE * abs(polished.objective) * (2 if best and best.polished else -1)
        if polished.objective < reached + margin:
            break
        settings = settings_of(physics, polished)
        state = _state_under(study, settings, flowing)
        if state is not None and state.attrs["objective"] > reached - 1e-7 * abs(polished.objective):
            best = Plan(state, settings, polished.worth, physics, polished)
    return best
