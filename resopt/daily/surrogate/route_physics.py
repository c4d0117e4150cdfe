"""What each route does with a stream, by the equations of the network solver.

A point is a row of the columns in `Column`, and then of the route's pump, choke and lift-gas settings. A well's route
is given its liquid rate, and finds the pressure that it can deliver. Any other is given its stream and the pressure
at its outlet, and finds that at its inlet.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import network
from resopt.daily.surrogate.route_quantities import Reading
from resopt.daily.surrogate.routes import Routing
from resopt.daily.surrogate.stability_envelope import Window
from resopt.daily.surrogate.stable_pressure import stable_pressures
from resopt.study import NetworkStudyData
from resopt.study.network import SETTINGS, Parts

_LEAST_SLOPE, _BOW = 0.3, 0.8
_PRESSURE_PROBES = 7
_PROBE_RATIO = 1.4
"""A well that cannot flow against the least pressure is tried against so many others, in steps of this ratio."""
_DEPTH_BELOW_FLOOR = 15.0
"""A well's curve goes at most so many bar below the least pressure that is of interest."""
_STABILITY_DOUBT = 0.4
"""The greatest stable pressure is known to about so many bar."""


class Column(IntEnum):
    """Of a point."""

    RATE = 0
    """A well's liquid; or the liquid, and the gas over `Physics.ratios`."""
    GAS_SHARE = 1
    WATER_CUT = 2
    TEMPERATURE = 3
    OUTLET = 4
    """For a well, the least pressure that is of interest."""
    THROTTLE = 5
    """The bar that the throttle takes beyond its least; for a well, as a share of those that it can."""


class Request(NamedTuple):
    """Points of one route."""

    route: int
    points: NDArray


def _past_the_fall(function: Callable[[NDArray, NDArray], NDArray], least: NDArray) -> NDArray:
    """Return for each function a pressure from `least` up at which it is below zero, or else `least`.

    Against a low pressure, gas nears the speed of sound in a narrow pipe, and a well may then lack more pressure than
    against a higher one. So a function that starts above zero is followed for as long as it falls.
    """
    found, pressure, ahead = least.copy(), least.copy(), np.arange(len(least))
    value = function(ahead, pressure)
    ahead = ahead[value >= 0]
    for _ in range(_PRESSURE_PROBES):
        if not len(ahead):
            break
        pressure[ahead] = _PROBE_RATIO * pressure[ahead] + 1
        before, value[ahead] = value[ahead], function(ahead, pressure[ahead])
        found[ahead] = np.where(value[ahead] < 0, pressure[ahead], found[ahead])
        ahead = ahead[(value[ahead] >= 0) & (value[ahead] < before + _LEAST_SLOPE * (pressure - least)[ahead])]
    return found


def _rising_root(function: Callable[[NDArray, NDArray], NDArray], least: NDArray) -> NDArray:
    """The roots of many functions of a pressure. Below `least` they are taken to be lines."""
    ahead, before, x = np.arange(len(least)), least.copy(), least + 1
    earlier, value = np.split(function(np.r_[ahead, ahead], np.r_[before, x]), 2)
    slope = np.maximum(value - earlier, _LEAST_SLOPE)
    root, low, high = least - earlier / slope, least.copy(), np.full(len(least), np.inf)
    ahead = ahead[earlier < 0]
    for _ in range(40):
        low[ahead], high[ahead] = np.where(value < 0, x, low)[ahead], np.where(value > 0, x, high)[ahead]
        slope[ahead] = np.maximum((value - earlier)[ahead] / (x - before)[ahead], 1e-3)
        new = np.minimum(x - value / slope, 2 * x + 100)
        root[ahead] = np.where((new >= low) & (new <= high), new, (low + high) / 2)[ahead]
        if not len(ahead := ahead[np.abs(root - x)[ahead] > 1e-4]):
            break
        before[ahead], earlier[ahead], x[ahead] = x[ahead], value[ahead], root[ahead]
        value[ahead] = function(ahead, x[ahead])
    return root


class Physics:
    """A study's routes, with every setting that may change as a column."""

    def __init__(self, study: NetworkStudyData, routing: Routing) -> None:
        self.study, (self.routes, self.junctions) = study, routing
        today, ranges = study.layout.parts, dict(study.choices.ranges)
        self.free = {index for index, edge in enumerate(today.edges) if edge.free} - {element for _, element in ranges}
        """The pumps and chokes whose setting follows from their well's rate."""
        for item, index in enumerate(today.members["pump"].tolist()):
            if index in self.free:
                ranges["pump_frequency", index] = today.rated[item].ranges["pump_frequency"]
        for index in self.free.intersection(today.members["choke"][today.has_cv].tolist()):
            ranges["choke_opening", index] = (0.0, 1.0)
        self.parts = parts = Parts(today.entries, ranges)
        chokes = {e for e in parts.members["choke"].tolist() if e in self.free or ("choke_opening", e) in ranges}
        self.throttles = [
            min((e for e in route.elements if e in chokes), key=lambda e: e not in self.free, default=None)
            for route in self.routes
        ]
        """The choke that takes up each route's surplus. Any further ones stay as open as they may be."""
        # A throttle is free only in the routes that it is the throttle of, so those get a copy of it.
        elements = [*parts.elements, *(element._replace(free=True) for element in parts.elements)]
        groups: list[list] = [[], []]
        for route, throttle in zip(self.routes, self.throttles, strict=True):
            groups[route.well is None].append([e + len(parts.elements) * (e == throttle) for e in route.elements])
        fluid, (equipment, _) = study.mesh.circuit.fluid, parts.equipment()
        self.tracks = tracks = network.Routes(groups, elements, fluid, equipment)
        self.owners = np.where(tracks.owners < 0, -1, tracks.owners % len(parts.elements))
        self.heat_capacities = np.asarray(network.heat_capacity(fluid, network.Rates(*np.eye(3))))
        self.ratios = np.ones(len(self.routes))
        self._wells = network.stacked_terminals([well.terminal for well in study.wells])
        self._well_of = np.array([-1 if route.well is None else route.well for route in self.routes])

        self.settings: list[list[tuple[str, int] | None]] = [[] for _ in self.routes]
        """By route and setting's column: its quantity and element."""
        spans: list[list] = [[(0.0, 0.0)] * len(Column) for _ in self.routes]
        for (quantity, axis), items, stated in zip(SETTINGS.items(), tracks.items, equipment.settings, strict=True):
            for (_, route), item in np.ndenumerate(items):
                key = (quantity, int(parts.members[axis][item]))
                low, high = ranges.get(key, (stated[item],) * 2) if item >= 0 else (0.0, 0.0)
                self.settings[route].append(key if item >= 0 else None)
                spans[route].append((high if axis == "choke" else low, high))
        self.low, self.high = np.moveaxis(np.array(spans), -1, 0).copy()
        """Each route's range in each column."""
        self.windows: dict[int, Window] = {}
        self.greatest_rates = np.zeros(len(self.routes))
        """By route of a well: the most that it could give if there were no limits, in m3/d."""
        self.back_pressure_slopes = np.zeros(len(self.routes))
        """By route of a well: the most that the pressure at its end rises with its own rate, in bar for each m3/d."""
        self._throttle_items = np.array([(self.opening(route) or ("", -2))[1] for route in range(len(self.routes))])
        self._bow = _BOW * (np.arange(self.low.shape[1]) >= self.low.shape[1] - len(tracks.items.lift_gas))

    def opening(self, route: int) -> tuple[str, int] | None:
        """The key of its throttle's opening, if it has one with a Cv."""
        items = np.flatnonzero((self.parts.members["choke"] == self.throttles[route]) & self.parts.has_cv)
        return ("choke_opening", int(items[0])) if len(items) else None

    def is_held(self, route: int) -> bool:
        """Whether a free element keeps its well to a rate."""
        return not self.free.isdisjoint(self.routes[route].elements)

    def _terminals(self, routes: NDArray) -> network.Terminal:
        return jax.tree.map(lambda values: values[..., self._well_of[routes]], self._wells)

    def _trial(self, routes: NDArray, points: NDArray, pressure: NDArray, spare: NDArray) -> network.Trial:
        rate, share, cut, temperature = points.T[: Column.OUTLET]
        if self._well_of[routes[0]] >= 0:
            wells = self._terminals(routes)
            rates, temperature = wells.rates(rate), wells.temperature
        else:
            liquid = rate * (1 - share)
            rates = network.Rates(liquid * (1 - cut), liquid * cut, rate * share * self.ratios[routes])
        settings = np.split(points.T[len(Column) :], np.cumsum([len(items) for items in self.tracks.items])[:-1])
        return network.Trial(routes, rates, temperature, pressure, spare, network.Settings(*settings))

    def lack(self, routes: NDArray, points: NDArray, pressure: NDArray, spare: NDArray) -> NDArray:
        """Return the bar that wells lack to flow against a pressure while their throttles take `spare` bar more."""
        needed = self.tracks.inlet_pressure(self._trial(routes, points, pressure, spare))
        return np.nan_to_num(needed - self._terminals(routes).supply(points[:, Column.RATE]), nan=1e3)

    def points(self, route: int, columns: NDArray, places: NDArray) -> NDArray:
        """From places in the unit box of some columns. The first of the lift gas does most, so it gets more room."""
        unit = np.zeros((len(places), self.low.shape[1]))
        unit[:, columns] = places
        points = self.low[route] + (unit + self._bow * unit * (unit - 1)) * (self.high - self.low)[route]
        if route in self.windows:
            window, share = self.windows[route], unit[:, Column.RATE]
            points[:, Column.RATE] = window.least + share * (
                window.greatest(unit[:, self.moving(route)]) - window.least
            )
        return points

    def moving(self, route: int) -> NDArray:
        """The columns of the settings that may change."""
        return len(Column) + np.flatnonzero((self.high > self.low)[route, len(Column) :])

    def choked_to(self, routes: NDArray, points: NDArray, pressures: NDArray) -> NDArray:
        """Return points of wells with each throttle's opening set to deliver a pressure in bar."""
        spare = _rising_root(lambda i, x: self.lack(routes[i], points[i], pressures[i], x), np.zeros(len(points)))
        openings = self.tracks.passage(self._trial(routes, points, pressures, np.maximum(spare, 0))).opening
        slots = np.argmax(self.tracks.items.opening[:, routes] == self._throttle_items[routes], axis=0)
        points, rows = points.copy(), np.arange(len(points))
        columns = len(Column) + len(self.tracks.items.frequency) + slots
        points[rows, columns] = np.minimum(openings[slots, rows], points[rows, columns])
        return points

    def stable_pressures(self, routes: NDArray, points: NDArray, deliverable: NDArray, *, surely: bool) -> NDArray:
        """Return the greatest pressures in bar against which wells may be stable, or against which they surely are."""
        slopes = np.zeros(len(routes)) if surely else self.back_pressure_slopes[routes]
        found = stable_pressures(self, routes, points, deliverable, points[:, Column.OUTLET], slopes)
        return found + (-_STABILITY_DOUBT if surely else _STABILITY_DOUBT)

    def _of_wells(self, routes: NDArray, points: NDArray, *, throttled: bool) -> tuple[network.Trial, dict]:
        least, spare = points[:, Column.OUTLET], np.zeros(len(points))
        floor = least / 2 if throttled else least

        def lack(index: NDArray, pressure: NDArray) -> NDArray:
            return self.lack(routes[index], points[index], pressure, spare[index])

        most = _rising_root(lack, _past_the_fall(lack, floor))
        outlet = np.maximum(most, floor)
        # No plan lies below the floor, so the curve is flattened there, which makes it easier to follow.
        most = outlet - _DEPTH_BELOW_FLOOR * np.tanh((outlet - most) / _DEPTH_BELOW_FLOOR)
        taken = (1.0 if throttled else points[:, Column.THROTTLE]) * np.maximum(outlet - least, 0)
        outlet -= taken
        if len(some := np.flatnonzero(taken > 0)):
            found = _rising_root(
                lambda i, x: self.lack(routes[some[i]], points[some[i]], outlet[some[i]], x), spare[some]
            )
            spare[some] = np.maximum(found, 0)
        return self._trial(routes, points, outlet, spare), {
            "outlet": most - taken,
            "deliverable": most,
            "points": points.T,
        }

    def read(self, requests: Sequence[Request], *, throttled: bool = False) -> list[Reading]:
        """If `throttled`, wells are choked right down to their `Column.OUTLET`."""
        readings: dict[int, Reading] = {}
        for of_wells in (True, False):
            own = {i: each for i, each in enumerate(requests) if (self._well_of[each.route] >= 0) == of_wells}
            if not own:
                continue
            points = np.vstack([each.points for each in own.values()])
            counts = [len(each.points) for each in own.values()]
            routes = np.repeat([each.route for each in own.values()], counts)
            found: dict[str, Any] = {}
            if of_wells:
                trial, found = self._of_wells(routes, points, throttled=throttled)
                wells = self._terminals(routes)
                found["bhp"] = wells.supply(points[:, Column.RATE])
                found["drawdown"] = wells.pressure - found["bhp"]
            else:
                trial = self._trial(routes, points, points[:, Column.OUTLET], points[:, Column.THROTTLE])
                found = {"outlet": trial.pressure, "gas_share": points[:, Column.GAS_SHARE]}
            leaves, shape = jax.tree.flatten((trial, self.tracks.passage(trial), found))
            for (index, request), end, count in zip(own.items(), np.cumsum(counts), counts, strict=True):
                readings[index] = Reading(
                    self, request.route, *jax.tree.unflatten(shape, [x[..., end - count : end] for x in leaves])
                )
        return [readings[index] for index in range(len(requests))]
