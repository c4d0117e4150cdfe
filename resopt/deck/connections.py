"""Vertical connections and pinch-outs, non-neighbour connections (NNC), and transmissibility multipliers."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record
from resopt.core.units import LENGTH, TRANSMISSIBILITY
from resopt.deck.cell_geometry import K_AXIS, CellGeometry, SharedFaces, connect_along_axis
from resopt.deck.cells import (
    FACE_MULTIPLIERS,
    get_array,
    make_multiplier_key,
    read_box,
    read_face,
    read_region_array,
    require_values,
)
from resopt.deck.parser_state import DeckState, FaultFaces
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.schedule_state import match_names

_MAX_TOUCHING_GAP = 1e-6
"""Cells with no wider gap than this between them, in m, touch. The allowance is for rounding."""

_DIRECTIONS = ("X", "Y", "Z", "XY", "XZ", "YZ", "XYZ")

_PINCH_GAP_ITEM = 2
_PINCH_TRANSMISSIBILITY_ITEM = 4
_PINCH_MULTZ_ITEM = 5
_PINCH_CHOICES = {
    _PINCH_GAP_ITEM: ("GAP", "NOGAP"),
    _PINCH_TRANSMISSIBILITY_ITEM: ("TOPBOT", "ALL"),
    _PINCH_MULTZ_ITEM: ("TOP", "ALL"),
}
"""The words that each option of PINCH allows, with the default first."""


@reads("FAULTS", KeywordLayout.LIST, "GRID")
def _read_faults(deck: DeckState, keyword: Keyword) -> None:
    """Read named sets of cell faces, on which MULTFLT acts."""
    for record in keyword.records:
        axis, is_negative = read_face(record, 8)
        box = read_box(deck, keyword, record, 2, None)
        across = box[2 - axis]
        if across.stop - across.start > 1:
            raise record.error(f"a fault's faces lie in one plane; give the same first and last {'ijk'[axis]}")
        multiplier_array = f"MULT{'XYZ'[axis]}{'-' if is_negative else ''}"
        deck.faults.setdefault(record.word(1, "fault"), []).append(FaultFaces(multiplier_array, box))


@reads("MULTFLT MULTREGT", KeywordLayout.LIST, "GRID")
def _read_fault_and_region_multipliers(deck: DeckState, keyword: Keyword) -> None:
    """Read transmissibility multipliers on faults and between regions.

    Within a section, the last multiplier for a fault or a pair of regions counts. Those in EDIT multiply those in GRID.
    In SCHEDULE, these two and MULTX to MULTZ- multiply the transmissibilities that are in force, from then on.
    """
    key = make_multiplier_key(keyword.name, in_edit=deck.section == "EDIT")
    deck.multiplier_records.setdefault(key, []).extend(keyword.records)


@reads("PINCH", KeywordLayout.RECORD, "GRID")
def _accept_pinch_out_rules(deck: DeckState, keyword: Keyword) -> None:
    """Accept the rules for vertical connections across thin inactive cells, gaps and cells that MINPV removes.

    All five items are modelled.
    """


@reads("PINCHOUT", KeywordLayout.NOTHING, "GRID")
def _accept_default_pinch_outs(deck: DeckState, keyword: Keyword) -> None:
    """Accept the short form of PINCH, which has every item defaulted."""


@reads("NONNC", KeywordLayout.NOTHING, "GRID")
def _accept_no_nncs(deck: DeckState, keyword: Keyword) -> None:
    """Accept the switch that removes all non-neighbour connections, those across faults and pinch-outs included."""


@reads("NNC EDITNNC EDITNNCR", KeywordLayout.LIST, "GRID")
def _check_explicit_nncs(deck: DeckState, keyword: Keyword) -> None:
    """Accept non-neighbour connections to add (NNC), multiply (EDITNNC) or replace (EDITNNCR).

    A connection's own saturation and pressure tables are refused.
    """
    for record in keyword.records:
        deck.refuse_above_zero(keyword, record, dict.fromkeys(range(8, 12), "a connection's own tables"))


def _compute_face_multipliers(deck: DeckState, *, in_edit: bool) -> dict[str, NDArray]:
    """Return the six flat arrays MULTX to MULTZ- of the GRID or EDIT section, with that section's MULTFLT applied."""
    active = get_array(deck, "ACTNUM").ravel() > 0
    multipliers = {}
    for name in FACE_MULTIPLIERS:
        key = make_multiplier_key(name, in_edit=in_edit)
        require_values(deck, key, active)
        multipliers[name] = np.nan_to_num(get_array(deck, key), nan=1.0)
    fault_factors = {}
    for record in deck.multiplier_records.get(make_multiplier_key("MULTFLT", in_edit=in_edit), ()):
        for fault in match_names(record, record.word(1, "fault"), deck.faults, "fault", "FAULTS"):
            fault_factors[fault] = record.number(2, "multiplier", 1.0, minimum=0)
    for fault, factor in fault_factors.items():
        for faces in deck.faults[fault]:
            multipliers[faces.multiplier_array][faces.box] *= factor
    return {name: values.ravel() for name, values in multipliers.items()}


def are_neighbours(deck: DeckState, connections: SharedFaces) -> NDArray:
    """Return, for each connection, whether it joins next neighbours in i, j or k. The others are NNCs."""
    ni, nj, _ = deck.dimensions
    first, second = connections.cells
    return second - first == np.array([1, ni, ni * nj])[connections.axis]


def compute_region_multipliers(
    deck: DeckState, pairs: NDArray, axis: NDArray | None, is_nnc: NDArray, *, in_edit: bool
) -> NDArray:
    """Return the transmissibility multiplier from MULTREGT for each pair of cells.

    Args:
        deck: The deck, read to the end of the section.
        pairs: The flat indices of the cells, with shape (2, connections).
        axis: Each connection's direction, or None for explicit NNCs, to which a record for any direction applies.
        is_nnc: Whether each connection is a non-neighbour connection.
        in_edit: Whether to use the records of the EDIT section, or those of GRID.
    """
    between_regions = np.ones(len(is_nnc))
    within_region = np.ones(len(is_nnc))
    for record in deck.multiplier_records.get(make_multiplier_key("MULTREGT", in_edit=in_edit), ()):
        regions = read_region_array(deck, record, 6)[pairs]
        source = record.number(1, "region", -1)
        target = record.number(2, "region", -1)
        # A defaulted or negative number stands for every region.
        in_source = (regions == source) | (source < 0)
        in_target = (regions == target) | (target < 0)
        directions = record.choice(4, "directions", _DIRECTIONS, "XYZ")
        kind = record.choice(5, "kind of connection", ("ALL", "NNC", "NONNC", "NOAQUNNC"), "ALL")
        applies = {"NNC": is_nnc, "NONNC": ~is_nnc}.get(kind, np.ones(len(is_nnc), bool))
        if axis is not None:
            applies = applies & np.array([name in directions for name in "XYZ"])[axis]
        factor = record.number(3, "multiplier", minimum=0)
        if source == target and source >= 0:
            within_region[applies & in_source.any(0)] = factor
        else:
            joins_them = (in_source[0] & in_target[1]) | (in_source[1] & in_target[0])
            between_regions[applies & (regions[0] != regions[1]) & joins_them] = factor
    return between_regions * within_region


def compute_multipliers(deck: DeckState, connections: SharedFaces, *, in_edit: bool) -> NDArray:
    """Return the product of the face, fault and region multipliers on each connection, from GRID or from EDIT."""
    by_face = _compute_face_multipliers(deck, in_edit=in_edit)
    positive_side = np.stack([by_face[f"MULT{name}"] for name in "XYZ"])
    negative_side = np.stack([by_face[f"MULT{name}-"] for name in "XYZ"])
    first, second = connections.cells
    axis = connections.axis
    factor = positive_side[axis, first]
    is_nnc = ~are_neighbours(deck, connections)
    pinch = deck.last_record_or_defaults("PINCH")
    if "ALL" in (_read_pinch_option(pinch, _PINCH_TRANSMISSIBILITY_ITEM), _read_pinch_option(pinch, _PINCH_MULTZ_ITEM)):
        # The smallest MULTZ down the column of pinched-out cells counts.
        pinch_outs = np.flatnonzero(is_nnc & (axis == K_AXIS))
        for pair, between in _iterate_cells_between(deck, first[pinch_outs], second[pinch_outs]):
            factor[pinch_outs[pair]] = np.minimum(factor[pinch_outs[pair]], positive_side[K_AXIS, between])
    by_region = compute_region_multipliers(deck, connections.cells, axis, is_nnc, in_edit=in_edit)
    return factor * negative_side[axis, second] * by_region


def _read_pinch_option(record: Record, item: int) -> str:
    """Return the word in item 2, 4 or 5 of PINCH, or that item's default."""
    choices = _PINCH_CHOICES[item]
    return record.choice(item, "option", choices, choices[0])


def _iterate_cells_between(deck: DeckState, upper: NDArray, lower: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
    """Walk down between pairs of cells that lie in one column, a layer at a time.

    Yields:
        The indices of the pairs that have one more cell between them, and those cells.
    """
    ni, nj, _ = deck.dimensions
    pair = np.arange(len(upper))
    between = upper + ni * nj
    while (is_above_lower := between < lower[pair]).any():
        pair = pair[is_above_lower]
        between = between[is_above_lower]
        yield pair, between
        between = between + ni * nj


def _apply_pinch_rules(
    deck: DeckState, pinch: Record, geometry: CellGeometry, candidates: SharedFaces, below_minpv: NDArray
) -> SharedFaces:
    """Return the candidate vertical connections that PINCH allows across the inactive cells and gaps between.

    With ALL in item 4, the half factors are lowered to include the resistance of the cells between, in series.
    """
    upper, lower = candidates.cells
    length = deck.unit_size(LENGTH)
    thickness = geometry.size[K_AXIS]
    can_be_bridged = thickness <= pinch.number(1, "thickness", 0.001, minimum=0) * length
    if _read_pinch_option(pinch, _PINCH_GAP_ITEM) == "GAP":
        can_be_bridged |= below_minpv
    is_bridged = np.ones(len(upper), bool)
    gap = geometry.gap_below[upper]
    conductance = geometry.vertical_half_factors * np.nan_to_num(get_array(deck, "PERMZ")).ravel()
    with np.errstate(divide="ignore", invalid="ignore"):
        resistance = np.where(thickness > 0, 1 / conductance, 0)
        to_top, to_bottom = resistance
        end_resistance = to_bottom[upper] + to_top[lower]
        total_resistance = end_resistance.copy()
        for pair, between in _iterate_cells_between(deck, upper, lower):
            is_bridged[pair] &= can_be_bridged[between]
            gap[pair] += geometry.gap_below[between] + thickness[between]
            total_resistance[pair] += resistance[:, between].sum(0)
        if _read_pinch_option(pinch, _PINCH_TRANSMISSIBILITY_ITEM) == "ALL":
            reduction = np.nan_to_num(end_resistance / total_resistance)
            candidates = candidates._replace(half_factors=candidates.half_factors * reduction)
    max_gap = max(pinch.number(3, "widest gap", 1e20, minimum=0) * length, _MAX_TOUCHING_GAP)
    return candidates.select(is_bridged & (gap <= max_gap))


def find_vertical_connections(
    deck: DeckState, geometry: CellGeometry, active: NDArray, below_minpv: NDArray
) -> SharedFaces:
    """Connect each active cell to the next active cell below, if the two touch or PINCH bridges what lies between.

    `below_minpv` marks the cells that are inactive only because of MINPV.
    """
    cell_count = len(active)
    ni, nj, nk = deck.dimensions
    index = np.arange(cell_count).reshape(nk, -1)
    # Where no active cell lies below, this holds `cell_count`.
    next_active = np.minimum.accumulate(np.where(active[index], index, cell_count)[::-1])[::-1][1:].ravel()
    upper = np.flatnonzero(active[: len(next_active)] & (next_active < cell_count))
    lower = next_active[upper]
    to_top, to_bottom = geometry.vertical_half_factors
    candidates = connect_along_axis(K_AXIS, upper, lower, np.stack([to_bottom[upper], to_top[lower]]))
    if "PINCH" in deck.keywords or "PINCHOUT" in deck.places:
        return _apply_pinch_rules(deck, deck.last_record_or_defaults("PINCH"), geometry, candidates, below_minpv)
    return candidates.select((lower - upper == ni * nj) & (geometry.gap_below[upper] <= _MAX_TOUCHING_GAP))


def read_nnc_records(deck: DeckState, name: str) -> Iterator[tuple[tuple[int, int], float]]:
    """Yield the two flat cell indices, the lower first, and the value of each record of NNC, EDITNNC or EDITNNCR.

    The value is a multiplier for EDITNNC, and otherwise a transmissibility in internal units.
    """
    ni, nj, nk = deck.dimensions

    def read_cell(record: Record, first_item: int) -> int:
        i = record.integer(first_item, "i", 1, ni) - 1
        j = record.integer(first_item + 1, "j", 1, nj) - 1
        k = record.integer(first_item + 2, "k", 1, nk) - 1
        return i + ni * (j + nj * k)

    for record in deck.all_records(name):
        first, second = sorted((read_cell(record, 1), read_cell(record, 4)))
        if first == second:
            raise record.error("the record connects a cell to itself; correct one of the two cells")
        if name == "EDITNNC":
            yield (first, second), record.number(7, "value", 1.0, minimum=0)
        else:
            yield (first, second), record.number(7, "value", 0.0, minimum=0) * deck.unit_size(TRANSMISSIBILITY)
