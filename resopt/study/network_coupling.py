"""The network of a study that has a reservoir."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from reservoir import LIMITS, Liquid, in_region
from resopt.core.units import PRESSURE
from resopt.problem import Coupled, Facilities, ModelData, Tree
from resopt.schema import Controls, Network, Place
from resopt.study.equipment_controls import drive, read_drives
from resopt.study.network import Bounds, Entry, Layout, Parts, entries_of, lay_out, read_fluid, read_vessels
from resopt.study.well_controls import Plan


class Gathering(NamedTuple):
    """A network with, for each kind of element, its names and the model's wells that it serves."""

    facilities: Facilities
    plan: Plan
    """With the controls of its equipment."""
    names: dict[str, tuple[str, ...]]
    serves: dict[str, NDArray]
    bounds: list[Bounds]
    has_gas: bool
    files: set[Path]


def _liquids(place: Place, model: ModelData, wells: NDArray) -> tuple[Liquid, Liquid]:
    """The oil and the water of the network's wells."""
    fluid = model.reservoir.fluid
    if fluid.oil.region is None:
        return fluid.oil, fluid.water
    regions = np.asarray(fluid.oil.region)[np.asarray(model.reservoir.completions.cell)[wells, -1]]
    if (other := regions != regions[0]).any():
        raise place.error(
            f'"{model.wells[wells[0]]}" and "{model.wells[wells[np.argmax(other)]]}" are in different PVT regions, '
            "and the mixing of oils is not modelled; keep the wells of one region in the network"
        )
    return in_region(fluid.oil, regions[0]), in_region(fluid.water, regions[0])


def _roles(place: Place, entries: Sequence[Entry], model: ModelData, plan: Plan) -> tuple[list[str], list[str]]:
    """The producers and the injectors that elements start and end at."""
    inlets, outlets = ({getattr(entry.keys, end) for entry in entries} for end in ("inlet", "outlet"))
    injects, produces = (
        (role & plan.flowing).any(0) for role in (plan.schedule.controls.injector, ~plan.schedule.controls.injector)
    )
    for well, name in enumerate(model.wells):
        if name in inlets and injects[well]:
            raise place.error(f'"{name}" is an injector; lead elements to it, from a source of water')
        if name in outlets and produces[well]:
            raise place.error(f'"{name}" is a producer; start elements at it, and lead them to a separator')
    return [name for name in model.wells if name in inlets], [name for name in model.wells if name in outlets - inlets]


def _serves(layout: Layout, model: ModelData) -> dict[str, NDArray]:
    """By axis, then by element and well: whether the well's stream may pass."""
    shape, edges = layout.shape, layout.parts.edges
    by_edge = np.zeros((len(edges), len(model.wells)), bool)
    by_node = np.zeros((len(shape.nodes), len(model.wells)), bool)
    for name in layout.wells:
        for run in shape.reached(shape.well_runs[name], downstream=name in layout.ends.producers) & shape.live:
            by_edge[list(shape.runs[run].edges), model.wells.index(name)] = True
    for edge, wells in zip(edges, by_edge, strict=True):
        by_node[[shape.nodes.index(edge.inlet), shape.nodes.index(edge.outlet)]] |= wells
    serves = {axis: by_edge[members] for axis, members in layout.parts.members.items()}
    separators = by_node[[shape.nodes.index(name) for name in layout.ends.separators]]
    return serves | {
        "node": by_node,
        "separator": separators,
        "choke_opening": serves["choke"] & layout.parts.has_cv[:, None],
    }


def _tree(layout: Layout, wells: NDArray, pressures: list[float], liquids: tuple[Liquid, Liquid]) -> Tree | None:
    """The quick form that a tree of straight pipes and free elements has."""
    parts, ends, members = layout.parts, layout.ends, layout.parts.members
    conduits = [element.conduit or network.Conduit([(0.0, 0.0)], 1.0, 0.0) for element in parts.elements]
    plain = all(element.kind <= network.Kind.PIPE for element in parts.elements) and all(e.open for e in parts.edges)
    if not plain or ends.sources or parts.has_cv.any() or any(len(conduit.pieces) > 1 for conduit in conduits):
        return None
    if (topology := network.as_tree(parts.edges, layout.shape.nodes, len(wells), len(pressures))) is None:
        return None
    pipes = network.Pipes(*np.array([(c.pieces[0][0], c.diameter, c.pieces[0][1], c.roughness) for c in conduits]).T)
    drops = np.array([element.drop for element in parts.elements])
    built = network.Network(topology, pipes, drops, parts.pumps, members["pump"], np.array(pressures), *liquids)
    return Tree(built, wells, members["pipe"], members["choke"])


def _refuse_gas(parts: Parts) -> None:
    for _, here, keys, _ in parts.entries:
        for key in ("lift_gas", "heat_transfer", "max_gas_fraction"):
            if getattr(keys, key, None) is not None:
                raise here.error(
                    f"{key} needs gas and temperatures, and the deck has neither; add a [network.fluid] table"
                )


def _above_bubble_point(place: Place, model: ModelData, wells: NDArray, bubble: float) -> list[Bounds]:
    """The reservoir has no gas, so its oil must release none before it is in the well."""
    pressure = np.asarray(model.reservoir.initial.pressure)[np.asarray(model.reservoir.grid.active)].min()
    if pressure < bubble:
        shown = [PRESSURE.show(value, place.system) for value in (bubble, pressure)]
        raise place.error(
            f"the bubble point is {shown[0]} and the reservoir starts from {shown[1]}, but free gas in a reservoir is "
            "not modelled; lower gas_oil_ratio"
        )
    return [Bounds("bhp", int(well), bubble, np.inf) for well in wells if bubble > 1.1]


def read_network(place: Place, spec: Network, model: ModelData, plan: Plan, controls: Sequence[Controls]) -> Gathering:
    """`place` is the study's, and `plan` has the wells' own controls."""
    here = place.at("network")
    if spec.wells or spec.injectors or spec.well_table or spec.wells_from:
        raise here.error(
            'the wells are those of the deck; remove these, or study the network alone by kind = "network"'
        )
    entries, vessels = entries_of(here, spec, model.wells), read_vessels(here, spec, model.wells)
    roles = _roles(here, entries, model, plan)
    drives = read_drives(place, controls, entries, roles)
    parts = Parts(entries, {(each.entry.quantity, each.element) for each in drives})
    layout = lay_out(here, spec, parts, *roles)
    if layout.shape.loose_ends:
        raise here.error(layout.shape.loose_ends[0])
    if cut_off := [name for name in layout.wells if layout.shape.well_runs[name] not in layout.shape.live]:
        raise here.error(
            f'every route of well "{cut_off[0]}" is closed; open one, or shut the well in the deck and leave it out'
        )
    wells = np.array([model.wells.index(name) for name in layout.wells])
    serves = _serves(layout, model)
    bounds = parts.bounds
    liquids = _liquids(here, model, wells)
    fluid: network.Fluid = network.DeadLiquids(*liquids)
    producer = network.Terminal(0.0, 1.0)
    if spec.fluid is None:
        _refuse_gas(parts)
        if tree := _tree(layout, wells, [terminal.pressure for terminal in vessels.values()], liquids):
            return Gathering(tree, plan, layout.names, serves, bounds, False, parts.files)
    else:
        densities = float(liquids[0].surface_density), float(liquids[1].surface_density)
        fluid, producer = read_fluid(here.at("fluid"), spec.fluid, densities)
        bubble = float(fluid.bubble_point(producer.gas_oil_ratio, producer.temperature))
        bounds = bounds + _above_bubble_point(here.at("fluid"), model, wells[: len(roles[0])], bubble)
        serves["gas_rate"] = np.diag(np.isin(model.wells, roles[0]))

    driven = np.isin(model.wells, [name for name in layout.wells if not layout.is_held(name)])
    plan, slots = drive(place, plan, model, layout, drives, serves, driven)
    shares = {axis: serves[axis].T / np.maximum(serves[axis].sum(1), 1) for axis in ("pump", "gas_lift")}
    mesh = layout.mesh(vessels | dict.fromkeys(layout.wells, producer), fluid)
    coupled = Coupled(mesh, wells, driven, slots, shares, plan.schedule.controls.limits[0, :, LIMITS:] * 0)
    return Gathering(coupled, plan, layout.names, serves, bounds, spec.fluid is not None, parts.files)
