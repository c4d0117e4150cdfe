"""The equipment along each route, and the columns in which an operating point of a route is written.

An operating point is a row with the columns of `RouteColumn`, followed by one column for each pump frequency, choke
opening and lift gas rate on the route. All routes have the same number of columns, and leave some unused.

A route's throttle is the one choke that takes up whatever pressure the route has to spare. Its opening is no input, but
is worked out afterwards from its pressure drop.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

import network
from resopt.daily.surrogate.routes import Route, RouteGraph, RouteJunction
from resopt.study import NetworkStudyData
from resopt.study.network import SETTING_AXES, NetworkParts

SettingKey = tuple[str, int]
"""The quantity of a setting, such as "pump_frequency", and the index of its element."""


class RouteColumn(IntEnum):
    """The columns of a route's operating point that come before its equipment settings."""

    RATE = 0
    """In m3/d: a well's liquid rate. For any other route, the liquid plus the gas over the reference gas ratio."""
    GAS_SHARE = 1
    """The share of that rate which stands for gas. A well's route does not use it, nor the next two."""
    WATER_CUT = 2
    TEMPERATURE = 3
    """The temperature at the inlet, in degrees Celsius."""
    OUTLET = 4
    """The outlet pressure in bar. For a well's route, the least outlet pressure that is of interest."""
    THROTTLE = 5
    """The drop in bar that the throttle takes beyond its least. For a well, a share of the drop that it could take."""


def _find_setting_ranges(study: NetworkStudyData, free: set[int]) -> dict[SettingKey, tuple[float, float]]:
    """Return the range of every setting that may change: those of the controls, and those of the `free` elements."""
    parts = study.layout.parts
    ranges = dict(study.daily_controls.setting_ranges)
    for pump, element in enumerate(parts.members["pump"].tolist()):
        if element in free:
            ranges["pump_frequency", element] = parts.pump_specs[pump].ranges["pump_frequency"]
    for element in free.intersection(parts.members["choke"][parts.has_cv].tolist()):
        ranges["choke_opening", element] = (0.0, 1.0)
    return ranges


class RouteLayout:
    """A study's routes, with their equipment laid out for the network package and a column for every setting."""

    def __init__(self, study: NetworkStudyData, graph: RouteGraph) -> None:
        self.study = study
        self.routes: list[Route] = graph.routes
        self.junctions: dict[str, RouteJunction] = graph.junctions
        stated_free = {element for element, edge in enumerate(study.layout.parts.edges) if edge.free}
        self.free_elements = stated_free - {element for _, element in study.daily_controls.setting_ranges}
        """The pumps and chokes whose setting follows from their well's rate."""
        ranges = _find_setting_ranges(study, self.free_elements)
        self.parts: NetworkParts = NetworkParts(study.layout.parts.entries, ranges)
        """The network's elements, read again with every setting that may change."""
        self.throttles: list[int | None] = self._choose_throttles(ranges)
        """The element that is each route's throttle, if it has one. Any further chokes stay as open as they may be."""
        fluid = study.general_network.circuit.fluid
        equipment, _ = self.parts.stack_equipment()
        self.sampler: network.RouteSampler = self._build_sampler(equipment)
        """The network package's pressure traverse along the routes."""
        owners = self.sampler.step_elements
        self.stage_elements: NDArray = np.where(owners < 0, -1, owners % len(self.parts.elements))
        """The element at each stage of the traverse, or -1, with the shape (stages, routes)."""
        self.heat_capacities = np.asarray(network.compute_heat_capacity_rate(fluid, network.Rates(*np.eye(3))))
        """The heat capacity of a unit rate of oil, of water and of gas."""
        keys, spans = self._lay_out_columns(ranges, equipment)
        self.setting_keys: list[list[SettingKey | None]] = keys
        """For each route, the setting in each column after those of `RouteColumn`, or None for an unused column."""
        self.low: NDArray = spans[..., 0].copy()
        """The lower end of each column's range, with the shape (routes, columns). `variable_bounds` completes it."""
        self.high: NDArray = spans[..., 1].copy()
        """The upper end of each column's range, likewise."""

    def _choose_throttles(self, ranges: dict[SettingKey, tuple[float, float]]) -> list[int | None]:
        """Return each route's throttle: its first free choke, or else its first controlled choke, or else None."""
        free = self.free_elements
        chokes = self.parts.members["choke"].tolist()
        adjustable = {element for element in chokes if element in free or ("choke_opening", element) in ranges}
        throttles = []
        for route in self.routes:
            candidates = [element for element in route.elements if element in adjustable]
            throttles.append(min(candidates, key=lambda element: element not in free, default=None))
        return throttles

    def _build_sampler(self, equipment: network.Equipment) -> network.RouteSampler:
        """Return the pressure traverse of all routes, with the wells' routes in one group and the rest in another."""
        elements = self.parts.elements
        # A choke is free only in the routes whose throttle it is, so those routes get a free copy of it.
        with_copies = [*elements, *(element._replace(free=True) for element in elements)]
        from_wells: list[list[int]] = []
        from_junctions: list[list[int]] = []
        for route, throttle in zip(self.routes, self.throttles, strict=True):
            group = from_junctions if route.well is None else from_wells
            group.append([element + len(elements) if element == throttle else element for element in route.elements])
        return network.RouteSampler(
            [from_wells, from_junctions], with_copies, self.study.general_network.circuit.fluid, equipment
        )

    def _lay_out_columns(
        self, ranges: dict[SettingKey, tuple[float, float]], equipment: network.Equipment
    ) -> tuple[list[list[SettingKey | None]], NDArray]:
        """Return the setting in each route's setting columns, and all columns' ranges as (routes, columns, 2)."""
        keys: list[list[SettingKey | None]] = [[] for _ in self.routes]
        spans = [[(0.0, 0.0)] * len(RouteColumn) for _ in self.routes]
        kinds = zip(SETTING_AXES.items(), self.sampler.setting_items, equipment.settings, strict=True)
        for (quantity, axis), items, stated in kinds:
            for (_, route), item in np.ndenumerate(items):
                if item < 0:
                    keys[route].append(None)
                    spans[route].append((0.0, 0.0))
                    continue
                key = (quantity, int(self.parts.members[axis][item]))
                low, high = ranges.get(key, (stated[item], stated[item]))
                keys[route].append(key)
                # Chokes are sampled at their widest, and a throttle's further drop has a column of its own.
                spans[route].append((high if axis == "choke" else low, high))
        return keys, np.array(spans)

    def throttle_opening_key(self, route: int) -> tuple[str, int] | None:
        """Return ("choke_opening", index among the chokes) for a route's throttle, or None unless it has a Cv."""
        chokes = np.flatnonzero((self.parts.members["choke"] == self.throttles[route]) & self.parts.has_cv)
        return ("choke_opening", int(chokes[0])) if len(chokes) else None

    def is_rate_controlled(self, route: int) -> bool:
        """Return whether a route has a free pump or choke, which holds its well to a rate."""
        return not self.free_elements.isdisjoint(self.routes[route].elements)

    def variable_setting_columns(self, route: int) -> NDArray:
        """Return the indices of the columns that hold a route's variable equipment settings."""
        return len(RouteColumn) + np.flatnonzero((self.high > self.low)[route, len(RouteColumn) :])
