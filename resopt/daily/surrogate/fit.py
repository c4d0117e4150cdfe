"""Fitting a surrogate function to each route, by sampling its physics on a grid over the conditions it may meet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from resopt.daily.problem import RouteSurrogate
from resopt.daily.surrogate.adaptive_grid import SampledGrid, WeightedSamples, refine_grids
from resopt.daily.surrogate.route_constraints import RouteConstraint, build_route_constraints, describe_omission
from resopt.daily.surrogate.route_layout import RouteColumn
from resopt.daily.surrogate.route_physics import RoutePhysics, RoutePoints
from resopt.daily.surrogate.route_quantities import RouteQuantities, RouteQuantityKey
from resopt.daily.surrogate.variable_bounds import DomainOptions, SurrogateBounds

PRESSURE_SCALE = 20.0
"""The bar in one unit of a scaled pressure. This and the next two scales make usual values of order one."""
_TEMPERATURE_SCALE = 50.0
"""The degrees Celsius in one unit of a scaled temperature."""
_POWER_SCALE = 100.0
"""The kW in one unit of a scaled pump power."""
STREAM_PROPERTIES = {
    "gas_share": RouteColumn.GAS_SHARE,
    "water_cut": RouteColumn.WATER_CUT,
    "temperature": RouteColumn.TEMPERATURE,
}
"""The quantities that are the same in every part of a stream that splits, with the column of each."""
_STABILITY_WEIGHT = 0.3
"""The greatest stable pressure has kinks, and less effect on the objective than the other outputs."""
_MIN_ERROR_BASE = 0.5
"""An error is relative to the scaled value, or to this if that is more, so that values near zero are not overfitted."""
_NEAR_LIMIT = 0.25
"""The error of an output that serves only a limit counts within this scaled distance of the limit."""
_BINDING_MARGIN = 0.02
"""A constraint is kept if a sample comes within this scaled distance of it, since it may bind between samples."""
_POINTS_PER_BATCH = 20_000
"""About so many points are evaluated at once, since the result holds every stage of every point in memory."""


class SurrogateOptions(NamedTuple):
    """The choices that decide how the routes' physics is approximated."""

    degree: int
    """1 for piecewise-linear surrogates, and 3 for cubic splines."""
    tolerance: float
    """The relative interpolation error to which grids are refined."""
    max_points: int
    """The most points in one route's grid."""
    domain: DomainOptions = DomainOptions()
    """How far the ranges of the inputs reach."""
    unstable_wells: frozenset[int] = frozenset()
    """The wells that are kept to stable rates. That is costly to sample, and most plans need it of none."""


class FittedRoute(NamedTuple):
    """The surrogate function of one route, with the physical meaning of its inputs and outputs."""

    route: int
    """The index of the route in the route graph."""
    function: RouteSurrogate
    columns: NDArray
    """The column of an operating point that each input stands for."""
    keys: list[RouteQuantityKey]
    """The quantity that each output stands for."""
    scales: NDArray
    """The value in internal units of one unit of each output."""
    constraints: list[RouteConstraint]
    """The route's constraints that can bind."""
    error: float
    """The relative interpolation error that was measured between the knots."""


def _count_first_knots(column: int, degree: int) -> int:
    """Return the number of knots with which an input's axis starts. Inputs with nearly linear effects get fewer."""
    if column == RouteColumn.TEMPERATURE:
        return 2
    count = 2 if column in (RouteColumn.WATER_CUT, RouteColumn.OUTLET) else 3
    return count + 1 if degree > 1 else count


class NetworkSurrogate:
    """The surrogate functions of all routes that can flow, which are fitted on construction.

    Outputs that are always zero, and constraints that cannot bind, are left out.

    Attributes:
        physics: The real physics of the routes.
        options: The options of the fit.
        ranges: The ranges of the streams and of the junctions' pressures.
        omission: A clause on what keeps a bound on this surrogate from being a bound on the network, or None.
        scales: The value in internal units of one unit of each output that the balances and the objective use.
        fitted: The routes that can flow, in the order in which the daily problem numbers them.
    """

    def __init__(self, physics: RoutePhysics, options: SurrogateOptions) -> None:
        self.physics = physics
        self.options = options
        self._constraints, needs_throttle_input = build_route_constraints(physics)
        self.ranges = SurrogateBounds(physics, self._constraints, needs_throttle_input, options.domain)
        self.omission = describe_omission(physics, self._constraints)
        self._routes = sorted(self.ranges.streams)
        self.scales = self._choose_scales()
        self._columns = [np.flatnonzero(physics.high[route] > physics.low[route]) for route in self._routes]
        self._outputs = [self._choose_outputs(route) for route in self._routes]
        knot_counts = [
            [_count_first_knots(column, options.degree) for column in each.tolist()] for each in self._columns
        ]
        grids = refine_grids(self._sample, knot_counts, options.degree, options.tolerance, options.max_points)
        self.fitted: list[FittedRoute] = [self._build_fitted_route(number, grid) for number, grid in enumerate(grids)]

    def _choose_scales(self) -> dict[RouteQuantityKey, float]:
        """Return the scale of each standard output, in the order of the outputs. Rates are scaled by a median well."""
        physics = self.physics
        wells = [self.ranges.streams[route] for route in self._routes if physics.routes[route].well is not None]
        liquid, gas = np.median([(stream.liquid[1], stream.gas[1]) for stream in wells] or [(1.0, 1.0)], axis=0)
        heat = _TEMPERATURE_SCALE * physics.heat_capacities @ [liquid, 0, gas]
        gas_scale = max(gas, liquid)
        return {
            "liquid": liquid,
            "water": liquid,
            "gas": gas_scale,
            "lift": gas_scale,
            "inlet": PRESSURE_SCALE,
            "outlet": PRESSURE_SCALE,
            "stable": PRESSURE_SCALE,
            "heat_in": heat,
            "heat_out": heat,
            "power": _POWER_SCALE,
            "gas_share": 1.0,
            "water_cut": 1.0,
            "temperature": _TEMPERATURE_SCALE,
            "liquid_times_inlet": PRESSURE_SCALE * liquid,
            "liquid_times_outlet": PRESSURE_SCALE * liquid,
            "gas_times_inlet": PRESSURE_SCALE * gas_scale,
            "gas_times_outlet": PRESSURE_SCALE * gas_scale,
        }

    def _choose_outputs(self, index: int) -> dict[RouteQuantityKey, float]:
        """Return the rates, pressures and limited quantities that a route's surrogate gives, with typical sizes."""
        physics = self.physics
        route = physics.routes[index]
        has_temperatures = self.options.domain.has_temperatures
        is_spline = self.options.degree > 1
        keys = ["liquid", "lift", "gas", "water", "outlet", "power"]
        if has_temperatures:
            keys.append("heat_out")
        if is_spline and route.end in physics.junctions:
            keys += ["liquid_times_outlet", "gas_times_outlet"]
        if route.well is None:
            keys.append("inlet")
            if is_spline:
                keys += ["liquid_times_inlet", "gas_times_inlet"]
            if has_temperatures:
                keys.append("heat_in")
            if physics.junctions[route.origin].splits:
                varies = physics.high[index] > physics.low[index]
                keys += [key for key, column in STREAM_PROPERTIES.items() if varies[column]]
        elif route.well in self.options.unstable_wells and not physics.is_rate_controlled(index):
            keys.append("stable")
        constrained = {constraint.key: constraint.scale for constraint in self._constraints[index]}
        return constrained | {key: self.scales[key] for key in keys}

    def _scale_and_weigh(self, number: int, points: NDArray, quantities: RouteQuantities) -> WeightedSamples:
        """Return the scaled outputs of the `number`th fitted route at some points, with the weights of their errors."""
        outputs = self._outputs[number]
        importance = self.ranges.compute_error_weights(quantities, points)
        values = np.nan_to_num(np.column_stack([quantities(key) / scale for key, scale in outputs.items()]))
        weights = importance[:, None] / np.maximum(np.abs(values), _MIN_ERROR_BASE)
        for column, (key, scale) in enumerate(outputs.items()):
            if key == "stable":
                weights[:, column] *= _STABILITY_WEIGHT
            elif key not in self.scales:
                bounds = np.array([each.bound for each in self._constraints[quantities.route] if each.key == key])
                is_near_limit = (np.abs(values[:, column, None] - bounds / scale) < _NEAR_LIMIT).any(1)
                weights[~is_near_limit, column] = 0
        return WeightedSamples(values, weights)

    def _sample(self, wanted: Sequence[tuple[int, NDArray]]) -> list[WeightedSamples]:
        """Sample the real physics for pairs of a fitted route's number and inputs in its unit box."""
        requests = []
        for number, inputs in wanted:
            route = self._routes[number]
            requests.append(RoutePoints(route, self.physics.to_operating_points(route, self._columns[number], inputs)))
        samples = []
        batches = np.cumsum([len(request.points) for request in requests]) // _POINTS_PER_BATCH
        for batch in np.unique(batches):
            members = np.flatnonzero(batches == batch).tolist()
            results = self.physics.evaluate([requests[member] for member in members])
            for member, quantities in zip(members, results, strict=True):
                number, _ = wanted[member]
                samples.append(self._scale_and_weigh(number, requests[member].points, quantities))
        return samples

    def _build_fitted_route(self, number: int, grid: SampledGrid) -> FittedRoute:
        """Return a route's surrogate from its grid, without outputs that are zero and constraints that cannot bind."""
        route = self._routes[number]
        outputs = self._outputs[number]
        position = {key: column for column, key in enumerate(outputs)}
        # A plan may lie in any cell next to a point that matters, so the neighbouring points count too.
        matters = maximum_filter(grid.weights.any(-1), 3) | ~grid.weights.any()
        unscaled = grid.values[matters] * list(outputs.values())
        constraints = []
        for constraint in self._constraints[route]:
            worst_excess = (constraint.sign * (unscaled[:, position[constraint.key]] - constraint.bound)).max()
            if worst_excess > -_BINDING_MARGIN * constraint.scale:
                constraints.append(constraint)
        nonzero = [key for key in self.scales if key in outputs and grid.values[..., position[key]].any()]
        keys = list(dict.fromkeys([*nonzero, *(constraint.key for constraint in constraints)]))
        return FittedRoute(
            route=route,
            function=RouteSurrogate(grid.knots, grid.values[..., [position[key] for key in keys]]),
            columns=self._columns[number],
            keys=keys,
            scales=np.array([outputs[key] for key in keys]),
            constraints=constraints,
            error=grid.error,
        )
