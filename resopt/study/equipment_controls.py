"""The controls of a long-term study on pumps, chokes and gas lift, and the wells that the network drives.

The network drives a well when no free pump or choke holds the well to a target, so that its BHP follows from the
network's pressures. The simulator knows only arrays by well, so each equipment setting is stored in an extra column
after the limits of one well, where the optimiser varies it as it does a well's target.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import network
from reservoir import LIMIT_COLUMN_COUNT, ControlMode
from resopt.deck import NO_BHP_LIMIT
from resopt.problem import Control, ModelData
from resopt.schema import ControlTable, InputContext
from resopt.study.network import SETTING_AXES, ElementEntry, NetworkLayout, describe_axis, index_by_axis
from resopt.study.well_controls import (
    StudySchedule,
    read_bhp_limit,
    read_fixed_value,
    read_range_and_start,
    remove_rate_targets,
)


class EquipmentControl(NamedTuple):
    """A `[[controls]]` table as it applies to one pump, choke or element with lift gas."""

    context: InputContext
    """The table's location in the study."""
    table: ControlTable
    element: int
    """The element's index among all of the network's elements."""


class _SettingColumn(NamedTuple):
    """The place of one element's setting among the extra columns that follow the wells' limits."""

    well: int
    """The well in whose row the setting is stored."""
    column: int
    """The column, counted from the first extra column."""


class _OptimisedSetting(NamedTuple):
    """An element's setting that the optimiser varies."""

    control: Control
    initial_values: NDArray
    """The starting value in each control period."""
    is_active: NDArray
    """By report step: whether the setting takes effect."""
    element_name: str


def _find_exclusive_elements(well: str, entries: Sequence[ElementEntry], *, is_injector: bool) -> list[int]:
    """Return the elements that carry one well's stream alone, from the well up to the first merge or split."""

    def get_ends(entry: ElementEntry) -> tuple[str, str]:
        """Return the element's node that is nearer to the well, and then the farther node."""
        return (entry.keys.outlet, entry.keys.inlet) if is_injector else (entry.keys.inlet, entry.keys.outlet)

    ends = [get_ends(entry) for entry in entries]
    node = well
    elements: list[int] = []
    while True:
        onward = [index for index, (near, _) in enumerate(ends) if near == node]
        arriving_count = sum(far == node for _, far in ends)
        if len(onward) != 1 or arriving_count != (1 if elements else 0):
            return elements
        elements += onward
        _, node = ends[onward[0]]


def read_equipment_controls(
    context: InputContext,
    tables: Sequence[ControlTable],
    entries: Sequence[ElementEntry],
    producers: list[str],
    injectors: list[str],
) -> list[EquipmentControl]:
    """Find the elements to which each `[[controls]]` table on equipment applies, and return one control for each.

    A table names the elements with `on`, or with `wells` the wells whose own element is meant. Tables on a well's BHP
    or rate are passed over.
    """
    members = index_by_axis(entries)
    wells = [*producers, *injectors]
    controls: list[EquipmentControl] = []
    for number, table in enumerate(tables, 1):
        if table.quantity not in SETTING_AXES:
            continue
        table_context = context.at(f"controls[{number}]")
        axis = SETTING_AXES[table.quantity]
        noun = describe_axis(axis)
        candidates = members[axis].tolist()
        if (table.wells is None) == (table.on is None):
            raise table_context.error(f"give either wells, to control each well's {noun}, or on, to name the elements")
        names = [entries[index].keys.name for index in candidates]
        elements = [candidates[index] for index in table_context.select(table.on or (), names, noun)]
        for index in table_context.select(table.wells or (), wells, "well in the network"):
            well = wells[index]
            adjustable = [
                element
                for element in _find_exclusive_elements(well, entries, is_injector=well in injectors)
                if element in candidates and getattr(entries[element].keys, "pressure_drop", None) is None
            ]
            if len(adjustable) != 1:
                raise table_context.error(
                    f'well "{well}" has {len(adjustable)} of its own that take {table.quantity}, and needs exactly one '
                    f"{noun}; name the element with the key on"
                )
            elements += adjustable
        for element in elements:
            if any((other.table.quantity, other.element) == (table.quantity, element) for other in controls):
                raise table_context.error(
                    f'"{entries[element].keys.name}" already has a control; name each element once'
                )
            controls.append(EquipmentControl(table_context, table, element))
    return controls


def _hand_well_to_network(
    study_schedule: StudySchedule, well: int, equipment_controls: Sequence[EquipmentControl], *, is_injector: bool
) -> None:
    """Edit the schedule in place so that the network, and not the deck's THP limit, sets one well's BHP.

    If the well's own equipment has controls, given as `equipment_controls`, they replace the deck's target too.
    """
    controls = study_schedule.schedule.controls
    is_open = study_schedule.is_open[:, well]
    if controls.tubing is not None:
        controls.tubing.limit[:, well] = np.nan
    if equipment_controls:
        has_bhp_target = is_open & (study_schedule.control_modes[:, well] == ControlMode.BHP)
        remove_rate_targets(study_schedule.schedule, study_schedule.control_modes, is_open, well)
        controls.limits[has_bhp_target, well, ControlMode.BHP] = NO_BHP_LIMIT[is_injector]
    for control in equipment_controls:
        if control.table.bhp_limit is not None:
            limit = read_bhp_limit(control.context, control.table, is_injector=is_injector)
            controls.limits[is_open, well, ControlMode.BHP] = limit
    study_schedule.control_modes[is_open, well] = ControlMode.BHP


def _hand_wells_to_network(
    context: InputContext,
    study_schedule: StudySchedule,
    model: ModelData,
    layout: NetworkLayout,
    equipment_controls: Sequence[EquipmentControl],
    is_driven: NDArray,
) -> None:
    """Edit the schedule in place for every well that the network drives, and refuse controls that conflict with it."""
    if is_driven.any() and study_schedule.schedule.controls.groups is not None:
        raise context.error(
            f'the network drives "{model.wells[np.argmax(is_driven)]}", which does not go with group '
            'targets; state the targets as [[limits]], and add ignore = ["GCONPROD", "GCONINJE"]'
        )
    elements_of_driven_wells: set[int] = set()
    for well in np.flatnonzero(is_driven).tolist():
        name = model.wells[well]
        if well in study_schedule.controlled_wells:
            raise context.error(
                f'the route of well "{name}" has 0 pumps or chokes without a setting, so the well cannot keep to a '
                "target; add such a pump or choke, or control the well's equipment instead"
            )
        elements = layout.own_elements(name)
        elements_of_driven_wells.update(elements)
        well_controls = [control for control in equipment_controls if control.element in elements]
        _hand_well_to_network(study_schedule, well, well_controls, is_injector=name in layout.ends.injectors)
    for control in equipment_controls:
        if control.table.bhp_limit is not None and control.element not in elements_of_driven_wells:
            raise control.context.error(
                "bhp_limit is for the equipment of one well that the network drives; remove bhp_limit"
            )


def _assign_columns(
    layout: NetworkLayout, served_wells: dict[str, NDArray], well_count: int
) -> tuple[dict[tuple[str, int], _SettingColumn], int]:
    """Choose an extra column of the wells' limits for the setting of every element that has one.

    An element that serves one well is stored with that well, and any other with the well that has fewest columns yet.

    Returns:
        The columns by quantity and by index among the elements with that quantity, and the number of extra columns.
    """
    parts = layout.parts
    column_counts = np.zeros(well_count, int)
    columns = {}
    for quantity, axis in SETTING_AXES.items():
        for item, element in enumerate(parts.members[axis].tolist()):
            if parts.elements[element].kind == network.StepKind.PLAIN:
                continue
            is_served = served_wells[axis][item]
            well = int(np.argmax(is_served) if is_served.sum() == 1 else np.argmin(column_counts))
            columns[quantity, item] = _SettingColumn(well, column_counts[well])
            column_counts[well] += 1
    return columns, column_counts.max()


def _check_setting_range(control: EquipmentControl, lowest: float, highest: float) -> None:
    """Raise `InputError` for a pump frequency or choke opening that reaches zero, or an opening above 100 %."""
    quantity = control.table.quantity
    if (quantity != "lift_gas_rate" and lowest <= 0) or (quantity == "choke_opening" and highest > 1):
        raise control.context.error('keep a frequency above zero, and an opening above zero and up to "100 %"')


def _fill_settings(
    study_schedule: StudySchedule,
    layout: NetworkLayout,
    equipment_controls: Sequence[EquipmentControl],
    served_wells: dict[str, NDArray],
    columns: dict[tuple[str, int], _SettingColumn],
    column_count: int,
) -> tuple[NDArray, list[_OptimisedSetting]]:
    """Return the values of the extra columns, by report step, well and column, and the settings that are optimised.

    An optimised setting holds its lower bound until a plan's values are put in its place.
    """
    parts = layout.parts
    stated_values = dict(zip(SETTING_AXES, parts.settings, strict=True))
    controls = {(str(control.table.quantity), control.element): control for control in equipment_controls}
    values = np.zeros((*study_schedule.is_open.shape, column_count))
    optimised = []
    for (quantity, item), (well, column) in columns.items():
        axis = SETTING_AXES[quantity]
        is_served = served_wells[axis][item]
        # Lift gas stops with the last well that it lifts. Other settings hold throughout.
        is_active = (study_schedule.is_open & is_served).any(1) | (axis != "gas_lift")
        value = stated_values[quantity][item]
        stated = controls.get((quantity, int(parts.members[axis][item])))
        if stated is not None and stated.table.fixed is not None:
            value = read_fixed_value(stated.context, stated.table)
            _check_setting_range(stated, value, value)
        elif stated is not None:
            defaults = np.full(len(study_schedule.initial_controls), value)
            control, initial = read_range_and_start(
                stated.context, stated.table, well, LIMIT_COLUMN_COUNT + column, defaults
            )
            _check_setting_range(stated, control.lower, control.upper)
            control = control._replace(is_shared=is_served.sum() != 1)
            optimised.append(_OptimisedSetting(control, initial, is_active, parts.names[axis][item]))
            value = control.lower
        values[:, well, column] = np.where(is_active, value, 0.0)
    return values, optimised


def _index_settings(
    layout: NetworkLayout, columns: dict[tuple[str, int], _SettingColumn], column_count: int
) -> network.EquipmentSettings:
    """Return each setting's index in the flattened array of extra columns, or -1 for an element without a setting."""
    indices = {quantity: np.full(len(layout.parts.members[axis]), -1) for quantity, axis in SETTING_AXES.items()}
    for (quantity, item), (well, column) in columns.items():
        indices[quantity][item] = well * column_count + column
    return network.EquipmentSettings(*indices.values())


def add_equipment_controls(
    context: InputContext,
    study_schedule: StudySchedule,
    model: ModelData,
    layout: NetworkLayout,
    equipment_controls: Sequence[EquipmentControl],
    served_wells: dict[str, NDArray],
    is_driven: NDArray,
) -> tuple[StudySchedule, network.EquipmentSettings]:
    """Add the network's settings and their controls to a schedule, and let the network drive some wells.

    Args:
        context: The location of the whole study.
        study_schedule: The schedule with the wells' own controls. It is not changed.
        model: The reservoir model.
        layout: The network.
        equipment_controls: The study's controls on the network's elements.
        served_wells: For each axis, by element and well: whether the well's stream may pass the element.
        is_driven: By well: whether the network sets its BHP.

    Returns:
        The new schedule, whose well limits have extra columns for the settings, and each setting's index in the
        flattened extra columns of one report step.
    """
    schedule = jax.tree.map(np.copy, study_schedule.schedule)
    study_schedule = study_schedule._replace(schedule=schedule, control_modes=study_schedule.control_modes.copy())
    _hand_wells_to_network(context, study_schedule, model, layout, equipment_controls, is_driven)
    columns, column_count = _assign_columns(layout, served_wells, len(model.wells))
    values, optimised = _fill_settings(study_schedule, layout, equipment_controls, served_wells, columns, column_count)
    controls = study_schedule.schedule.controls
    controls = controls._replace(limits=np.concatenate([controls.limits, values], axis=2))
    # A control is named after its element, and after its quantity too if another control has the same name.
    all_names = [*study_schedule.control_names, *(setting.element_name for setting in optimised)]
    new_names = []
    for setting in optimised:
        is_unique = all_names.count(setting.element_name) == 1
        new_names.append(setting.element_name if is_unique else f"{setting.element_name} {setting.control.quantity}")
    driven_wells = tuple(np.flatnonzero(is_driven).tolist())
    extended = study_schedule._replace(
        schedule=study_schedule.schedule._replace(controls=controls),
        controls=(*study_schedule.controls, *(setting.control for setting in optimised)),
        initial_controls=np.column_stack(
            [study_schedule.initial_controls, *(setting.initial_values for setting in optimised)]
        ),
        is_active=np.column_stack([study_schedule.is_active, *(setting.is_active for setting in optimised)]),
        control_names=(*study_schedule.control_names, *new_names),
        controlled_wells=(*study_schedule.controlled_wells, *driven_wells),
        network_driven_wells=driven_wells,
    )
    return extended, _index_settings(layout, columns, column_count)
