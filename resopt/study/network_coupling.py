"""The `[network]` of a long-term study, connected to the wells of the reservoir model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from reservoir import LIMIT_COLUMN_COUNT, Fluid, OilWaterGas, select_region
from resopt.core.units import GAS_RATIO, PRESSURE
from resopt.problem import GAS_QUANTITIES, CoupledNetwork, Facilities, LiquidTreeNetwork, ModelData
from resopt.schema import ControlTable, FluidTable, InputContext, NetworkTable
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
    quantities_with_gas: frozenset[str]
    """Those of the `GAS_QUANTITIES` that the network has."""
    files: set[Path]
    """The files that the elements were read from."""


def _select_pvt_region(context: InputContext, model: ModelData, wells: NDArray) -> Fluid:
    """Return the PVT tables of the network's wells, which must share one region. Gas is included if the deck has it."""
    fluid: Any = model.three_phase_fluid or model.reservoir.fluid
    phases = {name: getattr(fluid, name) for name in ("water", "oil", "gas") if name in fluid._fields}
    without_rock = type(fluid)(**dict.fromkeys(fluid._fields))
    if fluid.oil.region is None:
        return without_rock._replace(**phases)
    regions = np.asarray(fluid.oil.region)[np.asarray(model.reservoir.completions.cell)[wells, -1]]
    is_elsewhere = regions != regions[0]
    if is_elsewhere.any():
        raise context.error(
            f'"{model.wells[wells[0]]}" and "{model.wells[wells[np.argmax(is_elsewhere)]]}" are in different PVT '
            "regions, and the mixing of oils is not modelled; keep the wells of one region in the network"
        )
    return without_rock._replace(**{name: select_region(phase, regions[0]) for name, phase in phases.items()})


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
        if name in outlets and (study_schedule.schedule.controls.injects_gas & study_schedule.is_open)[:, well].any():
            raise context.error(f'"{name}" injects gas, and compressors are not modelled; leave it out of the network')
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
    layout: NetworkLayout, wells: NDArray, separator_pressures: list[float], liquids: network.DeadLiquids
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
        oil=liquids.oil,
        water=liquids.water,
    )
    return LiquidTreeNetwork(tree, wells, parts.members["pipe"], parts.members["choke"])


def _refuse_keys(entries: Sequence[ElementEntry], keys: tuple[str, ...], needs: str) -> None:
    """Raise `InputError` if an element of a network without a `[network.fluid]` has one of some keys that need one."""
    for entry in entries:
        for key in keys:
            if getattr(entry.keys, key, None) is not None:
                raise entry.context.error(f"{key} needs {needs}; add a [network.fluid] table")


def _check_stated_gas(context: InputContext, table: FluidTable, model: ModelData) -> None:
    """Raise `InputError` if a network states another gas-oil ratio than that of a deck with gas, which prevails."""
    stated = context.read(table, "gas_oil_ratio", GAS_RATIO, minimum=0)
    if stated and not np.isclose(stated, model.gas_oil_ratio, rtol=_SAME_GAS_OIL_RATIO):
        raise context.error("the wells bring their gas from the deck's reservoir; remove gas_oil_ratio")


def _bound_bhp_by_bubble_point(
    context: InputContext, model: ModelData, producers: NDArray, bubble_point: float
) -> list[QuantityBounds]:
    """Return limits that keep each producer's BHP above the bubble point, for a reservoir model without a gas phase.

    Raises:
        InputError: The reservoir's initial pressure is below the bubble point in some active cell.
    """
    lowest_pressure = np.asarray(model.reservoir.initial.pressure)[np.asarray(model.reservoir.grid.active)].min()
    if lowest_pressure < bubble_point:
        raise context.error(
            f"the bubble point is {PRESSURE.format_value(bubble_point, context.system)} and the reservoir starts from "
            f"{PRESSURE.format_value(lowest_pressure, context.system)}, but the deck has no gas phase; "
            "lower gas_oil_ratio, or give the deck its gas"
        )
    if bubble_point > _DEAD_OIL_BUBBLE_POINT:
        return [QuantityBounds("bhp", int(well), bubble_point, np.inf) for well in producers]
    return []


def _choose_fluid(
    context: InputContext,
    table: FluidTable | None,
    entries: Sequence[ElementEntry],
    model: ModelData,
    wells: NDArray,
) -> tuple[network.FluidModel, network.Terminal]:
    """Return a network's fluid model and its wells' terminal: by correlations if `table` is given, else by the deck."""
    tables = _select_pvt_region(context, model, wells)
    has_gas = model.reservoir.fluid.has_gas
    if table is not None:
        if has_gas:
            _check_stated_gas(context.at("fluid"), table, model)
        deck_densities = (float(tables.oil.surface_density), float(tables.water.surface_density))
        return read_fluid(context.at("fluid"), table, deck_densities)
    if isinstance(tables, OilWaterGas):
        _refuse_keys(entries, ("heat_transfer",), "temperatures, and the deck's PVT tables have none")
        return network.TabulatedBlackOil(tables), network.Terminal(0.0, 1.0)
    if has_gas:
        raise context.error(
            "the deck's oil holds gas, which comes out in the network, and the deck has no tables for that; add a "
            "[network.fluid] table"
        )
    _refuse_keys(
        entries, ("lift_gas", "heat_transfer", "max_gas_fraction"), "gas and temperatures, and the deck has neither"
    )
    return network.DeadLiquids(tables.oil, tables.water), network.Terminal(0.0, 1.0)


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
        quantities_with_gas=frozenset(),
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
    fluid, well_terminal = _choose_fluid(network_context, table.fluid, entries, model, wells)
    coupling = NetworkCoupling(
        facilities=None,
        study_schedule=study_schedule,
        names=layout.names,
        served_wells=served_wells,
        equipment_bounds=parts.bounds,
        quantities_with_gas=frozenset(),
        files=parts.files,
    )
    if isinstance(fluid, network.DeadLiquids):
        tree = _build_liquid_tree(layout, wells, [vessel.pressure for vessel in vessels.values()], fluid)
        if tree is not None:
            return coupling._replace(facilities=tree)
    else:
        lacking = set() if isinstance(fluid, network.BlackOil) else {"node_temperature"}
        coupling = coupling._replace(quantities_with_gas=frozenset(GAS_QUANTITIES.keys() - lacking))
    if isinstance(fluid, network.BlackOil) and not model.can_have_free_gas:
        ratio: Any = model.gas_oil_ratio or well_terminal.gas_oil_ratio
        bubble_point = float(fluid.bubble_point(ratio, well_terminal.temperature))
        fluid_context = network_context.at("fluid")
        bhp_bounds = _bound_bhp_by_bubble_point(fluid_context, model, wells[: len(producers)], bubble_point)
        coupling = coupling._replace(equipment_bounds=parts.bounds + bhp_bounds)
        if not model.reservoir.fluid.has_gas:
            # Only the producers in the network have a gas rate.
            served_wells = served_wells | {"gas_rate": np.diag(np.isin(model.wells, producers))}
            coupling = coupling._replace(served_wells=served_wells)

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
        has_reservoir_gas=np.True_ if model.reservoir.fluid.has_gas else None,
    )
    return coupling._replace(facilities=facilities, study_schedule=study_schedule)
