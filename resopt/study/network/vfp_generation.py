"""Generation of VFPPROD tables for a reservoir simulator, by pressure traverses along a route of the network."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

import network
from resopt.core.units import FRACTION, GAS_RATE, GAS_RATIO, LENGTH, PRESSURE, RATE, UnitSystem
from resopt.schema import InputContext, VfpRequestTable
from resopt.study.network.elements import NetworkParts

_AXIS_DIMENSIONS = {
    "liquid_rates": RATE,
    "outlet_pressures": PRESSURE,
    "water_cuts": FRACTION,
    "gas_oil_ratios": GAS_RATIO,
    "lift_gas_rates": GAS_RATE,
}
"""The keys of a `[[lift_tables]]` table that give the five axes, in the order of VFPPROD, with their dimensions."""
_MAX_TABLE_VALUES = 1_000_000
"""The greatest number of values in a table, each of which costs one pressure traverse."""
_BATCH_SIZE = 4096
"""The number of traverses that are computed together. A larger batch takes more memory."""
_VALUES_PER_LINE = 8
"""Lines of this many values stay within the 132 columns that simulators read."""


class VfpRequest(NamedTuple):
    """A validated request for one VFPPROD table, with the route whose pressure drop it tabulates."""

    number: int
    """The table's number in the deck."""
    datum_depth: float
    """The depth to which the table's BHP refers, in metres."""
    axes: list[NDArray]
    """The liquid rates, outlet pressures, water cuts, gas-oil ratios and lift gas rates, in internal units."""
    circuit: network.Circuit
    """The route as a network of one branch."""
    lift_gas_index: int
    """The index, among the network's gas lifts, of the one that the last axis varies, or -1 if the route has none."""


def _find_route(context: InputContext, parts: NetworkParts, inlet: str, outlet: str) -> list[int]:
    """Return the elements, in order, of the only route between two nodes. Every element on it must have a setting."""
    routes: dict[str, list[int]] = {inlet: []}
    reached_twice = set()
    nodes = [inlet]
    for node in nodes:
        if node == outlet:
            continue
        for index, edge in enumerate(parts.edges):
            if edge.inlet != node:
                continue
            if edge.outlet in routes:
                reached_twice.add(edge.outlet)
            else:
                routes[edge.outlet] = [*routes[node], index]
                nodes.append(edge.outlet)
    route = routes.get(outlet, [])
    edges = [parts.edges[index] for index in route]
    if not route or any(edge.outlet in reached_twice for edge in edges):
        raise context.error(
            f'there is not exactly one route from "{inlet}" to "{outlet}"; name two nodes that one route joins'
        )
    for edge in edges:
        if edge.free:
            raise context.error(f"{edge.label} has no frequency or opening; give it one, or leave it out of the route")
    return route


def _check_axis(context: InputContext, key: str, values: NDArray) -> None:
    """Raise `InputError` unless the values of a table's axis rise strictly, and lie in the quantity's range."""
    if key in ("liquid_rates", "outlet_pressures"):
        is_in_range = values[0] > 0
        allowed = "above zero"
    elif key == "water_cuts":
        is_in_range = values[0] >= 0 and values[-1] <= 1
        allowed = 'from 0 to "100 %"'
    else:
        is_in_range = values[0] >= 0
        allowed = "from zero"
    if (np.diff(values) <= 0).any() or not is_in_range:
        raise context.error(f"{key} must rise, {allowed}; correct them")


def _read_axes(context: InputContext, table: VfpRequestTable, default_lift_gas_rate: float) -> list[NDArray]:
    """Return a requested table's five axes in internal units. The default serves without `lift_gas_rates`."""
    default = [f"{default_lift_gas_rate} m3/d"]
    axes = {
        key: np.array([context.convert(key, value, dimension) for value in getattr(table, key) or default])
        for key, dimension in _AXIS_DIMENSIONS.items()
    }
    for key, values in axes.items():
        _check_axis(context, key, values)
    if math.prod(map(len, axes.values())) > _MAX_TABLE_VALUES:
        raise context.error(f"the table would have over {_MAX_TABLE_VALUES:,} values; shorten its axes")
    return list(axes.values())


def read_vfp_request(
    context: InputContext,
    table: VfpRequestTable,
    parts: NetworkParts,
    terminals: Mapping[str, network.Terminal],
    fluid: network.FluidModel,
    default_temperature: float,
) -> VfpRequest:
    """Validate one `[[lift_tables]]` table, and assemble its route as a network of its own with every element open.

    Args:
        context: The location of the table.
        table: The table.
        parts: The elements of the whole network.
        terminals: The network's terminals by name. If the route starts at one, the stream has its temperature.
        fluid: The network's fluid.
        default_temperature: The temperature of the stream at any other inlet, in degrees Celsius.
    """
    route = _find_route(context, parts, table.inlet, table.outlet)
    elements = [parts.elements[index] for index in route]
    edges = [parts.edges[index]._replace(open=True) for index in route]
    gas_lifts = [element.lift_gas_item for element in elements if element.lift_gas_item >= 0]
    if len(gas_lifts) > 1 or (table.lift_gas_rates and not gas_lifts):
        raise context.error(
            f"the route has {len(gas_lifts)} elements with lift_gas; a table by lift gas needs exactly one"
        )
    equipment, _ = parts.stack_equipment()
    axes = _read_axes(context, table, equipment.settings.lift_gas[gas_lifts[0]] if gas_lifts else 0)

    topology = network.build_graph(edges, network.TerminalNodes((), [table.outlet], (), [table.inlet]))
    temperature = terminals[table.inlet].temperature if table.inlet in terminals else default_temperature
    route_terminals = dict.fromkeys(topology.nodes, network.Terminal(0.0, temperature=temperature))
    node_pairs = [(edge.inlet, edge.outlet) for edge in edges]
    circuit, _ = network.assemble_circuit(topology, node_pairs, elements, route_terminals, fluid, equipment)
    total_rise = sum(rise for element in elements if element.pipe for _, rise in element.pipe.pieces)
    return VfpRequest(
        number=table.number,
        datum_depth=context.read(table, "depth", LENGTH, total_rise),
        axes=axes,
        circuit=circuit,
        lift_gas_index=gas_lifts[0] if gas_lifts else -1,
    )


@jax.jit
def _compute_inlet_pressures(circuit: network.Circuit, lift_gas_index: int, points: NDArray) -> jax.Array:
    """Compute a route's inlet pressure in bar at each row of `points`, which has a value of each of the five axes."""

    def traverse(point: jax.Array) -> jax.Array:
        liquid_rate, outlet_pressure, water_cut, gas_oil_ratio, lift_gas_rate = point[:, None]
        is_varied = jnp.arange(len(circuit.settings.lift_gas)) == lift_gas_index
        lift_gas_rates = jnp.where(is_varied, lift_gas_rate, circuit.settings.lift_gas)
        rates = network.Terminal(0.0, water_cut=water_cut, gas_oil_ratio=gas_oil_ratio).rates(liquid_rate)
        route = circuit._replace(settings=circuit.settings._replace(lift_gas=lift_gas_rates))
        profile = network.traverse_branches(
            route, rates, circuit.branches.start.temperature, outlet_pressure, 0 * liquid_rate
        )
        return profile.pressure[0, 0]

    return jax.lax.map(traverse, points, batch_size=min(len(points), _BATCH_SIZE))


def _format_record(values: Sequence[float] | NDArray, prefix: str = "") -> list[str]:
    """Return the lines of one deck record: a prefix, the values to seven digits, and the closing slash."""
    lines = [
        " ".join(f"{value:.7g}" for value in values[start : start + _VALUES_PER_LINE])
        for start in range(0, len(values), _VALUES_PER_LINE)
    ]
    lines[0] = prefix + lines[0]
    lines[-1] += " /"
    return [f" {line}" for line in lines]


def generate_vfp_keyword(request: VfpRequest, system: UnitSystem) -> str:
    """Compute a requested table's pressures, and return the text of its VFPPROD keyword in a unit system."""
    points = np.array(list(product(*request.axes)))
    pressures = _compute_inlet_pressures(request.circuit, request.lift_gas_index, points)
    bhp = np.asarray(pressures).reshape([len(axis) for axis in request.axes])
    liquid_size = RATE.unit_size(system)
    gas_size = GAS_RATE.unit_size(system)
    pressure_size = PRESSURE.unit_size(system)
    axis_unit_sizes = (liquid_size, pressure_size, 1.0, gas_size / liquid_size, gas_size)
    depth = request.datum_depth / LENGTH.unit_size(system)
    lines = ["VFPPROD", f" {request.number} {depth:.7g} LIQ WCT GOR THP GRAT {system.upper()} BHP /"]
    for axis, size in zip(request.axes, axis_unit_sizes, strict=True):
        lines += _format_record(axis / size)
    # Each further record has the positions on the other four axes, counted from 1, and a pressure for every rate.
    for position in np.ndindex(bhp.shape[1:]):
        prefix = "".join(f"{index + 1} " for index in position)
        lines += _format_record(bhp[:, *position] / pressure_size, prefix)
    return "\n".join(lines) + "\n"
