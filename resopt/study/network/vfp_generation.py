"""VFPPROD tables that are made of a route through the network."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

import network
from resopt.core.units import FRACTION, GAS_RATE, GAS_RATIO, LENGTH, PRESSURE, RATE, System
from resopt.schema import LiftTable, Place
from resopt.study.network.elements import Parts

_AXES = {
    "liquid_rates": RATE,
    "outlet_pressures": PRESSURE,
    "water_cuts": FRACTION,
    "gas_oil_ratios": GAS_RATIO,
    "lift_gas_rates": GAS_RATE,
}
_MAX_VALUES = 1_000_000


class Request(NamedTuple):
    """A table to be made."""

    number: int
    depth: float
    axes: list[NDArray]
    circuit: network.Circuit
    """The route alone."""
    lift: int
    """Which lift gas the last axis is of, or -1."""


def _route(place: Place, parts: Parts, inlet: str, outlet: str) -> list[int]:
    routes: dict[str, list[int]] = {inlet: []}
    ahead, again = [inlet], set()
    for node in ahead:
        for index, edge in enumerate(parts.edges):
            if edge.inlet == node != outlet and edge.outlet in routes:
                again.add(edge.outlet)
            elif edge.inlet == node != outlet:
                routes[edge.outlet] = [*routes[node], index]
                ahead.append(edge.outlet)
    if not (route := routes.get(outlet)) or again & {parts.edges[index].outlet for index in route}:
        raise place.error(f'there is not exactly one route from "{inlet}" to "{outlet}"; name two nodes that one joins')
    if free := [parts.edges[index].label for index in route if parts.edges[index].free]:
        raise place.error(f"{free[0]} has no frequency or opening; give it one, or leave it out of the route")
    return route


def read_request(
    place: Place,
    table: LiftTable,
    parts: Parts,
    terminals: Mapping[str, network.Terminal],
    fluid: network.Fluid,
    temperature: float,
) -> Request:
    """The stream enters at the temperature of a well that is the inlet, or else at `temperature`."""
    route = _route(place, parts, table.inlet, table.outlet)
    elements, edges = [parts.elements[i] for i in route], [parts.edges[i]._replace(open=True) for i in route]
    lifts = [element.lift for element in elements if element.lift >= 0]
    if len(lifts) > 1 or (table.lift_gas_rates and not lifts):
        raise place.error(f"the route has {len(lifts)} elements with lift_gas; a table by lift gas needs exactly one")
    equipment, _ = parts.equipment()
    stated = [f"{equipment.settings.lift_gas[lifts[0]] if lifts else 0} m3/d"]
    axes = [
        np.array([place.convert(key, x, unit) for x in getattr(table, key) or stated]) for key, unit in _AXES.items()
    ]
    for key, axis in zip(_AXES, axes, strict=True):
        positive = key in ("liquid_rates", "outlet_pressures")
        if (
            (np.diff(axis) <= 0).any()
            or axis[0] < 0
            or (positive and not axis[0])
            or (key == "water_cuts" and axis[-1] > 1)
        ):
            span = "above zero" if positive else 'from 0 to "100 %"' if key == "water_cuts" else "from zero"
            raise place.error(f"{key} must rise, {span}; correct them")
    if math.prod(map(len, axes)) > _MAX_VALUES:
        raise place.error(f"the table would have over {_MAX_VALUES:,} values; shorten its axes")
    shape = network.trace(edges, network.Ends((), [table.outlet], (), [table.inlet]))
    start = network.Terminal(
        0.0, temperature=terminals[table.inlet].temperature if table.inlet in terminals else temperature
    )
    pairs = [(edge.inlet, edge.outlet) for edge in edges]
    circuit, _ = network.assemble(shape, pairs, elements, dict.fromkeys(shape.nodes, start), fluid, equipment)
    rise = sum(rise for element in elements if element.conduit for _, rise in element.conduit.pieces)
    return Request(table.number, place.read(table, "depth", LENGTH, rise), axes, circuit, lifts[0] if lifts else -1)


@jax.jit
def _inlet_pressures(circuit: network.Circuit, lift: int, points: NDArray) -> jax.Array:
    def one(point: jax.Array) -> jax.Array:
        rate, pressure, cut, ratio, gas = point[:, None]
        lifts = jnp.where(jnp.arange(len(circuit.settings.lift_gas)) == lift, gas, circuit.settings.lift_gas)
        rates = network.Terminal(0.0, water_cut=cut, gas_oil_ratio=ratio).rates(rate)
        own = circuit._replace(settings=circuit.settings._replace(lift_gas=lifts))
        return network.march(own, rates, circuit.branches.start.temperature, pressure, 0 * rate).pressure[0, 0]

    return jax.lax.map(one, points, batch_size=min(len(points), 4096))


def _record(values: Sequence[float] | NDArray, first: str = "") -> list[str]:
    """Simulators read no further than column 132."""
    lines = [" ".join(f"{value:.7g}" for value in values[start : start + 8]) for start in range(0, len(values), 8)]
    return [
        f" {first if not index else ''}{line}{' /' * (index == len(lines) - 1)}" for index, line in enumerate(lines)
    ]


def table_text(request: Request, system: System) -> str:
    """The keyword, in the study's units."""
    points = np.array(list(product(*request.axes)))
    bhp = np.asarray(_inlet_pressures(request.circuit, request.lift, points)).reshape(
        [len(axis) for axis in request.axes]
    )
    liquid, gas = RATE.size(system), GAS_RATE.size(system)
    sizes = (liquid, PRESSURE.size(system), 1.0, gas / liquid, gas)
    head = f" {request.number} {request.depth / LENGTH.size(system):.7g} LIQ WCT GOR THP GRAT {system.upper()} BHP /"
    lines = [
        "VFPPROD",
        head,
        *(line for axis, size in zip(request.axes, sizes, strict=True) for line in _record(axis / size)),
    ]
    for place in np.ndindex(bhp.shape[1:]):
        lines += _record(bhp[:, *place] / sizes[1], " ".join(str(index + 1) for index in place) + " ")
    return "\n".join(lines) + "\n"
