"""Seeded random gathering networks, and a way to solve many with few compiled programs."""

from typing import Any, NamedTuple

import jax
import numpy as np

import network
import resopt
from network.topology import BranchEnds, plan_eliminations
from resopt.api.wrapper import unwrap
from resopt.steady_state.diagnosis import classify_wells, diagnose_failure
from resopt.study.network import NetworkLayout

_PADDED_STAGES = 64
"""Every circuit is padded to this many stages along a branch, so that circuits share their compiled programs."""
_PADDED_FRONT = 4
"""A manifold is joined to none but the three before it, so no front of the elimination has more junctions than this."""
_SEA = {"heat_transfer": 4, "ambient_temperature": 5}
"""The heat loss of a pipe on the sea bed, in W/m2/K and degrees Celsius."""
_WELLS_PER_TRUNK = 32
"""In a connected network, so many wells share a trunk line and its riser."""
_IDLE_BRANCH = {
    "inlet": -1,
    "outlet": -1,
    "twin": -1,
    "live": False,
    "onward": False,
    "looped": False,
    "rate_controlled": False,
}
"""The fields of `Branches` that make a padding branch shut and unconnected."""
_IMBALANCE_RATE_FLOOR = 10
"""This rate in m3/d is added to a node's throughput, so that a node without flow has a relative imbalance too."""


def _make_pipe(name: str, inlet: str, outlet: str, length: float, rise: float, diameter: float, **more: Any) -> dict:
    """Return an entry of the table `pipes`, with its dimensions in metres and any further keys."""
    return {"name": name, "inlet": inlet, "outlet": outlet, "length": length, "rise": rise, "diameter": diameter} | more


def _add_well(tables: dict, name: str, manifold: str, min_gradient: float, random: np.random.Generator) -> None:
    """Add a random well with its tubing, choke and flowline to a network's tables.

    The well flows naturally, by gas lift or by a pump. Some wells are too weak to flow, and some are shut.
    """
    uniform = random.uniform
    kind = random.choice(["natural", "gas lift", "pump"], p=[0.6, 0.25, 0.15])
    depth = uniform(1200, 3000)
    well = {
        "name": name,
        "reservoir_pressure": depth * uniform(min_gradient, min_gradient + 0.045),
        "productivity": np.exp(uniform(np.log(2), np.log(25))),
        "inflow": str(random.choice(["linear", "vogel", "composite"])),
        "water_cut": uniform(0, 0.9),
        "gas_oil_ratio": uniform(10, 60) if kind == "pump" else np.exp(uniform(np.log(30), np.log(300))),
        "open": bool(uniform() > 0.03),
    }
    if kind == "natural" and uniform() < 0.15:
        well |= {"coning_rate": 100.0, "coning_point": [600.0, 2 * well["gas_oil_ratio"]]}
    tables["wells"].append(well)
    bottom = name
    if kind == "pump":
        bottom = f"{name} pump"
        rate = 40 * well["productivity"]
        envelope = {"min_frequency": 35, "max_frequency": 75, "min_rate": 0.5 * rate, "max_rate": 1.3 * rate}
        curve = {"stages": int(depth / uniform(15, 30)), "stage_head": [10, -1 / rate, -2.5 / rate**2]}
        pump = {"name": name, "inlet": name, "outlet": bottom, "frequency": uniform(45, 65)}
        tables["pumps"].append(pump | curve | envelope)
    tubing_keys = {"heat_transfer": uniform(3, 15), "ambient_temperature": [80, 10]}
    if kind == "gas lift":
        tubing_keys["lift_gas"] = uniform(1e4, 8e4)
    diameter = float(random.choice([0.076, 0.089, 0.102, 0.125]))
    length = depth * uniform(1, 1.3)
    head = f"{name} head"
    line = f"{name} line"
    tables["pipes"].append(_make_pipe(f"{name} tubing", bottom, head, length, depth, diameter, **tubing_keys))
    tables["chokes"].append({"name": name, "inlet": head, "outlet": line, "cv": 80, "opening": uniform(0.15, 1)})
    tables["pipes"].append(_make_pipe(line, line, manifold, uniform(100, 2000), uniform(-30, 30), 0.15))


def _add_manifold_outlet(
    tables: dict, index: int, depths: np.ndarray, well_counts: np.ndarray, random: np.random.Generator
) -> None:
    """Add the pipe that drains a manifold: a line to an earlier manifold, or a riser that may have a twin.

    `well_counts` holds the number of wells that flow through each manifold. It sizes the pipe, and is updated.
    """
    uniform = random.uniform
    manifold = f"M{index}"
    diameter = 0.09 * well_counts[index] ** 0.42 * uniform(1, 1.5)
    neighbour = int(random.integers(max(index - 3, 0), max(index, 1)))
    if index >= len(tables["separators"]) and uniform() < 0.3:
        well_counts[neighbour] += well_counts[index]
        rise = depths[index] - depths[neighbour]
        length = uniform(500, 4000)
        tables["pipes"].append(_make_pipe(manifold, manifold, f"M{neighbour}", length, rise, diameter, **_SEA))
        return
    separator = f"S{index % len(tables['separators'])}"
    rise = depths[index]
    length = rise + uniform(100, 3000)
    tables["pipes"].append(_make_pipe(manifold, manifold, separator, length, rise, diameter, **_SEA))
    if uniform() < 0.2:
        twin_diameter = diameter * uniform(0.6, 1)
        tables["pipes"].append(_make_pipe(f"{manifold} twin", manifold, separator, length, rise, twin_diameter, **_SEA))


def _add_cross_over(tables: dict, index: int, depths: np.ndarray, random: np.random.Generator) -> None:
    """Join a manifold to an earlier one, in either direction, by a pipe and a valve that may be closed or one-way."""
    uniform = random.uniform
    neighbour = int(random.integers(max(index - 3, 0), index))
    ends = [f"M{index}", f"M{neighbour}"]
    rise = depths[index] - depths[neighbour]
    if uniform() >= 0.5:
        ends.reverse()
        rise = -rise
    inlet, outlet = ends
    middle = f"X{index}"
    valve = {"open": bool(uniform() > 0.15), "check": bool(uniform() < 0.15)}
    tables["valves"].append({"name": f"M{index}", "inlet": inlet, "outlet": middle, **valve})
    tables["pipes"].append(_make_pipe(middle, middle, outlet, uniform(300, 3000), rise, uniform(0.1, 0.25), **_SEA))


def random_network(seed: int, wells: int | None = None, min_gradient: float = 0.075) -> dict:
    """Draw a study's table `network`: manifolds of about eight wells, with risers, twin lines and cross-overs.

    Args:
        seed: The seed, which decides the whole network.
        wells: The number of wells. By default it is drawn log-uniformly from 2 to 200.
        min_gradient: The lowest reservoir pressure, in bar for each metre of depth.
    """
    random = np.random.default_rng(seed)
    uniform = random.uniform
    wells = wells or round(np.exp(uniform(np.log(2), np.log(200))))
    manifolds = max(2, round(wells / 8))
    tables: dict = {key: [] for key in ("wells", "pipes", "pumps", "chokes", "valves")}
    tables["fluid"] = {"oil_density": uniform(810, 900), "gas_gravity": uniform(0.65, 0.85), "temperature": 80}
    separators = random.integers(1, min(manifolds, 3) + 1)
    tables["separators"] = [{"name": f"S{n}", "pressure": uniform(8, 30)} for n in range(separators)]
    well_manifolds = np.r_[np.arange(manifolds), random.integers(manifolds, size=wells - manifolds)]
    for index, manifold in enumerate(well_manifolds):
        _add_well(tables, f"W{index}", f"M{manifold}", min_gradient, random)
    depths = uniform(100, 600) + uniform(-30, 30, manifolds)
    well_counts = np.bincount(well_manifolds)
    for index in reversed(range(manifolds)):
        _add_manifold_outlet(tables, index, depths, well_counts, random)
        if index and (index == 1 or uniform() < 0.4):
            _add_cross_over(tables, index, depths, random)
    return tables


def random_connected_network(seed: int, wells: int, min_gradient: float = 0.075, wells_per_manifold: int = 8) -> dict:
    """Draw a table `network` that is one connected group: manifolds on trunk lines, with loops and cross-overs.

    Each trunk line gathers about `_WELLS_PER_TRUNK` wells, manifold by manifold, and ends in a riser. A cross-over
    joins it to the trunk line before, and some manifolds have a second line that passes by the next manifold.
    """
    random = np.random.default_rng(seed)
    uniform = random.uniform
    manifolds = round(wells / wells_per_manifold)
    per_trunk = _WELLS_PER_TRUNK // wells_per_manifold
    tables: dict = {key: [] for key in ("wells", "pipes", "pumps", "chokes", "valves")}
    tables["fluid"] = {"oil_density": uniform(810, 900), "gas_gravity": uniform(0.65, 0.85), "temperature": 80}
    tables["separators"] = [{"name": "S", "pressure": uniform(8, 30)}]
    for index in range(wells):
        _add_well(tables, f"W{index}", f"M{index % manifolds}", min_gradient, random)
    depths = uniform(100, 600) + uniform(-5, 5, manifolds)

    def join(name: str, inlet: int, outlet: int, length: float, diameter: float) -> None:
        rise = depths[inlet] - depths[outlet]
        tables["pipes"].append(_make_pipe(name, f"M{inlet}", f"M{outlet}", length, rise, diameter, **_SEA))

    for index in range(manifolds):
        position = index % per_trunk
        upstream_wells = min(per_trunk - position, manifolds - index) * wells_per_manifold
        diameter = 0.09 * upstream_wells**0.42 * uniform(1, 1.5)
        spacing = wells_per_manifold * uniform(60, 300)
        if position:
            join(f"M{index}", index, index - 1, spacing, diameter)
        else:
            length = depths[index] + uniform(100, 3000)
            tables["pipes"].append(_make_pipe(f"M{index}", f"M{index}", "S", length, depths[index], diameter, **_SEA))
        if position > 1 and uniform() < 0.1:
            join(f"M{index} loop", index, index - 2, 2 * spacing, diameter * uniform(0.6, 1))
        if index and not position:
            join(f"X{index}", index, index - int(random.integers(1, per_trunk + 1)), uniform(300, 3000), 0.15)
    return tables


def _pad(arrays: Any, *sizes: int, fill: Any = None) -> Any:
    """Pad the last axes of an array, or of each array in a pytree, to `sizes` with `fill` or with their last entry."""

    def pad_array(values: np.ndarray) -> np.ndarray:
        widths = [(0, size - length) for size, length in zip(sizes, np.shape(values)[-len(sizes) :], strict=True)]
        widths = [(0, 0)] * (np.ndim(values) - len(sizes)) + widths
        return np.pad(values, widths, "edge") if fill is None else np.pad(values, widths, constant_values=fill)

    return jax.tree.map(pad_array, arrays)


def _pad_elimination(circuit: network.Circuit, size: int) -> network.EliminationOrder:
    """Return an order of elimination for a padded circuit, with one junction in each round and fronts of one size."""
    inlet, outlet = _pad((circuit.branches.inlet, circuit.branches.outlet), size, fill=-1)
    (order,) = plan_eliminations([BranchEnds(inlet, outlet, size // 4)])
    is_used = order.fronts[..., 0] >= 0
    return order._replace(
        fronts=_pad(order.fronts[is_used][:, None], _PADDED_FRONT, fill=-1),
        front_blocks=_pad(order.front_blocks[is_used][:, None], _PADDED_FRONT, _PADDED_FRONT, fill=-1),
    )


def _pad_circuit(circuit: network.Circuit, size: int) -> network.Circuit:
    """Pad a circuit with idle stages and shut branches, to shapes that depend only on `size`, the branch count."""
    idle = {name: _pad(getattr(circuit.branches, name), size, fill=fill) for name, fill in _IDLE_BRANCH.items()}
    steps = _pad(circuit.steps, _PADDED_STAGES, size, fill=0)._replace(
        unit_pipe=_pad(circuit.steps.unit_pipe, _PADDED_STAGES, size),
        lift_gas_item=_pad(circuit.steps.lift_gas_item, _PADDED_STAGES, size, fill=-1),
    )
    unused_pump = network.CentrifugalPumps(
        head=np.ones((3, 1)), runout=np.ones(1), reference_frequency=np.ones(1), efficiency=np.ones(1)
    )
    return network.Circuit(
        branches=_pad(circuit.branches, size)._replace(**idle),
        has_way_out=_pad(circuit.has_way_out, size // 4, fill=False),
        stages=_pad(circuit.stages, _PADDED_STAGES, fill=0),
        steps=steps,
        fluid=circuit.fluid,
        settings=_pad(circuit.settings, size, fill=1.0),
        pumps=_pad(circuit.pumps or unused_pump, size),
        chokes=_pad(circuit.chokes, size),
        tables=None,
        elimination=_pad_elimination(circuit, size),
    )


def _pad_locations(locations: network.ElementLocations, size: int) -> network.ElementLocations:
    """Pad the elements' locations to fit a circuit of `size` branches, with room for four elements to a branch."""
    return network.ElementLocations(
        spans=_pad(locations.spans, 4 * size),
        step_pipes=_pad(locations.step_pipes, _PADDED_STAGES, size, fill=-1),
        nodes=_pad(locations.nodes, 4 * size),
        outlet_nodes=_pad(locations.outlet_nodes, size),
        has_no_setting=_pad(locations.has_no_setting, 4 * size),
    )


class NetworkTrial(NamedTuple):
    """The outcome of solving one network."""

    converged: bool
    cause: str | None
    """The reason why the network has no valid steady state, or None if it has one."""
    imbalance: float
    """The largest imbalance of any phase at any node, as a fraction of the flow through the node."""
    iterations: int
    dead: int
    """The number of open wells that cannot flow."""
    reversed: int
    """The number of elements in which oil flows from the outlet to the inlet."""
    stable: bool


def _compute_imbalance(layout: NetworkLayout, state: network.NetworkState) -> float:
    """Return the largest imbalance of any phase at any inner node, as a fraction of the flow through the node."""
    nodes = {name: index for index, name in enumerate(layout.graph.nodes)}
    inlets = np.array([nodes[edge.inlet] for edge in layout.parts.edges])
    outlets = np.array([nodes[edge.outlet] for edge in layout.parts.edges])
    items = [element.lift_gas_item for element in layout.parts.elements]
    lift_gas = np.array([state.lift_gas[item] if item >= 0 else 0 for item in items])
    is_inner = np.arange(len(nodes)) >= sum(map(len, layout.ends))
    worst = 0.0
    for rates, added in zip(state.elements.rates, (0, 0, lift_gas), strict=True):
        surplus = np.bincount(outlets, rates, len(nodes)) - np.bincount(inlets, rates - added, len(nodes))
        throughput = np.bincount(outlets, np.abs(rates), len(nodes)) + _IMBALANCE_RATE_FLOOR
        worst = max(worst, (np.abs(surplus) / throughput)[is_inner].max())
    return worst


_compute_results = jax.jit(network.compute_results)


def trial(study: resopt.NetworkStudy, sizes: tuple[int, ...] = (20, 72, 280)) -> NetworkTrial:
    """Solve a study's network, padded to the first of `sizes` branches that holds it, and check the solution."""
    layout = unwrap(study).layout
    general_network = unwrap(study).general_network
    branch_count = len(general_network.circuit.branches.inlet)
    element_count = len(layout.parts.edges)
    needed = max(branch_count, 4 * len(general_network.circuit.has_way_out), element_count / 4)
    size = next(size for size in sizes if size >= needed)
    circuit = _pad_circuit(general_network.circuit, size)
    locations = _pad_locations(general_network.locations, size)
    solution = network.solve(circuit)
    no_equipment = network.PumpsAndChokes(pumps=None, pump_elements=None, chokes=None, choke_elements=None)
    state = jax.device_get(_compute_results(circuit, locations, no_equipment, solution))

    # The checks take the network without its padding.
    state = state._replace(elements=jax.tree.map(lambda values: values[:element_count], state.elements))
    solution = solution._replace(
        unknowns=solution.unknowns._replace(branches=np.asarray(solution.unknowns.branches)[:branch_count]),
        pressure_residual=np.asarray(solution.pressure_residual)[:branch_count],
        active=np.asarray(solution.active)[:branch_count],
    )
    return NetworkTrial(
        converged=bool(solution.converged),
        cause=diagnose_failure(layout, general_network, solution, state, "metric"),
        imbalance=_compute_imbalance(layout, state),
        iterations=int(solution.iterations),
        dead=int((classify_wells(general_network, solution) == "dead").sum()),
        reversed=int((state.elements.rates.oil < 0).sum()),
        stable=bool(solution.stable),
    )
