"""From a solver's answer to the one plan that is reported."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from resopt._errors import SimulationError
from resopt.daily._diagnosis import EXTRAPOLATED
from resopt.daily._model import Point
from resopt.daily._plan import changes_of, settings_of, stated_settings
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


class Candidate(NamedTuple):
    """A plan that has yet to be checked."""

    physics: Physics
    polished: Polished

    @property
    def merit(self) -> float:
        """Its objective, less a trifle for each route that it opens."""
        opened = sum(not self.physics.routes[index].open_today for index in self.polished.routes)
        return self.polished.objective - _NOISE / 10 * abs(self.polished.objective) * opened


def candidates_of(statement: Statement, points: list[Point], todays: list[Point], clock: Clock) -> list[Candidate]:
    """The best few of a solver's points, and today's routing if that is not among them."""
    model, found, tried = statement.model, list[Polished](), list[bytes]()
    values = [float(model.objective @ point.x) for point in points]
    for point, value in zip(points[: 3 * _POLISHED], values, strict=False):
        if len(found) >= _POLISHED or (found and (value < values[0] - _NEARLY * abs(values[0]) or clock.interrupts)):
            break
        found += filter(None, [polish(statement, point)])
        tried.append(model.routing(point).tobytes())
    found += filter(None, (polish(statement, point) for point in todays if model.routing(point).tobytes() not in tried))
    return [Candidate(statement.surrogate.physics, polished) for polished in found]


def _is_allowed(study: NetworkStudy, today: xr.Dataset) -> bool:
    """Whether today's settings keep the limits, the controls' ranges and the tables' ranges."""
    values, entries = stated_settings(study), study._layout.parts.entries
    settings = [
        (values[entries[index].kind, entries[index].keys.name, quantity], span)
        for (quantity, index), span in study._choices.ranges.items()
    ]
    outside = any(value < low - 1e-9 or value > high + 1e-9 for value, (low, high) in settings)
    return today.attrs["status"] == "feasible" and not outside and EXTRAPOLATED not in today.attrs.get("warnings", "")


def checked(study: NetworkStudy, candidates: list[Candidate], today: xr.Dataset | None) -> Plan | None:
    """The best that keeps the limits in the network solver. Today's own settings are a plan too."""
    best = Plan(today, [], {}) if today is not None and _is_allowed(study, today) else None
    for physics, polished in sorted(candidates, key=lambda each: -each.merit):
        reached = -np.inf if best is None else best.state.attrs["objective"]
        # One that only matches today's settings is still worth having, for what it says of the limits.
        margin = _NOISE * abs(polished.objective) * (2 if best and best.settings else -1)
        if polished.objective < reached + margin:
            break
        settings = settings_of(physics, polished)
        try:
            state = steady_state(study._changed(changes_of(study, settings)))
        except SimulationError:
            continue
        if state.attrs["status"] == "feasible" and state.attrs["objective"] > reached - 1e-7 * abs(polished.objective):
            best = Plan(state, settings, polished.worth, physics, polished)
    return best
