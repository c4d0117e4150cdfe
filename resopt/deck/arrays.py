"""Keywords that give or edit a value for every cell."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import suggestion
from resopt.deck import cells
from resopt.deck.end_points import default_end_point
from resopt.deck.geometry import derived_array
from resopt.deck.parser_state import Box, Draft, Refusal
from resopt.deck.registry import ARRAYS, Layout, reads

Operation = Callable[[NDArray, NDArray, float, float], Any]
"""Of the target's values, the source's, and two constants."""

_OPERATIONS: dict[str, Operation] = {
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
_BY_CONSTANT = {"ADD": "ADDX", "MULTIPLY": "MULTX", "MAXVALUE": "MAXLIM", "MINVALUE": "MINLIM"}
_BY_CONSTANT |= {"ADDREG": "ADDX", "MULTIREG": "MULTX"}
_GEOMETRY = ("DX", "DY", "DZ", "TOPS")
_DERIVED = ("PORV", "DEPTH", *cells.TRANSMISSIBILITIES)


def _array(draft: Draft, keyword: Keyword, name: str) -> NDArray:
    """An array to read or write, with its default values if it is new."""
    shape = draft.grid_shape(keyword)[::-1]
    if name in cells.MULTIPLIERS and draft.section == "EDIT":
        name = cells.in_edit(name)
    if name not in draft.arrays:
        if name in _DERIVED and draft.section in ("RUNSPEC", "GRID") and name != "PORV":
            raise keyword.error(f"{name} is worked out when the grid is whole; put the keyword EDIT before this")
        if name in _DERIVED and draft.section not in ("RUNSPEC", "GRID"):
            values = derived_array(draft, name)
        else:
            values = default_end_point(draft, name) if name in cells.END_POINTS else cells.stored(draft, name)
        draft.arrays[name] = values.reshape(shape).copy()
        if name in cells.TRANSMISSIBILITIES:
            draft.unedited[name] = draft.arrays[name].copy()
    draft.places[name] = keyword.place
    return draft.arrays[name]


def _assign(draft: Draft, keyword: Keyword, name: str, where: Any, values: Any, *, scales: bool = False) -> None:
    if name in _GEOMETRY and draft.cells is not None:
        raise keyword.error(f"{name} changes the grid after it has been used; move this to the GRID section")
    target = _array(draft, keyword, name)
    if name in draft.unedited and not scales:
        # A transmissibility that has been replaced no longer follows the permeability.
        draft.unedited[name][where] = np.where(target[where] == values, draft.unedited[name][where], np.nan)
    target[where] = values


def assign_values(draft: Draft, keyword: Keyword) -> None:
    """A value for each cell of the box. DX, DY, DZ and TOPS may stop after any layer: those below follow on."""
    where = draft.box or (slice(0, None),) * 3
    old = _array(draft, keyword, keyword.name)[where]
    values, layer = keyword.record.numbers(most=old.size), old[0].size
    if keyword.name in ("DX", "DY", "DZ", "TOPS") and len(values) and len(values) % layer == 0:
        old = old[: len(values) // layer]
        where = (slice(where[0].start, where[0].start + len(old)), where[1], where[2])
    if len(values) != old.size:
        raise keyword.error(f"has {len(values):,} values for {old.size:,} cells; give one for each")
    values = values.reshape(old.shape)
    _assign(draft, keyword, keyword.name, where, np.where(np.isnan(values), old, values))


reads(" ".join(name for name in cells.DEFAULTS if name not in cells.WITHOUT_EFFECT.split()), Layout.RECORD, ARRAYS)(
    assign_values
)


@reads(cells.WITHOUT_EFFECT, Layout.RECORD, ARRAYS)
def _inert_values(draft: Draft, keyword: Keyword) -> None:
    """Read and edited like the others, but without effect on oil and water that have no hysteresis."""
    assign_values(draft, keyword)


@reads("DXV DYV DZV", Layout.RECORD, "GRID")
def _spacing(draft: Draft, keyword: Keyword) -> None:
    """Cell sizes along an axis."""
    axis = "XYZ".index(keyword.name[1])
    count = draft.grid_shape(keyword)[axis]
    values = keyword.record.exactly(count, f"the cells along {'ijk'[axis]} need")
    _array(draft, keyword, keyword.name[:2])[:] = values.reshape(-1, *[1] * axis)


@reads("BOX", Layout.RECORD, ARRAYS)
def _open_box(draft: Draft, keyword: Keyword) -> None:
    """Confines the arrays and edits that follow, up to ENDBOX or the section's end."""
    draft.box = cells.read_box(draft, keyword, keyword.record, 1, None)


@reads("ENDBOX", Layout.NOTHING, ARRAYS)
def _close_box(draft: Draft, keyword: Keyword) -> None:
    """Ends a BOX."""
    draft.box = None


def _name(draft: Draft, record: Record, item: int) -> str | None:
    """An array's name; None if it is ignored, or refused."""
    name = record.word(item, "array").upper()
    if name in draft.ignored or not cells.is_array(name):
        draft.refusals.append(Refusal(name, f"{record.place}: the array {name}; {suggestion(name, cells.DEFAULTS)}"))
        return None
    return name


def _operate(
    draft: Draft, keyword: Keyword, record: Record, items: tuple[int, int], where: Any, how: str, *constants: float
) -> None:
    """Apply an operation. `items` hold the names of the target and the source."""
    name, source = (_name(draft, record, item) for item in items)
    if name is None or source is None:
        return
    values = _array(draft, keyword, source)[where]
    if values.size and np.isnan(values).all() and source not in cells.WITHOUT_EFFECT.split():
        raise record.error(f"{source} has no values there yet; give them first")
    a, b = (*constants, 0.0, 0.0)[:2]
    with np.errstate(all="ignore"):
        result = _OPERATIONS[how](_array(draft, keyword, name)[where], values, a, b)
    _assign(draft, keyword, name, where, result, scales=how == "MULTIPLY" or (how == "MULTX" and name == source))


def _edit(draft: Draft, keyword: Keyword, record: Record, where: Any) -> None:
    if keyword.name.startswith("COPY"):
        _operate(draft, keyword, record, (2, 1), where, "COPY")
    elif keyword.name in _BY_CONSTANT:
        _operate(draft, keyword, record, (1, 1), where, _BY_CONSTANT[keyword.name], record.number(2, "value"))
    elif name := _name(draft, record, 1):
        _assign(draft, keyword, name, where, record.number(2, "value"))


def _in_boxes(draft: Draft, keyword: Keyword, first: int) -> Iterator[tuple[Record, Box]]:
    box = draft.box
    for record in keyword.records:
        own = any(map(record.given, range(first, first + 6)))
        box = cells.read_box(draft, keyword, record, first, draft.box if own else box)
        yield record, box


@reads("EQUALS ADD MULTIPLY COPY MINVALUE MAXVALUE", Layout.LIST, ARRAYS)
def _edit_in_box(draft: Draft, keyword: Keyword) -> None:
    """Edits in a box. A record without one keeps that of the record before it."""
    for record, box in _in_boxes(draft, keyword, 3):
        _edit(draft, keyword, record, box)


@reads("EQUALREG ADDREG MULTIREG COPYREG", Layout.LIST, ARRAYS)
def _edit_in_region(draft: Draft, keyword: Keyword) -> None:
    """The same in a region of MULTNUM, FLUXNUM or OPERNUM."""
    shape = draft.grid_shape(keyword)[::-1]
    for record in keyword.records:
        _edit(draft, keyword, record, cells.region_set(draft, record, 4).reshape(shape) == record.number(3, "region"))


@reads("COPYBOX", Layout.LIST, ARRAYS)
def _copy_box(draft: Draft, keyword: Keyword) -> None:
    """From one box of an array to another."""
    for record in keyword.records:
        if name := _name(draft, record, 1):
            source, target = (cells.read_box(draft, keyword, record, first, draft.box) for first in (2, 8))
            values = _array(draft, keyword, name)
            if values[source].shape != values[target].shape:
                raise record.error("the two boxes differ in size; make them alike")
            _assign(draft, keyword, name, target, values[source].copy())


def _formula(record: Record, item: int) -> tuple[str, float, float]:
    how = record.choice(item, "operation", tuple(_OPERATIONS))
    return how, record.number(item + 2, "first constant", 0.0), record.number(item + 3, "second constant", 0.0)


@reads("OPERATE", Layout.LIST, ARRAYS)
def _operate_in_box(draft: Draft, keyword: Keyword) -> None:
    """Any of the 14 operations, in the deck's units. WORK1, WORK2 and so on are scratch arrays."""
    for record, box in _in_boxes(draft, keyword, 2):
        _operate(draft, keyword, record, (1, 9), box, *_formula(record, 8))


@reads("OPERATER", Layout.LIST, ARRAYS)
def _operate_in_region(draft: Draft, keyword: Keyword) -> None:
    """The same in a region of OPERNUM, or of the array that item 7 names."""
    for record in keyword.records:
        if (name := record.word(7, "regions", "OPERNUM").upper()) not in draft.arrays:
            raise record.error(f"its regions are those of {name}, which has no values yet; give them first")
        _operate(draft, keyword, record, (1, 4), draft.arrays[name] == record.number(2, "region"), *_formula(record, 3))
