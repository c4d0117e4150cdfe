"""What each route does to a stream, by the equations of the network solver.

A well's route is given its liquid rate, and finds the outlet pressure that the well can deliver. Any other route is
given its stream and its outlet pressure, and finds the inlet pressure that it needs. `route_layout` describes the
columns of an operating point. Pressures are in bar, and rates in m3/d at surface conditions.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import network
from resopt.daily.surrogate.route_layout import RouteColumn, RouteLayout
from resopt.daily.surrogate.route_quantities import RouteQuantities
from resopt.daily.surrogate.routes import RouteGraph
from resopt.daily.surrogate.stability_envelope import WellRateWindow
from resopt.daily.surrogate.stable_pressure import find_max_stable_pressures
from resopt.study import NetworkStudyData

_MIN_SLOPE = 0.3
"""The least slope, in bar per bar, at which a well's pressure deficit is taken to be rising with the back-pressure."""
_MIN_SECANT_SLOPE = 1e-3
"""A secant's slope is kept above this, so that a flat stretch sends the next step the right way."""
_MAX_STEP = 100
"""A secant step at most doubles a pressure and adds so many bar, which keeps it within the correlations' reach."""
_ROOT_TOLERANCE = 1e-4
"""A root is found when the step is below so many bar, which is far less than the surrogate's error."""
_MAX_ROOT_ITERATIONS = 40
"""Even bisection alone reaches the tolerance in so many steps."""
_PRESSURE_PROBES = 7
_PROBE_RATIO = 1.4
"""A well that cannot flow against the least pressure is tried against so many others, in steps of this ratio."""
_MAX_DEPTH_BELOW_FLOOR = 15.0
"""A well's curve goes at most so many bar below the least pressure that is of interest."""
_STABILITY_UNCERTAINTY = 0.4
"""The greatest stable pressure is known to about so many bar."""
_FAILED_TRAVERSE_DEFICIT = 1e3
"""A well whose pressure traverse gives no number is taken to lack so many bar, which is more than any can make up."""
_LIFT_GAS_WARP = 0.8
"""An input u stands for the share u + w u (u - 1) of the range of lift gas, where w is this value. The first of the
lift gas has most effect, so it gets more of the axis."""
_NO_CHOKE = -2
"""The index of a throttle that is not there. It matches neither a choke nor an unused slot, which has -1."""

_PressureFunctions = Callable[[NDArray, NDArray], NDArray]
"""Many functions of a pressure at once: given the indices of some and a pressure for each, it returns their values."""


class RoutePoints(NamedTuple):
    """Operating points at which one route is to be evaluated."""

    route: int
    points: NDArray
    """A row for each point, with the columns of `RouteColumn` and then the settings."""


def _find_negative_start(functions: _PressureFunctions, min_pressure: NDArray) -> NDArray:
    """Return for each function a pressure from `min_pressure` up at which it is negative, or else `min_pressure`.

    Against a low pressure, gas nears the speed of sound in a narrow pipe, and a well may then lack more pressure than
    against a higher one. So a function that starts above zero is followed until it clearly rises.
    """
    found = min_pressure.copy()
    pressure = min_pressure.copy()
    active = np.arange(len(min_pressure))
    value = functions(active, pressure)
    active = active[value >= 0]
    for _ in range(_PRESSURE_PROBES):
        if not len(active):
            break
        pressure[active] = _PROBE_RATIO * pressure[active] + 1
        previous = value[active]
        value[active] = functions(active, pressure[active])
        found[active] = np.where(value[active] < 0, pressure[active], found[active])
        is_not_rising = value[active] < previous + _MIN_SLOPE * (pressure - min_pressure)[active]
        active = active[(value[active] >= 0) & is_not_rising]
    return found


def find_rising_roots(functions: _PressureFunctions, min_pressure: NDArray) -> NDArray:
    """Return the root of each of many rising functions of a pressure, by the secant method with a bisection safeguard.

    A function that is not negative at `min_pressure` is extended below that pressure as a straight line.
    """
    active = np.arange(len(min_pressure))
    previous_x = min_pressure.copy()
    x = min_pressure + 1
    previous_value, value = np.split(functions(np.r_[active, active], np.r_[previous_x, x]), 2)
    slope = np.maximum(value - previous_value, _MIN_SLOPE)
    root = min_pressure - previous_value / slope
    low = min_pressure.copy()
    high = np.full(len(min_pressure), np.inf)
    active = active[previous_value < 0]
    for _ in range(_MAX_ROOT_ITERATIONS):
        low[active] = np.where(value < 0, x, low)[active]
        high[active] = np.where(value > 0, x, high)[active]
        slope[active] = np.maximum((value - previous_value)[active] / (x - previous_x)[active], _MIN_SECANT_SLOPE)
        secant = np.minimum(x - value / slope, 2 * x + _MAX_STEP)
        root[active] = np.where((secant >= low) & (secant <= high), secant, (low + high) / 2)[active]
        active = active[np.abs(root - x)[active] > _ROOT_TOLERANCE]
        if not len(active):
            break
        previous_x[active] = x[active]
        previous_value[active] = value[active]
        x[active] = root[active]
        value[active] = functions(active, x[active])
    return root


class RoutePhysics(RouteLayout):
    """The real physics of a study's routes, evaluated at many operating points at once.

    `variable_bounds` fills in the columns' ranges and the attributes that are described below.
    """

    def __init__(self, study: NetworkStudyData, graph: RouteGraph) -> None:
        super().__init__(study, graph)
        count = len(self.routes)
        self.reference_gas_ratios = np.ones(count)
        """For each route from a junction: the reference gas-liquid ratio that puts its gas on the scale of liquid."""
        self.rate_windows: dict[int, WellRateWindow] = {}
        """For each route of a well that can flow: the range of its liquid rate."""
        self.max_rates = np.zeros(count)
        """For each route of a well: the most liquid that it could give if there were no limits, in m3/d."""
        self.back_pressure_slopes = np.zeros(count)
        """For each route of a well: the most that the pressure at its end rises with its own rate, in bar per m3/d."""
        self._all_terminals = network.stack_terminals([well.terminal for well in study.wells])
        self._route_wells = np.array([-1 if route.well is None else route.well for route in self.routes])
        opening_keys = [self.throttle_opening_key(route) for route in range(count)]
        self._throttle_chokes = np.array([_NO_CHOKE if key is None else key[1] for key in opening_keys])
        column_count = self.low.shape[1]
        first_lift_gas_column = column_count - len(self.sampler.setting_items.lift_gas)
        self._warps = np.where(np.arange(column_count) >= first_lift_gas_column, _LIFT_GAS_WARP, 0.0)

    def _select_terminals(self, routes: NDArray) -> network.Terminal:
        """Return the inflow relations of the wells at which these routes start."""
        return jax.tree.map(lambda values: values[..., self._route_wells[routes]], self._all_terminals)

    def _make_trial(
        self, routes: NDArray, points: NDArray, outlet_pressure: NDArray, throttle_drop: NDArray
    ) -> network.RouteSamples:
        """Return operating points as inputs of the pressure traverse. All routes or none must start at wells."""
        rate = points[:, RouteColumn.RATE]
        if self._route_wells[routes[0]] >= 0:
            wells = self._select_terminals(routes)
            rates = wells.rates(rate)
            temperature = wells.temperature
        else:
            gas_share = points[:, RouteColumn.GAS_SHARE]
            water_cut = points[:, RouteColumn.WATER_CUT]
            liquid = rate * (1 - gas_share)
            rates = network.Rates(
                liquid * (1 - water_cut), liquid * water_cut, rate * gas_share * self.reference_gas_ratios[routes]
            )
            temperature = points[:, RouteColumn.TEMPERATURE]
        slot_counts = [len(items) for items in self.sampler.setting_items]
        settings = network.EquipmentSettings(*np.split(points.T[len(RouteColumn) :], np.cumsum(slot_counts)[:-1]))
        return network.RouteSamples(routes, rates, temperature, outlet_pressure, throttle_drop, settings)

    def pressure_deficit(
        self, routes: NDArray, points: NDArray, outlet_pressure: NDArray, throttle_drop: NDArray
    ) -> NDArray:
        """Return the BHP that each well's route needs less the BHP that the reservoir supplies at that rate, in bar.

        The route flows against `outlet_pressure`, while its throttle takes `throttle_drop` beyond its least drop.
        """
        needed = self.sampler.inlet_pressure(self._make_trial(routes, points, outlet_pressure, throttle_drop))
        supplied = self._select_terminals(routes).inflow_pressure(points[:, RouteColumn.RATE])
        return np.nan_to_num(needed - supplied, nan=_FAILED_TRAVERSE_DEFICIT)

    def to_operating_points(self, route: int, columns: NDArray, inputs: NDArray) -> NDArray:
        """Convert a surrogate's inputs in the unit box to operating points of its route.

        Args:
            route: The index of the route.
            columns: The column that each input stands for. All other columns are at the low end of their ranges.
            inputs: A row for each point. A well's rate runs over its window, which depends on the settings.
        """
        shares = np.zeros((len(inputs), self.low.shape[1]))
        shares[:, columns] = inputs
        points = self.low[route] + (shares + self._warps * shares * (shares - 1)) * (self.high - self.low)[route]
        if route in self.rate_windows:
            window = self.rate_windows[route]
            max_rate = window.max_rate(shares[:, self.variable_setting_columns(route)])
            points[:, RouteColumn.RATE] = window.min_rate + shares[:, RouteColumn.RATE] * (max_rate - window.min_rate)
        return points

    def _solve_throttle_drops(self, routes: NDArray, points: NDArray, outlet_pressure: NDArray) -> NDArray:
        """Return the extra drop in bar, at least zero, that wells' throttles take to deliver these outlet pressures."""

        def deficit(which: NDArray, drop: NDArray) -> NDArray:
            return self.pressure_deficit(routes[which], points[which], outlet_pressure[which], drop)

        return np.maximum(find_rising_roots(deficit, np.zeros(len(points))), 0)

    def choke_to_pressure(self, routes: NDArray, points: NDArray, outlet_pressure: NDArray) -> NDArray:
        """Return operating points of wells with each throttle's opening reduced so as to deliver a pressure in bar."""
        drops = self._solve_throttle_drops(routes, points, outlet_pressure)
        openings = self.sampler.compute_results(self._make_trial(routes, points, outlet_pressure, drops)).opening
        slots = np.argmax(self.sampler.setting_items.opening[:, routes] == self._throttle_chokes[routes], axis=0)
        rows = np.arange(len(points))
        columns = len(RouteColumn) + len(self.sampler.setting_items.frequency) + slots
        choked = points.copy()
        choked[rows, columns] = np.minimum(openings[slots, rows], points[rows, columns])
        return choked

    def max_stable_pressures(
        self, routes: NDArray, points: NDArray, deliverable: NDArray, *, is_cautious: bool
    ) -> NDArray:
        """Return the greatest outlet pressure in bar against which each well flows steadily at its operating point.

        Args:
            routes: The route of each point.
            points: The operating points.
            deliverable: The outlet pressure in bar that each well gives with its throttle open.
            is_cautious: Whether to return a pressure that is surely stable, which suits a plan. Otherwise no higher
                pressure than the result can be stable, which suits a bound.
        """
        has_throttle = self._throttle_chokes[routes] != _NO_CHOKE
        slopes = np.zeros(len(routes)) if is_cautious else self.back_pressure_slopes[routes]
        max_rates = self.max_rates[routes]
        found = find_max_stable_pressures(self, routes, points, deliverable, has_throttle, max_rates, slopes)
        return found - _STABILITY_UNCERTAINTY if is_cautious else found + _STABILITY_UNCERTAINTY

    def _solve_wells(
        self, routes: NDArray, points: NDArray, *, choke_fully: bool
    ) -> tuple[network.RouteSamples, dict[str, NDArray]]:
        """Find the outlet pressures of wells' routes, and return the traverse's inputs and the quantities found."""
        min_outlet = points[:, RouteColumn.OUTLET]
        floor = min_outlet / 2 if choke_fully else min_outlet
        throttle_drop = np.zeros(len(points))

        def open_deficit(which: NDArray, pressure: NDArray) -> NDArray:
            return self.pressure_deficit(routes[which], points[which], pressure, np.zeros(len(which)))

        root = find_rising_roots(open_deficit, _find_negative_start(open_deficit, floor))
        outlet = np.maximum(root, floor)
        # No plan lies below the floor, so the curve is flattened there, which makes it easier to interpolate.
        deliverable = outlet - _MAX_DEPTH_BELOW_FLOOR * np.tanh((outlet - root) / _MAX_DEPTH_BELOW_FLOOR)
        throttle_share = 1.0 if choke_fully else points[:, RouteColumn.THROTTLE]
        given_up = throttle_share * np.maximum(outlet - min_outlet, 0)
        outlet -= given_up
        choked = np.flatnonzero(given_up > 0)
        if len(choked):
            throttle_drop[choked] = self._solve_throttle_drops(routes[choked], points[choked], outlet[choked])
        wells = self._select_terminals(routes)
        bhp = wells.inflow_pressure(points[:, RouteColumn.RATE])
        known = {
            "outlet": deliverable - given_up,
            "deliverable": deliverable,
            "bhp": bhp,
            "drawdown": wells.pressure - bhp,
        }
        return self._make_trial(routes, points, outlet, throttle_drop), known

    def _evaluate_group(
        self, requests: list[RoutePoints], *, from_wells: bool, choke_fully: bool
    ) -> list[RouteQuantities]:
        """Evaluate, in one batch, requests whose routes all start at wells or all start at junctions."""
        points = np.vstack([request.points for request in requests])
        counts = [len(request.points) for request in requests]
        routes = np.repeat([request.route for request in requests], counts)
        if from_wells:
            trial, known = self._solve_wells(routes, points, choke_fully=choke_fully)
        else:
            trial = self._make_trial(routes, points, points[:, RouteColumn.OUTLET], points[:, RouteColumn.THROTTLE])
            known = {"outlet": points[:, RouteColumn.OUTLET], "gas_share": points[:, RouteColumn.GAS_SHARE]}
        leaves, structure = jax.tree.flatten((trial, self.sampler.compute_results(trial), known))
        results = []
        for request, end, count in zip(requests, np.cumsum(counts), counts, strict=True):
            own = slice(end - count, end)
            own_trial, own_passage, own_known = jax.tree.unflatten(structure, [leaf[..., own] for leaf in leaves])
            quantities = RouteQuantities(
                layout=self,
                route=request.route,
                points=points[own],
                trial=own_trial,
                passage=own_passage,
                known=own_known,
                max_stable_pressures=self.max_stable_pressures,
            )
            results.append(quantities)
        return results

    def evaluate(self, requests: Sequence[RoutePoints], *, choke_fully: bool = False) -> list[RouteQuantities]:
        """Evaluate routes at operating points, and return the quantities for each request.

        With `choke_fully`, each well's throttle takes all pressure above the point's `RouteColumn.OUTLET`.
        """
        results: dict[int, RouteQuantities] = {}
        for from_wells in (True, False):
            group = [i for i, request in enumerate(requests) if (self._route_wells[request.route] >= 0) == from_wells]
            if group:
                batch = [requests[index] for index in group]
                found = self._evaluate_group(batch, from_wells=from_wells, choke_fully=choke_fully)
                results |= zip(group, found, strict=True)
        return [results[index] for index in range(len(requests))]
