"""From a solver's answer to the one plan that is reported."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import xarray as xr

from resopt._errors import SimulationError
from resopt.daily._diagnosis import EXTRAPOLATED
from resopt.daily._direct_search import Trial
from resopt.daily._model import Point
from resopt.daily._plan import Setting, changes_of, settings_of, stated_settings
from resopt.daily._polish import Polished, polish
from resopt.daily._result import Plan
from resopt.daily._search import Clock
from resopt.daily._steady import steady_state
from resopt.daily.surrogate._physics import Physics
from resopt.daily.surrogate._statement import Statement
from resopt.io.network._study import NetworkStudy

_POLISHED, _NEARLY = 3, 0.01
"""So many routings are polished, if they are within this share of the best."""
_NOISE = 1e-4
"""A share of the objective that is too small to tell plans apart by."""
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


def candidates_of(statement: Statement, points: list[Point], starts: list[Point], clock: Clock) -> Candidates:
    """Polish the best few of a solver's points, and the routings of its `starts` that are not among them."""
    model, best, tried = statement.model, list[Polished](), dict[bytes, Point]()
    values = [float(model.objective @ point.x) for point in points]
    for point, value in zip(points[: 3 * _POLISHED], values, strict=False):
        if len(best) >= _POLISHED or (best and (value < values[0] - _NEARLY * abs(values[0]) or clock.interrupts)):
            break
        best += filter(None, [polish(statement, point)])
        tried[model.routing(point).tobytes()] = point
    untried = [point for point in starts if model.routing(point).tobytes() not in tried]
    others = [polish(statement, point) for point in untried]
    if statement.surrogate.fit.unstable_wells:
        others += [polish(statement, point, cautious=True) for point in (*tried.values(), *untried)]
    physics = statement.surrogate.physics
    return Candidates([Candidate(physics, polished) for polished in (*best, *filter(None, others))], best)


def _is_allowed(study: NetworkStudy, today: xr.Dataset) -> bool:
    """Whether today's settings keep the limits, the controls' ranges and the tables' ranges."""
    values, entries = stated_settings(study), study._layout.parts.entries
    settings = [
        (values[entries[index].kind, entries[index].keys.name, quantity], span)
        for (quantity, index), span in study._choices.ranges.items()
    ]
    outside = any(value < low - 1e-9 or value > high + 1e-9 for value, (low, high) in settings)
    return today.attrs["status"] == "feasible" and not outside and EXTRAPOLATED not in today.attrs.get("warnings", "")


def todays_plan(study: NetworkStudy, today: xr.Dataset | None) -> Plan | None:
    """Return today's own settings as a plan, if they are allowed."""
    return Plan(today, [], {}) if today is not None and _is_allowed(study, today) else None


def _state_under(study: NetworkStudy, settings: list[Setting], flowing: Collection[int]) -> xr.Dataset | None:
    """Return the steady state, if it keeps the limits and the tables' ranges, and the wells in `flowing` flow."""
    try:
        state = steady_state(study._changed(changes_of(study, settings)))
    except SimulationError:
        return None
    is_sound = state.attrs["status"] == "feasible" and EXTRAPOLATED not in state.attrs.get("warnings", "")
    return state if is_sound and (state["well_state"].values[sorted(flowing)] == "flowing").all() else None


def with_trials(study: NetworkStudy, trials: list[Trial], best: Plan | None, flowing: Collection[int]) -> Plan | None:
    """Return the first trial of a direct search that is clearly better than the best plan, or else that plan."""
    for trial in trials:
        if best is not None and trial.objective < best.objective + _CLEAR_GAIN * abs(best.objective) + 1e-9:
            break
        if (state := _state_under(study, trial.settings, flowing)) is not None:
            return Plan(state, trial.settings, {})
    return best


def checked(
    study: NetworkStudy, candidates: list[Candidate], best: Plan | None, flowing: Collection[int]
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
