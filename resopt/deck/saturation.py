"""Handlers for the relative permeability and capillary pressure tables, and their conversion to four columns.

The columns are the saturation and the relative permeability of water or of gas, then kro, and then Pc in bar.
"""

import itertools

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
_GAS_COLUMNS = {"SGOF": ("Sg", "krg", "krog", "Pc"), "SLGOF": ("Sl", "krg", "krog", "Pc"), "SGFN": ("Sg", "krg", "Pc")}
_FALLING_COLUMNS = {"Sw": ("kro", "Pc"), "So": (), "Sg": ("krog",), "Sl": ("krg", "Pc")}
"""The columns that must not rise, by the name of a table's first column. The others must not fall."""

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
        if name in _FALLING_COLUMNS[names[0]]:
            check_rows(record, np.diff(column) <= 0, f"{name} must not rise", first_row=2)
        else:
            check_rows(record, np.diff(column) >= 0, f"{name} must not fall", first_row=2)
        if name in ("krw", "kro", "krg") and column.min() > 0:
            deck.warnings.append(f"{record.place}: {name} never reaches 0, so a cell may run out of that phase")
    return columns


@reads(" ".join(_COLUMNS), KeywordLayout.TABLES, "PROPS")
def _read_saturation_functions(deck: DeckState, keyword: Keyword) -> None:
    """Read relative permeabilities and capillary pressure for each region of SATNUM.

    A deck gives either SWOF, or SWFN with SOF2 or SOF3.
    """
    tables = read_region_tables(keyword, lambda record: _read_saturation_table(deck, record, _COLUMNS[keyword.name]))
    deck.tables["SOF2" if keyword.name == "SOF3" else keyword.name] = tables


@reads(" ".join(_GAS_COLUMNS), KeywordLayout.TABLES, "PROPS")
def _accept_gas_saturation_functions(deck: DeckState, keyword: Keyword) -> None:
    """Read the relative permeabilities and the capillary pressure of gas and oil, for each region of SATNUM.

    A deck with gas gives SGOF or SLGOF, or else SGFN with SOF3, or without water SGFN with SOF2.
    """


@reads("TOLCRIT", KeywordLayout.RECORD, "PROPS")
def _accept_critical_saturation_tolerance(deck: DeckState, keyword: Keyword) -> None:
    """Accept the relative permeability up to which a phase counts as immobile in end-point scaling (default 1e-6)."""


def _merge_water_and_oil_tables(water_table: NDArray, oil_table: NDArray) -> NDArray:
    """Return the columns Sw, krw, kro and Pc from a table of SWFN and a table of SOF2 or SOF3.

    The result has the water table's rows and the oil table's rows within that range. It extends to higher water
    saturations only as far as the first row at which oil is immobile. The same serves for gas in place of water.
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


def has_gas_tables(deck: DeckState) -> bool:
    """Return whether the deck has gas, and a keyword with the saturation functions of gas."""
    return deck.names_gas and any(name in deck.keywords for name in _GAS_COLUMNS)


def _combine_sgfn(deck: DeckState, gas_tables: list[NDArray]) -> list[NDArray]:
    """Return the four columns of each region from SGFN, and from the oil's last column in SOF3 or SOF2."""
    needed = "SOF3" if deck.has_water else "SOF2"
    if needed not in deck.keywords:
        raise InputError(f"{deck.places['SGFN']}: the oil's curve against gas is missing; add {needed}")
    connate = [table[0, 0] for table in collect_saturation_tables(deck)[0]] if deck.has_water else itertools.repeat(0)
    return [
        _merge_water_and_oil_tables(gas, np.stack([oil[0] + water, oil[-1]]))
        for gas, oil, water in zip(gas_tables, deck.tables["SOF2"], connate, strict=False)
    ]


def collect_gas_tables(deck: DeckState) -> tuple[list[NDArray], str]:
    """Return each region's columns Sg, krg, krog and Pc (bar), and the name of their keyword for messages.

    Raises:
        InputError: The tables are missing, faulty or given twice.
    """
    names = [name for name in _GAS_COLUMNS if name in deck.keywords]
    if not names:
        raise InputError(f"{deck.source}: SGOF is missing; add it to the PROPS section")
    name, *others = names
    if others:
        raise InputError(f"{deck.places[others[0]]}: {name} gives the curves too; keep either {name} or {others[0]}")
    if name not in deck.tables:
        tables = read_region_tables(
            deck.keywords[name][-1], lambda record: _read_saturation_table(deck, record, _GAS_COLUMNS[name])
        )
        if name == "SLGOF":
            tables = [np.vstack([1 - table[0], table[1:]])[:, ::-1] for table in tables]
        deck.tables[name] = _combine_sgfn(deck, tables) if name == "SGFN" else tables
    return deck.tables[name], name


def collect_saturation_tables(deck: DeckState) -> tuple[list[NDArray], str]:
    """Return each region's columns Sw, krw, kro and Pc (bar), and the names of their keywords for messages.

    Raises:
        InputError: The tables are missing or given twice, or neither phase is mobile at some saturation.
    """
    if not deck.has_water:
        # The water has no saturation. Its table only has to give the oil its curve, and a mobility to every cell.
        gas_tables, name = collect_gas_tables(deck)
        return [np.stack([sg - sg[0], sg - sg[0], krog, 0 * sg]) for sg, _, krog, _ in gas_tables], name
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
