"""Reads vertical flow performance (VFP) tables, and builds the simulator's arrays of them."""

import math

import numpy as np
from numpy.typing import NDArray

from reservoir import WellVfpTables
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import GAS_RATE, LENGTH, PRESSURE, RATE, UnitSystem
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.schedule_state import DeckVfpTable
from resopt.deck.tables import MAX_IDENTIFIER, pad_knots, resample_table

_MAX_AXIS_VALUES = 1000
"""The most values on one axis of a table, which stops a wrong repeat count from filling the memory."""

_MIN_AXIS_VALUES = 2
"""The simulator interpolates between two values on each axis, so an axis with one value is padded."""

_AXES = {"VFPPROD": ("rate", "THP", "water fraction", "gas fraction", "lift quantity"), "VFPINJ": ("rate", "THP")}


def _read_axis(record: Record, name: str) -> NDArray:
    """Return the values of one axis of a VFP table, after checking that they rise."""
    values = record.numbers(max_count=_MAX_AXIS_VALUES)
    if not (len(values) and (np.diff(values) > 0).all() and np.isfinite(values).all()):
        raise record.error(f"the values of the {name} must rise; correct the axis")
    if name == "rate" and (values[0] < 0 or values[-1] == 0):
        raise record.error("the rates must be above zero; correct the axis")
    return values


def _read_pressure_rows(keyword: Keyword, records: list[Record], axes: list[NDArray]) -> NDArray:
    """Return a VFP table's BHPs, indexed by every axis but the rate, and then by the rate.

    Each record holds its position on those other axes, counted from 1, and then a BHP for each rate.
    """
    rate_count, *counts = map(len, axes)
    if len(records) < math.prod(counts):
        raise keyword.error(
            f"has {len(records):,} rows of pressures where its axes need {math.prod(counts):,}; add the rest"
        )
    bhp = np.full((*counts, rate_count), np.nan)
    for record in records:
        values = record.required_numbers(len(counts) + rate_count, "its positions and a pressure for each rate make")
        position = values[: len(counts)]
        if ((position < 1) | (position > counts) | (position % 1 != 0)).any():
            raise record.error(f"the row's positions must be within {' x '.join(map(str, counts))}; correct the row")
        bhp[tuple(position.astype(int) - 1)] = values[len(counts) :]
    if np.isnan(bhp).any():
        missing_position = np.argwhere(np.isnan(bhp))[0, :-1] + 1
        raise keyword.error(f"has no row {' '.join(map(str, missing_position))}; add it")
    return bhp


def get_vfp_header(keyword: Keyword) -> Record:
    """Return the header of VFPPROD or VFPINJ: its first record that is not empty, with the table's number and types."""
    return next((record for record in keyword.records if record.text), keyword.records[0])


def read_vfp_values(keyword: Keyword) -> tuple[list[NDArray], NDArray]:
    """Read the axes and the body of VFPPROD or VFPINJ, in the table's own units.

    Returns:
        The five axes (rate, THP, water fraction, gas fraction, artificial lift quantity), and the BHPs indexed by the
        last four of those and then by the rate. For VFPINJ, each of the last three axes is a single zero.

    Raises:
        InputError: An axis does not rise, or rows are missing or malformed.
    """
    names = _AXES[keyword.name]
    records = [record for record in keyword.records if record.text][1:]
    if len(records) <= len(names):
        raise keyword.error(f"ends early; give records of {', '.join(names)}, then the rows of pressures")
    axes = [_read_axis(record, name) for record, name in zip(records, names, strict=False)]
    bhp = _read_pressure_rows(keyword, records[len(names) :], axes)
    if keyword.name == "VFPINJ":
        return axes + [np.zeros(1)] * 3, bhp[:, None, None, None]
    return axes, bhp


def _refuse_unmodelled_axes(deck: DeckState, keyword: Keyword, header: Record) -> None:
    """Refuse a VFP table whose body is not the BHP, or whose axes have no meaning without gas."""
    is_injector = keyword.name == "VFPINJ"
    deck.refuse_unless(keyword, header, 3, "a table by another rate", ("WAT",) if is_injector else ("OIL", "LIQ"))
    deck.refuse_unless(keyword, header, 6 if is_injector else 9, "a table of temperatures", ("BHP",))
    if not is_injector:
        deck.refuse_unless(keyword, header, 4, "water measured against gas", ("WOR", "WCT"))
        deck.refuse_unless(keyword, header, 5, "oil measured against gas", ("GOR", "GLR"))
        if deck.has_live_oil:
            deck.refuse_unless(keyword, header, 5, "live oil's gas measured against liquid", ("GOR",))


@reads("VFPPROD VFPINJ", KeywordLayout.TABLES, "SCHEDULE")
def _read_vfp_table(deck: DeckState, keyword: Keyword) -> None:
    """Read a VFP (lift) table, which is linear between and beyond its values, and is used at the oil's gas-oil ratio.

    A later table with the same number replaces the table from then on.
    """
    header = get_vfp_header(keyword)
    is_injector = keyword.name == "VFPINJ"
    number = header.integer(1, "table", 1, MAX_IDENTIFIER)
    _refuse_unmodelled_axes(deck, keyword, header)
    units = header.choice(5 if is_injector else 8, "units", ("METRIC", "FIELD"), deck.system.upper())
    system: UnitSystem = "field" if units == "FIELD" else "metric"
    (rate, thp, water, gas, lift_quantity), bhp = read_vfp_values(keyword)
    by_lift_first_and_gas_last = np.moveaxis(bhp, (3, 2), (0, -1))
    rate_from_zero = np.union1d(0, rate)
    table = DeckVfpTable(
        number=number,
        datum_depth=header.number(2, "datum depth") * LENGTH.unit_size(system),
        is_by_oil_rate=header.word(3, "rate", "LIQ").upper() == "OIL",
        is_by_water_oil_ratio=not is_injector and header.word(4, "water fraction", "WCT").upper() == "WOR",
        axes=(lift_quantity, thp * PRESSURE.unit_size(system), water, rate_from_zero * RATE.unit_size(system)),
        bhp=resample_table(rate, by_lift_first_and_gas_last, rate_from_zero, axis=3) * PRESSURE.unit_size(system),
        gas_fractions=gas * GAS_RATE.unit_size(system) / RATE.unit_size(system),
    )
    deck.schedule.vfp_indices[is_injector, number] = len(deck.schedule.vfp_tables)
    deck.schedule.vfp_tables.append(table)


def _pad_table(table: DeckVfpTable, shape: NDArray) -> DeckVfpTable:
    """Return a VFP table on axes of the given lengths, with the same piecewise-linear function."""
    axes = tuple(pad_knots(knots, count) for knots, count in zip(table.axes, shape, strict=True))
    bhp = table.bhp
    for axis, (knots, new_knots) in enumerate(zip(table.axes, axes, strict=True)):
        bhp = resample_table(knots, bhp, new_knots, axis)
    return table._replace(axes=axes, bhp=bhp)


def build_vfp_tables(tables: list[DeckVfpTable], gas_oil_ratio: float) -> WellVfpTables:
    """Evaluate VFP tables at a gas-oil ratio in m3/m3, pad them to one shape, and stack them for the simulator."""
    ratio = np.array([gas_oil_ratio])
    tables = [table._replace(bhp=resample_table(table.gas_fractions, table.bhp, ratio)[..., 0]) for table in tables]
    shape = np.maximum(np.max([table.bhp.shape for table in tables], axis=0), _MIN_AXIS_VALUES)
    tables = [_pad_table(table, shape) for table in tables]
    lift_quantity, thp, water, rate = map(np.array, zip(*(table.axes for table in tables), strict=True))
    return WellVfpTables(
        np.array([table.datum_depth for table in tables]),
        np.array([table.is_by_oil_rate for table in tables]),
        np.array([table.is_by_water_oil_ratio for table in tables]),
        lift_quantity,
        thp,
        water,
        rate,
        np.array([table.bhp for table in tables]),
    )
