"""Which cells connect, and the multipliers of faces, faults and regions on their connections."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record
from resopt.core.units import LENGTH, TRANSMISSIBILITY
from resopt.deck import cells
from resopt.deck.cell_geometry import Connections, Shapes, along
from resopt.deck.parser_state import Box, Draft
from resopt.deck.registry import Layout, reads
from resopt.deck.schedule_state import matching

_TOUCHING = 1e-6
"""Metres."""
_DIRECTIONS = ("X", "Y", "Z", "XY", "XZ", "YZ", "XYZ")


@reads("FAULTS", Layout.LIST, "GRID")
def _faults(draft: Draft, keyword: Keyword) -> None:
    """Named sets of faces."""
    for record in keyword.records:
        axis, back = cells.read_face(record, 8)
        box = cells.read_box(draft, keyword, record, 2, None)
        if box[2 - axis].stop - box[2 - axis].start > 1:
            raise record.error(f"a fault's faces lie in one plane; give the same first and last {'ijk'[axis]}")
        draft.tables.setdefault("faults", []).append((record.word(1, "fault"), f"MULT{'XYZ'[axis]}{'-' * back}", box))


@reads("MULTFLT MULTREGT", Layout.LIST, "GRID")
def _multipliers(draft: Draft, keyword: Keyword) -> None:
    """Multipliers on faults and between regions. The last for each counts; EDIT's act on top of GRID's."""
    name = cells.in_edit(keyword.name) if draft.section == "EDIT" else keyword.name
    draft.tables.setdefault(name, []).extend(keyword.records)


@reads("PINCH", Layout.RECORD, "GRID")
def _pinch(draft: Draft, keyword: Keyword) -> None:
    """Connections across thin inactive cells, gaps, and cells that MINPV removes; all five items."""


@reads("PINCHOUT NONNC", Layout.NOTHING, "GRID")
def _switches(draft: Draft, keyword: Keyword) -> None:
    """PINCH with its defaults; and no connections but those between neighbours."""


@reads("NNC EDITNNC EDITNNCR", Layout.LIST, "GRID")
def _stated_links(draft: Draft, keyword: Keyword) -> None:
    """Further connections; multipliers on those that are not between neighbours; new values for them."""
    for record in keyword.records:
        draft.refuse_above_zero(keyword, record, dict.fromkeys(range(8, 12), "a connection's own tables"))


def _face_multipliers(draft: Draft, *, late: bool) -> dict[str, NDArray]:
    assert draft.shape is not None
    named = cells.in_edit if late else str
    active = cells.stored(draft, "ACTNUM").ravel() > 0
    values = {}
    for name in cells.MULTIPLIERS[:6]:
        cells.cell_values(draft, named(name), active)
        values[name] = np.nan_to_num(cells.stored(draft, named(name)), nan=1.0)
    faults: dict[str, list[tuple[str, Box]]] = {}
    for fault, name, box in draft.tables.get("faults", ()):
        faults.setdefault(fault, []).append((name, box))
    factors = {
        fault: record.number(2, "multiplier", 1.0, least=0)
        for record in draft.tables.get(named("MULTFLT"), ())
        for fault in matching(record, record.word(1, "fault"), faults, "fault", "FAULTS")
    }
    for fault, factor in factors.items():
        for name, box in faults[fault]:
            values[name][box] *= factor
    return {name: array.ravel() for name, array in values.items()}


def are_neighbours(draft: Draft, connections: Connections) -> NDArray:
    """Which connections are between next neighbours in the box."""
    assert draft.shape is not None
    ni, nj, _ = draft.shape
    return connections.cells[1] - connections.cells[0] == np.array([1, ni, ni * nj])[connections.axis]


def region_multipliers(draft: Draft, pairs: NDArray, axis: NDArray | None, linked: NDArray, *, late: bool) -> NDArray:
    """MULTREGT's factor on each pair of cells. Connections that are stated have no axis."""
    between, within = np.ones(len(linked)), np.ones(len(linked))
    for record in draft.tables.get(cells.in_edit("MULTREGT") if late else "MULTREGT", ()):
        ends = cells.region_set(draft, record, 6)[pairs]
        first, second = (record.number(item, "region", -1) for item in (1, 2))
        a, b = ((ends == number) | (number < 0) for number in (first, second))
        directions = record.choice(4, "directions", _DIRECTIONS, "XYZ")
        kind = record.choice(5, "kind of connection", ("ALL", "NNC", "NONNC", "NOAQUNNC"), "ALL")
        applies = {"NNC": linked, "NONNC": ~linked}.get(kind, np.ones(len(linked), bool))
        if axis is not None:
            applies = applies & np.array([name in directions for name in "XYZ"])[axis]
        factor = record.number(3, "multiplier", least=0)
        if first == second >= 0:
            within[applies & a.any(0)] = factor
        else:
            between[applies & (ends[0] != ends[1]) & ((a[0] & b[1]) | (a[1] & b[0]))] = factor
    return between * within


def multipliers(draft: Draft, connections: Connections, *, late: bool) -> NDArray:
    """The product of the GRID section's multipliers on each connection; if `late`, of the EDIT section's."""
    faces, (first, second), axis = _face_multipliers(draft, late=late), connections.cells, connections.axis
    forward, back = (np.stack([faces[f"MULT{name}{side}"] for name in "XYZ"]) for side in ("", "-"))
    factor, linked = forward[axis, first], ~are_neighbours(draft, connections)
    pinch = draft.last("PINCH")
    if pinch is not None and "ALL" in (_pinch_option(pinch, 4), _pinch_option(pinch, 5)):
        pinched = np.flatnonzero(linked & (axis == 2))
        for which, between in _cells_between(draft, first[pinched], second[pinched]):
            factor[pinched[which]] = np.minimum(factor[pinched[which]], forward[2, between])
    return factor * back[axis, second] * region_multipliers(draft, connections.cells, axis, linked, late=late)


def _pinch_option(record: Record, item: int) -> str:
    choices = {2: ("GAP", "NOGAP"), 4: ("TOPBOT", "ALL"), 5: ("TOP", "ALL")}[item]
    return record.choice(item, "option", choices, choices[0])


def _cells_between(draft: Draft, upper: NDArray, lower: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
    """A layer at a time: which pairs have a further cell between them, and those cells."""
    assert draft.shape is not None
    layer = draft.shape[0] * draft.shape[1]
    which, between = np.arange(len(upper)), upper + layer
    while (left := between < lower[which]).any():
        which, between = which[left], between[left]
        yield which, between
        between = between + layer


def vertical_connections(draft: Draft, shapes: Shapes, active: NDArray, removed: NDArray) -> Connections:
    """From each active cell to the next one below that it reaches. `removed` are those that MINPV made inactive."""
    assert draft.shape is not None
    index = np.arange(len(active)).reshape(draft.shape[2], -1)
    below = np.minimum.accumulate(np.where(active[index], index, len(active))[::-1])[::-1][1:].ravel()
    upper = np.flatnonzero(active[: len(below)] & (below < len(active)))
    lower, gap = below[upper], shapes.gap[upper]
    halves = np.stack([shapes.vertical[1, upper], shapes.vertical[0, lower]])
    pinch = draft.last("PINCH") or (Record("") if "PINCHOUT" in draft.places else None)
    if pinch is None:
        return along(2, upper, lower, halves).where((lower - upper == index.shape[1]) & (gap <= _TOUCHING))

    length = draft.size(LENGTH)
    thin = shapes.size[2] <= pinch.number(1, "thickness", 0.001, least=0) * length
    bridged, reaches = thin | (removed & (_pinch_option(pinch, 2) == "GAP")), np.ones(len(upper), bool)
    conductance = shapes.vertical * np.nan_to_num(cells.stored(draft, "PERMZ")).ravel()
    with np.errstate(divide="ignore", invalid="ignore"):
        resistance = np.where(shapes.size[2] > 0, 1 / conductance, 0)
        ends = resistance[1, upper] + resistance[0, lower]
        path = ends.copy()
        for which, between in _cells_between(draft, upper, lower):
            reaches[which] &= bridged[between]
            gap[which] += shapes.gap[between] + shapes.size[2, between]
            path[which] += resistance[:, between].sum(0)
        if _pinch_option(pinch, 4) == "ALL":
            halves *= np.nan_to_num(ends / path)
    widest = max(pinch.number(3, "widest gap", 1e20, least=0) * length, _TOUCHING)
    return along(2, upper, lower, halves).where(reaches & (gap <= widest))


def stated_pairs(draft: Draft, name: str) -> Iterator[tuple[tuple[int, int], float]]:
    """The cells, in order, and the value of each record of NNC, EDITNNC or EDITNNCR."""
    assert draft.shape is not None
    for record in draft.records(name):
        places = [record.integer(n + 1, "ijk"[n % 3], 1, draft.shape[n % 3]) - 1 for n in range(6)]
        first, second = sorted(i + draft.shape[0] * (j + draft.shape[1] * k) for i, j, k in (places[:3], places[3:]))
        if first == second:
            raise record.error("connects a cell to itself; correct one of the two")
        value = record.number(7, "value", float(name == "EDITNNC"), least=0)
        yield (first, second), value * (1 if name == "EDITNNC" else draft.size(TRANSMISSIBILITY))
