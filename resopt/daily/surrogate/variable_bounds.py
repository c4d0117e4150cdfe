"""The streams and pressures that each route may meet, found from the wells onwards."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.daily.surrogate.route_constraints import Rule, field_caps, is_set_by_rate
from resopt.daily.surrogate.route_physics import Column, Physics, Request
from resopt.daily.surrogate.route_quantities import Reading
from resopt.daily.surrogate.stability_envelope import Scan, window_of
from resopt.milp import lattice

_SCAN = np.r_[np.geomspace(5e-4, 0.01, 7), np.geomspace(0.013, 1, 41)]
"""The rates at which wells are first tried, as shares of more than they can give."""
_FIRST_SCAN = 8.0
"""The scan ends at this multiple of a typical rate of the equipment, and goes as much further while the well flows."""
_BEYOND_LIMITS = 1.15
_FULL_WEIGHT_RATE = 0.4
"""From this share of a route's greatest rate up, errors count in full."""
_BELOW = 0.7
"""A well's curve is followed down to this share of the least pressure that it can meet."""
_BAR_PER_METRE = 0.12
"""More than the weight of any brine."""


class Domain(NamedTuple):
    """How far the ranges reach."""

    margin: float = 0.03
    """They go this share beyond the rates and pressures that have been sampled."""
    is_within_limits: bool = True
    """Whether a well's rates end soon after it would break a limit by itself. No limit may then be lifted."""
    has_temperatures: bool = False
    """Whether a junction's temperature varies, or is taken to be a usual one."""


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
        self, physics: Physics, rules: Sequence[list[Rule]], throttled: Sequence[bool], domain: Domain
    ) -> None:
        self._physics, self._domain, routes = physics, domain, physics.routes
        study = physics.study
        self.pressures = {name: np.full(2, study.terminals[name].pressure) for name in study.layout.ends.separators}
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
                physics.back_pressure_slopes[index] = self._back_pressure_slope(routes[index].end)

    def _end(self, route: int) -> NDArray:
        """The range of the pressure at its end."""
        return self.pressures[self._physics.routes[route].end]

    def _at_outlet(self, route: int, pressure: float) -> None:
        self._physics.low[route, Column.OUTLET] = self._physics.high[route, Column.OUTLET] = pressure

    def _scans(self, wells: list[int]) -> dict[int, tuple[Scan, Reading]]:
        """Try each well at rates up to its open flow, or up to one that it cannot deliver with any settings."""
        physics, scans = self._physics, {}
        open_flows = {i: float(physics.study.terminals[physics.routes[i].origin].open_flow) for i in wells}
        typical = physics.study.mesh.circuit.branches.typical
        tops = {i: min(open_flows[i], _FIRST_SCAN * typical[physics.routes[i].way]) for i in wells}
        while tops:
            requests, tried = [], []
            for index, top in tops.items():
                columns = physics.moving(index)
                settings = np.array(list(product(np.linspace(0, 1, 6 if len(columns) < 2 else 4), repeat=len(columns))))
                points = np.repeat(physics.points(index, columns, settings), len(_SCAN), axis=0)
                points[:, Column.RATE] = np.tile(top * _SCAN, len(settings))
                requests.append(Request(index, points))
                tried.append(settings)
            for (index, top), settings, reading in zip(tops.items(), tried, physics.read(requests), strict=True):
                pressures = reading("outlet").reshape(len(settings), -1)
                scans[index] = Scan(settings, top * _SCAN, pressures, self._end(index)[0]), reading
            tops = {
                index: min(_FIRST_SCAN * top, open_flows[index])
                for index, top in tops.items()
                if top < open_flows[index] and scans[index][0].pressures[:, -1].max() >= self._end(index)[0]
            }
        return scans

    def _cap(self, scan: Scan, reading: Reading, rules: list[Rule]) -> float:
        """Return a rate at which a well breaks a limit whatever its choke and the other wells do."""
        allowed = np.ones(len(scan.rates), bool)
        for key, sign, bound in [*(rule[:3] for rule in rules if is_set_by_rate(rule)), *field_caps(self._physics)]:
            allowed &= (sign * (reading(key) - bound) <= 0)[: len(scan.rates)]
        beyond = np.flatnonzero(allowed).max(initial=-1) + 1
        return _BEYOND_LIMITS * scan.rates[beyond] if beyond < len(scan.rates) else np.inf

    def _of_wells(self, wells: list[int], rules: Sequence[list[Rule]]) -> None:
        physics, requests = self._physics, []
        for index in wells:
            self._at_outlet(index, _BELOW * self._end(index)[0])
        for index, (scan, reading) in self._scans(wells).items():
            cap = self._cap(scan, reading, rules[index]) if self._domain.is_within_limits else np.inf
            if window := window_of(scan, cap, self._domain.margin):
                physics.windows[index] = window
                physics.greatest_rates[index] = scan.rates[(scan.pressures >= scan.least_pressure).any(0)].max()
                physics.high[index, Column.RATE] = window.greatest(scan.settings).max()
                columns = np.r_[Column.RATE, physics.moving(index)]
                places = lattice([np.linspace(0, 1, 11), *[np.linspace(0, 1, 4)] * (len(columns) - 1)])
                requests.append(Request(index, physics.points(index, columns, places)))
        for reading in physics.read(requests):
            highest = reading("outlet").max()
            self.streams[reading.route] = self._leaving(reading, (1 + self._domain.margin) * highest + 1)

    def _back_pressure_slope(self, node: str) -> float:
        """Return more than the rise of a node's pressure with the liquid that passes, in bar for each m3/d.

        Friction grows with the square of the rate, so its greatest slope is twice the mean one.
        """
        if node not in self.passing:
            return 0.0
        rates = [self.streams[i].liquid[1] for i in self._physics.junctions[node].outflows if i in self.streams]
        return 2 * float(np.ptp(self.pressures[node])) / min(rates, default=np.inf)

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
            stream.temperature if self._domain.has_temperatures else np.full(2, stream.usual_temperature),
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
            found = _span(np.concatenate([reading("inlet") for reading in physics.read(requests)]))
            found *= 1 + (self._domain.margin + 0.02) * np.array([-1, 1])
            low, high = self.pressures[node]
            self.pressures[node][:] = min(max(low, found[0]), high - 0.5), max(min(high, found[1]), low + 0.5)

    def is_possible(self, node: str, reading: Reading) -> NDArray:
        """Whether the wells can give so much liquid and so much gas to a junction."""
        stream = self.passing[node]
        return (reading("liquid") <= 1.05 * stream.liquid[1]) & (reading("gas") <= 1.05 * stream.gas[1] + 1e-6)

    def weights(self, reading: Reading, points: NDArray) -> NDArray:
        """How much an error matters at each point: not at all where no plan can be, and less where little flows."""
        route, top = self._physics.routes[reading.route], self._physics.high[reading.route, Column.RATE]
        share = np.minimum(points[:, Column.RATE] / (_FULL_WEIGHT_RATE * top), 1)
        if route.well is None:
            return share * (
                (reading("inlet") <= self.pressures[route.origin][1]) & self.is_possible(route.origin, reading)
            )
        # A lift curve has its sharpest bends at low rates, where following them would take most of the points.
        return share**2 * (reading("outlet") >= self.pressures[route.end][0])
