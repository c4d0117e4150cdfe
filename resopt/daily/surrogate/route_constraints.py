"""The constraints that each route has to keep while it flows, and the cases that the surrogate cannot represent."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

import network
from resopt.daily.surrogate.route_layout import RouteLayout
from resopt.daily.surrogate.route_quantities import RouteQuantityKey
from resopt.daily.surrogate.routes import Route
from resopt.problem import QUANTITIES, Limit

TABLE_RANGE_LABEL = "the range of the"
"""The words with which the label of a constraint starts if it keeps a route within a VFP table."""
_PRESSURE_DEPENDENT_SUFFIXES = ("_pressure", "_drop", "_velocity", "_ratio", "_opening", "THP")
"""A limit on a quantity whose name ends so is taken to change with the pressure, and so with a choke upstream."""
_INFLOW_QUANTITIES = ("oil_rate", "water_rate", "liquid_rate", "gas_rate", "bhp", "drawdown")
"""The quantities of a well that its rate alone decides, whatever the network downstream."""
_ALWAYS_KEPT = (("choke_pressure_drop", -1, 0), ("choke_opening", 1, 1))
"""The quantity, sign and bound of limits that every operating point keeps by construction."""
_SONIC_SHARE = 0.995
"""A route keeps to this share of `network.MAX_ACCELERATION_SHARE`, the cap on acceleration's part in a pipe's drop."""
_MIN_PRESSURE = 0.03
"""The least pressure in bar anywhere on a route, which keeps a plan clear of a vacuum."""
_MIN_PRESSURE_SCALE = 10.0
"""The bar in one unit of the output that holds a route's least pressure."""
_SINGLE_VALUE_TOLERANCE = 5e-4
"""A table's axis with a single value is widened by this share, since a spline cannot meet the value exactly."""


class RouteConstraint(NamedTuple):
    """An upper or lower bound on one quantity of a route, which applies while the route flows."""

    key: RouteQuantityKey
    sign: int
    """1 for an upper bound, and -1 for a lower one."""
    bound: float
    """The bound, in internal units."""
    scale: float
    """The size of the quantity, of which a violation is measured as a fraction."""
    label: str
    """The constraint in the words of a message."""


_StatedConstraints = dict[tuple[str | None, int | None], list[RouteConstraint]]
"""The constraints from a study's limits, by kind of place ("well", "node", "element" and so on) and its index."""


def describe_limit(layout: RouteLayout, limit: Limit) -> str:
    """Return a limit's label in a user's words and units, such as 'the max drawdown of well "A" (40 bar)'."""
    axis, dimension, description = QUANTITIES[limit.quantity]
    subject = f' of {axis} "{layout.study.names[axis][limit.element]}"' if axis else ""
    shown = dimension.format_value(limit.bound, layout.study.context.system)
    return f"the {'min' if limit.sign < 0 else 'max'} {description}{subject} ({shown})"


def is_set_by_rate(constraint: RouteConstraint) -> bool:
    """Return whether a constraint is on a quantity that a well's rate alone decides, such as its water or drawdown."""
    return isinstance(constraint.key, tuple) and constraint.key[0] in _INFLOW_QUANTITIES


def _depends_on_pressure(constraint: RouteConstraint) -> bool:
    """Return whether a constraint is on a quantity of an element or node that changes with the pressure there."""
    if isinstance(constraint.key, str):
        return False
    quantity, _ = constraint.key
    return quantity.endswith(_PRESSURE_DEPENDENT_SUFFIXES) or quantity.startswith("pump")


def find_well_rate_caps(layout: RouteLayout) -> list[tuple[RouteQuantityKey, int, float]]:
    """Return the most oil, water, liquid and gas that one well may give, by the limits on the field and separators.

    Each is a key, the sign 1 of an upper bound, and a rate in m3/d, which is infinite if nothing limits the phase.
    """
    caps: list[tuple[RouteQuantityKey, int, float]] = []
    separators = range(len(layout.study.names["separator"]))
    maxima = {(limit.quantity, limit.element): limit.bound for limit in layout.study.limits if limit.sign > 0}
    for phase in ("oil", "water", "liquid", "gas"):
        produced = maxima.get((f"field_{phase}_rate", 0), np.inf)
        separated = sum(maxima.get((f"separator_{phase}_rate", separator), np.inf) for separator in separators)
        handled = maxima.get((f"field_handled_{phase}_rate", 0), np.inf)
        caps.append((phase, 1, min(produced, separated, handled)))
    return caps


def _build_table_constraints(layout: RouteLayout, element: int) -> list[RouteConstraint]:
    """Return the constraints that keep a route within the axes of the VFP table at an element."""
    parts = layout.parts
    table = parts.tables[parts.elements[element].item]
    # An injection table has only a rate and a THP.
    names = network.VFP_AXES[:2] if table.is_injection else network.VFP_AXES
    constraints = []
    for name, axis in zip(names, table.axes, strict=False):
        scale = axis[-1] or 1.0
        label = f"{TABLE_RANGE_LABEL} {name} in {parts.edges[element].label}"
        tolerance = _SINGLE_VALUE_TOLERANCE * scale if len(axis) == 1 else 0.0
        if axis[0] > 0:
            constraints.append(RouteConstraint((name, element), -1, axis[0] - tolerance, scale, label))
        if name == "THP" or table.phase_weights.any():
            constraints.append(RouteConstraint((name, element), 1, axis[-1] + tolerance, scale, label))
    return constraints


def _group_stated_limits(layout: RouteLayout) -> _StatedConstraints:
    """Return the study's limits as route constraints, grouped by the well, node or element that each is on."""
    members = layout.parts.members
    stated: _StatedConstraints = defaultdict(list)
    for limit in layout.study.limits:
        if (limit.quantity, limit.sign, limit.bound) in _ALWAYS_KEPT:
            continue
        axis = QUANTITIES[limit.quantity].axis
        key = (limit.quantity, limit.element)
        constraint = RouteConstraint(key, limit.sign, limit.bound, limit.scale, describe_limit(layout, limit))
        if axis in members:
            stated["element", int(members[axis][limit.element])].append(constraint)
        else:
            stated[axis, limit.element].append(constraint)
    return stated


def _build_fixed_rate_constraints(layout: RouteLayout, index: int) -> list[RouteConstraint]:
    """Return the two bounds that hold a rate-controlled well at its stated rate, unless that rate is a control."""
    route = layout.routes[index]
    if (
        route.well is None
        or not layout.is_rate_controlled(index)
        or route.well in layout.study.daily_controls.rate_controlled_wells
    ):
        return []
    rate = layout.study.wells[route.well].target_rate
    if not np.isfinite(rate):
        return []
    return [
        RouteConstraint("liquid", sign, rate, max(rate, 1.0), f'the liquid_rate of well "{route.origin}"')
        for sign in (-1, 1)
    ]


def build_route_constraints(layout: RouteLayout) -> tuple[list[list[RouteConstraint]], list[bool]]:
    """Return the constraints of each route, and for each route whether one depends on how far its throttle is closed.

    A well's throttle is an input of its surrogate only if a constraint does depend on it.
    """
    parts = layout.parts
    stated = _group_stated_limits(layout)
    nodes = {name: index for index, name in enumerate(layout.study.names["node"])}
    by_route = []
    needs_throttle_input = []
    for index, (route, throttle) in enumerate(zip(layout.routes, layout.throttles, strict=True)):
        where = f'on the way from "{route.origin}" to "{route.end}"'
        constraints = [
            RouteConstraint(
                "kinetic", 1, _SONIC_SHARE * network.MAX_ACCELERATION_SHARE, 1.0, f"the speed of sound {where}"
            ),
            RouteConstraint("min_pressure", -1, _MIN_PRESSURE, _MIN_PRESSURE_SCALE, f"a pressure above zero {where}"),
            *stated["well", route.well],
            *stated["node", nodes[route.origin]],
            *_build_fixed_rate_constraints(layout, index),
        ]
        first_from_throttle = None
        for element in route.elements:
            if element == throttle:
                first_from_throttle = len(constraints)
            constraints += stated["element", element]
            if parts.entries[element].kind == "table":
                constraints += _build_table_constraints(layout, element)
            outlet = parts.edges[element].outlet
            if outlet != route.end:
                constraints += stated["node", nodes[outlet]]
        from_throttle = [] if first_from_throttle is None else constraints[first_from_throttle:]
        by_route.append(constraints)
        needs_throttle_input.append(any(map(_depends_on_pressure, from_throttle)))
    return by_route, needs_throttle_input


def _find_reversible_cross_overs(layout: RouteLayout) -> list[Route]:
    """Return the routes between junctions that no valve controls, and that the network solver may reverse."""
    reversible = {edge for run in layout.study.layout.graph.branches if run.twin_of >= 0 for edge in run.edges}
    cross_overs = []
    for junction in layout.junctions.values():
        leaving = [layout.routes[index] for index in junction.outflows]
        # A stream that comes back needs another way out, which a parallel pipe to the same place is not.
        if len({route.end for route in leaving}) > 1:
            cross_overs += [route for route in leaving if not route.valves and reversible.issuperset(route.elements)]
    return cross_overs


def describe_omission(layout: RouteLayout, constraints: list[list[RouteConstraint]]) -> str | None:
    """Return words for a message on an option that the surrogate lacks and a better plan might use, or else None.

    There are two such options. The surrogate lets a pipe flow only from its inlet to its outlet. And only the first
    controlled choke of a route throttles, though a second choke could help to hold a limit between the two.
    """
    edges = layout.parts.edges
    if cross_overs := _find_reversible_cross_overs(layout):
        return f"{edges[cross_overs[0].elements[0]].label} may flow backwards, which the surrogate leaves out"
    controlled = {
        element for quantity, element in layout.study.daily_controls.setting_ranges if quantity == "choke_opening"
    }
    for route, throttle, route_constraints in zip(layout.routes, layout.throttles, constraints, strict=True):
        other_chokes = [element for element in route.elements if element in controlled and element != throttle]
        if other_chokes and any(map(_depends_on_pressure, route_constraints)):
            return f"{edges[other_chokes[0]].label} is a second controlled choke in its route, and stays open"
    return None
