"""Each route as a piece: its physics, sampled on a grid over what it may meet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from resopt.daily.problem import Piece
from resopt.daily.surrogate.adaptive_grid import Grid, Samples, refined
from resopt.daily.surrogate.route_constraints import Rule, omission_of, rules_of
from resopt.daily.surrogate.route_physics import Column, Physics, Request
from resopt.daily.surrogate.route_quantities import Key, Reading
from resopt.daily.surrogate.variable_bounds import Domain, Ranges

PRESSURE_SCALE, _NEAR = 20.0, 0.25
SHARED = {"gas_share": Column.GAS_SHARE, "water_cut": Column.WATER_CUT, "temperature": Column.TEMPERATURE}
_STABILITY_WEIGHT = 0.3
"""The greatest stable pressure has kinks, and less effect on the objective than the other outputs."""


class Fit(NamedTuple):
    """How to approximate."""

    degree: int
    tolerance: float
    most_points: int
    domain: Domain = Domain()
    unstable_wells: frozenset[int] = frozenset()
    """The wells that are kept to stable rates. That is costly to sample, and most plans need it of none."""


class Sampled(NamedTuple):
    """A route's piece, and what its axes and outputs are."""

    route: int
    piece: Piece
    columns: NDArray
    keys: list[Key]
    scales: NDArray
    rules: list[Rule]
    error: float


class Surrogate:
    """The routes that can flow. Outputs that are always zero, and rules that cannot bind, are left out."""

    def __init__(self, physics: Physics, fit: Fit) -> None:
        self.physics, self.fit = physics, fit
        self._rules, throttled = rules_of(physics)
        self.ranges = Ranges(physics, self._rules, throttled, fit.domain)
        self.omission = omission_of(physics, self._rules)
        """What keeps a bound on this surrogate from being one on the network, if anything does."""
        self._routes = routes = sorted(self.ranges.streams)
        wells = [self.ranges.streams[index] for index in routes if physics.routes[index].well is not None]
        liquid, gas = np.median([(each.liquid[1], each.gas[1]) for each in wells] or [(1.0, 1.0)], axis=0)
        heat = 50 * physics.heat_capacities @ [liquid, 0, gas]
        self.scales: dict[Key, float] = {
            "liquid": liquid,
            "water": liquid,
            "gas": max(gas, liquid),
            "lift": max(gas, liquid),
        }
        self.scales |= dict.fromkeys(("inlet", "outlet", "stable"), PRESSURE_SCALE)
        self.scales |= {
            "heat_in": heat,
            "heat_out": heat,
            "power": 100.0,
            "gas_share": 1.0,
            "water_cut": 1.0,
            "temperature": 50.0,
        }
        self.scales |= {
            f"{phase}_push_{side}": PRESSURE_SCALE * self.scales[phase]
            for phase in ("liquid", "gas")
            for side in ("in", "out")
        }
        self._columns = [np.flatnonzero(physics.high[index] > physics.low[index]) for index in routes]
        self._keys = [self._keys_of(index) for index in routes]
        coarse = (Column.WATER_CUT, Column.TEMPERATURE, Column.OUTLET)
        counts = [
            [
                2 + (fit.degree > 1) + (column not in coarse) - (column == Column.TEMPERATURE) * (fit.degree > 1)
                for column in own
            ]
            for own in self._columns
        ]
        grids = refined(self._sample, counts, fit.degree, fit.tolerance, fit.most_points)
        self.sampled = [self._pruned(number, grid) for number, grid in enumerate(grids)]

    def _keys_of(self, index: int) -> dict[Key, float]:
        physics, route = self.physics, self.physics.routes[index]
        keys = ["liquid", "lift", "gas", "water", "outlet", "power", *["heat_out"] * self.fit.domain.has_temperatures]
        if self.fit.degree > 1:
            sides = ["in"] * (route.well is None) + ["out"] * (route.end in physics.junctions)
            keys += [f"{phase}_push_{side}" for phase in ("liquid", "gas") for side in sides]
        if route.well is None:
            keys += ["heat_in"] * self.fit.domain.has_temperatures + ["inlet"]
            if physics.junctions[route.origin].splits:
                keys += [
                    key for key, column in SHARED.items() if physics.high[index, column] > physics.low[index, column]
                ]
        elif route.well in self.fit.unstable_wells and not physics.is_held(index):
            keys.append("stable")
        return {rule.key: rule.scale for rule in self._rules[index]} | {key: self.scales[key] for key in keys}

    def _weighed(self, number: int, points: NDArray, reading: Reading) -> Samples:
        keys, matter = self._keys[number], self.ranges.weights(reading, points)
        values = np.nan_to_num(np.column_stack([reading(key) / scale for key, scale in keys.items()]))
        weights = matter[:, None] / np.maximum(np.abs(values), 0.5)
        for column, key in enumerate(keys):
            if key == "stable":
                weights[:, column] *= _STABILITY_WEIGHT
            elif key not in self.scales:
                bounds = np.array([rule.bound for rule in self._rules[reading.route] if rule.key == key]) / keys[key]
                weights[:, column] *= (np.abs(values[:, column, None] - bounds) < _NEAR).any(1)
        return Samples(values, weights)

    def _sample(self, wanted: Sequence[tuple[int, NDArray]]) -> list[Samples]:
        requests = [
            Request(self._routes[i], self.physics.points(self._routes[i], self._columns[i], places))
            for i, places in wanted
        ]
        found: list[Samples] = []
        # A reading holds every stage of every point.
        batches = np.cumsum([len(request.points) for request in requests]) // 20_000
        for batch in np.unique(batches):
            own = np.flatnonzero(batches == batch).tolist()
            readings = self.physics.read([requests[i] for i in own])
            found += [
                self._weighed(wanted[i][0], requests[i].points, each) for i, each in zip(own, readings, strict=True)
            ]
        return found

    def _pruned(self, number: int, grid: Grid) -> Sampled:
        route, keys = self._routes[number], self._keys[number]
        matters = maximum_filter(grid.weights.any(-1), 3) | ~grid.weights.any()
        seen = dict(zip(keys, (grid.values[matters] * list(keys.values())).T, strict=True))
        rules = [
            rule
            for rule in self._rules[route]
            if (rule.sign * (seen[rule.key] - rule.bound)).max() > -0.02 * rule.scale
        ]
        wanted = [key for key in self.scales if key in keys and grid.values[..., list(keys).index(key)].any()]
        wanted = list(dict.fromkeys([*wanted, *(rule.key for rule in rules)]))
        piece = Piece(grid.knots, grid.values[..., [list(keys).index(key) for key in wanted]])
        return Sampled(
            route, piece, self._columns[number], wanted, np.array([keys[key] for key in wanted]), rules, grid.error
        )
