"""The names and defaults of the cell arrays, checked access to their values, and the reading of boxes and faces."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError
from resopt.deck.parser_state import Box, DeckState

FACE_MULTIPLIERS = ("MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-")
MULTIPLIERS = (*FACE_MULTIPLIERS, "MULTPV")
WATER_END_POINTS = ("SWL", "SWCR", "SWU", "SOWCR", "SWLPC", "KRW", "KRWR", "KRO", "KRORW", "PCW")
GAS_END_POINTS = ("SGL", "SGCR", "SGU", "SOGCR", "SGLPC", "KRG", "KRGR", "KRO", "KRORG", "PCG")
"""The end points of the curves of gas and oil, in the order of their counterparts for water and oil."""
TRANSMISSIBILITIES = ("TRANX", "TRANY", "TRANZ")
BLOCK_GEOMETRY = ("DX", "DY", "DZ", "TOPS")
_REGIONS = ("SATNUM", "PVTNUM", "EQLNUM", "ROCKNUM", "ENDNUM", "MULTNUM", "FLUXNUM", "OPERNUM", "FIPNUM")
_ROCK_AND_STATE = ("PORO", "PERMX", "PERMY", "PERMZ", "MINPVV", "PORV", "DEPTH", "SWATINIT", "PRESSURE", "SWAT")

INERT_ARRAYS = (  # noqa: SIM905
    "RV TEMPI IMBNUM ISWL ISWCR ISWU ISOWCR ISWLPC ISGL ISGCR ISGU ISOGCR IKRW IKRWR IKRO IKRORW IKRORG IKRG IKRGR "
    "IPCW IPCG"
).split()
"""The arrays for vaporised oil, heat and hysteresis, which are read only so that they can be edited."""
GAS_ARRAYS = (*(name for name in GAS_END_POINTS if name not in WATER_END_POINTS), "SGAS", "SOIL", "RS", "PBUB")
"""The arrays that a deck without gas may hold and edit, although they have no values there."""

ARRAY_DEFAULTS = dict.fromkeys(
    (*BLOCK_GEOMETRY, *_ROCK_AND_STATE, *TRANSMISSIBILITIES, *WATER_END_POINTS, *GAS_ARRAYS, *INERT_ARRAYS), math.nan
) | dict.fromkeys(("ACTNUM", "NTG", *MULTIPLIERS, *_REGIONS), 1.0)
"""Every cell array's default value, which is NaN for an array that has no constant default."""

SATURATION_ROUNDING = 1e-6
"""How far a saturation or an end point may pass its bound, since exported arrays are rounded."""

_EDIT_PREFIX = "EDIT "
_REGION_ARRAYS_BY_LETTER = {"M": "MULTNUM", "F": "FLUXNUM", "O": "OPERNUM"}
_FACES = tuple(axis + side for axis in "XYZIJK" for side in ("", "+", "-"))


def is_cell_array(name: str) -> bool:
    """Return whether a name is that of a cell array. WORK arrays are scratch space, and FIP arrays are user regions."""
    return name in ARRAY_DEFAULTS or bool(re.fullmatch(r"WORK\d+|FIP\w+", name))


def make_multiplier_key(name: str, *, in_edit: bool) -> str:
    """Return the key under which a multiplier is stored.

    Multipliers in the EDIT section are kept apart from those in GRID, since they act on the results of the edits.
    """
    return _EDIT_PREFIX + name if in_edit else name


def get_array(deck: DeckState, name: str) -> NDArray:
    """Return a cell array, or its default if the deck has none, indexed k, j, i, unchecked and for reading only."""
    default = ARRAY_DEFAULTS.get(name.removeprefix(_EDIT_PREFIX), 1.0 if name.startswith("FIP") else math.nan)
    return deck.arrays.get(name, np.broadcast_to(default, deck.array_shape))


def describe_cell(deck: DeckState, cell: int) -> str:
    """Return "cell (i, j, k)", counted from 1 as in a deck, for a flat cell index."""
    k, j, i = np.unravel_index(cell, deck.array_shape)
    return f"cell ({i + 1}, {j + 1}, {k + 1})"


def require_values(
    deck: DeckState, name: str, where: NDArray | bool = True, minimum: float = 0, maximum: float = np.inf
) -> NDArray:
    """Return a flat cell array in the deck's units, with zeros outside the mask `where`.

    Raises:
        InputError: A cell of the mask has no value, or a value outside the range from `minimum` to `maximum`.
    """
    values = get_array(deck, name).ravel()
    is_wrong = where & ~((values >= minimum) & (values <= maximum) & np.isfinite(values))
    if not is_wrong.any():
        return np.where(where, values, 0.0)
    if name not in deck.arrays:
        raise InputError(f"{deck.source}: {name} is missing; add it")
    cell = int(np.argmax(is_wrong))
    found = "has no value" if np.isnan(values[cell]) else f"is {values[cell]:g}"
    remedy = "give a value"
    if np.isfinite(maximum):
        remedy += f" from {minimum:g} to {maximum:g}"
    elif np.isfinite(minimum):
        remedy += f" of at least {minimum:g}"
    raise InputError(f"{deck.places[name]}: {name} {found} in {describe_cell(deck, cell)}; {remedy}")


def require_regions(deck: DeckState, name: str, active: NDArray, table_count: int, table_keyword: str) -> NDArray:
    """Return each cell's region, counted from 0, from an array such as SATNUM.

    An inactive cell takes the region of the first active cell, so that every index is valid.

    Raises:
        InputError: An active cell's region is not among the `table_count` tables of `table_keyword`.
    """
    numbers = require_values(deck, name, active, minimum=1)
    is_wrong = active & ((numbers > table_count) | (numbers % 1 != 0))
    if is_wrong.any():
        cell = int(np.argmax(is_wrong))
        noun = "tables" if table_count > 1 else "table"
        raise InputError(
            f"{deck.places[name]}: {name} is {numbers[cell]:g} in {describe_cell(deck, cell)}, but {table_keyword} "
            f"has {table_count} {noun}; correct the number, or add the table"
        )
    return np.where(active, numbers, numbers[np.argmax(active)]).astype(np.int32) - 1


def read_region_array(deck: DeckState, record: Record, item: int) -> NDArray:
    """Return the flat array MULTNUM, FLUXNUM or OPERNUM, whichever an item names by its first letter.

    The default is MULTNUM, or FLUXNUM in a deck that has FLUXNUM and no MULTNUM.
    """
    default = "F" if "FLUXNUM" in deck.arrays and "MULTNUM" not in deck.arrays else "M"
    name = _REGION_ARRAYS_BY_LETTER[record.choice(item, "regions", tuple(_REGION_ARRAYS_BY_LETTER), default)]
    if name not in deck.arrays:
        raise record.error(f"the regions come from {name}, which has no values yet; give {name} first")
    return deck.arrays[name].ravel()


def read_box(deck: DeckState, keyword: Keyword, record: Record, first_item: int, default: Box | None) -> Box:
    """Return the box in the six items I1, I2, J1, J2, K1, K2. Defaulted items come from `default`, or else the grid."""
    ranges = []
    for axis, size in enumerate(deck.require_dimensions(keyword)):
        default_range = default[2 - axis] if default else slice(None)
        start, stop, _ = default_range.indices(size)
        item = first_item + 2 * axis
        first = record.integer(item, f"first {'ijk'[axis]}", 1, size, start + 1)
        last = record.integer(item + 1, f"last {'ijk'[axis]}", first, size, stop)
        ranges.append(slice(first - 1, last))
    i_range, j_range, k_range = ranges
    return k_range, j_range, i_range


def read_face(record: Record, item: int) -> tuple[int, bool]:
    """Return the axis (0 to 2) of a face such as "X" or "J-", and whether the face is on the cell's negative side."""
    face = record.choice(item, "face", _FACES)
    return "XYZIJK".index(face[0]) % 3, face.endswith("-")
