"""Seeded random gathering networks, and a way to solve many with few compiled programs."""

from typing import Any, NamedTuple

import jax
import numpy as np

import network
import resopt
from resopt.api.wrapper import unwrap
from resopt.steady_state.diagnosis import classify_wells, diagnose_failure

_STAGES = 64


def _line(name: str, inlet: str, outlet: str, length: float, rise: float, diameter: float, **more: Any) -> dict:
    return {
        "name": name,
        "inlet": inlet,
        "outlet": outlet,
        "length": length,
        "rise": rise,
        "diameter": diameter,
        **more,
    }


def _well(net: dict, name: str, manifold: str, weakest: float, random: np.random.Generator) -> None:
    """Flowing by itself, gas-lifted or pumped. Some are too weak, and some are shut."""
    uniform, kind = random.uniform, random.choice(["natural", "gas lift", "pump"], p=[0.6, 0.25, 0.15])
    depth, node = uniform(1200, 3000), name
    well = {
        "name": name,
        "reservoir_pressure": depth * uniform(weakest, weakest + 0.045),
        "productivity": np.exp(uniform(np.log(2), np.log(25))),
        "inflow": str(random.choice(["linear", "vogel", "composite"])),
        "water_cut": uniform(0, 0.9),
        "gas_oil_ratio": uniform(10, 60) if kind == "pump" else np.exp(uniform(np.log(30), np.log(300))),
        "open": bool(uniform() > 0.03),
    }
    if kind == "natural" and uniform() < 0.15:
        well |= {"coning_rate": 100.0, "coning_point": [600.0, 2 * well["gas_oil_ratio"]]}
    net["wells"].append(well)
    if kind == "pump":
        node, rate = f"{name} pump", 40 * well["productivity"]
        envelope = {"min_frequency": 35, "max_frequency": 75, "min_rate": 0.5 * rate, "max_rate": 1.3 * rate}
        curve = {"stages": int(depth / uniform(15, 30)), "stage_head": [10, -1 / rate, -2.5 / rate**2]}
        net["pumps"].append(
            {"name": name, "inlet": name, "outlet": node, "frequency": uniform(45, 65), **curve, **envelope}
        )
    more = {"heat_transfer": uniform(3, 15), "ambient_temperature": [80, 10]}
    more |= {"lift_gas": uniform(1e4, 8e4)} if kind == "gas lift" else {}
    diameter = float(random.choice([0.076, 0.089, 0.102, 0.125]))
    net["pipes"].append(_line(f"{name} tubing", node, f"{name} head", depth * uniform(1, 1.3), depth, diameter, **more))
    net["chokes"].append(
        {"name": name, "inlet": f"{name} head", "outlet": f"{name} line", "cv": 80, "opening": uniform(0.15, 1)}
    )
    net["pipes"].append(_line(f"{name} line", f"{name} line", manifold, uniform(100, 2000), uniform(-30, 30), 0.15))


def random_network(seed: int, wells: int | None = None, weakest: float = 0.075) -> dict:
    """The table `network`: manifolds of about eight wells, with risers, cross-overs, twin lines and closed valves.

    `weakest` is the least reservoir pressure, in bar for each metre of depth.
    """
    random = np.random.default_rng(seed)
    wells = wells or round(np.exp(random.uniform(np.log(2), np.log(200))))
    uniform, manifolds = random.uniform, max(2, round(wells / 8))
    net: dict = {key: [] for key in ("wells", "pipes", "pumps", "chokes", "valves")}
    net["fluid"] = {"oil_density": uniform(810, 900), "gas_gravity": uniform(0.65, 0.85), "temperature": 80}
    net["separators"] = [
        {"name": f"S{n}", "pressure": uniform(8, 30)} for n in range(random.integers(1, min(manifolds, 3) + 1))
    ]
    homes = np.r_[np.arange(manifolds), random.integers(manifolds, size=wells - manifolds)]
    for index, home in enumerate(homes):
        _well(net, f"W{index}", f"M{home}", weakest, random)
    depths, carried = uniform(100, 600) + uniform(-30, 30, manifolds), np.bincount(homes)
    sea = {"heat_transfer": 4, "ambient_temperature": 5}
    for index in range(manifolds)[::-1]:
        here, diameter = f"M{index}", 0.09 * carried[index] ** 0.42 * uniform(1, 1.5)
        near = int(random.integers(max(index - 3, 0), max(index, 1)))
        if index >= len(net["separators"]) and uniform() < 0.3:
            carried[near] += carried[index]
            net["pipes"].append(
                _line(here, here, f"M{near}", uniform(500, 4000), depths[index] - depths[near], diameter, **sea)
            )
        else:
            top, riser = f"S{index % len(net['separators'])}", (depths[index] + uniform(100, 3000), depths[index])
            net["pipes"].append(_line(here, here, top, *riser, diameter, **sea))
            if uniform() < 0.2:
                net["pipes"].append(_line(f"{here} twin", here, top, *riser, diameter * uniform(0.6, 1), **sea))
        if index and (index == 1 or uniform() < 0.4):
            near = int(random.integers(max(index - 3, 0), index))
            ends, rise = [here, f"M{near}"], depths[index] - depths[near]
            ends, rise = (ends, rise) if uniform() < 0.5 else (ends[::-1], -rise)
            valve = {"open": bool(uniform() > 0.15), "check": bool(uniform() < 0.15)}
            net["valves"].append({"name": here, "inlet": ends[0], "outlet": f"X{index}", **valve})
            net["pipes"].append(
                _line(f"X{index}", f"X{index}", ends[1], uniform(300, 3000), rise, uniform(0.1, 0.25), **sea)
            )
    return net


def _grown(values: Any, *sizes: int, fill: Any = None) -> Any:
    """The last axes, padded with copies of their last entries or with `fill`."""
    widths = [(0, size - now) for size, now in zip(sizes, np.shape(values)[-len(sizes) :], strict=True)]
    widths = [(0, 0)] * (np.ndim(values) - len(sizes)) + widths
    return np.pad(values, widths, "edge") if fill is None else np.pad(values, widths, constant_values=fill)


def _padded(
    circuit: network.Circuit, places: network.ElementLocations, room: int
) -> tuple[network.Circuit, network.ElementLocations]:
    """With idle stages and shut branches, up to sizes that depend on `room` alone."""
    fills = {
        "inlet": -1,
        "outlet": -1,
        "twin": -1,
        "live": False,
        "onward": False,
        "looped": False,
        "rate_controlled": False,
    }
    branches = jax.tree.map(lambda values: _grown(values, room), circuit.branches)
    branches = branches._replace(**{k: _grown(getattr(circuit.branches, k), room, fill=v) for k, v in fills.items()})
    steps = jax.tree.map(lambda values: _grown(values, _STAGES, room, fill=0), circuit.steps)
    course = jax.tree.map(lambda values: _grown(values, _STAGES, room), circuit.steps.unit_pipe)
    steps = steps._replace(unit_pipe=course, lift_gas_item=_grown(circuit.steps.lift_gas_item, _STAGES, room, fill=-1))
    pumps = circuit.pumps or network.CentrifugalPumps(np.ones((3, 1)), *np.ones((3, 1)))
    pumps, chokes = jax.tree.map(lambda values: _grown(values, room), (pumps, circuit.chokes))
    settings = jax.tree.map(lambda values: _grown(values, room, fill=1.0), circuit.settings)
    drained, stages = _grown(circuit.has_way_out, room // 4, fill=False), _grown(circuit.stages, _STAGES, fill=0)
    spans, nodes, unset = (_grown(values, 4 * room) for values in (places.spans, places.nodes, places.has_no_setting))
    pipes, arrives = _grown(places.step_pipes, _STAGES, room, fill=-1), _grown(places.outlet_nodes, room)
    circuit = network.Circuit(branches, drained, stages, steps, circuit.fluid, settings, pumps, chokes, None)
    return circuit, network.ElementLocations(spans, pipes, nodes, arrives, unset)


class Trial(NamedTuple):
    """How a network fared."""

    converged: bool
    cause: str | None
    """If it has no steady state."""
    imbalance: float
    """The largest of any phase at any node, as a fraction of what passes there."""
    iterations: int
    dead: int
    reversed: int
    stable: bool


def _imbalance(study: resopt.NetworkStudy, state: network.NetworkState) -> float:
    edges, nodes = (
        unwrap(study).layout.parts.edges,
        {name: index for index, name in enumerate(unwrap(study).layout.graph.nodes)},
    )
    inlets, outlets = (np.array([nodes[getattr(edge, end)] for edge in edges]) for end in ("inlet", "outlet"))
    own_gas = np.array(
        [state.lift_gas[e.lift_gas_item] if e.lift_gas_item >= 0 else 0 for e in unwrap(study).layout.parts.elements]
    )
    inner, worst = np.arange(len(nodes)) >= sum(map(len, unwrap(study).layout.ends)), 0.0
    for rates, added in zip(state.elements.rates, (0, 0, own_gas), strict=True):
        net = np.bincount(outlets, rates, len(nodes)) - np.bincount(inlets, rates - added, len(nodes))
        worst = max(worst, (np.abs(net) / (np.bincount(outlets, np.abs(rates), len(nodes)) + 10))[inner].max())
    return worst


_survey = jax.jit(network.compute_results)


def trial(study: resopt.NetworkStudy, rooms: tuple[int, ...] = (20, 72, 280)) -> Trial:
    """In the smallest of some sizes that holds it."""
    mesh = unwrap(study).general_network
    count, elements = len(mesh.circuit.branches.inlet), len(unwrap(study).layout.parts.edges)
    room = next(room for room in rooms if room >= max(count, 4 * len(mesh.circuit.has_way_out), elements / 4))
    circuit, places = _padded(mesh.circuit, mesh.locations, room)
    solution = network.solve(circuit)
    state = jax.device_get(_survey(circuit, places, network.PumpsAndChokes(None, None, None, None), solution))
    state = state._replace(elements=jax.tree.map(lambda values: values[:elements], state.elements))
    point = solution.unknowns._replace(branches=np.asarray(solution.unknowns.branches)[:count])
    solution = solution._replace(
        unknowns=point,
        pressure_residual=np.asarray(solution.pressure_residual)[:count],
        active=np.asarray(solution.active)[:count],
    )
    return Trial(
        bool(solution.converged),
        diagnose_failure(unwrap(study).layout, mesh, solution, state, "metric"),
        _imbalance(study, state),
        int(solution.iterations),
        int((classify_wells(mesh, solution) == "dead").sum()),
        int((state.elements.rates.oil < 0).sum()),
        bool(solution.stable),
    )
