"""Handlers for the keywords that define wells and their connections, and that open, shut and list them."""

import math

from reservoir import ControlMode
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import LENGTH, TRANSMISSIBILITY
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.schedule_state import CompdatEntry, CompdatStatus, DeckGroup, DeckWell, DeckWellPath, WellTableRequest
from resopt.deck.tables import MAX_IDENTIFIER

MAX_CONNECTIONS = 1000
"""The most connections of one well. In the simulator, every well costs the square of the largest such number."""

_DEFAULT_DIAMETER = 0.3048
"""The wellbore diameter in m, one foot, where COMPDAT defaults it or gives the connection factor."""

_STATUSES = ("OPEN", "STOP", "SHUT")
_PHASES = {"OIL": ControlMode.OIL, "WAT": ControlMode.WATER, "LIQ": ControlMode.LIQUID}


def read_status(deck: DeckState, keyword: Keyword, record: Record, item: int) -> str:
    """Return the status in an item: OPEN (the default), STOP or SHUT. AUTO is refused."""
    if record.word(item, "status", "OPEN").upper() == "AUTO":
        deck.refuse(keyword, record, item, "automatic opening")
    return record.choice(item, "status", _STATUSES, "OPEN")


def _read_reference_depth(deck: DeckState, keyword: Keyword, record: Record, name: str) -> None:
    """Store a well's BHP reference depth from WELSPECS, and refuse a change once the well is connected and running."""
    schedule = deck.schedule
    depth = record.number(5, "reference depth", -1) * deck.unit_size(LENGTH)
    path = schedule.paths.setdefault(name, DeckWellPath())
    if depth < 0:
        return
    existed_in_last_step = schedule.steps and name in schedule.steps[-1].snapshot.wells
    if depth != path.reference_depth and existed_in_last_step and path.first_entries:
        deck.refuse(keyword, record, 5, "a reference depth that changes during the run")
    else:
        path.reference_depth = depth


@reads("WELSPECS", KeywordLayout.LIST, "SCHEDULE")
def _read_well_specifications(deck: DeckState, keyword: Keyword) -> None:
    """Define a well: its group, head, reference depth and crossflow, and whether an economic limit stops or shuts it.

    A reference depth that changes during the run is refused.
    """
    ni, nj, _ = deck.require_dimensions(keyword)
    schedule = deck.schedule
    for record in keyword.records:
        name = record.word(1, "well")
        old = schedule.wells.get(name)
        group = record.word(2, "group", old.group if old else "FIELD")
        old_i, old_j = old.head if old else (None, None)
        head = (record.integer(3, "i", 1, ni, old_i), record.integer(4, "j", 1, nj, old_j))
        _read_reference_depth(deck, keyword, record, name)
        deck.refuse_unless(keyword, record, 8, "an inflow equation for gas", ("STD", "NO"))
        deck.refuse_unless(keyword, record, 12, "one density for the whole wellbore", ("SEG",))
        deck.refuse_above_zero(keyword, record, {13: "reservoir volumes at a region's pressure"})
        if record.number(11, "fluid table", 0) > 0:
            schedule.paths[name].table_requests.append(WellTableRequest(keyword, record, item=11, cell=None))
        schedule.groups.setdefault(group, DeckGroup())
        phase = _PHASES.get(record.word(6, "phase", "OIL").upper()[:3], ControlMode.OIL)
        if deck.names_gas and record.word(6, "phase", "").upper() == "GAS":
            phase = ControlMode.GAS
        closes_by_stopping = record.choice(9, "closing", ("STOP", "SHUT"), "SHUT") == "STOP"
        allows_crossflow = record.is_yes(10, "crossflow", default=True)
        schedule.wells.setdefault(name, DeckWell(group, head, phase, allows_crossflow, closes_by_stopping, {}))
        schedule.update_well(
            name,
            group=group,
            head=head,
            preferred_phase=phase,
            allows_crossflow=allows_crossflow,
            closes_by_stopping=closes_by_stopping,
        )


def _read_positive_or_nan(record: Record, item: int, meaning: str, unit: float) -> float:
    """Return an item of COMPDAT times its unit, or NaN if the item is defaulted or not above zero."""
    value = record.number(item, meaning, 0.0)
    return value * unit if value > 0 else math.nan


def _read_connection_properties(deck: DeckState, record: Record) -> CompdatEntry:
    """Return the properties that all connections of a COMPDAT record share, with -1 in place of the cell."""
    length = deck.unit_size(LENGTH)
    factor = _read_positive_or_nan(record, 8, "connection factor", deck.unit_size(TRANSMISSIBILITY))
    diameter = _DEFAULT_DIAMETER
    if math.isnan(factor):
        diameter = record.positive_number(9, "diameter", _DEFAULT_DIAMETER / length) * length
    return CompdatEntry(
        cell=-1,
        axis="XYZ".index(record.choice(13, "direction", ("X", "Y", "Z"), "Z")),
        radius=diameter / 2,
        skin=record.number(11, "skin", 0.0),
        connection_factor=factor,
        kh=_read_positive_or_nan(record, 10, "Kh", length),
        drainage_radius=_read_positive_or_nan(record, 14, "drainage radius", length),
    )


def _add_connections(deck: DeckState, keyword: Keyword, record: Record) -> None:
    """Add or redefine the connections of one COMPDAT record, in every well that the record selects."""
    ni, nj, nk = deck.dimensions
    schedule = deck.schedule
    first_layer = record.integer(4, "first k", 1, nk)
    last_layer = record.integer(5, "last k", first_layer, nk)
    is_open = read_status(deck, keyword, record, 6) == "OPEN"
    properties = _read_connection_properties(deck, record)
    if record.number(12, "D-factor", 0.0) != 0:
        schedule.free_gas_refusals.append((keyword, record, 12, "non-Darcy flow of free gas"))
    for name in schedule.select_wells(record):
        path = schedule.paths[name]
        head_i, head_j = schedule.wells[name].head
        i = record.integer(2, "i", 0, ni, 0) or head_i
        j = record.integer(3, "j", 0, nj, 0) or head_j
        connections = schedule.wells[name].connections.copy()
        for k in range(first_layer, last_layer + 1):
            cell = i - 1 + ni * (j - 1 + nj * (k - 1))
            entry = properties._replace(cell=cell)
            number = connections[cell].completion_number if cell in connections else len(connections) + 1
            connections[cell] = CompdatStatus(entry, number, is_open, opening_day=schedule.time)
            path.entries.setdefault(entry, record.place)
            if record.number(7, "saturation table", 0) > 0:
                path.table_requests.append(WellTableRequest(keyword, record, item=7, cell=cell))
        if len(path.entries) > MAX_CONNECTIONS:
            raise record.error(f"{name} has more than {MAX_CONNECTIONS:,} connections; use fewer")
        schedule.update_well(name, connections=connections)


@reads("COMPDAT", KeywordLayout.LIST, "SCHEDULE")
def _read_well_connections(deck: DeckState, keyword: Keyword) -> None:
    """Connect a well to cells, in any direction.

    The connection factor is either given, or follows by Peaceman's formula from Kh, the skin and the drainage radius.
    """
    deck.require_dimensions(keyword)
    for record in keyword.records:
        _add_connections(deck, keyword, record)
    for path in deck.schedule.paths.values():
        path.first_entries = path.first_entries or tuple(path.entries)


@reads("COMPORD", KeywordLayout.LIST, "SCHEDULE")
def _read_connection_order(deck: DeckState, keyword: Keyword) -> None:
    """Read the order of a well's connections (TRACK, DEPTH or INPUT), along which the hydrostatic head is summed."""
    for record in keyword.records:
        for name in deck.schedule.select_wells(record):
            deck.schedule.paths[name].order = record.choice(2, "order", ("TRACK", "DEPTH", "INPUT"), "TRACK")


def _is_in_range(value: int, first: float, last: float) -> bool:
    """Return whether an index from 1 lies in a range of a deck, in which a bound of zero or less is no bound."""
    return value >= first and (last <= 0 or value <= last)


def _select_connections(
    deck: DeckState, record: Record, name: str, first_item: int, *, by_layers: bool = False
) -> dict[int, CompdatStatus]:
    """Return, by cell, the connections of a well that five items select. An item that is zero or defaulted selects all.

    The items are i, j, k and the first and last completion. With `by_layers`, they are i, j and the first and last k,
    and the fifth has no effect.
    """
    ni, nj, _ = deck.dimensions
    i, j, first_k, fourth, fifth = (record.number(first_item + offset, "connection", 0) for offset in range(5))
    last_k = fourth if by_layers else first_k
    return {
        cell: status
        for cell, status in deck.schedule.wells[name].connections.items()
        if _is_in_range(cell % ni + 1, i, i)
        and _is_in_range(cell // ni % nj + 1, j, j)
        and _is_in_range(cell // (ni * nj) + 1, first_k, last_k)
        and (by_layers or _is_in_range(status.completion_number, fourth, fifth))
    }


def _selects_whole_well(record: Record) -> bool:
    """Return whether a record of WELOPEN or WPIMULT acts on the well itself: items 3 to 7 are defaulted or negative."""
    return all(record.number(item, "connection", -1) < 0 for item in range(3, 8))


@reads("WELOPEN", KeywordLayout.LIST, "SCHEDULE")
def _read_openings_and_closures(deck: DeckState, keyword: Keyword) -> None:
    """Open, stop or shut wells, or their connections by cell or by completion number.

    A well whose connections are all shut is itself shut, and must be opened again.
    """
    schedule = deck.schedule
    for record in keyword.records:
        status = read_status(deck, keyword, record, 2)
        for name in schedule.select_wells(record):
            if _selects_whole_well(record):
                schedule.set_status(name, status)
                continue
            changed = {}
            for cell, connection in _select_connections(deck, record, name, 3).items():
                if status == "OPEN":
                    changed[cell] = connection._replace(is_open=True, opening_day=schedule.time)
                else:
                    changed[cell] = connection._replace(is_open=False)
            schedule.update_connections(name, changed)


@reads("WPIMULT", KeywordLayout.LIST, "SCHEDULE")
def _read_connection_multipliers(deck: DeckState, keyword: Keyword) -> None:
    """Multiply connection factors. The multipliers accumulate until COMPDAT defines the connection again.

    Of several multipliers for a whole well before one report step, only the last counts.
    """
    schedule = deck.schedule
    for record in keyword.records:
        factor = record.number(2, "multiplier", 1.0, minimum=0)
        for name in schedule.select_wells(record):
            if _selects_whole_well(record):
                schedule.pending_multipliers[name] = factor
            else:
                selected = _select_connections(deck, record, name, 3)
                schedule.update_connections(name, {cell: status.multiply(factor) for cell, status in selected.items()})


@reads("COMPLUMP", KeywordLayout.LIST, "SCHEDULE")
def _read_completion_numbers(deck: DeckState, keyword: Keyword) -> None:
    """Lump connections into one numbered completion, which WELOPEN, WPIMULT and WECON's workovers treat as a whole."""
    for record in keyword.records:
        number = record.integer(6, "completion", 1, MAX_IDENTIFIER)
        for name in deck.schedule.select_wells(record):
            selected = _select_connections(deck, record, name, 2, by_layers=True)
            lumped = {cell: status._replace(completion_number=number) for cell, status in selected.items()}
            deck.schedule.update_connections(name, lumped)


@reads("WLIST", KeywordLayout.LIST, "SCHEDULE")
def _read_well_lists(deck: DeckState, keyword: Keyword) -> None:
    """Create or change named lists of wells, which can stand wherever a pattern of well names can."""
    well_lists = deck.schedule.well_lists
    for record in keyword.records:
        name = record.word(1, "list")
        operation = record.choice(2, "operation", ("NEW", "ADD", "DEL", "MOV"))
        wells = []
        for item in range(3, len(record.items) + 1):
            if record.is_given(item):
                wells += deck.schedule.select_wells(record, item)
        if operation == "MOV":
            for other, members in well_lists.items():
                well_lists[other] = [well for well in members if well not in wells]
        kept = [] if operation == "NEW" else [well for well in well_lists.get(name, ()) if well not in wells]
        well_lists[name] = kept if operation == "DEL" else kept + wells
