"""The quantities of a route, from its passage."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from resopt.problem import QUANTITIES

if TYPE_CHECKING:
    from resopt.daily.surrogate.route_physics import Physics

Key = str | tuple[str, int]
"""Something of the whole route; or a quantity and a place along its axis; or one of `network.AXES` and a table."""


class Reading(NamedTuple):
    """At some points."""

    physics: "Physics"
    route: int
    trial: network.Trial
    passage: network.Passage
    found: dict[str, NDArray]

    def __call__(self, key: Key) -> Any:
        """By point, in internal units."""
        if isinstance(key, str):
            return self.found[key] if key in self.found else self._whole(key)
        quantity, index = key
        if quantity in network.AXES:
            return self._on_table(quantity, index)
        axis = QUANTITIES[quantity].axis or ""
        if axis == "well":
            return self(quantity.removesuffix("_rate"))
        if axis == "node":
            node, route = self.physics.study.names["node"][index], self.physics.routes[self.route]
            side = next((self._sides(e)[1] for e in route.elements if self.physics.parts.edges[e].outlet == node), 0)
            return getattr(self.passage.profile, quantity.removeprefix("node_"))[side]
        return self._on_element(quantity, int(self.physics.parts.members[axis][index]))

    def _sides(self, element: int) -> tuple[int, int]:
        stages = np.flatnonzero(self.physics.owners[:, self.route] == element)
        return stages[0], stages[-1] + 1

    def _whole(self, key: str) -> Any:
        (oil, water, gas) = self.trial.rates
        (pressure, temperature, carried) = self.passage.profile
        physics = self.physics
        match key:
            case "oil" | "water" | "gas":
                return getattr(self.trial.rates, key)
            case "liquid":
                return oil + water
            case "water_cut":
                return water / (oil + water)
            case "lift":
                return self.trial.settings.lift_gas.sum(0)
            case "stable" | "surely_stable":
                given = (np.full(len(oil), self.route), self.found["points"].T, self.found["deliverable"])
                return physics.stable_pressures(*given, surely=key == "surely_stable")
            case "liquid_push_in" | "gas_push_in":
                return pressure[0] * self(key.removesuffix("_push_in"))
            case "liquid_push_out":
                return self("outlet") * (oil + water)
            case "gas_push_out":
                return self("outlet") * carried[-1]
            case "inlet":
                return pressure[0]
            case "temperature":
                return temperature[0]
            case "outlet_temperature":
                return temperature[-1]
            case "heat_in":
                return physics.heat_capacities @ [oil, water, gas] * temperature[0]
            case "heat_out":
                return physics.heat_capacities @ [oil, water, carried[-1]] * temperature[-1]
            case "power" if self.passage.pumps is not None:
                return self.passage.pumps.power[physics.tracks.items.frequency[:, self.route] >= 0].sum(0)
            case "power":
                return 0 * oil
            case "kinetic":
                pipes = np.isin(physics.owners[:, self.route], physics.parts.members["pipe"])
                return self.passage.kinetic[pipes].max(0, initial=0.0)
            case "least_pressure":
                return pressure[:-1].min(0)
        raise KeyError(key)

    def _on_element(self, quantity: str, element: int) -> Any:
        (first, last), passage, (kind, name) = self._sides(element), self.passage, quantity.split("_", 1)
        if name == "pressure_drop":
            return passage.profile.pressure[first] - passage.profile.pressure[last]
        if kind == "pipe":
            along = {
                "velocity": passage.velocity,
                "erosion_ratio": passage.erosion,
                "gas_rate": passage.profile.gas[1:],
            }
            own = self.physics.owners[:, self.route] == element
            return along[name][own].max(0) if name in along else self("liquid")
        setting = {"pump": "pump_frequency", "choke": "choke_opening", "lift": "lift_gas_rate"}[kind]
        column = self.physics.settings[self.route].index((setting, element))
        if kind == "lift":
            return np.vstack(self.trial.settings)[column]
        if kind == "choke":
            return passage.opening[column - len(self.trial.settings.frequency)]
        if name == "intake_pressure":
            return passage.profile.pressure[first]
        return (passage.intake_gas if name == "intake_gas_fraction" else getattr(passage.pumps, name))[column]

    def _on_table(self, axis: str, element: int) -> Any:
        (first, last), parts, profile = self._sides(element), self.physics.parts, self.passage.profile
        table, (oil, water, _) = parts.tables[parts.elements[element].item], self.trial.rates
        rate, *terms = table.measures @ [oil, water, profile.gas[first]]
        fractions = [
            terms[i] / (np.maximum(terms[i + 1], 1e-6 * (oil + water)) if table.measures[i + 2].any() else 1)
            for i in (0, 2)
        ]
        lift = parts.elements[element].table_lift + profile.gas[last] - profile.gas[first]
        return (rate, profile.pressure[first if table.injects else last], *fractions, lift)[network.AXES.index(axis)]
