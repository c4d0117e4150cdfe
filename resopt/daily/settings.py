"""The settings of a network's wells, valves and equipment: today's, a plan's, and the changes that apply a plan."""

from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from resopt.daily.polish import PolishedPlan
from resopt.daily.surrogate import RouteColumn, RoutePhysics
from resopt.problem import QUANTITIES
from resopt.study import NetworkStudyData, SettingChanges
from resopt.study.network import SETTING_AXES

_STUDY_KEYS = {"pump_frequency": "frequency", "choke_opening": "opening", "lift_gas_rate": "lift_gas"}
"""The key by which a study's entry for an element states each setting."""

DailyControlKey = tuple[str, str, str]
"""What identifies a control: the kind of well or element, its name, and the quantity."""


class DailySetting(NamedTuple):
    """The value of one control of a well or of an element."""

    kind: str
    """The kind of thing that is set: "well", "valve", "pump" and so on."""
    name: str
    quantity: str
    value: float
    """The value in internal units. A well or a valve is open at 1, and shut at 0."""

    @property
    def key(self) -> DailyControlKey:
        """The kind, name and quantity, which identify the control."""
        return self.kind, self.name, self.quantity


def make_element_setting(physics: RoutePhysics, element: int, quantity: str, value: float) -> DailySetting:
    """Return the setting of a quantity on the element with this index."""
    entry = physics.parts.entries[element]
    return DailySetting(entry.kind, entry.keys.name, quantity, value)


def read_stated_settings(study: NetworkStudyData) -> dict[DailyControlKey, float]:
    """Return today's value of everything that can be set, as the study states it. An unstated value is NaN."""
    parts = study.layout.parts
    values: dict[DailyControlKey, float] = {}
    for well in study.wells:
        values["well", well.name, "well_open"] = float(well.is_open)
        values["well", well.name, "liquid_rate"] = well.target_rate
    for valve in parts.members["valve"]:
        values["valve", parts.entries[valve].keys.name, "valve_open"] = float(parts.edges[valve].open)
    for (quantity, axis), stated in zip(SETTING_AXES.items(), parts.settings, strict=True):
        for element, value in zip(parts.members[axis], stated, strict=True):
            values[parts.entries[element].kind, parts.entries[element].keys.name, quantity] = value
    return values


def _find_closed_valves(physics: RoutePhysics, flowing_routes: Collection[int]) -> set[int]:
    """Return the controlled valves that are closed when exactly these routes flow.

    A valve that no stream comes to stays as it is, unless other streams could cross through it.
    """
    routes = physics.routes
    edges = physics.parts.edges
    in_use = {valve for route in flowing_routes for valve in routes[route].valves}
    nodes_with_flow = {edges[element].inlet for route in flowing_routes for element in routes[route].elements}
    open_exit_counts = Counter(edge.inlet for edge in edges if edge.open)
    closed = set()
    for valve in physics.study.daily_controls.switchable_valves - in_use:
        inlet = edges[valve].inlet
        if inlet in nodes_with_flow or not edges[valve].open or open_exit_counts[inlet] > 1:
            closed.add(valve)
    return closed


def derive_routing_settings(physics: RoutePhysics, flowing_routes: Collection[int]) -> list[DailySetting]:
    """Return the wells and valves as they must be for some routes to flow, with all controlled lift gas turned off."""
    study = physics.study
    flowing_wells = {physics.routes[route].well for route in flowing_routes}
    closed = _find_closed_valves(physics, flowing_routes)
    settings = []
    for index, well in enumerate(study.wells):
        if not well.is_injector:
            settings.append(DailySetting("well", well.name, "well_open", float(index in flowing_wells)))
    for valve in sorted(study.daily_controls.switchable_valves):
        name = physics.parts.entries[valve].keys.name
        settings.append(DailySetting("valve", name, "valve_open", float(valve not in closed)))
    for quantity, element in sorted(study.daily_controls.setting_ranges):
        if quantity == "lift_gas_rate":
            settings.append(make_element_setting(physics, element, quantity, 0.0))
    return settings


def derive_plan_settings(physics: RoutePhysics, plan: PolishedPlan) -> list[DailySetting]:
    """Return the settings of the controls that matter to a plan. Equipment that nothing flows through is left out."""
    study = physics.study
    settings = derive_routing_settings(physics, plan.points)
    well_points = {physics.routes[route].well: point for route, point in plan.points.items()}
    for well in sorted(study.daily_controls.rate_controlled_wells):
        if well in well_points:
            settings.append(
                DailySetting("well", study.wells[well].name, "liquid_rate", well_points[well][RouteColumn.RATE])
            )
    values: dict[tuple[str, int], float] = {}
    for route, point in plan.points.items():
        for key, value in zip(physics.setting_keys[route], point[len(RouteColumn) :], strict=True):
            if key is not None:
                values[key] = value
        throttle = physics.throttles[route]
        if throttle in plan.openings:
            values["choke_opening", throttle] = min(plan.openings[throttle], values["choke_opening", throttle])
    for (quantity, element), value in sorted(values.items()):
        if (quantity, element) in study.daily_controls.setting_ranges:
            settings.append(make_element_setting(physics, element, quantity, float(value)))
    # The lift gas of a route that flows replaces the zero from the routing's settings.
    return list({setting.key: setting for setting in settings}.values())


def convert_to_changes(study: NetworkStudyData, settings: list[DailySetting]) -> SettingChanges:
    """Return settings as changes to the study's entries, for `with_changes`.

    A free pump or choke that is given a setting is no longer free, so its well loses its target rate.
    """
    changes: SettingChanges = defaultdict(dict)
    for setting in settings:
        entry = changes[setting.kind, setting.name]
        if setting.quantity in SETTING_AXES:
            entry[_STUDY_KEYS[setting.quantity]] = QUANTITIES[setting.quantity].dimension.format_exact(setting.value)
        elif setting.quantity == "liquid_rate":
            entry["rate"] = setting.value
        else:
            entry["open"] = bool(setting.value)
    parts = study.layout.parts
    for well in study.wells:
        free = [parts.entries[element] for element in study.layout.own_elements(well.name) if parts.edges[element].free]
        if free and changes.get((free[0].kind, free[0].keys.name)):
            changes["well", well.name]["rate"] = np.nan
    return dict(changes)
