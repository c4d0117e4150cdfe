"""The arrays that have a value for every cell, and checked access to them."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError
from resopt.deck.parser_state import Box, Draft

MULTIPLIERS = ("MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-", "MULTPV")
END_POINTS = ("SWL", "SWCR", "SWU", "SOWCR", "SWLPC", "KRW", "KRWR", "KRO", "KRORW", "PCW")
TRANSMISSIBILITIES = ("TRANX", "TRANY", "TRANZ")
_REGIONS = ("SATNUM", "PVTNUM", "EQLNUM", "ROCKNUM", "ENDNUM", "MULTNUM", "FLUXNUM", "OPERNUM", "FIPNUM")
_GIVEN = "DX DY DZ TOPS PORO PERMX PERMY PERMZ MINPVV PORV DEPTH SWATINIT PRESSURE SWAT"
WITHOUT_EFFECT = (
    "SGL SGCR SGU SOGCR SGLPC KRG KRGR KRORG PCG SGAS SOIL RS RV PBUB TEMPI IMBNUM ISWL ISWCR ISWU ISOWCR ISWLPC ISGL "
    "ISGCR ISGU ISOGCR IKRW IKRWR IKRO IKRORW IKRORG IKRG IKRGR IPCW IPCG"
)
"""Of gas, heat and hysteresis, which a deck cannot turn on."""

DEFAULTS = dict.fromkeys((*_GIVEN.split(), *TRANSMISSIBILITIES, *END_POINTS, *WITHOUT_EFFECT.split()), math.nan)
DEFAULTS |= dict.fromkeys(("ACTNUM", "NTG", *MULTIPLIERS, *_REGIONS), 1.0)


def is_array(name: str) -> bool:
    """Whether there is such an array. WORK arrays are scratch space, and FIP arrays the user's own regions."""
    return name in DEFAULTS or bool(re.fullmatch(r"WORK\d+|FIP\w+", name))


def in_edit(name: str) -> str:
    """The name of a multiplier that is given in the EDIT section, and so acts on what that section has made."""
    return f"EDIT {name}"


def stored(draft: Draft, name: str) -> NDArray:
    """An array as it stands, unchecked and not to be written to."""
    assert draft.shape is not None
    default = DEFAULTS.get(name.removeprefix(in_edit("")), 1.0 if name.startswith("FIP") else math.nan)
    return draft.arrays.get(name, np.broadcast_to(default, draft.shape[::-1]))


def cell_name(draft: Draft, cell: int) -> str:
    """A cell as a deck would name it."""
    assert draft.shape is not None
    k, j, i = np.unravel_index(cell, draft.shape[::-1])
    return f"cell ({i + 1}, {j + 1}, {k + 1})"


def cell_values(draft: Draft, name: str, where: NDArray | bool, low: float = 0, high: float = np.inf) -> NDArray:
    """A flat array that must be given and within a range in the cells `where`; zero in the others."""
    values = stored(draft, name).ravel()
    wrong = where & ~((values >= low) & (values <= high) & np.isfinite(values))
    if wrong.any() and name not in draft.arrays:
        raise InputError(f"{draft.source}: {name} is missing; add it")
    if wrong.any():
        cell = int(np.argmax(wrong))
        found = "has no value" if np.isnan(values[cell]) else f"is {values[cell]:g}"
        allowed = f" from {low:g} to {high:g}" if np.isfinite(high) else f" of at least {low:g}" * (low > -np.inf)
        raise InputError(f"{draft.places[name]}: {name} {found} in {cell_name(draft, cell)}; give a value{allowed}")
    return np.where(where, values, 0.0)


def regions(draft: Draft, name: str, active: NDArray, count: int, tables: str) -> NDArray:
    """Each cell's region, from 0, of which there must be `count` tables. An inactive cell takes an active one's."""
    numbers = cell_values(draft, name, active, 1)
    if (wrong := active & ((numbers > count) | (numbers % 1 != 0))).any():
        cell = int(np.argmax(wrong))
        raise InputError(
            f"{draft.places[name]}: {name} is {numbers[cell]:g} in {cell_name(draft, cell)}, but {tables} "
            f"has {count} table{'s' * (count > 1)}; correct the number, or add the table"
        )
    return np.where(active, numbers, numbers[np.argmax(active)]).astype(np.int32) - 1


def region_set(draft: Draft, record: Record, item: int) -> NDArray:
    """The flat array of regions that an item names by its first letter."""
    default = "F" if "FLUXNUM" in draft.arrays and "MULTNUM" not in draft.arrays else "M"
    name = {"M": "MULTNUM", "F": "FLUXNUM", "O": "OPERNUM"}[record.choice(item, "regions", ("M", "F", "O"), default)]
    if name not in draft.arrays:
        raise record.error(f"its regions are those of {name}, which has no values yet; give them first")
    return draft.arrays[name].ravel()


def read_box(draft: Draft, keyword: Keyword, record: Record, first: int, default: Box | None) -> Box:
    """The box that six items give, from item `first`."""
    ranges = []
    for axis, size in enumerate(draft.grid_shape(keyword)):
        start, stop, _ = (default[2 - axis] if default else slice(None)).indices(size)
        low = record.integer(first + 2 * axis, f"first {'ijk'[axis]}", 1, size, start + 1)
        ranges.append(slice(low - 1, record.integer(first + 2 * axis + 1, f"last {'ijk'[axis]}", low, size, stop)))
    return ranges[2], ranges[1], ranges[0]


def read_face(record: Record, item: int) -> tuple[int, bool]:
    """The axis of a face like "X" or "J-", and whether it looks back."""
    face = record.choice(item, "face", tuple(axis + side for axis in "XYZIJK" for side in ("", "+", "-")))
    return "XYZIJK".index(face[0]) % 3, face.endswith("-")
