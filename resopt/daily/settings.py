"""A network's settings: today's, those of a polished point, and the changes that lead from one to the other."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from resopt.daily.polish import Polished
from resopt.daily.surrogate import Column, Physics
from resopt.problem import QUANTITIES
from resopt.study import Changes, NetworkStudyData
from resopt.study.network import SETTINGS

_KEYS = {"pump_frequency": "frequency", "choke_opening": "opening", "lift_gas_rate": "lift_gas"}


class Setting(NamedTuple):
    """Of one control, in internal units. A well or a valve is open at 1."""

    kind: str
    name: str
    quantity: str
    value: float


def stated_settings(study: NetworkStudyData) -> dict[tuple[str, str, str], float]:
    """Today's value of everything that can be set, by kind, name and quantity."""
    parts, values = study.layout.parts, dict[tuple[str, str, str], float]()
    for well in study.wells:
        values |= {("well", well.name, "well_open"): float(well.open), ("well", well.name, "liquid_rate"): well.rate}
    for index in parts.members["valve"]:
        values["valve", parts.entries[index].keys.name, "valve_open"] = float(parts.edges[index].open)
    for (quantity, axis), own in zip(SETTINGS.items(), parts.settings, strict=True):
        for index, value in zip(parts.members[axis], own, strict=True):
            values[parts.entries[index].kind, parts.entries[index].keys.name, quantity] = value
    return values


def _closed_valves(physics: Physics, used: list[int]) -> set[int]:
    """A valve that no stream comes to stays as it is, unless others' streams could cross through it."""
    routes, edges = physics.routes, physics.parts.edges
    opened = {element for index in used for element in routes[index].valves}
    wet = {edges[element].inlet for index in used for element in routes[index].elements}
    ways = defaultdict[str, list[int]](list)
    for index, edge in enumerate(edges):
        ways[edge.inlet] += [index] * edge.open
    return {
        valve
        for valve in physics.study.choices.valves - opened
        if edges[valve].inlet in wet or not edges[valve].open or len(ways[edges[valve].inlet]) > 1
    }


def routing_settings(physics: Physics, used: Collection[int]) -> list[Setting]:
    """Return the wells and valves as they must be for some routes to flow, with all controlled lift gas turned off."""
    study, entries, choices = physics.study, physics.parts.entries, physics.study.choices
    wells, closed = {physics.routes[index].well for index in used}, _closed_valves(physics, list(used))
    settings = [
        Setting("well", well.name, "well_open", float(number in wells))
        for number, well in enumerate(study.wells)
        if not well.injects
    ]
    settings += [
        Setting("valve", entries[i].keys.name, "valve_open", float(i not in closed)) for i in sorted(choices.valves)
    ]
    lifted = [entries[element] for quantity, element in sorted(choices.ranges) if quantity == "lift_gas_rate"]
    return settings + [Setting(entry.kind, entry.keys.name, "lift_gas_rate", 0.0) for entry in lifted]


def settings_of(physics: Physics, polished: Polished) -> list[Setting]:
    """Return the controls that matter to a plan. Equipment that nothing flows through stays as it is."""
    study, entries, choices = physics.study, physics.parts.entries, physics.study.choices
    wells = {physics.routes[index].well: point for index, point in polished.routes.items()}
    settings = routing_settings(physics, polished.routes)
    settings += [
        Setting("well", study.wells[i].name, "liquid_rate", wells[i][Column.RATE])
        for i in sorted(choices.rates)
        if i in wells
    ]
    values: dict[tuple[str, int], float] = {}
    for index, point in polished.routes.items():
        values |= {key: value for key, value in zip(physics.settings[index], point[len(Column) :], strict=True) if key}
        if (throttle := physics.throttles[index]) in polished.openings:
            values["choke_opening", throttle] = min(polished.openings[throttle], values["choke_opening", throttle])
    for (quantity, element), value in sorted(values.items()):
        if (quantity, element) in choices.ranges:
            settings.append(Setting(entries[element].kind, entries[element].keys.name, quantity, float(value)))
    return list({setting[:3]: setting for setting in settings}.values())


def changes_of(study: NetworkStudyData, settings: list[Setting]) -> Changes:
    """An element that has been free is so no longer once it is set, and its well is then not held."""
    changes: Changes = defaultdict(dict)
    for kind, name, quantity, value in settings:
        if quantity in SETTINGS:
            changes[kind, name][_KEYS[quantity]] = QUANTITIES[quantity].dimension.exact(value)
        else:
            changes[kind, name] |= {"rate": value} if quantity == "liquid_rate" else {"open": bool(value)}
    entries, layout = study.layout.parts.entries, study.layout
    for well in study.wells:
        own = [entries[index] for index in layout.own_elements(well.name) if layout.parts.edges[index].free]
        if own and changes.get((own[0].kind, own[0].keys.name)):
            changes["well", well.name]["rate"] = np.nan
    return dict(changes)
