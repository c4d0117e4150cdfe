"""The quantities of a route, such as rates, pressures and pump duties, read from its pressure traverse."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from resopt.daily.surrogate.route_layout import RouteLayout
from resopt.problem import QUANTITIES

RouteQuantityKey = str | tuple[str, int]
"""The name of a quantity on a route, in one of three forms.

- A string names a quantity of the whole route; see `RouteQuantities`.
- A name from `QUANTITIES`, with an index among the wells, nodes, pipes, pumps and so on, names a quantity there.
- The name of an axis of a VFP table, with the table's element index, names the route's coordinate on that axis.
"""

_MIN_DENOMINATOR = 1e-6
"""The denominator of a table's water or gas fraction is at least this share of the liquid rate, so it is never 0."""
_SETTING_BY_KIND = {"pump": "pump_frequency", "choke": "choke_opening", "lift": "lift_gas_rate"}
"""The setting whose column holds each kind of equipment, by the first word of that equipment's quantities."""


class RouteQuantities(NamedTuple):
    """The quantities of one route at some operating points. Calling it with a key gives a value for each point.

    The quantities of the whole route are, in internal units:

    - "oil", "water", "liquid", "gas", "water_cut" and "temperature" at the inlet, and "lift", the lift gas added;
    - "inlet", "outlet" and "min_pressure", which are pressures, and "outlet_temperature";
    - "heat_in" and "heat_out", the heat capacity rate times the temperature at each end;
    - "liquid_times_inlet", "gas_times_outlet" and so on, a rate times the pressure at one end;
    - "power" of all pumps, and "kinetic", the greatest share of a pipe's drop that goes into acceleration;
    - for a route from a junction, "gas_share";
    - for a well's route, "bhp", "drawdown", "deliverable" (the outlet pressure with the throttle open), and "stable"
      and "surely_stable" (the greatest outlet pressure at which the well may be stable, or surely is).
    """

    layout: RouteLayout
    route: int
    points: NDArray
    """The operating points, a row for each."""
    trial: network.RouteSamples
    """The inputs of the pressure traverse."""
    passage: network.RouteResults
    """The results of the pressure traverse."""
    known: dict[str, NDArray]
    """The quantities of the whole route that were found before the traverse."""
    max_stable_pressures: Callable[..., NDArray]
    """`RoutePhysics.max_stable_pressures`, which is costly and so is called only on demand."""

    def __call__(self, key: RouteQuantityKey) -> Any:
        """Return a quantity at each operating point, in internal units."""
        if isinstance(key, str):
            return self.known[key] if key in self.known else self._read_route(key)
        quantity, index = key
        if quantity in network.VFP_AXES:
            return self._read_table_axis(quantity, index)
        axis = QUANTITIES[quantity].axis or ""
        if axis == "well":
            return self(quantity.removesuffix("_rate"))
        if axis == "node":
            return self._read_node(quantity, self.layout.study.names["node"][index])
        return self._read_element(quantity, int(self.layout.parts.members[axis][index]))

    def _find_element_ends(self, element: int) -> tuple[int, int]:
        """Return the indices in the traverse's profile of an element's inlet and of its outlet."""
        stages = np.flatnonzero(self.layout.stage_elements[:, self.route] == element)
        return stages[0], stages[-1] + 1

    def _read_route(self, key: str) -> Any:
        """Return a quantity of the whole route. Raises `KeyError` for an unknown one."""
        oil, water, gas = self.trial.rates
        profile = self.passage.profile
        layout = self.layout
        match key:
            case "oil":
                return oil
            case "water":
                return water
            case "gas":
                return gas
            case "liquid":
                return oil + water
            case "water_cut":
                return water / (oil + water)
            case "lift":
                return self.trial.settings.lift_gas.sum(0)
            case "stable" | "surely_stable":
                routes = np.full(len(oil), self.route)
                is_cautious = key == "surely_stable"
                return self.max_stable_pressures(routes, self.points, self("deliverable"), is_cautious=is_cautious)
            case "liquid_times_inlet":
                return profile.pressure[0] * (oil + water)
            case "gas_times_inlet":
                return profile.pressure[0] * gas
            case "liquid_times_outlet":
                return self("outlet") * (oil + water)
            case "gas_times_outlet":
                return self("outlet") * profile.gas[-1]
            case "inlet":
                return profile.pressure[0]
            case "temperature":
                return profile.temperature[0]
            case "outlet_temperature":
                return profile.temperature[-1]
            case "heat_in":
                return layout.heat_capacities @ [oil, water, gas] * profile.temperature[0]
            case "heat_out":
                return layout.heat_capacities @ [oil, water, profile.gas[-1]] * profile.temperature[-1]
            case "power" if self.passage.pumps is not None:
                has_pump = layout.sampler.setting_items.frequency[:, self.route] >= 0
                return self.passage.pumps.power[has_pump].sum(0)
            case "power":
                return 0 * oil
            case "kinetic":
                is_pipe = np.isin(layout.stage_elements[:, self.route], layout.parts.members["pipe"])
                return self.passage.acceleration_share[is_pipe].max(0, initial=0.0)
            case "min_pressure":
                return profile.pressure[:-1].min(0)
        raise KeyError(key)

    def _read_node(self, quantity: str, node: str) -> Any:
        """Return the pressure or the temperature at a node, which is the route's origin or an element's outlet."""
        position = 0
        for element in self.layout.routes[self.route].elements:
            if self.layout.parts.edges[element].outlet == node:
                _, position = self._find_element_ends(element)
                break
        profile = self.passage.profile
        return {"node_pressure": profile.pressure, "node_temperature": profile.temperature}[quantity][position]

    def _read_element(self, quantity: str, element: int) -> Any:
        """Return a quantity of a pipe, pump, choke or gas lift point on the route. Along a pipe, it is the maximum."""
        inlet, outlet = self._find_element_ends(element)
        passage = self.passage
        kind, name = quantity.split("_", 1)
        if name == "pressure_drop":
            return passage.profile.pressure[inlet] - passage.profile.pressure[outlet]
        if quantity == "pipe_liquid_rate":
            return self("liquid")
        if kind == "pipe":
            by_stage = {
                "velocity": passage.velocity,
                "erosion_ratio": passage.erosion_ratio,
                "gas_rate": passage.profile.gas[1:],
            }
            is_own_stage = self.layout.stage_elements[:, self.route] == element
            return by_stage[name][is_own_stage].max(0)
        # The settings' columns hold the pumps first, then the chokes, and then the lift gas.
        column = self.layout.setting_keys[self.route].index((_SETTING_BY_KIND[kind], element))
        if quantity == "lift_gas_rate":
            return np.vstack(self.trial.settings)[column]
        if quantity == "choke_opening":
            return passage.opening[column - len(self.trial.settings.frequency)]
        if name == "intake_pressure":
            return passage.profile.pressure[inlet]
        if name == "intake_gas_fraction":
            return passage.intake_gas_fraction[column]
        # Every other quantity "pump_x" is the field x of a pump's state, whatever the kind of pump.
        return getattr(passage.pumps, name)[column]

    def _read_table_axis(self, axis: str, element: int) -> Any:
        """Return the route's coordinate on one axis of a VFP table, such as its rate or its THP."""
        inlet, outlet = self._find_element_ends(element)
        parts = self.layout.parts
        profile = self.passage.profile
        table = parts.tables[parts.elements[element].item]
        oil, water, _ = self.trial.rates
        # The measures are the table's rate, and then a numerator and a denominator for each of its two fractions.
        measures = table.phase_weights @ [oil, water, profile.gas[inlet]]

        def fraction(numerator: int) -> NDArray:
            """Return one measure over the next, or the measure itself if the table defines no denominator."""
            if not table.phase_weights[numerator + 1].any():
                return measures[numerator]
            return measures[numerator] / np.maximum(measures[numerator + 1], _MIN_DENOMINATOR * (oil + water))

        thp = profile.pressure[inlet if table.is_injection else outlet]
        lift = parts.elements[element].table_lift + profile.gas[outlet] - profile.gas[inlet]
        coordinates = (measures[0], thp, fraction(1), fraction(3), lift)
        return coordinates[network.VFP_AXES.index(axis)]
