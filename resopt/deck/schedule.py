"""Builds the simulator's well controls for every report step from the snapshots of the schedule.

Steps between which nothing changes share one snapshot. The arrays are therefore built by snapshot and well, and are
expanded to report steps at the end. A feature that the deck does not use becomes None, so the simulator compiles no
code for it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir import (
    GAS_WEIGHT,
    ControlMode,
    DissolutionLimit,
    GasControls,
    GasEconomicLimits,
    GroupTargets,
    Schedule,
    ThpLimits,
    VoidageLimits,
    WellControls,
    WellEconomicLimits,
    WellRetests,
    WellVfpTables,
)
from resopt.core.errors import InputError
from resopt.deck.completions import ConnectionSlots
from resopt.deck.group_targets import build_group_targets, compute_efficiency
from resopt.deck.parser_state import DeckState
from resopt.deck.schedule_state import DeckReportStep, DeckWell, DeckWellControl, FieldSnapshot, ObservedRates
from resopt.deck.vfp import build_vfp_tables

MAX_CONTROLS = 200_000_000
"""The most entries in an array by step, well and connection, which is 1.6 GB of floats."""

_UNDEFINED_WELL = DeckWell(
    group="FIELD",
    head=(0, 0),
    preferred_phase=ControlMode.OIL,
    allows_crossflow=True,
    closes_by_stopping=False,
    connections={},
)
"""Stands for a well in the steps before its WELSPECS. It is shut, and has no connections."""

_Item = TypeVar("_Item")


class BuiltSchedule(NamedTuple):
    """The simulator's schedule, with the VFP tables that it uses and what the deck says of each well's control."""

    schedule: Schedule
    control_modes: NDArray
    """The control mode that the deck names, by report step and well."""
    vfp_tables: WellVfpTables | None
    """The VFP tables that wells name, or None if no well has a THP limit."""
    vfp_table_numbers: tuple[int, ...]
    """The deck's number for each of those tables."""
    follows_history: NDArray
    """Whether the well is under history control, by report step and well."""
    forecast_groups: GroupTargets | None
    """The group targets as they would be if wells under history control were available for group control."""
    change_counts: NDArray
    """For each version of the transmissibilities, the number of the schedule's multipliers that have acted."""


class _ConnectionArrays(NamedTuple):
    """The state of every well connection, as floats indexed by snapshot, well and slot."""

    is_open: NDArray
    multiplier: NDArray
    completion_number: NDArray
    opening_day: NDArray


def _tabulate(rows: list[list[_Item]], get_value: Callable[[_Item], Any]) -> NDArray:
    """Return an array, indexed by snapshot and well, of one value of each well or well control."""
    return np.array([[get_value(item) for item in row] for row in rows])


def _find_distinct_snapshots(steps: list[DeckReportStep]) -> tuple[list[FieldSnapshot], NDArray]:
    """Return the snapshots of the report steps without repeats, and each step's index among them."""
    snapshots: list[FieldSnapshot] = []
    indices = []
    for step in steps:
        if not snapshots or step.snapshot is not snapshots[-1]:
            snapshots.append(step.snapshot)
        indices.append(len(snapshots) - 1)
    return snapshots, np.array(indices)


def _list_wells(snapshots: list[FieldSnapshot], well_names: list[str]) -> list[list[DeckWell]]:
    """Return the state of every well in every snapshot. A well that is not defined yet is shut."""
    return [[snapshot.wells.get(name, _UNDEFINED_WELL) for name in well_names] for snapshot in snapshots]


def _tabulate_connections(wells: list[list[DeckWell]], slots: ConnectionSlots, slot_count: int) -> _ConnectionArrays:
    """Return the state of every connection in every snapshot. A connection with a multiplier of zero counts as shut."""
    shape = (len(wells), len(slots), slot_count)
    arrays = _ConnectionArrays(
        is_open=np.zeros(shape),
        multiplier=np.ones(shape),
        completion_number=np.zeros(shape),
        opening_day=np.zeros(shape),
    )
    for snapshot, row in enumerate(wells):
        for number, well in enumerate(row):
            if snapshot > 0 and well.connections is wells[snapshot - 1][number].connections:
                for array in arrays:
                    array[snapshot, number] = array[snapshot - 1, number]
                continue
            for status in well.connections.values():
                slot = slots[number].get(repr(status.entry))
                if slot is not None:
                    arrays.is_open[snapshot, number, slot] = status.is_open and status.multiplier > 0
                    arrays.multiplier[snapshot, number, slot] = status.multiplier
                    arrays.completion_number[snapshot, number, slot] = status.completion_number
                    arrays.opening_day[snapshot, number, slot] = status.opening_day
    return arrays


def _tabulate_efficiencies(snapshots: list[FieldSnapshot], well_names: list[str]) -> NDArray:
    """Return the fraction of the time in which each well flows (WEFAC times GEFAC), by snapshot and well."""
    return np.array(
        [
            [compute_efficiency(snapshot, name) if name in snapshot.wells else 1.0 for name in well_names]
            for snapshot in snapshots
        ]
    )


def _build_voidage_limits(controls: list[list[DeckWellControl]], *, has_gas: bool) -> VoidageLimits | None:
    """Build the limits on rates in reservoir volumes (RESV), or return None if no well ever has one."""
    max_rate = _tabulate(controls, lambda control: control.max_voidage_rate)
    if not np.isfinite(max_rate).any():
        return None
    observed = _tabulate(controls, lambda control: control.observed_rates or ObservedRates())
    oil, water, gas = np.moveaxis(observed, -1, 0)
    total = np.where(observed.any(-1), ObservedRates(oil, water, gas).total, np.nan)
    return VoidageLimits(max_rate, water / total, GAS_WEIGHT * gas / total if has_gas else None)


def _find_vfp_index(snapshot: FieldSnapshot, well_name: str, control: DeckWellControl) -> int:
    """Return the index of a well's VFP table among all tables read, or -1. A THP limit without a table is an error."""
    index = snapshot.vfp_indices.get((control.is_injector, control.vfp_number), -1)
    if index < 0 and not math.isnan(control.thp_limit):
        cause = "no lift table; give the number of a VFP table"
        if control.vfp_number:
            keyword = "VFPINJ" if control.is_injector else "VFPPROD"
            cause = f"there is no {keyword} table {control.vfp_number} yet; add it"
        raise InputError(f"{control.place}: {well_name} has a limit on its tubing head pressure, but {cause}")
    return index


def _build_thp_limits(
    snapshots: list[FieldSnapshot], well_names: list[str], controls: list[list[DeckWellControl]]
) -> tuple[ThpLimits | None, list[int]]:
    """Build the limits on tubing head pressure.

    Returns:
        The limits, and the indices in `ScheduleState.vfp_tables` of the tables that wells name. If no well ever has a
        THP limit, these are None and an empty list.
    """
    thp_limit = _tabulate(controls, lambda control: control.thp_limit)
    if not np.isfinite(thp_limit).any():
        return None, []
    index = np.array(
        [
            [_find_vfp_index(snapshot, name, control) for name, control in zip(well_names, row, strict=True)]
            for snapshot, row in zip(snapshots, controls, strict=True)
        ]
    )
    used = np.unique(index[index >= 0])
    index_among_used = np.where(index < 0, -1, np.searchsorted(used, index)).astype(np.int32)
    lift_quantity = _tabulate(controls, lambda control: control.lift_quantity)
    return ThpLimits(index_among_used, lift_quantity, thp_limit), used.tolist()


def _build_economic_limits(
    wells: list[list[DeckWell]], connections: _ConnectionArrays, *, has_gas: bool
) -> WellEconomicLimits | None:
    """Build the economic limits of WECON, or return None if no limit could ever close a well or a connection."""
    min_rates = _tabulate(wells, lambda well: well.economic_limits.min_rates)
    max_water_cut = _tabulate(wells, lambda well: well.economic_limits.max_water_cut)
    workover = _tabulate(wells, lambda well: well.economic_limits.workover)
    gas = GasEconomicLimits(*np.moveaxis(_tabulate(wells, lambda well: well.economic_limits.gas_limits), -1, 0))
    has_gas_limits = has_gas and ((gas.min_rate > 0) | (np.isfinite(gas[1:]) & (workover > 0))).any()
    if not ((min_rates > 0).any() or (np.isfinite(max_water_cut) & (workover > 0)).any() or has_gas_limits):
        return None
    well_opening_day = _tabulate(wells, lambda well: well.opening_day)
    return WellEconomicLimits(
        min_rates,
        _tabulate(wells, lambda well: well.economic_limits.uses_potentials),
        max_water_cut,
        workover,
        _tabulate(wells, lambda well: well.closes_by_stopping),
        connections.completion_number.astype(np.int32),
        np.concatenate([connections.opening_day, well_opening_day[..., None]], axis=-1),
        gas if has_gas_limits else None,
    )


def _build_retests(wells: list[list[DeckWell]]) -> WellRetests:
    """Build the rules for opening again the wells that have been closed because they could not flow."""
    return WellRetests(
        _tabulate(wells, lambda well: well.control_day),
        _tabulate(wells, lambda well: well.closes_by_stopping),
        *np.moveaxis(_tabulate(wells, lambda well: well.retests), -1, 0),
    )


def _build_dissolution_limit(snapshots: list[FieldSnapshot]) -> DissolutionLimit | None:
    """Build the limit of DRSDT, or return None if gas may always dissolve at any rate."""
    max_rate, needs_free_gas = map(np.array, zip(*(snapshot.dissolution_limit for snapshot in snapshots), strict=True))
    return DissolutionLimit(max_rate, needs_free_gas) if np.isfinite(max_rate).any() else None


def _build_controls(
    snapshots: list[FieldSnapshot], well_names: list[str], slots: ConnectionSlots, slot_count: int, *, has_gas: bool
) -> tuple[WellControls, NDArray, NDArray, list[int]]:
    """Build the simulator's controls by snapshot and well.

    Returns:
        The controls, the control modes that the deck names, whether each well is under history control, and the indices
        of the VFP tables in use.
    """
    wells = _list_wells(snapshots, well_names)
    well_controls = [[well.control or DeckWellControl() for well in row] for row in wells]
    # A well is shut until a control keyword names it.
    status = _tabulate(wells, lambda well: well.status if well.control else "SHUT")
    limits = _tabulate(well_controls, lambda control: control.limits)
    modes = _tabulate(well_controls, lambda control: control.mode)
    max_gas_rate = _tabulate(well_controls, lambda control: control.max_gas_rate)
    gas = GasControls(max_gas_rate, _tabulate(well_controls, lambda control: control.injects_gas))
    # A stopped well keeps its connections open for crossflow, but has no rate at the surface.
    limits[status == "STOP", ControlMode.LIQUID] = 0.0
    max_gas_rate[status == "STOP"] = 0.0
    modes[status == "STOP"] = ControlMode.STOPPED

    connections = _tabulate_connections(wells, slots, slot_count)
    is_connected = (connections.is_open > 0) & (status != "SHUT")[..., None]
    efficiency = _tabulate_efficiencies(snapshots, well_names)
    allows_crossflow = _tabulate(wells, lambda well: well.allows_crossflow)
    thp_limits, vfp_indices = _build_thp_limits(snapshots, well_names, well_controls)
    controls = WellControls(
        limits,
        _tabulate(well_controls, lambda control: control.is_injector),
        is_connected,
        connections.multiplier if (connections.multiplier != 1).any() else None,
        efficiency if (efficiency != 1).any() else None,
        None if allows_crossflow.all() else allows_crossflow,
        _build_voidage_limits(well_controls, has_gas=has_gas),
        thp_limits,
        build_group_targets(snapshots, well_names, has_gas=has_gas),
        _build_economic_limits(wells, connections, has_gas=has_gas),
        gas=gas if has_gas else None,
        dissolution=_build_dissolution_limit(snapshots) if has_gas else None,
    )
    follows_history = _tabulate(well_controls, lambda control: control.observed_rates is not None)
    return controls, modes, follows_history, vfp_indices


def build_schedule(
    deck: DeckState, well_names: list[str], slots: ConnectionSlots, slot_count: int, *, has_gas: bool
) -> BuiltSchedule:
    """Build the simulator's schedule from the report steps that have been read.

    Args:
        deck: The deck, read to the end.
        well_names: The wells, in the order of the arrays.
        slots: For each well, the position of each COMPDAT entry on the connection axis.
        slot_count: The length of the connection axis.
        has_gas: Whether the wells have gas. Otherwise all that the deck says of gas is left out.
    """
    steps = deck.schedule.steps
    if len(steps) * len(well_names) * slot_count > MAX_CONTROLS:
        raise InputError(
            f"{deck.source}: steps times wells times connections is over {MAX_CONTROLS:,}; use fewer steps"
        )
    snapshots, snapshot_by_step = _find_distinct_snapshots(steps)
    controls, modes, follows_history, vfp_indices = _build_controls(
        snapshots, well_names, slots, slot_count, has_gas=has_gas
    )
    if controls.economic is not None:
        for keyword, record in deck.schedule.economic_retests:
            deck.refuse(keyword, record, 3, "opening again what WECON has closed")
    if deck.shuts_inoperable_wells:
        controls = controls._replace(retests=_build_retests(_list_wells(snapshots, well_names)))
    change_counts, version = np.unique([each.transmissibility_change_count for each in snapshots], return_inverse=True)
    if change_counts.any():
        controls = controls._replace(transmissibility_version=version.astype(np.int32))
    forecast_groups = None
    if follows_history.any():
        forecast_groups = build_group_targets(snapshots, well_names, has_gas=has_gas, as_forecast=True)
    vfp_tables = [deck.schedule.vfp_tables[index] for index in vfp_indices]

    def expand_to_steps(tree: Any) -> Any:
        return jax.tree.map(lambda values: values[snapshot_by_step], tree)

    return BuiltSchedule(
        schedule=Schedule(np.array([step.length for step in steps]), expand_to_steps(controls)),
        control_modes=modes[snapshot_by_step],
        vfp_tables=build_vfp_tables(vfp_tables, has_gas=has_gas) if vfp_tables else None,
        vfp_table_numbers=tuple(table.number for table in vfp_tables),
        follows_history=follows_history[snapshot_by_step],
        forecast_groups=expand_to_steps(forecast_groups),
        change_counts=change_counts,
    )
