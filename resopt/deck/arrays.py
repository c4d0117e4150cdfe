"""Handlers for the keywords that give or edit a value for each cell, such as PORO, BOX, EQUALS and OPERATE."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import suggest_name
from resopt.deck.cells import (
    ARRAY_DEFAULTS,
    BLOCK_GEOMETRY,
    GAS_ARRAYS,
    GAS_END_POINTS,
    INERT_ARRAYS,
    MULTIPLIERS,
    TRANSMISSIBILITIES,
    WATER_END_POINTS,
    get_array,
    is_cell_array,
    make_multiplier_key,
    read_box,
    read_region_array,
)
from resopt.deck.end_points import compute_default_end_point
from resopt.deck.geometry import compute_derived_array
from resopt.deck.parser_state import Box, DeckState, Refusal
from resopt.deck.registry import CELL_ARRAYS, KeywordLayout, reads

CellSelection = Box | NDArray
"""Some cells of an array that is indexed k, j, i: a box or a Boolean mask."""

_OPERATIONS: dict[str, Callable[[NDArray, NDArray, float, float], Any]] = {
    "MULTA": lambda old, x, a, b: a * x + b,
    "POLY": lambda old, x, a, b: old + a * x**b,
    "SLOG": lambda old, x, a, b: 10 ** (a + b * x),
    "LOG10": lambda old, x, a, b: np.log10(x),
    "LOGE": lambda old, x, a, b: np.log(x),
    "INV": lambda old, x, a, b: 1 / x,
    "MULTX": lambda old, x, a, b: a * x,
    "ADDX": lambda old, x, a, b: a + x,
    "COPY": lambda old, x, a, b: x,
    "MAXLIM": lambda old, x, a, b: np.minimum(x, a),
    "MINLIM": lambda old, x, a, b: np.maximum(x, a),
    "MULTP": lambda old, x, a, b: a * x**b,
    "ABS": lambda old, x, a, b: np.abs(x),
    "MULTIPLY": lambda old, x, a, b: old * x,
}
"""The formulas of OPERATE, in the target's values `old`, the source's values `x` and the constants `a` and `b`."""

_OPERATION_BY_KEYWORD = {
    "ADD": "ADDX",
    "ADDREG": "ADDX",
    "MULTIPLY": "MULTX",
    "MULTIREG": "MULTX",
    "MAXVALUE": "MAXLIM",
    "MINVALUE": "MINLIM",
}
"""The formula behind each keyword that edits an array with one constant."""

_DERIVED_ARRAYS = ("PORV", "DEPTH", *TRANSMISSIBILITIES)
"""The arrays that follow from the GRID section, and that the EDIT section may change."""


def _compute_starting_values(deck: DeckState, keyword: Keyword, name: str) -> NDArray:
    """Return the values that a cell array has before the deck first gives or edits it."""
    is_grid_complete = deck.section not in ("RUNSPEC", "GRID")
    if name in _DERIVED_ARRAYS and is_grid_complete:
        return compute_derived_array(deck, name)
    if name in _DERIVED_ARRAYS and name != "PORV":
        raise keyword.error(f"{name} is computed after the GRID section; put the keyword EDIT before this one")
    if name in (*WATER_END_POINTS, *GAS_END_POINTS):
        return compute_default_end_point(deck, name)
    return get_array(deck, name)


def _get_or_create_array(deck: DeckState, keyword: Keyword, name: str) -> NDArray:
    """Return a writable cell array, created with its starting values if it is new, and note where it was last used."""
    deck.require_dimensions(keyword)
    if name in MULTIPLIERS:
        name = make_multiplier_key(name, in_edit=deck.section == "EDIT")
    if name not in deck.arrays:
        deck.arrays[name] = _compute_starting_values(deck, keyword, name).reshape(deck.array_shape).copy()
        if name in TRANSMISSIBILITIES:
            deck.unedited_transmissibilities[name] = deck.arrays[name].copy()
    deck.places[name] = keyword.place
    return deck.arrays[name]


def _assign_values(
    deck: DeckState, keyword: Keyword, name: str, cells: CellSelection, values: Any, *, is_scaling: bool = False
) -> None:
    """Write values into some cells of an array. `is_scaling` says that the values are multiples of the old ones."""
    if name in BLOCK_GEOMETRY and deck.cell_geometry is not None:
        raise keyword.error(
            f"{name} changes the grid after the grid has been used; move this keyword to the GRID section"
        )
    target = _get_or_create_array(deck, keyword, name)
    if name in deck.unedited_transmissibilities and not is_scaling:
        # A transmissibility that has been replaced no longer follows the permeability.
        unedited = deck.unedited_transmissibilities[name]
        unedited[cells] = np.where(target[cells] == values, unedited[cells], np.nan)
    target[cells] = values


@reads(" ".join(name for name in ARRAY_DEFAULTS if name not in INERT_ARRAYS), KeywordLayout.RECORD, CELL_ARRAYS)
def read_cell_array(deck: DeckState, keyword: Keyword) -> None:
    """Read a value for each cell of the open BOX, or of the grid. A defaulted value leaves its cell unchanged.

    DX, DY, DZ and TOPS may stop after any whole layer. The layers below then have the same sizes, and lie directly
    beneath.
    """
    k_range, j_range, i_range = deck.box or (slice(0, None),) * 3
    old = _get_or_create_array(deck, keyword, keyword.name)[k_range, j_range, i_range]
    values = keyword.record.numbers(max_count=old.size)
    cells_in_layer = old[0].size
    if keyword.name in BLOCK_GEOMETRY and len(values) and len(values) % cells_in_layer == 0:
        old = old[: len(values) // cells_in_layer]
        k_range = slice(k_range.start, k_range.start + len(old))
    if len(values) != old.size:
        raise keyword.error(f"has {len(values):,} values for {old.size:,} cells; give one for each")
    values = values.reshape(old.shape)
    _assign_values(deck, keyword, keyword.name, (k_range, j_range, i_range), np.where(np.isnan(values), old, values))


@reads(" ".join(INERT_ARRAYS), KeywordLayout.RECORD, CELL_ARRAYS)
def _read_inert_array(deck: DeckState, keyword: Keyword) -> None:
    """Read an array for vaporised oil, heat or hysteresis. It can be edited and copied, but has no effect."""
    read_cell_array(deck, keyword)


@reads("DXV DYV DZV", KeywordLayout.RECORD, "GRID")
def _read_cell_size_vector(deck: DeckState, keyword: Keyword) -> None:
    """Read one cell size for each index along an axis, in place of DX, DY or DZ."""
    axis = "XYZ".index(keyword.name[1])
    count = deck.require_dimensions(keyword)[axis]
    sizes = keyword.record.required_numbers(count, f"the cells along {'ijk'[axis]} need")
    _get_or_create_array(deck, keyword, keyword.name.removesuffix("V"))[:] = sizes.reshape(-1, *[1] * axis)


@reads("BOX", KeywordLayout.RECORD, CELL_ARRAYS)
def _open_box(deck: DeckState, keyword: Keyword) -> None:
    """Confine the arrays and edits that follow to a box of cells, up to ENDBOX or the end of the section."""
    deck.box = read_box(deck, keyword, keyword.record, 1, None)


@reads("ENDBOX", KeywordLayout.NOTHING, CELL_ARRAYS)
def _close_box(deck: DeckState, keyword: Keyword) -> None:
    """End a BOX, so that arrays and edits cover the whole grid again."""
    deck.box = None


def _read_array_name(deck: DeckState, record: Record, item: int) -> str | None:
    """Return the name of the cell array in an item. For an ignored or unknown array, note a refusal and return None."""
    name = record.word(item, "array").upper()
    if name in deck.ignored or not is_cell_array(name):
        deck.refusals.append(Refusal(name, f"{record.place}: the array {name}; {suggest_name(name, ARRAY_DEFAULTS)}"))
        return None
    return name


def _apply_operation(
    deck: DeckState,
    keyword: Keyword,
    record: Record,
    cells: CellSelection,
    operation: str,
    constants: tuple[float, float] = (0.0, 0.0),
    *,
    target_item: int,
    source_item: int,
) -> None:
    """Set some cells of a target array by one of OPERATE's formulas. Two items name the target and source arrays."""
    target = _read_array_name(deck, record, target_item)
    source = _read_array_name(deck, record, source_item)
    if target is None or source is None:
        return
    source_values = _get_or_create_array(deck, keyword, source)[cells]
    if source_values.size and np.isnan(source_values).all() and source not in (*INERT_ARRAYS, *GAS_ARRAYS):
        raise record.error(f"{source} has no values in these cells yet; give {source} before this edit")
    with np.errstate(all="ignore"):  # Values are checked later, and only in the active cells.
        old = _get_or_create_array(deck, keyword, target)[cells]
        result = _OPERATIONS[operation](old, source_values, *constants)
    is_scaling = operation == "MULTIPLY" or (operation == "MULTX" and target == source)
    _assign_values(deck, keyword, target, cells, result, is_scaling=is_scaling)


def _apply_simple_edit(deck: DeckState, keyword: Keyword, record: Record, cells: CellSelection) -> None:
    """Apply one record of EQUALS, ADD, MULTIPLY, COPY, MINVALUE or MAXVALUE, or of its form for regions."""
    if keyword.name.startswith("COPY"):
        _apply_operation(deck, keyword, record, cells, "COPY", target_item=2, source_item=1)
    elif keyword.name in _OPERATION_BY_KEYWORD:
        operation = _OPERATION_BY_KEYWORD[keyword.name]
        constants = (record.number(2, "value"), 0.0)
        _apply_operation(deck, keyword, record, cells, operation, constants, target_item=1, source_item=1)
    elif name := _read_array_name(deck, record, 1):
        _assign_values(deck, keyword, name, cells, record.number(2, "value"))


def _pair_records_with_boxes(deck: DeckState, keyword: Keyword, first_item: int) -> Iterator[tuple[Record, Box]]:
    """Yield each record of an edit with its box. A record that defaults all six items keeps the previous box."""
    box = deck.box
    for record in keyword.records:
        has_own_box = any(record.is_given(item) for item in range(first_item, first_item + 6))
        box = read_box(deck, keyword, record, first_item, deck.box if has_own_box else box)
        yield record, box


@reads("EQUALS ADD MULTIPLY COPY MINVALUE MAXVALUE", KeywordLayout.LIST, CELL_ARRAYS)
def _read_box_edits(deck: DeckState, keyword: Keyword) -> None:
    """Set, add to, multiply, copy or bound an array in a box. A record without a box keeps the previous record's."""
    for record, box in _pair_records_with_boxes(deck, keyword, 3):
        _apply_simple_edit(deck, keyword, record, box)


@reads("EQUALREG ADDREG MULTIREG COPYREG", KeywordLayout.LIST, CELL_ARRAYS)
def _read_region_edits(deck: DeckState, keyword: Keyword) -> None:
    """Set, add to, multiply or copy an array in a region of MULTNUM, FLUXNUM or OPERNUM."""
    deck.require_dimensions(keyword)
    for record in keyword.records:
        regions = read_region_array(deck, record, 4).reshape(deck.array_shape)
        _apply_simple_edit(deck, keyword, record, regions == record.number(3, "region"))


@reads("COPYBOX", KeywordLayout.LIST, CELL_ARRAYS)
def _read_box_copies(deck: DeckState, keyword: Keyword) -> None:
    """Copy an array's values from one box to another box of the same size."""
    for record in keyword.records:
        if name := _read_array_name(deck, record, 1):
            source = read_box(deck, keyword, record, 2, deck.box)
            target = read_box(deck, keyword, record, 8, deck.box)
            values = _get_or_create_array(deck, keyword, name)
            if values[source].shape != values[target].shape:
                raise record.error("the two boxes differ in size; make them alike")
            _assign_values(deck, keyword, name, target, values[source].copy())


def _read_operation(record: Record, item: int) -> tuple[str, tuple[float, float]]:
    """Return the name of OPERATE's formula in an item, and the two constants that follow the source array's name."""
    operation = record.choice(item, "operation", tuple(_OPERATIONS))
    return operation, (record.number(item + 2, "first constant", 0.0), record.number(item + 3, "second constant", 0.0))


@reads("OPERATE", KeywordLayout.LIST, CELL_ARRAYS)
def _read_box_operations(deck: DeckState, keyword: Keyword) -> None:
    """Compute one array from another in a box, by any of the 14 formulas, in the deck's units.

    WORK1, WORK2 and so on are scratch arrays.
    """
    for record, box in _pair_records_with_boxes(deck, keyword, 2):
        operation, constants = _read_operation(record, 8)
        _apply_operation(deck, keyword, record, box, operation, constants, target_item=1, source_item=9)


@reads("OPERATER", KeywordLayout.LIST, CELL_ARRAYS)
def _read_region_operations(deck: DeckState, keyword: Keyword) -> None:
    """Compute one array from another as OPERATE does, in a region of OPERNUM or of the array that item 7 names."""
    for record in keyword.records:
        name = record.word(7, "regions", "OPERNUM").upper()
        if name not in deck.arrays:
            raise record.error(f"the regions come from {name}, which has no values yet; give {name} first")
        in_region = deck.arrays[name] == record.number(2, "region")
        operation, constants = _read_operation(record, 3)
        _apply_operation(deck, keyword, record, in_region, operation, constants, target_item=1, source_item=4)
