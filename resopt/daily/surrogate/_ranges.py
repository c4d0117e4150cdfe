"""The streams and pressures that each route may meet, found from the wells onwards.

They follow from the physics and the controls, not from the limits, so that a limit can be lifted to see what it costs.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.daily.surrogate._grids import lattice
from resopt.daily.surrogate._physics import Column, Physics, Request
from resopt.daily.surrogate._readings import Reading
from resopt.daily.surrogate._rules import Rule
from resopt.daily.surrogate._window import Scan, window_of

_SCAN = np.r_[np.geomspace(5e-4, 0.01, 7), np.geomspace(0.013, 1, 41)]
"""The rates at which wells are first tried, as shares of more than they can give."""
_BELOW = 0.7
"""A well's curve is followed down to this share of the least pressure that it can meet."""
_BAR_PER_METRE = 0.12
"""More than the weight of any brine."""


class Stream(NamedTuple):
    """What may leave a route or pass a junction. Each array has the least and the most."""

    liquid: NDArray
    gas: NDArray
    gas_ratio: NDArray
    """To the liquid."""
    water_cut: NDArray
    temperature: NDArray
    usual_temperature: float
    pressure: float
    """The most."""


def _span(values: NDArray) -> NDArray:
    return np.array([np.min(values), np.max(values)])


def _lattice(physics: Physics, route: int, counts: dict[int, int], rates: NDArray) -> Request:
    low, high = physics.low[route], physics.high[route]
    axes = [np.linspace(a, b, counts.get(i, 3) if b > a else 1) for i, (a, b) in enumerate(zip(low, high, strict=True))]
    return Request(route, np.array(list(product(rates, *axes[1:]))))


def _gain(physics: Physics, route: int) -> float:
    """At least as much as the pressure can rise along it."""
    parts, total = physics.parts, 0.0
    for index in physics.routes[route].elements:
        element, kind = parts.elements[index], parts.entries[index].kind
        if element.conduit:
            total += _BAR_PER_METRE * sum(max(-rise, 0) for _, rise in element.conduit.pieces)
        elif kind == "pump":
            pump = parts.rated[element.item]
            speed = (
                physics.high[route, len(Column) + physics.settings[route].index(("pump_frequency", index))]
                / pump.reference_frequency
            )
            total += 1.2 * _BAR_PER_METRE * pump.head[0] * speed**2
        elif kind == "table":
            table = parts.tables[element.item]
            total += max(((table.axes[1][:, None, None, None] - table.bhp) * (-1 if table.injects else 1)).max(), 0)
    return total


class Ranges:
    """Sets the ranges in `physics`. A route that can never flow has no stream."""

    def __init__(
        self, physics: Physics, rules: Sequence[list[Rule]], throttled: Sequence[bool], *, temperatures: bool
    ) -> None:
        self._physics, self._temperatures, routes = physics, temperatures, physics.routes
        study = physics.study
        self.pressures = {name: np.full(2, study._terminals[name].pressure) for name in study._layout.ends.separators}
        for node, junction in reversed(physics.junctions.items()):
            least = min(self.pressures[routes[i].end][0] - _gain(physics, i) for i in junction.outflows)
            self.pressures[node] = np.array([max(least, 1.0), np.inf])
        self.streams: dict[int, Stream] = {}
        self.passing: dict[str, Stream] = {}
        self._of_wells([index for index, route in enumerate(routes) if route.well is not None], rules)
        for node, junction in physics.junctions.items():
            if inflows := [index for index in junction.inflows if index in self.streams]:
                self._of_junction(node, inflows)
        for node in reversed(self.passing):
            self._backwards(node)
        for index in self.streams:
            if routes[index].well is not None:
                self._at_outlet(index, _BELOW * self._end(index)[0])
                physics.high[index, Column.THROTTLE] = throttled[index]

    def _end(self, route: int) -> NDArray:
        """The range of the pressure at its end."""
        return self.pressures[self._physics.routes[route].end]

    def _at_outlet(self, route: int, pressure: float) -> None:
        self._physics.low[route, Column.OUTLET] = self._physics.high[route, Column.OUTLET] = pressure

    def _of_wells(self, wells: list[int], rules: Sequence[list[Rule]]) -> None:
        physics, requests, tried, scans = self._physics, [], [], []
        for index in wells:
            route, columns = physics.routes[index], physics.moving(index)
            self._at_outlet(index, _BELOW * self._end(index)[0])
            typical = physics.study._mesh.circuit.branches.typical[route.way]
            rates = min(float(physics.study._terminals[route.origin].open_flow), 8 * typical) * _SCAN
            settings = np.array(list(product(np.linspace(0, 1, 6 if len(columns) < 2 else 4), repeat=len(columns))))
            points = np.repeat(physics.points(index, columns, settings), len(rates), axis=0)
            points[:, Column.RATE] = np.tile(rates, len(settings))
            requests.append(Request(index, points))
            tried.append((settings, rates))
        for index, (settings, rates), reading in zip(wells, tried, physics.read(requests), strict=True):
            lower = [rule for rule in rules[index] if rule.sign > 0 or rule.key[0] == "bhp"]
            allowed = np.all([rule.sign * (reading(rule.key) - rule.bound) <= 0 for rule in lower], axis=0)
            pressures, allowed = (each.reshape(len(settings), -1) for each in (reading("outlet"), allowed))
            scans.append(Scan(settings, rates, pressures, allowed, self._end(index)[0]))
        for index, scan, openings in zip(wells, scans, self._openings(requests, scans), strict=True):
            if window := window_of(scan, openings, held=physics.is_held(index)):
                physics.windows[index], physics.high[index, Column.RATE] = window, window.rates(scan.settings)[2].max()
        requests = []
        for index in physics.windows:
            columns = np.r_[Column.RATE, physics.moving(index)]
            places = lattice([np.linspace(0, 1, 9) ** 2, *[np.linspace(0, 1, 4)] * (len(columns) - 1)])
            requests.append(Request(index, physics.points(index, columns, places)))
        for reading in physics.read(requests):
            self.streams[reading.route] = self._leaving(reading, 1.03 * reading("outlet").max() + 1)

    def _openings(self, scanned: list[Request], scans: list[Scan]) -> list[NDArray | None]:
        """For `Scan.levels`, of the wells that have a choke to set."""
        physics, requests, found, blanks = self._physics, [], list[NDArray | None](), []
        for (index, points), scan in zip(scanned, scans, strict=True):
            if physics.is_held(index) or not (key := physics.opening(index)):
                found.append(None)
                continue
            levels, wanted = scan.levels()
            found.append(openings := np.full(wanted.shape, np.inf))
            if wanted.any():
                own = np.tile(points, (len(levels), 1))[wanted.ravel()]
                own[:, Column.OUTLET] = np.broadcast_to(levels, wanted.shape)[wanted]
                requests.append(Request(index, own))
                blanks.append((openings, wanted, key))
        for (openings, wanted, key), reading in zip(blanks, physics.read(requests, throttled=True), strict=True):
            openings[wanted] = reading(key)
        return found

    def _leaving(self, reading: Reading, pressure: float) -> Stream:
        liquid, gas, temperature = reading("liquid"), reading("gas") + reading("lift"), reading("outlet_temperature")
        spans = _span(liquid), _span(gas), _span(gas / liquid), _span(reading("water_cut")), _span(temperature)
        return Stream(*spans, float(np.average(temperature, weights=liquid)), pressure)

    def _joined(self, inflows: list[int]) -> Stream:
        """Of routes that exclude each other, the greatest counts."""
        streams, routes = [self.streams[index] for index in inflows], self._physics.routes
        origins = np.array([(routes[index].well is None, routes[index].origin) for index in inflows], str)
        groups = np.unique(origins, axis=0, return_inverse=True)[1].ravel()
        liquid, gas, ratio, cut, temperature, usual, pressure = map(np.array, zip(*streams, strict=True))
        shared = np.array(
            [routes[i].well is None and self._physics.junctions[routes[i].origin].splits for i in inflows]
        )

        def total(values: NDArray) -> NDArray:
            most = (
                values[own, 1].sum() if shared[own].any() else values[own, 1].max()
                for own in groups == np.unique(groups)[:, None]
            )
            return np.array([values[:, 0].min(), sum(most)])

        spans = total(liquid), total(gas), _span(ratio), _span(cut), _span(temperature)
        return Stream(*spans, float(np.average(usual, weights=liquid[:, 1])), pressure.max())

    def _of_junction(self, node: str, inflows: list[int]) -> None:
        physics, junction = self._physics, self._physics.junctions[node]
        self.passing[node] = stream = self._joined(inflows)
        self.pressures[node][1] = most = max(stream.pressure, self.pressures[node][0] + 1)
        ratio = max(stream.gas[1] / stream.liquid[1], 10.0)
        rates = stream.liquid + stream.gas / ratio
        spans = np.array([
            rates * [0.1 if junction.splits else 1, 1],
            stream.gas_ratio / (stream.gas_ratio + ratio),
            stream.water_cut,
            stream.temperature if self._temperatures else np.full(2, stream.usual_temperature),
        ])  # fmt: skip
        widths = np.diff(spans)
        # A stream at the very edge of its range would leave an interior-point solver no room.
        spans = np.where(widths > 1e-7, spans + widths * [[0], [0.01], [0.01], [0.01]] * [-1, 1], spans[:, :1])
        spans[1:3] = np.clip(spans[1:3], 0, np.array([[0.998], [1]]))
        requests = []
        for index in junction.outflows:
            physics.ratios[index] = ratio
            physics.low[index, : Column.OUTLET], physics.high[index, : Column.OUTLET] = spans.T
            self._at_outlet(index, self._end(index)[0])
            counts: dict[int, int] = {Column.GAS_SHARE: 5, Column.WATER_CUT: 2, Column.TEMPERATURE: 2}
            requests.append(_lattice(physics, index, counts, np.linspace(spans[0, 0], spans[0, 1], 11)))
        for (index, points), reading in zip(requests, physics.read(requests), strict=True):
            rate, fits = points[:, Column.RATE], (reading("inlet") <= most) & self.is_possible(node, reading)
            if fits.any():
                physics.high[index, Column.RATE] = min(rate[fits].max() + np.ptp(rate) / 10, rate.max())
                if physics.throttles[index] is not None:
                    physics.high[index, Column.THROTTLE] = (
                        most - physics.low[index, Column.OUTLET] + _gain(physics, index)
                    )
                left, lift = self._leaving(reading, most + _gain(physics, index)), _span(reading("lift"))
                liquid = np.array([left.liquid[0], min(stream.liquid[1], physics.high[index, Column.RATE])])
                ratios = stream.gas_ratio + lift / [liquid[1], stream.liquid[0]]
                self.streams[index] = left._replace(
                    liquid=liquid,
                    gas=left.gas.clip(max=stream.gas[1] + lift[1]),
                    gas_ratio=ratios,
                    water_cut=stream.water_cut,
                )

    def _backwards(self, node: str) -> None:
        physics, requests = self._physics, []
        for index in (index for index in physics.junctions[node].outflows if index in self.streams):
            physics.low[index, Column.OUTLET], physics.high[index, Column.OUTLET] = self._end(index)
            counts: dict[int, int] = {Column.GAS_SHARE: 6, Column.WATER_CUT: 2, Column.TEMPERATURE: 2, Column.OUTLET: 2}
            rates = np.linspace(physics.low[index, Column.RATE] ** 0.5, physics.high[index, Column.RATE] ** 0.5, 9) ** 2
            requests.append(_lattice(physics, index, counts, rates))
        if requests:
            found = _span(np.concatenate([reading("inlet") for reading in physics.read(requests)])) * [0.95, 1.05]
            low, high = self.pressures[node]
            self.pressures[node][:] = min(max(low, found[0]), high - 0.5), max(min(high, found[1]), low + 0.5)

    def is_possible(self, node: str, reading: Reading) -> NDArray:
        """Whether the wells can give so much liquid and so much gas to a junction."""
        stream = self.passing[node]
        return (reading("liquid") <= 1.05 * stream.liquid[1]) & (reading("gas") <= 1.05 * stream.gas[1] + 1e-6)

    def weights(self, reading: Reading, points: NDArray) -> NDArray:
        """How much an error matters at each point: not at all where no plan can be, and less where little flows."""
        route, top = self._physics.routes[reading.route], self._physics.high[reading.route, Column.RATE]
        if route.well is None:
            used = (reading("inlet") <= self.pressures[route.origin][1]) & self.is_possible(route.origin, reading)
        else:
            used = reading("outlet") >= self.pressures[route.end][0]
        return used * np.minimum(points[:, Column.RATE] / (0.4 * top), 1)
