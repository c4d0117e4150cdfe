"""From the wells and groups of each report step to the simulator's controls."""

import math
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir import Controls, Economic, Groups, LiftTables, Mode, Schedule, Tubing, Voidage
from resopt.core.errors import InputError
from resopt.deck.completions import Slots
from resopt.deck.groups import build_groups, uptime
from resopt.deck.parser_state import Draft
from resopt.deck.schedule_state import Moment, Setting, Well
from resopt.deck.vfp import build_lift_tables

MAX_CONTROLS = 200_000_000
_UNBORN = Well("FIELD", (0, 0), Mode.OIL, True, False, {})


class Built(NamedTuple):
    """The schedule, with what goes beside it."""

    schedule: Schedule
    targets: NDArray
    lift: LiftTables | None
    table_numbers: tuple[int, ...]
    follows_history: NDArray
    forecast_groups: Groups | None


def _lift_table(moment: Moment, name: str, setting: Setting) -> int:
    table = moment.tables.get((setting.injector, setting.table), -1)
    if table < 0 and not math.isnan(setting.thp):
        kind = "VFPINJ" if setting.injector else "VFPPROD"
        cause = f"there is no {kind} table {setting.table} yet; add it" if setting.table else "no lift table; name one"
        raise InputError(f"{setting.place}: {name} has a limit on its tubing head pressure, but {cause}")
    return table


def _connections(wells: list[list[Well]], slots: Slots, width: int) -> NDArray:
    """Whether each slot is open, its multiplier, its completion and when it was opened; by moment and well."""
    values = np.zeros((4, len(wells), len(slots), width))
    values[1] = 1
    for at, row in enumerate(wells):
        for number, well in enumerate(row):
            if at and well.completions is wells[at - 1][number].completions:
                values[:, at, number] = values[:, at - 1, number]
                continue
            for part in well.completions.values():
                if (slot := slots[number].get(repr(part.connection))) is not None:
                    own = (part.is_open and part.multiplier > 0, part.multiplier, part.number, part.opened)
                    values[:, at, number, slot] = own
    return values


def build_schedule(draft: Draft, names: list[str], slots: Slots, width: int) -> Built:
    """Steps between which nothing changes share one moment, which is converted once."""
    plan = draft.plan
    if len(plan.steps) * len(names) * width > MAX_CONTROLS:
        raise InputError(
            f"{draft.source}: steps times wells times connections is over {MAX_CONTROLS:,}; use fewer steps"
        )
    distinct = {id(step.moment): step.moment for step in plan.steps}
    moments, position = list(distinct.values()), {key: at for at, key in enumerate(distinct)}
    wells = [[moment.wells.get(name, _UNBORN) for name in names] for moment in moments]
    settings = [[well.setting or Setting() for well in row] for row in wells]

    def of(rows: list[list], field: str) -> NDArray:
        return np.array([[getattr(entry, field) for entry in row] for row in rows])

    status, limits, targets = of(wells, "status"), of(settings, "limits"), of(settings, "target")
    status[np.array([[well.setting is None for well in row] for row in wells])] = "SHUT"
    limits[status == "STOP", Mode.LIQUID], targets[status == "STOP"] = 0.0, Mode.STOPPED
    is_open, multiplier, completion, opened = _connections(wells, slots, width)
    connected = (is_open > 0) & (status != "SHUT")[..., None]
    efficiency = np.array([[uptime(m, name) if name in m.wells else 1.0 for name in names] for m in moments])
    crossflow, voidage, thp = of(wells, "crossflow"), of(settings, "voidage"), of(settings, "thp")
    observed = np.array([[setting.observed or (0.0, 0.0) for setting in row] for row in settings])
    cut = observed[..., 1] / np.where(observed.any(-1), observed.sum(-1), np.nan)

    table = np.array(
        [
            [_lift_table(m, *pair) for pair in zip(names, row, strict=True)]
            for m, row in zip(moments, settings, strict=True)
        ]
    )
    used = np.unique(table[table >= 0]) if np.isfinite(thp).any() else np.zeros(0, int)
    tubing = Tubing(np.where(table < 0, -1, np.searchsorted(used, table)).astype(np.int32), of(settings, "lift"), thp)

    economics = [[well.economic for well in row] for row in wells]
    least, by_potential, most_cut, workover = (of(economics, field) for field in _UNBORN.economic._fields)
    days = np.concatenate([opened, of(wells, "opened")[..., None]], axis=-1)
    economic = Economic(least, by_potential, most_cut, workover, of(wells, "stops"), completion.astype(np.int32), days)
    closes = (least > 0).any() or (np.isfinite(most_cut) & (workover > 0)).any()
    for keyword, record in plan.retests if closes else ():
        draft.refuse(keyword, record, 3, "opening again what WECON has closed")

    controls = Controls(
        limits,
        of(settings, "injector"),
        connected,
        multiplier if (multiplier != 1).any() else None,
        efficiency if (efficiency != 1).any() else None,
        None if crossflow.all() else crossflow,
        Voidage(voidage, cut) if np.isfinite(voidage).any() else None,
        tubing if len(used) else None,
        build_groups(moments, names),
        economic if closes else None,
    )
    of_step = np.array([position[id(step.moment)] for step in plan.steps])
    follows_history = np.array([[setting.observed is not None for setting in row] for row in settings])
    forecast = build_groups(moments, names, as_forecast=True) if follows_history.any() else None
    controls, targets, follows_history, forecast = jax.tree.map(
        lambda values: values[of_step], (controls, targets, follows_history, forecast)
    )
    tables = [plan.lift_tables[index] for index in used]
    schedule = Schedule(np.array([step.length for step in plan.steps]), controls)
    lift = build_lift_tables(tables) if tables else None
    return Built(schedule, targets, lift, tuple(table.number for table in tables), follows_history, forecast)
