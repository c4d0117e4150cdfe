"""Reading an exported schedule back through the deck reader, to see that it gives the controls of the plan."""

import numpy as np
from numpy.typing import NDArray

from reservoir import Controls, Mode, Schedule
from resopt.core.errors import InputError
from resopt.deck import read_schedule_text
from resopt.problem import ModelData

_SAME_VALUE = 1e-8
"""The relative difference that is left of numbers which were written with ten digits."""


class ExportError(Exception):
    """The exported schedule does not mean the plan. The message says where the two differ."""


def well_statuses(controls: Controls, targets: NDArray) -> NDArray:
    """Return OPEN, STOP or SHUT by step and well."""
    return np.where(controls.connected.any(-1), np.where(targets == Mode.STOPPED, "STOP", "OPEN"), "SHUT")


def _of_connections(controls: Controls) -> dict[str, NDArray]:
    """Return what acts on a stopped well too, by step and well, under the words that a message uses."""
    everywhere = np.ones(controls.injector.shape)
    multiplier = 1.0 if controls.multiplier is None else controls.multiplier
    return {
        "role as producer or injector": controls.injector,
        "connections": controls.connected * multiplier,
        "crossflow": everywhere if controls.crossflow is None else controls.crossflow,
    }


def _of_groups(controls: Controls, shape: tuple[int, int]) -> NDArray:
    """Return each group target with a well's part in it, by step and well, padded to so many targets and levels."""
    steps, wells = controls.injector.shape
    values = np.full((steps, wells, shape[0], 4 + shape[1]), np.nan)
    if (groups := controls.groups) is not None:
        by_target = (groups.target[..., None], groups.measure[..., None], groups.weight, groups.source)
        own = np.concatenate([np.stack(np.broadcast_arrays(*by_target), axis=2), groups.guide], axis=2)
        counts = (groups.weight > 0) | (groups.source > 0)
        own = np.moveaxis(np.where(counts[:, :, None], own, np.nan), -1, 1)
        values[:, :, : own.shape[2], : own.shape[3]] = own
    return values


def _of_flow(controls: Controls, table_numbers: tuple[int, ...], group_shape: tuple[int, int]) -> dict[str, NDArray]:
    """Return what acts on an open well only. A part that the controls lack has the value that means no limit."""
    none = np.full(controls.injector.shape, np.inf)
    voidage, tubing, economic = np.dstack([none] * 2), np.dstack([none] * 3), np.dstack([none] * 4)
    if controls.voidage is not None:
        voidage = np.where(np.isfinite(controls.voidage.limit)[..., None], np.dstack(controls.voidage), voidage)
    if controls.tubing is not None:
        table, lift, limit = controls.tubing
        tubing = np.where(
            np.isfinite(limit)[..., None], np.dstack([np.take(table_numbers, table), lift, limit]), tubing
        )
    if controls.economic is not None:
        least, _, most_cut, workover, *_ = controls.economic
        economic = np.dstack([np.where(least > 0, least, np.inf), np.where(workover > 0, most_cut, np.inf)])
    return {
        "limits on BHP and rates": controls.limits,
        "efficiency": np.ones(none.shape) if controls.efficiency is None else controls.efficiency,
        "limit on reservoir volume": voidage,
        "limit on THP": tubing,
        "economic limits": economic,
        "group targets": _of_groups(controls, group_shape),
    }


def check_export(model: ModelData, text: str, schedule: Schedule, statuses: NDArray) -> None:
    """Raise `ExportError` unless the text gives this schedule, and these statuses by step and well, on the model."""
    try:
        read = read_schedule_text(model, text)
    except InputError as error:
        raise ExportError(str(error)) from None
    lengths, controls = read.schedule
    if lengths.shape != schedule.lengths.shape or not np.allclose(lengths, schedule.lengths, _SAME_VALUE, 0):
        raise ExportError("it has other steps than the plan")
    shapes = [each.groups.guide.shape[1:3] for each in (controls, schedule.controls) if each.groups is not None]
    group_shape = (max((shape[0] for shape in shapes), default=0), max((shape[1] for shape in shapes), default=0))
    differences = {"status": well_statuses(controls, read.targets) != statuses}
    for matters, planned, written in (
        (statuses != "SHUT", _of_connections(schedule.controls), _of_connections(controls)),
        (
            statuses == "OPEN",
            _of_flow(schedule.controls, model.table_numbers, group_shape),
            _of_flow(controls, read.table_numbers, group_shape),
        ),
    ):
        for what, values in planned.items():
            is_same = np.isclose(written[what], values, _SAME_VALUE, 0, equal_nan=True)
            differences[what] = matters & ~is_same.all(tuple(range(2, is_same.ndim)))
    for what, differs in differences.items():
        if differs.any():
            step, well = np.argwhere(differs)[0]
            day = lengths[:step].sum()
            raise ExportError(f'from day {day:g}, it differs from the plan in the {what} of well "{model.wells[well]}"')
