"""The `[network]` of a long-term study, connected to the wells of the reservoir model."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from reservoir import LIMIT_COLUMN_COUNT, Liquid, select_region
from resopt.core.units import GAS_RATIO, PRESSURE
from resopt.problem import CoupledNetwork, Facilities, LiquidTreeNetwork, ModelData
from resopt.schema import ControlTable, InputContext, NetworkTable
from resopt.study.equipment_controls import add_equipment_controls, read_equipment_controls
from resopt.study.network import (
    SETTING_AXES,
    ElementEntry,
    NetworkLayout,
    NetworkParts,
    QuantityBounds,
    build_network_layout,
    list_entries,
    read_fluid,
    read_vessels,
)
from resopt.study.well_controls import StudySchedule

_SAME_GAS_OIL_RATIO = 2e-3
"""The share by which the gas-oil ratios of a deck and of its network may differ, which allows for rounding."""
_DEAD_OIL_BUBBLE_POINT = 1.1
"""An oil whose bubble point is no higher than this, in bar, releases no gas above about one atmosphere."""


class NetworkCoupling(NamedTuple):
    """What a surface network adds to a long-term study. For a study without a network it adds nothing."""

    facilities: Facilities | None
    """The network in the form that the optimisation problem evaluates."""
    study_schedule: StudySchedule
    """The study's schedule, with the settings and controls of the equipment added."""
    names: dict[str, tuple[str, ...]]
    """The names of the elements along each of the network's axes, such as "pipe", "pump" or "node"."""
    served_wells: dict[str, NDArray]
    """For each axis, by element and by well of the model: whether the well's stream may pass the element."""
    equipment_bounds: list[QuantityBounds]
    """The limits that come with the equipment and the fluid, such as pump envelopes."""
    has_gas: bool
    """Whether the network has a fluid with gas and temperatures."""
    files: set[Path]
    """The files that the elements were read from."""


def _find_liquids(context: InputContext, model: ModelData, wells: NDArray) -> tuple[Liquid, Liquid]:
    """Return the PVT properties of the oil and the water of the network's wells, which must share one PVT region."""
    fluid = model.reservoir.fluid
    if fluid.oil.region is None:
        return fluid.oil, fluid.water
    regions = np.asarray(fluid.oil.region)[np.asarray(model.reservoir.completions.cell)[wells, -1]]
    is_elsewhere = regions != regions[0]
    if is_elsewhere.any():
        raise context.error(
            f'"{model.wells[wells[0]]}" and "{model.wells[wells[np.argmax(is_elsewhere)]]}" are in different PVT '
            "regions, and the mixing of oils is not modelled; keep the wells of one region in the network"
        )
    return select_region(fluid.oil, regions[0]), select_region(fluid.water, regions[0])


def _find_producers_and_injectors(
    context: InputContext, entries: Sequence[ElementEntry], model: ModelData, study_schedule: StudySchedule
) -> tuple[list[str], list[str]]:
    """Return the names of the wells at which elements start (producers), and at which elements end (injectors)."""
    inlets = {entry.keys.inlet for entry in entries}
    outlets = {entry.keys.outlet for entry in entries}
    is_injecting = study_schedule.schedule.controls.is_injector
    ever_injects = (is_injecting & study_schedule.is_open).any(0)
    ever_produces = (~is_injecting & study_schedule.is_open).any(0)
    for well, name in enumerate(model.wells):
        if name in inlets and ever_injects[well]:
            raise context.error(f'"{name}" is an injector; lead elements to it, from a source of water')
        if name in outlets and ever_produces[well]:
            raise context.error(f'"{name}" is a producer; start elements at it, and lead them to a separator')
    producers = [name for name in model.wells if name in inlets]
    injectors = [name for name in model.wells if name in outlets - inlets]
    return producers, injectors


def _check_wells_connected(context: InputContext, layout: NetworkLayout) -> None:
    """Raise `InputError` if the network has a loose end, or a well all of whose routes are closed."""
    if layout.graph.loose_ends:
        raise context.error(layout.graph.loose_ends[0])
    for name in layout.wells:
        if layout.graph.well_branches[name] not in layout.graph.live:
            raise context.error(
                f'every route of well "{name}" is closed; open one, or shut the well in the deck and leave it out'
            )


def _find_served_wells(layout: NetworkLayout, model: ModelData) -> dict[str, NDArray]:
    """Return for each axis of the network, by element and by well, whether the well's stream may pass the element.

    The quantity "choke_opening" has an entry of its own, because only a choke with a Cv has an opening.
    """
    topology = layout.graph
    edges = layout.parts.edges
    by_edge = np.zeros((len(edges), len(model.wells)), bool)
    for name in layout.wells:
        reached = topology.find_connected(topology.well_branches[name], downstream=name in layout.ends.producers)
        for branch in reached & topology.live:
            by_edge[list(topology.branches[branch].edges), model.wells.index(name)] = True
    by_node = np.zeros((len(topology.nodes), len(model.wells)), bool)
    for edge, is_served in zip(edges, by_edge, strict=True):
        by_node[[topology.nodes.index(edge.inlet), topology.nodes.index(edge.outlet)]] |= is_served
    served_wells = {axis: by_edge[members] for axis, members in layout.parts.members.items()}
    served_wells["node"] = by_node
    served_wells["separator"] = by_node[[topology.nodes.index(name) for name in layout.ends.separators]]
    served_wells["choke_opening"] = served_wells["choke"] & layout.parts.has_cv[:, None]
    return served_wells


def _build_liquid_tree(
    layout: NetworkLayout, wells: NDArray, separator_pressures: list[float], oil: Liquid, water: Liquid
) -> LiquidTreeNetwork | None:
    """Return the network as a liquid tree, which is evaluated without iteration, or None if it is not that simple.

    A liquid tree leads producers to separators through open, straight pipes and through elements without a setting.
    """
    parts = layout.parts
    no_pipe = network.PipeSpec([(0.0, 0.0)], 1.0, 0.0)
    conduits = [element.pipe or no_pipe for element in parts.elements]
    is_simple = (
        all(element.kind <= network.StepKind.PIPE for element in parts.elements)
        and all(edge.open for edge in parts.edges)
        and all(len(conduit.pieces) <= 1 for conduit in conduits)
        and not layout.ends.sources
        and not parts.has_cv.any()
    )
    if not is_simple:
        return None
    topology = network.as_tree(parts.edges, layout.graph.nodes, len(wells), len(separator_pressures))
    if topology is None:
        return None
    pipe_rows = []
    for conduit in conduits:
        length, rise = conduit.pieces[0]
        pipe_rows.append((length, conduit.diameter, rise, conduit.roughness))
    tree = network.LiquidTree(
        topology=topology,
        pipes=network.Pipes(*np.array(pipe_rows).T),
        fixed_drop=np.array([element.drop for element in parts.elements]),
        pumps=parts.pumps,
        pump_edges=parts.members["pump"],
        separator_pressure=np.array(separator_pressures),
        oil=oil,
        water=water,
    )
    return LiquidTreeNetwork(tree, wells, parts.members["pipe"], parts.members["choke"])


def _refuse_gas_keys(entries: Sequence[ElementEntry]) -> None:
    """Raise `InputError` if an element of a network without a `[network.fluid]` has a key that needs gas or heat."""
    for entry in entries:
        for key in ("lift_gas", "heat_transfer", "max_gas_fraction"):
            if getattr(entry.keys, key, None) is not None:
                raise entry.context.error(
                    f"{key} needs gas and temperatures, and the deck has neither; add a [network.fluid] table"
                )


def _require_gas_of_deck(context: InputContext, table: NetworkTable, model: ModelData) -> None:
    """Raise `InputError` if the deck's oil holds gas, and the network's oil does not hold the same."""
    stated = (
        0.0 if table.fluid is None else context.at("fluid").read(table.fluid, "gas_oil_ratio", GAS_RATIO, minimum=0)
    )
    if model.gas_oil_ratio and not np.isclose(stated, model.gas_oil_ratio, rtol=_SAME_GAS_OIL_RATIO):
        raise context.error(
            "the deck's oil holds gas, which comes out in the network; give [network.fluid] the deck's"
            f' gas_oil_ratio = "{GAS_RATIO.format_value(model.gas_oil_ratio, context.system)}"'
        )


def _bound_bhp_by_bubble_point(
    context: InputContext, model: ModelData, producers: NDArray, bubble_point: float
) -> list[QuantityBounds]:
    """Return limits that keep each producer's BHP above the bubble point, since the reservoir model has no free gas.

    Raises:
        InputError: The reservoir's initial pressure is below the bubble point in some active cell.
    """
    lowest_pressure = np.asarray(model.reservoir.initial.pressure)[np.asarray(model.reservoir.grid.active)].min()
    if lowest_pressure < bubble_point:
        raise context.error(
            f"the bubble point is {PRESSURE.format_value(bubble_point, context.system)} and the reservoir starts from "
            f"{PRESSURE.format_value(lowest_pressure, context.system)}, but free gas in a reservoir is not modelled; "
            "lower gas_oil_ratio"
        )
    if bubble_point > _DEAD_OIL_BUBBLE_POINT:
        return [QuantityBounds("bhp", int(well), bubble_point, np.inf) for well in producers]
    return []


def _build_empty_coupling(
    context: InputContext, study_schedule: StudySchedule, control_tables: Sequence[ControlTable]
) -> NetworkCoupling:
    """Return the coupling of a study that has no network, and refuse any control on equipment."""
    for table in control_tables:
        if table.quantity in SETTING_AXES:
            raise context.error(f"controls: {table.quantity} needs a network; add one, or control the wells")
    return NetworkCoupling(
        facilities=None,
        study_schedule=study_schedule,
        names={},
        served_wells={},
        equipment_bounds=[],
        has_gas=False,
        files=set(),
    )


def couple_network(
    context: InputContext,
    table: NetworkTable | None,
    model: ModelData,
    study_schedule: StudySchedule,
    control_tables: Sequence[ControlTable],
) -> NetworkCoupling:
    """Read a long-term study's network, and connect it to the model's wells and to the study's controls.

    Args:
        context: The location of the whole study.
        table: The `[network]` table, or None if the study has none.
        model: The reservoir model, whose well names are nodes of the network.
        study_schedule: The schedule with the wells' own controls.
        control_tables: All `[[controls]]` tables, of which those on equipment are read here.
    """
    if table is None:
        return _build_empty_coupling(context, study_schedule, control_tables)
    network_context = context.at("network")
    if table.wells or table.injectors or table.well_table or table.wells_from:
        raise network_context.error(
            "the wells are those of the deck; remove the network's own wells, or study the network alone by "
            'kind = "network"'
        )
    entries = list_entries(network_context, table, model.wells)
    vessels = read_vessels(network_context, table, model.wells)
    producers, injectors = _find_producers_and_injectors(network_context, entries, model, study_schedule)
    equipment_controls = read_equipment_controls(context, control_tables, entries, producers, injectors)
    parts = NetworkParts(entries, {(control.table.quantity, control.element) for control in equipment_controls})
    layout = build_network_layout(network_context, table, parts, producers, injectors)
    _check_wells_connected(network_context, layout)

    wells = np.array([model.wells.index(name) for name in layout.wells])
    served_wells = _find_served_wells(layout, model)
    oil, water = _find_liquids(network_context, model, wells)
    coupling = NetworkCoupling(
        facilities=None,
        study_schedule=study_schedule,
        names=layout.names,
        served_wells=served_wells,
        equipment_bounds=parts.bounds,
        has_gas=table.fluid is not None,
        files=parts.files,
    )
    _require_gas_of_deck(network_context, table, model)
    fluid: network.FluidModel
    if table.fluid is None:
        _refuse_gas_keys(entries)
        tree = _build_liquid_tree(layout, wells, [vessel.pressure for vessel in vessels.values()], oil, water)
        if tree is not None:
            return coupling._replace(facilities=tree)
        fluid = network.DeadLiquids(oil, water)
        well_terminal = network.Terminal(0.0, 1.0)
    else:
        fluid_context = network_context.at("fluid")
        deck_densities = (float(oil.surface_density), float(water.surface_density))
        fluid, well_terminal = read_fluid(fluid_context, table.fluid, deck_densities)
        bubble_point = float(fluid.bubble_point(well_terminal.gas_oil_ratio, well_terminal.temperature))
        bhp_bounds = _bound_bhp_by_bubble_point(fluid_context, model, wells[: len(producers)], bubble_point)
        # Only the producers in the network have a gas rate.
        served_wells = served_wells | {"gas_rate": np.diag(np.isin(model.wells, producers))}
        coupling = coupling._replace(equipment_bounds=parts.bounds + bhp_bounds, served_wells=served_wells)

    is_driven = np.isin(model.wells, [name for name in layout.wells if not layout.is_rate_controlled(name)])
    study_schedule, setting_indices = add_equipment_controls(
        context, study_schedule, model, layout, equipment_controls, served_wells, is_driven
    )
    # A pump or a gas lift runs for the mean of the times in production of the wells that it serves.
    uptime_weights = {
        axis: served_wells[axis].T / np.maximum(served_wells[axis].sum(1), 1) for axis in ("pump", "gas_lift")
    }
    facilities = CoupledNetwork(
        general_network=layout.build_general_network(vessels | dict.fromkeys(layout.wells, well_terminal), fluid),
        wells=wells,
        driven=is_driven,
        setting_positions=setting_indices,
        uptime_weights=uptime_weights,
        settings=study_schedule.schedule.controls.limits[0, :, LIMIT_COLUMN_COUNT:] * 0,
    )
    return coupling._replace(facilities=facilities, study_schedule=study_schedule)
