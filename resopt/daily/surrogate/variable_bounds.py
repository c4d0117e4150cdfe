"""Bounds on the streams and the pressures that each route may meet, which are the domain of its surrogate.

Streams are bounded from the wells downstream, by sampling the routes' physics. The junctions' pressures are then
tightened from the separators upstream. An array called a span holds a minimum and a maximum.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from resopt.daily.surrogate.route_constraints import RouteConstraint, find_well_rate_caps, is_set_by_rate
from resopt.daily.surrogate.route_layout import RouteColumn
from resopt.daily.surrogate.route_physics import RoutePhysics, RoutePoints
from resopt.daily.surrogate.route_quantities import RouteQuantities
from resopt.daily.surrogate.stability_envelope import DeliverabilityScan, fit_rate_window
from resopt.milp import list_grid_points

_MIN = 0
_MAX = 1
"""The positions in a span."""

_SCAN_SHARES = np.r_[np.geomspace(5e-4, 0.01, 7), np.geomspace(0.013, 1, 41)]
"""The rates at which a well is first tried, as shares of a rate that is more than it can give."""
_SCAN_GROWTH = 8.0
"""The scan ends at this multiple of a typical rate of the equipment, and goes as much further while the well flows."""
_RATE_CAP_MARGIN = 1.15
"""A well's rates end at this multiple of the first scanned rate from which it breaks a limit by itself."""
_FULL_WEIGHT_RATE_SHARE = 0.4
"""From this share of a route's highest rate up, the surrogate's errors count in full."""
_OUTLET_PRESSURE_SHARE = 0.7
"""A well's curve is followed down to this share of the lowest pressure that it can meet."""
_MIN_JUNCTION_PRESSURE = 1.0
"""No junction's range starts below this many bar, which is about atmospheric pressure."""
_MIN_PRESSURE_WIDTH = 0.5
"""Tightening leaves a junction's pressure a range of at least this many bar."""
_EXTRA_PRESSURE_MARGIN = 0.02
"""A further margin on a junction's sampled pressures, since the coarse samples may miss the extremes."""
_MIN_GAS_PER_LIQUID = 10.0
"""A floor on the m3 of gas that count as 1 m3 of liquid in a route's rate, for streams with little or no gas."""
_MIN_SPLIT_SHARE = 0.1
"""Where a stream may split, a route's rates start at this share of the junction's lowest rate."""
_COMPOSITION_PADDING = 0.01
"""The share of its width by which the range of a gas share, a water cut or a temperature is widened at each end."""
_MIN_VARIABLE_WIDTH = 1e-7
"""A narrower range is taken to be a constant."""
_MAX_GAS_SHARE = 0.998
"""A cap on a route's gas share, so that its stream always has some liquid."""
_SUPPLY_TOLERANCE = 1.05
"""A sample counts as possible up to this multiple of the liquid and the gas that the wells can give."""

# The numbers of samples along each axis. More samples give tighter bounds, and take longer.
_RATE_SAMPLES = 11
_SETTING_SAMPLES = 4
_SINGLE_SETTING_SAMPLES = 6
_DEFAULT_SAMPLES = 3
_STREAM_SAMPLES: dict[int, int] = {RouteColumn.GAS_SHARE: 5, RouteColumn.WATER_CUT: 2, RouteColumn.TEMPERATURE: 2}
_PRESSURE_RATE_SAMPLES = 9
_PRESSURE_SAMPLES: dict[int, int] = {
    RouteColumn.GAS_SHARE: 6,
    RouteColumn.WATER_CUT: 2,
    RouteColumn.TEMPERATURE: 2,
    RouteColumn.OUTLET: 2,
}


class DomainOptions(NamedTuple):
    """The options that decide how far the bounds on a surrogate's variables reach."""

    margin: float = 0.03
    """The share by which the bounds go beyond the rates and the pressures that have been sampled."""
    is_within_limits: bool = True
    """Whether a well's rates end soon after it would break a limit by itself. No limit may then be lifted."""
    has_temperatures: bool = False
    """Whether a junction's temperature is a variable. If not, it is fixed at a typical value."""


class StreamBounds(NamedTuple):
    """Bounds on the stream that may leave a route or pass a junction. Each array is a minimum and a maximum."""

    liquid: NDArray
    """The liquid rate in m3/d."""
    gas: NDArray
    """The gas rate in m3/d, with lift gas."""
    gas_liquid_ratio: NDArray
    water_cut: NDArray
    temperature: NDArray
    """The temperature in Celsius."""
    typical_temperature: float
    """The mean temperature in Celsius, weighted by the liquid rate."""
    max_pressure: float
    """The highest pressure in bar at which the stream can be delivered."""


def _find_span(values: NDArray) -> NDArray:
    """Return the minimum and the maximum of some values, as an array."""
    return np.array([np.min(values), np.max(values)])


def _request_grid(physics: RoutePhysics, route: int, counts: dict[int, int], rates: NDArray) -> RoutePoints:
    """Return a request for a full grid of samples of a route: at `rates`, and evenly over its other columns' ranges.

    `counts` gives the number of samples by column. A column whose range is a single value has one sample.
    """
    axes = [rates]
    for column in range(RouteColumn.RATE + 1, physics.low.shape[1]):
        low = physics.low[route, column]
        high = physics.high[route, column]
        axes.append(np.linspace(low, high, counts.get(column, _DEFAULT_SAMPLES) if high > low else 1))
    return RoutePoints(route, np.array(list(product(*axes))))


def _bound_pressure_gain(physics: RoutePhysics, route: int) -> float:
    """Return an upper bound in bar on the rise of pressure along a route, from its descents, pumps and tables."""
    parts = physics.parts
    gain = 0.0
    for index in physics.routes[route].elements:
        element = parts.elements[index]
        kind = parts.entries[index].kind
        if element.pipe:
            gain += network.MAX_BAR_PER_METRE * sum(max(-rise, 0) for _, rise in element.pipe.pieces)
        elif kind == "pump":
            column = len(RouteColumn) + physics.setting_keys[route].index(("pump_frequency", index))
            gain += parts.pump_specs[element.item].model.max_pressure_rise(physics.high[route, column])
        elif kind == "table":
            table = parts.tables[element.item]
            thp = table.axes[network.VFP_AXES.index("THP")][:, None, None, None]
            rises = table.bhp - thp if table.is_injection else thp - table.bhp
            gain += max(rises.max(), 0)
    return gain


def _bound_sampled_stream(reading: RouteQuantities, max_pressure: float) -> StreamBounds:
    """Return the bounds on the stream that leaves a route, over the samples of a reading."""
    liquid = reading("liquid")
    gas = reading("gas") + reading("lift")
    temperature = reading("outlet_temperature")
    return StreamBounds(
        liquid=_find_span(liquid),
        gas=_find_span(gas),
        gas_liquid_ratio=_find_span(gas / liquid),
        water_cut=_find_span(reading("water_cut")),
        temperature=_find_span(temperature),
        typical_temperature=float(np.average(temperature, weights=liquid)),
        max_pressure=max_pressure,
    )


class SurrogateBounds:
    """The bounds on every route's stream and every junction's pressure in a daily study.

    Creating this object also writes each route's ranges, rate window and scales into `physics`.

    Args:
        physics: The routes and their physics.
        rules: By route, the constraints that it must keep while it flows.
        throttled: By route, whether any of those constraints depends on how far its choke is closed.
        domain: How far the bounds reach.

    Attributes:
        pressures: By separator and junction, the minimum and the maximum pressure in bar.
        streams: By route, the bounds on the stream that leaves it. A route that can never flow has none.
    """

    def __init__(
        self,
        physics: RoutePhysics,
        rules: Sequence[list[RouteConstraint]],
        throttled: Sequence[bool],
        domain: DomainOptions,
    ) -> None:
        self._physics = physics
        self._domain = domain
        self.pressures: dict[str, NDArray] = {}
        self.streams: dict[int, StreamBounds] = {}
        self._junction_streams: dict[str, StreamBounds] = {}

        self._bound_pressures_from_below()
        self._bound_wells([index for index, route in enumerate(physics.routes) if route.well is not None], rules)
        for node, junction in physics.junctions.items():
            inflows = [index for index in junction.inflows if index in self.streams]
            if inflows:
                self._bound_junction(node, inflows)
        for node in reversed(self._junction_streams):
            self._tighten_pressure(node)
        for index in self.streams:
            route = physics.routes[index]
            if route.well is not None:
                self._fix_well_outlet_pressure(index)
                physics.high[index, RouteColumn.THROTTLE] = throttled[index]
                physics.back_pressure_slopes[index] = self._bound_back_pressure_slope(route.end)

    def _get_end_pressures(self, route: int) -> NDArray:
        """Return the minimum and the maximum pressure in bar at the node where a route ends."""
        return self.pressures[self._physics.routes[route].end]

    def _fix_outlet_pressure(self, route: int, pressure: float) -> None:
        """Set both ends of the range of a route's outlet pressure to one value in bar."""
        self._physics.low[route, RouteColumn.OUTLET] = pressure
        self._physics.high[route, RouteColumn.OUTLET] = pressure

    def _fix_well_outlet_pressure(self, route: int) -> None:
        """Set the pressure down to which a well's curve is followed, somewhat below the lowest that it can meet."""
        self._fix_outlet_pressure(route, _OUTLET_PRESSURE_SHARE * self._get_end_pressures(route)[_MIN])

    def _bound_pressures_from_below(self) -> None:
        """Give each separator its pressure, and each junction the lowest from which a stream could reach one."""
        physics = self._physics
        for name in physics.study.layout.ends.separators:
            self.pressures[name] = np.full(2, physics.study.terminals[name].pressure)
        for node, junction in reversed(physics.junctions.items()):
            lowest = min(
                self._get_end_pressures(index)[_MIN] - _bound_pressure_gain(physics, index)
                for index in junction.outflows
            )
            self.pressures[node] = np.array([max(lowest, _MIN_JUNCTION_PRESSURE), np.inf])

    def _request_scan(self, route: int, top_rate: float) -> tuple[RoutePoints, NDArray]:
        """Return a request for a well's route at rates up to `top_rate`, and its grid of settings, from 0 to 1."""
        columns = self._physics.variable_setting_columns(route)
        levels = np.linspace(0, 1, _SINGLE_SETTING_SAMPLES if len(columns) < 2 else _SETTING_SAMPLES)
        settings = np.array(list(product(levels, repeat=len(columns))))
        points = np.repeat(self._physics.to_operating_points(route, columns, settings), len(_SCAN_SHARES), axis=0)
        points[:, RouteColumn.RATE] = np.tile(top_rate * _SCAN_SHARES, len(settings))
        return RoutePoints(route, points), settings

    def _scan_wells(self, routes: list[int]) -> dict[int, tuple[DeliverabilityScan, RouteQuantities]]:
        """Try each well's route at rates up to its open flow, or up to one that no setting lets it deliver."""
        physics = self._physics
        study = physics.study
        typical_rates = study.general_network.circuit.branches.typical_rate
        open_flows = {i: float(study.terminals[physics.routes[i].origin].open_flow) for i in routes}
        top_rates = {i: min(open_flows[i], _SCAN_GROWTH * typical_rates[physics.routes[i].first_run]) for i in routes}
        scans = {}
        while top_rates:
            requests, grids = zip(*(self._request_scan(index, top) for index, top in top_rates.items()), strict=True)
            unfinished = {}
            for (index, top), settings, reading in zip(
                top_rates.items(), grids, physics.evaluate(requests), strict=True
            ):
                deliverable = reading("outlet").reshape(len(settings), -1)
                min_pressure = self._get_end_pressures(index)[_MIN]
                scans[index] = (DeliverabilityScan(settings, top * _SCAN_SHARES, deliverable, min_pressure), reading)
                if top < open_flows[index] and deliverable[:, -1].max() >= min_pressure:
                    unfinished[index] = min(_SCAN_GROWTH * top, open_flows[index])
            top_rates = unfinished
        return scans

    def _find_rate_cap(self, scan: DeliverabilityScan, reading: RouteQuantities, rules: list[RouteConstraint]) -> float:
        """Return a rate in m3/d above which a well breaks a limit whatever its choke and the other wells do."""
        own_limits = [(rule.key, rule.sign, rule.bound) for rule in rules if is_set_by_rate(rule)]
        is_allowed = np.ones(len(scan.rates), bool)
        for key, sign, bound in [*own_limits, *find_well_rate_caps(self._physics)]:
            # These quantities do not depend on the settings, so the samples at the first setting are enough.
            is_allowed &= (sign * (reading(key) - bound) <= 0)[: len(scan.rates)]
        first_beyond = np.flatnonzero(is_allowed).max(initial=-1) + 1
        return _RATE_CAP_MARGIN * scan.rates[first_beyond] if first_beyond < len(scan.rates) else np.inf

    def _bound_wells(self, routes: list[int], rules: Sequence[list[RouteConstraint]]) -> None:
        """Find the window of rates of each well's route, and bound the stream of each route that can flow."""
        physics = self._physics
        for index in routes:
            self._fix_well_outlet_pressure(index)
        requests = []
        for index, (scan, reading) in self._scan_wells(routes).items():
            cap = self._find_rate_cap(scan, reading, rules[index]) if self._domain.is_within_limits else np.inf
            window = fit_rate_window(scan, cap, self._domain.margin)
            if window is None:
                continue
            physics.rate_windows[index] = window
            physics.max_rates[index] = scan.rates[(scan.pressures >= scan.min_pressure).any(0)].max()
            physics.high[index, RouteColumn.RATE] = window.max_rate(scan.settings).max()
            setting_columns = physics.variable_setting_columns(index)
            axes = [np.linspace(0, 1, _RATE_SAMPLES), *(np.linspace(0, 1, _SETTING_SAMPLES) for _ in setting_columns)]
            requests.append(
                RoutePoints(
                    index,
                    physics.to_operating_points(
                        index, np.r_[RouteColumn.RATE, setting_columns], list_grid_points(axes)
                    ),
                )
            )
        for reading in physics.evaluate(requests):
            max_pressure = (1 + self._domain.margin) * reading("outlet").max() + 1
            self.streams[reading.route] = _bound_sampled_stream(reading, max_pressure)

    def _bound_back_pressure_slope(self, node: str) -> float:
        """Return an upper bound on the rise of a node's pressure with the liquid that passes, in bar per m3/d.

        Friction grows with the square of the rate, so its greatest slope is twice the mean one.
        """
        if node not in self._junction_streams:
            return 0.0
        rates = [self.streams[i].liquid[_MAX] for i in self._physics.junctions[node].outflows if i in self.streams]
        return 2 * float(np.ptp(self.pressures[node])) / min(rates, default=np.inf)

    def _merge_streams(self, inflows: list[int]) -> StreamBounds:
        """Return the bounds on the mixture of some routes' streams.

        The rates of routes from different origins add up. Routes from one origin exclude each other, so that only the
        largest counts, unless the stream may split there.
        """
        streams = [self.streams[index] for index in inflows]
        routes = [self._physics.routes[index] for index in inflows]
        origins = np.array([(route.well is None, route.origin) for route in routes], str)
        origin_numbers = np.unique(origins, axis=0, return_inverse=True)[1].ravel()
        may_split = np.array([route.well is None and self._physics.junctions[route.origin].splits for route in routes])

        def add_rates(spans: NDArray) -> NDArray:
            """Return the span of the total rate. Its minimum is that of one route flowing alone."""
            total = 0
            for origin in np.unique(origin_numbers):
                is_own = origin_numbers == origin
                total += spans[is_own, _MAX].sum() if may_split[is_own].any() else spans[is_own, _MAX].max()
            return np.array([spans[:, _MIN].min(), total])

        liquid = np.array([stream.liquid for stream in streams])
        temperatures = np.array([stream.typical_temperature for stream in streams])
        return StreamBounds(
            liquid=add_rates(liquid),
            gas=add_rates(np.array([stream.gas for stream in streams])),
            gas_liquid_ratio=_find_span(np.array([stream.gas_liquid_ratio for stream in streams])),
            water_cut=_find_span(np.array([stream.water_cut for stream in streams])),
            temperature=_find_span(np.array([stream.temperature for stream in streams])),
            typical_temperature=float(np.average(temperatures, weights=liquid[:, _MAX])),
            max_pressure=np.max([stream.max_pressure for stream in streams]),
        )

    def _bound_stream_columns(self, stream: StreamBounds, gas_per_liquid: float, *, may_split: bool) -> NDArray:
        """Return the spans of the rate, gas share, water cut and temperature of the routes that leave a junction."""
        rate = stream.liquid + stream.gas / gas_per_liquid
        if may_split:
            rate[_MIN] *= _MIN_SPLIT_SHARE
        gas_share = stream.gas_liquid_ratio / (stream.gas_liquid_ratio + gas_per_liquid)
        temperature = stream.temperature if self._domain.has_temperatures else np.full(2, stream.typical_temperature)
        spans = np.array([rate, gas_share, stream.water_cut, temperature])

        # A stream at the very edge of its range would leave an interior-point solver no room.
        widths = np.diff(spans)
        padding = _COMPOSITION_PADDING * widths
        padding[RouteColumn.RATE] = 0
        spans = np.where(widths > _MIN_VARIABLE_WIDTH, spans + padding * [-1, 1], spans[:, [_MIN]])
        spans[RouteColumn.GAS_SHARE] = np.clip(spans[RouteColumn.GAS_SHARE], 0, _MAX_GAS_SHARE)
        spans[RouteColumn.WATER_CUT] = np.clip(spans[RouteColumn.WATER_CUT], 0, 1)
        return spans

    def _bound_junction(self, node: str, inflows: list[int]) -> None:
        """Bound the stream and the pressure at a junction from its inflows, and then the routes that leave it."""
        physics = self._physics
        junction = physics.junctions[node]
        stream = self._merge_streams(inflows)
        self._junction_streams[node] = stream
        self.pressures[node][_MAX] = max(stream.max_pressure, self.pressures[node][_MIN] + 1)
        gas_per_liquid = max(stream.gas[_MAX] / stream.liquid[_MAX], _MIN_GAS_PER_LIQUID)
        spans = self._bound_stream_columns(stream, gas_per_liquid, may_split=junction.splits)
        rates = np.linspace(spans[RouteColumn.RATE, _MIN], spans[RouteColumn.RATE, _MAX], _RATE_SAMPLES)

        requests = []
        for index in junction.outflows:
            physics.reference_gas_ratios[index] = gas_per_liquid
            physics.low[index, : RouteColumn.OUTLET] = spans[:, _MIN]
            physics.high[index, : RouteColumn.OUTLET] = spans[:, _MAX]
            self._fix_outlet_pressure(index, self._get_end_pressures(index)[_MIN])
            requests.append(_request_grid(physics, index, _STREAM_SAMPLES, rates))
        for request, reading in zip(requests, physics.evaluate(requests), strict=True):
            self._bound_outflow(node, request.route, request.points[:, RouteColumn.RATE], reading)

    def _bound_outflow(self, node: str, route: int, rates: NDArray, reading: RouteQuantities) -> None:
        """Bound the rate and the stream of a route from a junction, by the samples that the junction can supply."""
        physics = self._physics
        entering = self._junction_streams[node]
        max_inlet_pressure = self.pressures[node][_MAX]
        is_reachable = (reading("inlet") <= max_inlet_pressure) & self._can_be_supplied(node, reading)
        if not is_reachable.any():
            return
        # The highest rate may lie anywhere up to the next sample.
        max_rate = min(rates[is_reachable].max() + np.ptp(rates) / (_RATE_SAMPLES - 1), rates.max())
        physics.high[route, RouteColumn.RATE] = max_rate
        gain = _bound_pressure_gain(physics, route)
        if physics.throttles[route] is not None:
            physics.high[route, RouteColumn.THROTTLE] = (
                max_inlet_pressure - physics.low[route, RouteColumn.OUTLET] + gain
            )

        sampled = _bound_sampled_stream(reading, max_inlet_pressure + gain)
        lift_gas = _find_span(reading("lift"))
        liquid = np.array([sampled.liquid[_MIN], min(entering.liquid[_MAX], max_rate)])
        self.streams[route] = sampled._replace(
            liquid=liquid,
            gas=sampled.gas.clip(max=entering.gas[_MAX] + lift_gas[_MAX]),
            gas_liquid_ratio=entering.gas_liquid_ratio + lift_gas / [liquid[_MAX], entering.liquid[_MIN]],
            water_cut=entering.water_cut,
        )

    def _tighten_pressure(self, node: str) -> None:
        """Narrow a junction's pressures to the inlet pressures that its outflows can need, given their ends' ranges."""
        physics = self._physics
        requests = []
        for index in physics.junctions[node].outflows:
            if index in self.streams:
                physics.low[index, RouteColumn.OUTLET], physics.high[index, RouteColumn.OUTLET] = (
                    self._get_end_pressures(index)
                )
                # The samples are even in the root of the rate, and so denser at low rates.
                roots = np.linspace(
                    physics.low[index, RouteColumn.RATE] ** 0.5,
                    physics.high[index, RouteColumn.RATE] ** 0.5,
                    _PRESSURE_RATE_SAMPLES,
                )
                requests.append(_request_grid(physics, index, _PRESSURE_SAMPLES, roots**2))
        if not requests:
            return
        needed = _find_span(np.concatenate([reading("inlet") for reading in physics.evaluate(requests)]))
        needed *= 1 + (self._domain.margin + _EXTRA_PRESSURE_MARGIN) * np.array([-1, 1])
        low, high = self.pressures[node]
        self.pressures[node][_MIN] = min(max(low, needed[_MIN]), high - _MIN_PRESSURE_WIDTH)
        self.pressures[node][_MAX] = max(min(high, needed[_MAX]), low + _MIN_PRESSURE_WIDTH)

    def _can_be_supplied(self, node: str, reading: RouteQuantities) -> NDArray:
        """Return for each sample whether the wells can give that much liquid and that much gas to a junction."""
        stream = self._junction_streams[node]
        has_liquid = reading("liquid") <= _SUPPLY_TOLERANCE * stream.liquid[_MAX]
        return has_liquid & (reading("gas") <= _SUPPLY_TOLERANCE * stream.gas[_MAX] + 1e-6)

    def compute_error_weights(self, reading: RouteQuantities, points: NDArray) -> NDArray:
        """Return the weight, from 0 to 1, of the surrogate's error at each of a route's sample points.

        The weight is zero where no plan can be, and is lower where little flows.
        """
        route = self._physics.routes[reading.route]
        max_rate = self._physics.high[reading.route, RouteColumn.RATE]
        share = np.minimum(points[:, RouteColumn.RATE] / (_FULL_WEIGHT_RATE_SHARE * max_rate), 1)
        if route.well is None:
            has_pressure = reading("inlet") <= self.pressures[route.origin][_MAX]
            return share * (has_pressure & self._can_be_supplied(route.origin, reading))
        # A lift curve has its sharpest bends at low rates, where following them would take most of the points.
        return share**2 * (reading("outlet") >= self.pressures[route.end][_MIN])
