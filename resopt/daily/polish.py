"""From a point of the model to settings that hold in the real network.

With the routing fixed, Ipopt solves the splines' program again and again, each time with the splines corrected to
first order by the real physics at the last answer. What it settles on meets the real equations.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.daily.problem import UNNAMED, Point
from resopt.daily.solvers import Correction, Found, Nlp
from resopt.daily.surrogate import PRESSURE_SCALE, Column, Key, Physics, Reading, Request, Sampled, Statement

_ROUNDS, _NUDGE, _SETTLED = 14, 2e-3, 3e-5


class Polished(NamedTuple):
    """In internal units."""

    objective: float
    routes: dict[int, NDArray]
    """The point of each that flows."""
    openings: dict[int, float]
    """Of throttles that have a Cv, by element."""
    worth: dict[str, float]
    """Of relaxing each limit, by its label."""
    outlets: dict[int, float]
    """The pressure at the end of each route that flows."""
    excess: float = 0.0
    """How much more the real physics gives than the surrogate did with this routing."""


class _Routing:
    """The pieces that are on, with the temperatures that their streams really have."""

    def __init__(self, statement: Statement, on: NDArray, *, cautious: bool) -> None:
        self.physics = statement.surrogate.physics
        self._in_place_of: dict[Key, Key] = {"stable": "surely_stable"} if cautious else {}
        self.sampled: list[Sampled] = [statement.surrogate.sampled[index] for index in on]
        self._temperatures: dict[str, float] = {}

    def points(self, each: Sampled, places: NDArray) -> NDArray:
        """Of one piece."""
        points, route = self.physics.points(each.route, each.columns, places), self.physics.routes[each.route]
        if route.well is None and Column.TEMPERATURE not in each.columns and route.origin in self._temperatures:
            points[:, Column.TEMPERATURE] = self._temperatures[route.origin]
        return points

    def _warm(self, readings: list[Reading]) -> float:
        """Mix what arrives at each junction, and say by how much that has changed."""
        totals: dict[str, NDArray] = {}
        for reading in readings:
            end = self.physics.routes[reading.route].end
            rates = (reading("oil"), reading("water"), reading("gas") + reading("lift"))
            totals[end] = (
                totals.get(end, 0) + np.array([reading("heat_out"), self.physics.heat_capacities @ rates])[:, 0]
            )
        before = self._temperatures
        self._temperatures = {node: heat / capacity for node, (heat, capacity) in totals.items()}
        return max(abs(value - before.get(node, np.inf)) for node, value in self._temperatures.items())

    def errors(self, places: list[NDArray]) -> list[NDArray]:
        """Of the splines: see `Correction.terms`."""
        steps = [np.where(place > 0.5, -_NUDGE, _NUDGE) for place in places]
        around = [np.vstack([place, place + np.diag(step)]) for place, step in zip(places, steps, strict=True)]
        readings: dict[int, Reading] = {}
        ahead = list(range(len(places)))
        for _ in range(len(self.physics.junctions) + 1):
            requests = [Request(self.sampled[i].route, self.points(self.sampled[i], around[i])) for i in ahead]
            readings |= dict(zip(ahead, self.physics.read(requests), strict=True))
            ahead = [i for i, each in enumerate(self.sampled) if self.physics.routes[each.route].well is None]
            if self._warm(list(readings.values())) < 1e-3:
                break
        terms = []
        for each, own, step, reading in zip(self.sampled, around, steps, readings.values(), strict=True):
            real = np.column_stack([reading(self._in_place_of.get(key, key)) for key in each.keys])
            error = real / each.scales - each.piece.spline(own)
            terms.append(np.column_stack([error[0], (error[1:] - error[0]).T / step]))
        return terms


def _worth(statement: Statement, nlp: Nlp, found: Found) -> dict[str, float]:
    model, bounds, worth = nlp.model, nlp.model.bounds, dict.fromkeys(statement.labels, 0.0)
    tightest = bounds.value == model.ranges()[(bounds.sign > 0) * 1, bounds.variable]
    prices = np.r_[np.abs(found.row_worth), np.maximum(bounds.sign * found.output_worth[bounds.variable], 0) * tightest]
    names = list(statement.labels)
    for label, price in zip(np.r_[model.rows.label, bounds.label], prices, strict=True):
        if label != UNNAMED:
            worth[names[label]] += price * (price > 1e-5) * statement.worth / statement.units[names[label]]
    return worth


def pressure_at_end(statement: Statement, route: int, x: NDArray) -> float:
    """Return the pressure in bar at the end of a route, given the model's variables."""
    if (end := statement.surrogate.physics.routes[route].end) in statement.pressures:
        return float(x[statement.pressures[end]] * PRESSURE_SCALE)
    return float(statement.surrogate.ranges.pressures[end][0])


def _openings(statement: Statement, routes: dict[int, NDArray], outlets: dict[int, float]) -> dict[int, float]:
    """At which each throttle takes the pressure that its route has to spare."""
    physics, requests, throttles = statement.surrogate.physics, [], []
    for index, point in routes.items():
        if (key := physics.opening(index)) and (throttle := physics.throttles[index]) is not None:
            own = point.copy()
            own[Column.OUTLET] = outlets[index]
            requests.append(Request(index, own[None]))
            throttles.append((throttle, key))
    readings = physics.read(requests, throttled=True)
    return {throttle: reading(key).item() for (throttle, key), reading in zip(throttles, readings, strict=True)}


def polish(statement: Statement, point: Point, *, cautious: bool = False) -> Polished | None:
    """Return the best settings near a point, or None if its routing cannot keep the limits in the real physics.

    With `cautious`, the wells that are kept to stable rates keep to those that surely are.
    """
    model = statement.model
    if not model.routing(point).any():
        return Polished(0.0, {}, {}, {}, {})
    part, present, on, _ = routed = model.routed(point)
    nlp, routing, ones = Nlp(part, corrected=True), _Routing(statement, on, cautious=cautious), np.ones(len(on))
    found, expected, best = None, list[NDArray](), None
    for number in range(_ROUNDS):
        terms = routing.errors(present.places)
        if found is not None:
            surprise = max(np.abs(own[:, 0] - other).max() for own, other in zip(terms, expected, strict=True))
            best = found if surprise < 10 * _SETTLED else best
            if surprise < _SETTLED:
                break
        correction = Correction(present.places, terms, 1e-3 * 3.0**number)
        if (found := nlp.solve(present, ones, ones, correction=correction)) is None:
            break
        moves = map(np.subtract, found.point.places, present.places)
        expected, present = [own @ np.r_[1, move] for own, move in zip(terms, moves, strict=True)], found.point
    if (best := best or found) is None:
        return None
    x = model.widened(routed, best.point).x
    routes = {
        each.route: routing.points(each, place[None])[0]
        for each, place in zip(routing.sampled, best.point.places, strict=True)
    }
    outlets = {index: pressure_at_end(statement, index, x) for index in routes}
    objective = float(model.objective @ x) * statement.worth
    return Polished(
        objective,
        routes,
        _openings(statement, routes, outlets),
        _worth(statement, nlp, best),
        outlets,
        objective - float(model.objective @ point.x) * statement.worth,
    )


def unstable_wells(physics: Physics, polished: Polished) -> set[int]:
    """Return the wells that may not flow steadily at a plan's rates."""
    own = [i for i in polished.routes if physics.routes[i].well is not None and not physics.is_held(i)]
    if not own:
        return set()
    points = np.array([polished.routes[index] for index in own])
    readings = physics.read([Request(index, point[None]) for index, point in zip(own, points, strict=True)])
    deliverable = np.concatenate([reading("deliverable") for reading in readings])
    stable = physics.stable_pressures(np.array(own), points, deliverable, surely=True)
    return {physics.routes[i].way for i, most in zip(own, stable, strict=True) if most < polished.outlets[i]}
