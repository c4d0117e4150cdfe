"""The check of an exported schedule: it is read back with the deck reader and compared with the plan's controls."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import ControlMode, Schedule, WellControls
from resopt.core.errors import InputError
from resopt.deck import read_schedule_text
from resopt.problem import ModelData

_RELATIVE_TOLERANCE = 1e-8
"""The relative difference up to which two numbers count as equal. It allows for their being written with ten digits."""
_VALUES_PER_GROUP_TARGET = 4
"""The values that are compared for each group target beside its guide rates: target, measure, weight and source."""


class ExportError(Exception):
    """The exported schedule does not reproduce the plan's controls. The message says where the two differ."""


class _GroupTableSize(NamedTuple):
    """The size to which the group targets of two schedules are padded, so that they can be compared."""

    targets: int
    levels: int


def derive_well_statuses(controls: WellControls, targets: NDArray) -> NDArray:
    """Return "OPEN", "STOP" or "SHUT" by report step and well, given the `ControlMode` of each well's target.

    A shut well has no open connection. A stopped well has open connections, but is closed at the surface.
    """
    return np.where(controls.is_connected.any(-1), np.where(targets == ControlMode.STOPPED, "STOP", "OPEN"), "SHUT")


def _tabulate_connection_settings(controls: WellControls) -> dict[str, NDArray]:
    """Return the settings that affect stopped wells as well as open ones, by report step and well.

    The keys are the words for the settings in a message.
    """
    multiplier = 1.0 if controls.multiplier is None else controls.multiplier
    return {
        "role as producer or injector": controls.is_injector,
        "injected fluid": controls.injects_gas,
        "connections": controls.is_connected * multiplier,
        "crossflow": np.ones(controls.is_injector.shape) if controls.crossflow is None else controls.crossflow,
    }


def _tabulate_group_targets(controls: WellControls, size: _GroupTableSize) -> NDArray:
    """Return the group targets that each well takes part in, by report step, well, target and value.

    The values are the target, its measure, the well's weight, its share of reinjection, and its guide rate at each
    level. The padding is NaN, and so are the values of a target that the well takes no part in.
    """
    steps, wells = controls.is_injector.shape
    table = np.full((steps, wells, size.targets, _VALUES_PER_GROUP_TARGET + size.levels), np.nan)
    groups = controls.groups
    if groups is None:
        return table
    parts = np.broadcast_arrays(
        groups.target[..., None], groups.measure[..., None], groups.weight, groups.reinjection_share
    )
    values = np.concatenate([np.stack(parts, axis=2), groups.guide], axis=2)
    takes_part = (groups.weight > 0) | (groups.reinjection_share > 0)
    values = np.moveaxis(np.where(takes_part[:, :, None], values, np.nan), -1, 1)
    _, _, target_count, value_count = values.shape
    table[:, :, :target_count, :value_count] = values
    return table


def _tabulate_flow_settings(
    controls: WellControls, table_numbers: tuple[int, ...], group_size: _GroupTableSize
) -> dict[str, NDArray]:
    """Return the settings that affect only open wells, by report step and well, under their words in a message.

    A limit that the controls lack is infinite, so that a missing array equals an array without any limit.
    """
    shape = controls.is_injector.shape
    voidage = np.full((*shape, 2), np.inf)
    if controls.voidage is not None:
        stated = np.dstack([controls.voidage.limit, controls.voidage.observed_water_share])
        voidage = np.where(np.isfinite(controls.voidage.limit)[..., None], stated, voidage)
    thp = np.full((*shape, 3), np.inf)
    if controls.tubing is not None:
        tubing = controls.tubing
        stated = np.dstack([np.take(table_numbers, tubing.table), tubing.lift, tubing.limit])
        thp = np.where(np.isfinite(tubing.limit)[..., None], stated, thp)
    economic = np.full((*shape, 4), np.inf)
    if controls.economic is not None:
        min_rates = np.where(controls.economic.min_rates > 0, controls.economic.min_rates, np.inf)
        max_water_cut = np.where(controls.economic.workover > 0, controls.economic.max_water_cut, np.inf)
        economic = np.dstack([min_rates, max_water_cut])
    return {
        "limits on BHP and rates": controls.limits,
        "limit on gas": np.full(shape, np.inf) if controls.gas is None else controls.gas.max_rate,
        "efficiency": np.ones(shape) if controls.efficiency is None else controls.efficiency,
        "limit on reservoir volume": voidage,
        "limit on THP": thp,
        "economic limits": economic,
        "group targets": _tabulate_group_targets(controls, group_size),
    }


def _measure_group_tables(*all_controls: WellControls) -> _GroupTableSize:
    """Return the largest numbers of group targets and of guide rate levels among the controls of some schedules."""
    size = _GroupTableSize(targets=0, levels=0)
    for controls in all_controls:
        if controls.groups is not None:
            _, targets, levels, _ = controls.groups.guide.shape
            size = _GroupTableSize(targets=max(size.targets, targets), levels=max(size.levels, levels))
    return size


def _find_differences(
    planned: dict[str, NDArray], written: dict[str, NDArray], is_relevant: NDArray
) -> dict[str, NDArray]:
    """Return, for each setting, where its planned and written values differ and `is_relevant`, by step and well."""
    differences = {}
    for setting, values in planned.items():
        is_same = np.isclose(written[setting], values, rtol=_RELATIVE_TOLERANCE, atol=0, equal_nan=True)
        differences[setting] = is_relevant & ~is_same.all(tuple(range(2, is_same.ndim)))
    return differences


def check_export(model: ModelData, text: str, schedule: Schedule, statuses: NDArray) -> None:
    """Check that the text of a SCHEDULE section, read on a model, gives the intended steps and controls.

    Args:
        model: The model whose wells and tables the text refers to.
        text: The exported keywords.
        schedule: The intended report steps and controls, including those of the history.
        statuses: The intended "OPEN", "STOP" or "SHUT", by report step and well.

    Raises:
        ExportError: The text cannot be read, or it differs. The message names the first difference.
    """
    try:
        read_back = read_schedule_text(model, text)
    except InputError as error:
        raise ExportError(str(error)) from None
    lengths = read_back.schedule.lengths
    has_same_count = lengths.shape == schedule.lengths.shape
    if not has_same_count or not np.allclose(lengths, schedule.lengths, rtol=_RELATIVE_TOLERANCE, atol=0):
        raise ExportError("the schedule has other report steps than the plan")

    planned = schedule.controls
    written = read_back.schedule.controls
    group_size = _measure_group_tables(written, planned)
    differences = {"status": derive_well_statuses(written, read_back.control_modes) != statuses}
    differences |= _find_differences(
        _tabulate_connection_settings(planned), _tabulate_connection_settings(written), statuses != "SHUT"
    )
    differences |= _find_differences(
        _tabulate_flow_settings(planned, model.vfp_table_numbers, group_size),
        _tabulate_flow_settings(written, read_back.vfp_table_numbers, group_size),
        statuses == "OPEN",
    )
    for setting, is_different in differences.items():
        if is_different.any():
            step, well = np.argwhere(is_different)[0]
            day = lengths[:step].sum()
            raise ExportError(
                f'from day {day:g}, the schedule differs from the plan in the {setting} of well "{model.wells[well]}"'
            )
