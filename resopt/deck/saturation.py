"""Keywords for relative permeability and capillary pressure. Every form becomes columns of Sw, krw, kro and Pc."""

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError
from resopt.core.units import PRESSURE
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads
from resopt.deck.tables import by_region, read_columns, require

_COLUMNS = {
    "SWOF": ("Sw", "krw", "kro", "Pc"),
    "SWFN": ("Sw", "krw", "Pc"),
    "SOF2": ("So", "kro"),
    "SOF3": ("So", "kro", "krog"),
}


@reads(" ".join(_COLUMNS), Layout.TABLES, "PROPS")
def _curves(draft: Draft, keyword: Keyword) -> None:
    """SWOF, or SWFN with SOF2 or SOF3; a table for each region of SATNUM."""
    names = _COLUMNS[keyword.name]

    def read(record: Record) -> NDArray:
        columns = read_columns(record, names)
        for name, column in zip(names, columns, strict=True):
            if name == "Pc":
                column *= draft.size(PRESSURE)
            else:
                require(record, (column >= 0) & (column <= 1), f"{name} must be from 0 to 1")
            falls = name == "Pc" or (name == "kro" and names[0] == "Sw")
            require(
                record, np.diff(column) * (-1 if falls else 1) >= 0, f"{name} must not {'rise' if falls else 'fall'}", 2
            )
            if name in ("krw", "kro") and column.min() > 0:
                draft.warnings.append(f"{record.place}: {name} never reaches 0, so a cell may run out of that phase")
        return columns

    draft.tables[keyword.name.replace("SOF3", "SOF2")] = by_region(keyword, read)


@reads("TOLCRIT", Layout.RECORD, "PROPS")
def _tolerance(draft: Draft, keyword: Keyword) -> None:
    """The relative permeability up to which a phase counts as immobile in end-point scaling, by default 1e-6."""


def _merged(water: NDArray, oil: NDArray) -> NDArray:
    """The oil's curve goes on the water's range, with the rows of both."""
    at, kro = 1 - oil[0, ::-1], oil[1, ::-1]
    own = (np.abs(at[:, None] - water[0]).min(1) > 1e-9) & (at > water[0, 0])
    knots = np.union1d(water[0], at[own & ((at < water[0, -1]) | (np.r_[1, kro[:-1]] > 0))])
    krw, capillary = (np.interp(knots, water[0], column) for column in water[1:])
    return np.stack([knots, krw, np.interp(knots.round(12), at.round(12), kro), capillary])


def saturation_tables(draft: Draft) -> tuple[list[NDArray], str]:
    """Each region's table, and the keywords that gave them."""
    if "SWOF" in draft.tables and "SWFN" in draft.tables:
        raise InputError(f"{draft.places['SWFN']}: SWOF gives the curves too; keep one of them")
    if "SWOF" in draft.tables:
        tables, names = draft.tables["SWOF"], "SWOF"
    elif "SWFN" in draft.tables and "SOF2" in draft.tables:
        pairs = zip(draft.tables["SWFN"], draft.tables["SOF2"], strict=False)
        tables, names = [_merged(*pair) for pair in pairs], "SWFN with SOF2"
    else:
        missing = "SOF2" if "SWFN" in draft.tables else "SWFN" if "SOF2" in draft.tables else "SWOF"
        raise InputError(f"{draft.source}: {missing} is missing; add it to the PROPS section")
    for number, (saturation, water, oil, _) in enumerate(tables, 1):
        if (stuck := water + oil == 0).any():
            raise InputError(
                f"{draft.places[names[:4]]}: in table {number}, neither phase is mobile at Sw = "
                f"{saturation[np.argmax(stuck)]:g}; correct the table"
            )
    return tables, names
