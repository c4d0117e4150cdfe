"""The limits that each route has to keep when it flows."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

import network
from resopt.daily.surrogate.route_physics import Physics
from resopt.daily.surrogate.route_quantities import Key
from resopt.daily.surrogate.routes import Route
from resopt.problem import QUANTITIES, Limit

_SET_BY_PRESSURE = ("_pressure", "_drop", "_velocity", "_ratio", "_opening", "THP")
_OF_INFLOW = ("oil_rate", "water_rate", "liquid_rate", "gas_rate", "bhp", "drawdown")


class Rule(NamedTuple):
    """One side of a bound, which a violation is a fraction `scale` of."""

    key: Key
    sign: int
    bound: float
    scale: float
    label: str


def label_of(physics: Physics, limit: Limit) -> str:
    """As a user would name it."""
    axis, dimension, description = QUANTITIES[limit.quantity]
    subject = f' of {axis} "{physics.study.names[axis][limit.element]}"' if axis else ""
    shown = dimension.show(limit.bound, physics.study.place.system)
    return f"the {'min' if limit.sign < 0 else 'max'} {description}{subject} ({shown})"


def is_set_by_rate(rule: Rule) -> bool:
    """Return whether a rule is on something that a well's rate alone decides, such as its water or its drawdown."""
    return isinstance(rule.key, tuple) and rule.key[0] in _OF_INFLOW


def _depends_on_pressure(rule: Rule) -> bool:
    return rule.key[0].endswith(_SET_BY_PRESSURE) or rule.key[0].startswith("pump")


def field_caps(physics: Physics) -> list[tuple[Key, int, float]]:
    """Return the key, the sign and the bound of each total that one well cannot exceed, since all together may not."""
    caps: list[tuple[Key, int, float]] = []
    separators = physics.study.names["separator"]
    bounds = {(limit.quantity, limit.element): limit.bound for limit in physics.study.limits if limit.sign > 0}
    for phase in ("oil", "water", "liquid", "gas"):
        capacity = sum(bounds.get((f"separator_{phase}_rate", index), np.inf) for index in range(len(separators)))
        handled = bounds.get((f"field_handled_{phase}_rate", 0), np.inf)
        caps.append((phase, 1, min(bounds.get((f"field_{phase}_rate", 0), np.inf), capacity, handled)))
    return caps


def _of_tables(physics: Physics, element: int) -> list[Rule]:
    parts, rules = physics.parts, []
    table = parts.tables[parts.elements[element].item]
    for name, axis in zip(network.AXES[: 2 if table.injects else None], table.axes, strict=False):
        scale, label = axis[-1] or 1.0, f"the range of the {name} in {parts.edges[element].label}"
        room = 5e-4 * scale * (len(axis) == 1)
        rules += [Rule((name, element), -1, axis[0] - room, scale, label)] * bool(axis[0] > 0)
        rules += [Rule((name, element), 1, axis[-1] + room, scale, label)] * (
            name == "THP" or bool(table.measures.any())
        )
    return rules


def rules_of(physics: Physics) -> tuple[list[list[Rule]], list[bool]]:
    """By route: its rules, and whether any of them depends on how far its throttle is closed."""
    study, parts, stated = physics.study, physics.parts, defaultdict[tuple, list[Rule]](list)
    for limit in study.limits:
        axis = QUANTITIES[limit.quantity].axis
        place = int(parts.members[axis][limit.element]) if axis in parts.members else limit.element
        always = (limit.quantity, limit.sign, limit.bound) in (("choke_pressure_drop", -1, 0), ("choke_opening", 1, 1))
        rule = Rule((limit.quantity, limit.element), limit.sign, limit.bound, limit.scale, label_of(physics, limit))
        stated["element" if axis in parts.members else axis, place] += [rule] * (not always)
    nodes, found, throttled = {name: index for index, name in enumerate(study.names["node"])}, [], []
    for index, (route, throttle) in enumerate(zip(physics.routes, physics.throttles, strict=True)):
        way = f'on the way from "{route.origin}" to "{route.end}"'
        rules = [
            Rule("kinetic", 1, 0.995 * network.CRITICAL, 1.0, f"the speed of sound {way}"),
            Rule("least_pressure", -1, 0.03, 10.0, f"a pressure above zero {way}"),
            *stated["well", route.well],
            *stated["node", nodes[route.origin]],
        ]
        if route.well is not None and physics.is_held(index) and route.well not in study.choices.rates:
            rate, label = study.wells[route.well].rate, f'the liquid_rate of well "{route.origin}"'
            rules += [Rule("liquid", sign, rate, max(rate, 1.0), label) for sign in (-1, 1) if np.isfinite(rate)]
        after = np.inf
        for element in route.elements:
            after = len(rules) if element == throttle else after
            rules += stated["element", element] + (
                _of_tables(physics, element) if parts.entries[element].kind == "table" else []
            )
            if (node := parts.edges[element].outlet) != route.end:
                rules += stated["node", nodes[node]]
        throttled.append(any(_depends_on_pressure(rule) for number, rule in enumerate(rules) if number >= after))
        found.append(rules)
    return found, throttled


def _reversible_cross_overs(physics: Physics) -> list[Route]:
    """Return the routes between junctions that no valve controls, and that the network solver may reverse."""
    reversible = {edge for run in physics.study.layout.shape.runs if run.twin_of >= 0 for edge in run.edges}
    found = []
    for junction in physics.junctions.values():
        leaving = [physics.routes[index] for index in junction.outflows]
        # A stream that comes back needs another way out, which a parallel pipe to the same place is not.
        if len({route.end for route in leaving}) > 1:
            found += [route for route in leaving if not route.valves and reversible.issuperset(route.elements)]
    return found


def omission_of(physics: Physics, rules: list[list[Rule]]) -> str | None:
    """Return what the surrogate leaves out that a better plan might use, if there is such a thing.

    Only the first controlled choke of a route throttles. A second one can only help to keep a limit on the way.
    A stream goes only the way that its pipe is stated.
    """
    edges = physics.parts.edges
    if cross_overs := _reversible_cross_overs(physics):
        return f"{edges[cross_overs[0].elements[0]].label} may flow backwards, which the surrogate leaves out"
    controlled = {element for quantity, element in physics.study.choices.ranges if quantity == "choke_opening"}
    for route, throttle, own in zip(physics.routes, physics.throttles, rules, strict=True):
        others = [element for element in route.elements if element in controlled and element != throttle]
        if others and any(_depends_on_pressure(rule) for rule in own):
            return f"{edges[others[0]].label} is a second controlled choke in its route, and stays open"
    return None
