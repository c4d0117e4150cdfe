"""Handlers for the relative permeability and capillary pressure tables, which all become columns Sw, krw, kro, Pc."""

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError
from resopt.core.units import PRESSURE
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.tables import check_rows, read_columns, read_region_tables

_COLUMNS = {
    "SWOF": ("Sw", "krw", "kro", "Pc"),
    "SWFN": ("Sw", "krw", "Pc"),
    "SOF2": ("So", "kro"),
    "SOF3": ("So", "kro", "krog"),
}

_SAME_SATURATION = 1e-9
"""Rows of SWFN and SOF2 that are closer than this are one row, since 1 - So differs from Sw by rounding."""

_SATURATION_DECIMALS = 12
"""Saturations are rounded to this many decimals before kro is interpolated, so that a zero in SOF2 stays exact."""


def _read_saturation_table(deck: DeckState, record: Record, names: tuple[str, ...]) -> NDArray:
    """Return one region's table by column and row, with Pc in bar, after checking its ranges and monotonicity."""
    columns = read_columns(record, names)
    for name, column in zip(names, columns, strict=True):
        if name == "Pc":
            column *= deck.unit_size(PRESSURE)
        else:
            check_rows(record, (column >= 0) & (column <= 1), f"{name} must be from 0 to 1")
        if name == "Pc" or (name == "kro" and names[0] == "Sw"):
            check_rows(record, np.diff(column) <= 0, f"{name} must not rise", first_row=2)
        else:
            check_rows(record, np.diff(column) >= 0, f"{name} must not fall", first_row=2)
        if name in ("krw", "kro") and column.min() > 0:
            deck.warnings.append(f"{record.place}: {name} never reaches 0, so a cell may run out of that phase")
    return columns


@reads(" ".join(_COLUMNS), KeywordLayout.TABLES, "PROPS")
def _read_saturation_functions(deck: DeckState, keyword: Keyword) -> None:
    """Read relative permeabilities and capillary pressure for each region of SATNUM.

    A deck gives either SWOF, or SWFN with SOF2 or SOF3.
    """
    tables = read_region_tables(keyword, lambda record: _read_saturation_table(deck, record, _COLUMNS[keyword.name]))
    deck.tables["SOF2" if keyword.name == "SOF3" else keyword.name] = tables


@reads("TOLCRIT", KeywordLayout.RECORD, "PROPS")
def _accept_critical_saturation_tolerance(deck: DeckState, keyword: Keyword) -> None:
    """Accept the relative permeability up to which a phase counts as immobile in end-point scaling (default 1e-6)."""


def _merge_water_and_oil_tables(water_table: NDArray, oil_table: NDArray) -> NDArray:
    """Return the columns Sw, krw, kro and Pc from a table of SWFN and a table of SOF2 or SOF3.

    The result has the water table's rows and the oil table's rows within that range. It extends to higher water
    saturations only as far as the first row at which oil is immobile.
    """
    sw, krw, capillary_pressure = water_table
    oil_sw = 1 - oil_table[0, ::-1]
    kro = oil_table[1, ::-1]
    is_new_row = (np.abs(oil_sw[:, None] - sw).min(1) > _SAME_SATURATION) & (oil_sw > sw[0])
    follows_mobile_row = np.r_[1, kro[:-1]] > 0
    knots = np.union1d(sw, oil_sw[is_new_row & ((oil_sw < sw[-1]) | follows_mobile_row)])
    return np.stack(
        [
            knots,
            np.interp(knots, sw, krw),
            np.interp(knots.round(_SATURATION_DECIMALS), oil_sw.round(_SATURATION_DECIMALS), kro),
            np.interp(knots, sw, capillary_pressure),
        ]
    )


def collect_saturation_tables(deck: DeckState) -> tuple[list[NDArray], str]:
    """Return each region's columns Sw, krw, kro and Pc (bar), and the names of their keywords for messages.

    Raises:
        InputError: The tables are missing or given twice, or neither phase is mobile at some saturation.
    """
    if "SWOF" in deck.tables and "SWFN" in deck.tables:
        raise InputError(f"{deck.places['SWFN']}: SWOF gives the curves too; keep either SWOF or SWFN")
    if "SWOF" in deck.tables:
        tables = deck.tables["SWOF"]
        keywords = ["SWOF"]
    elif "SWFN" in deck.tables and "SOF2" in deck.tables:
        pairs = zip(deck.tables["SWFN"], deck.tables["SOF2"], strict=False)
        tables = [_merge_water_and_oil_tables(water, oil) for water, oil in pairs]
        keywords = ["SWFN", "SOF2"]
    else:
        missing = "SWOF"
        if "SWFN" in deck.tables:
            missing = "SOF2"
        elif "SOF2" in deck.tables:
            missing = "SWFN"
        raise InputError(f"{deck.source}: {missing} is missing; add it to the PROPS section")
    for number, (sw, krw, kro, _) in enumerate(tables, 1):
        is_immobile = krw + kro == 0
        if is_immobile.any():
            raise InputError(
                f"{deck.places[keywords[0]]}: in table {number}, neither phase is mobile at Sw = "
                f"{sw[np.argmax(is_immobile)]:g}; correct the table"
            )
    return tables, " with ".join(keywords)
