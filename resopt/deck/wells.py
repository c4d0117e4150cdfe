"""Keywords that say where wells are, and which of their connections are open."""

import math
from collections.abc import Iterator
from typing import Any

from reservoir import Mode
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import LENGTH, TRANSMISSIBILITY
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads
from resopt.deck.schedule_state import Completion, Connection, Group, Path, Well

MAX_CONNECTIONS = 1000
STATUSES = ("OPEN", "STOP", "SHUT")
_PHASES = {"OIL": Mode.OIL, "WAT": Mode.WATER, "LIQ": Mode.LIQUID}


def read_status(draft: Draft, keyword: Keyword, record: Record, item: int) -> str:
    """OPEN, STOP or SHUT."""
    if record.word(item, "status", "OPEN").upper() == "AUTO":
        draft.refuse(keyword, record, item, "automatic opening")
    return record.choice(item, "status", STATUSES, "OPEN")


@reads("WELSPECS", Layout.LIST, "SCHEDULE")
def _specify(draft: Draft, keyword: Keyword) -> None:
    """A well's group, head, reference depth, crossflow, and whether an economic limit stops or shuts it."""
    (ni, nj, _), plan = draft.grid_shape(keyword), draft.plan
    for record in keyword.records:
        name = record.word(1, "well")
        old = plan.wells.get(name)
        group = record.word(2, "group", old.group if old else "FIELD")
        i, j = (
            record.integer(3 + n, "ij"[n], 1, size, old.head[n] if old else None) for n, size in enumerate((ni, nj))
        )
        depth = record.number(5, "reference depth", -1) * draft.size(LENGTH)
        path = plan.paths.setdefault(name, Path(math.nan))
        if (
            depth >= 0
            and depth != path.reference_depth
            and plan.steps
            and name in plan.steps[-1].moment.wells
            and path.first
        ):
            draft.refuse(keyword, record, 5, "a reference depth that changes during the run")
        elif depth >= 0:
            path.reference_depth = depth
        draft.refuse_unless(keyword, record, 8, "an inflow equation for gas", ("STD", "NO"))
        draft.refuse_unless(keyword, record, 12, "one density for the whole wellbore", ("SEG",))
        draft.refuse_above_zero(keyword, record, {13: "reservoir volumes at a region's pressure"})
        if record.number(11, "fluid table", 0) > 0:
            path.tables.append((keyword, record, 11, None))
        plan.groups.setdefault(group, Group())
        phase = _PHASES.get(record.word(6, "phase", "OIL").upper()[:3], Mode.OIL)
        stops = record.choice(9, "closing", ("STOP", "SHUT"), "SHUT") == "STOP"
        crossflow = record.yes(10, "crossflow", default=True)
        plan.wells.setdefault(name, Well(group, (i, j), phase, crossflow, stops, {}))
        plan.change(name, group=group, head=(i, j), phase=phase, crossflow=crossflow, stops=stops)


@reads("COMPDAT", Layout.LIST, "SCHEDULE")
def _complete(draft: Draft, keyword: Keyword) -> None:
    """Connections in any direction, with a given factor or Peaceman's from Kh, skin and the drainage radius."""
    (ni, nj, nk), plan, length = draft.grid_shape(keyword), draft.plan, draft.size(LENGTH)
    for record in keyword.records:

        def optional(item: int, what: str, unit: float, record: Record = record) -> float:
            value = record.number(item, what, 0.0)
            return value * unit if value > 0 else math.nan

        top = record.integer(4, "first k", 1, nk)
        layers = range(top - 1, record.integer(5, "last k", top, nk))
        is_open = read_status(draft, keyword, record, 6) == "OPEN"
        factor = optional(8, "connection factor", draft.size(TRANSMISSIBILITY))
        diameter = record.positive(9, "diameter", 0.3048 / length) * length if math.isnan(factor) else 0.3048
        details = (
            "XYZ".index(record.choice(13, "direction", ("X", "Y", "Z"), "Z")),
            diameter / 2,
            record.number(11, "skin", 0.0),
            factor,
            optional(10, "Kh", length),
            optional(14, "drainage radius", length),
        )
        for name in plan.wells_named(record):
            well, path = plan.wells[name], plan.paths[name]
            i, j = record.integer(2, "i", 0, ni, 0) or well.head[0], record.integer(3, "j", 0, nj, 0) or well.head[1]
            completions = well.completions.copy()
            for cell in (i - 1 + ni * (j - 1 + nj * k) for k in layers):
                number = completions[cell].number if cell in completions else len(completions) + 1
                completions[cell] = Completion(Connection(cell, *details), number, is_open, plan.time)
                path.connections.setdefault(completions[cell].connection, record.place)
                if record.number(7, "saturation table", 0) > 0:
                    path.tables.append((keyword, record, 7, cell))
            if len(path.connections) > MAX_CONNECTIONS:
                raise record.error(f"{name} has more than {MAX_CONNECTIONS:,} connections; use fewer")
            plan.change(name, completions=completions)
    for path in plan.paths.values():
        path.first = path.first or tuple(path.connections)


@reads("COMPORD", Layout.LIST, "SCHEDULE")
def _order(draft: Draft, keyword: Keyword) -> None:
    """The order of the connections along a well, which the weight of its column follows."""
    for record in keyword.records:
        for name in draft.plan.wells_named(record):
            draft.plan.paths[name].order = record.choice(2, "order", ("TRACK", "DEPTH", "INPUT"), "TRACK")


def _chosen(draft: Draft, record: Record, well: Well, first: int, *, by_layers: bool = False) -> Iterator[int]:
    """The cells that five items pick: i, j, k and a range of completions, or else i, j and a range of layers."""
    assert draft.shape is not None
    ni, nj, _ = draft.shape
    i, j, k, low, high = (record.number(first + n, "connection", 0) for n in range(5))
    ranges = [(i, i), (j, j), *(((k, low), (0, 0)) if by_layers else ((k, k), (low, high)))]
    for cell, completion in well.completions.items():
        own = (cell % ni + 1, cell // ni % nj + 1, cell // (ni * nj) + 1, completion.number)
        if all(
            value >= least and (most <= 0 or value <= most) for value, (least, most) in zip(own, ranges, strict=True)
        ):
            yield cell


def _change(draft: Draft, name: str, changed: dict[int, Completion]) -> None:
    draft.plan.change(name, completions=draft.plan.wells[name].completions | changed)


def _whole_well(record: Record) -> bool:
    return all(record.number(item, "connection", -1) < 0 for item in range(3, 8))


@reads("WELOPEN", Layout.LIST, "SCHEDULE")
def _open_or_shut(draft: Draft, keyword: Keyword) -> None:
    """Wells, or connections by place or completion. A well whose connections are all shut needs opening again."""
    plan = draft.plan
    for record in keyword.records:
        status = read_status(draft, keyword, record, 2)
        for name in plan.wells_named(record):
            well = plan.wells[name]
            if _whole_well(record):
                plan.set_status(name, status)
                continue
            state: dict[str, Any] = {"is_open": True, "opened": plan.time} if status == "OPEN" else {"is_open": False}
            _change(draft, name, {c: well.completions[c]._replace(**state) for c in _chosen(draft, record, well, 3)})


@reads("WPIMULT", Layout.LIST, "SCHEDULE")
def _multiply(draft: Draft, keyword: Keyword) -> None:
    """Factors on connections, which add up until COMPDAT. Of several for a whole well in one step, the last counts."""
    plan = draft.plan
    for record in keyword.records:
        factor = record.number(2, "multiplier", 1.0, least=0)
        for name in plan.wells_named(record):
            if _whole_well(record):
                plan.multipliers[name] = factor
                continue
            parts = {cell: plan.wells[name].completions[cell] for cell in _chosen(draft, record, plan.wells[name], 3)}
            _change(draft, name, {at: c._replace(multiplier=c.multiplier * factor) for at, c in parts.items()})


@reads("COMPLUMP", Layout.LIST, "SCHEDULE")
def _lump(draft: Draft, keyword: Keyword) -> None:
    """Gives connections one completion number."""
    for record in keyword.records:
        number = record.integer(6, "completion", 1, 10**6)
        for name in draft.plan.wells_named(record):
            well = draft.plan.wells[name]
            cells = _chosen(draft, record, well, 2, by_layers=True)
            _change(draft, name, {cell: well.completions[cell]._replace(number=number) for cell in cells})


@reads("WLIST", Layout.LIST, "SCHEDULE")
def _list(draft: Draft, keyword: Keyword) -> None:
    """Named lists of wells, for use wherever a pattern is."""
    plan = draft.plan
    for record in keyword.records:
        name, action = record.word(1, "list"), record.choice(2, "operation", ("NEW", "ADD", "DEL", "MOV"))
        items = filter(record.given, range(3, len(record.items) + 1))
        wells = [well for item in items for well in plan.wells_named(record, item)]
        for other in plan.lists if action == "MOV" else ():
            plan.lists[other] = [well for well in plan.lists[other] if well not in wells]
        kept = [] if action == "NEW" else [well for well in plan.lists.get(name, ()) if well not in wells]
        plan.lists[name] = kept if action == "DEL" else kept + wells
