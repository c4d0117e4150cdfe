"""Reads vertical flow performance (VFP) tables, and builds the simulator's arrays of them."""

import math

import numpy as np
from numpy.typing import NDArray

from reservoir import VfpGasAxes, WellVfpTables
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

_GAS_AXIS = 3
"""The position of the gas fraction among the axes of a `DeckVfpTable`."""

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


def _read_axis_kind(deck: DeckState, keyword: Keyword, item: int, meaning: str, kinds: tuple[str, ...]) -> str:
    """Return the kind of an axis in an item of the header. The first kind is the default, and the last needs gas."""
    header = get_vfp_header(keyword)
    deck.refuse_unless(keyword, header, item, f"a table by another {meaning}", kinds)
    if header.word(item, meaning, "").upper() == kinds[-1]:
        deck.require_gas(keyword, header, item, f"a {meaning} that is measured by gas")
    return header.word(item, meaning, kinds[0]).upper()


@reads("VFPPROD VFPINJ", KeywordLayout.TABLES, "SCHEDULE")
def _read_vfp_table(deck: DeckState, keyword: Keyword) -> None:
    """Read a VFP (lift) table, which is linear between and beyond its values.

    A later table with the same number replaces the table from then on.
    """
    header = get_vfp_header(keyword)
    is_injector = keyword.name == "VFPINJ"
    number = header.integer(1, "table", 1, MAX_IDENTIFIER)
    rate_kind = _read_axis_kind(deck, keyword, 3, "rate", ("WAT", "GAS") if is_injector else ("LIQ", "OIL", "GAS"))
    deck.refuse_unless(keyword, header, 6 if is_injector else 9, "a table of temperatures", ("BHP",))
    water_kind = "WCT" if is_injector else _read_axis_kind(deck, keyword, 4, "water fraction", ("WCT", "WOR", "WGR"))
    gas_kind = "GOR" if is_injector else _read_axis_kind(deck, keyword, 5, "gas fraction", ("GOR", "GLR", "OGR"))
    units = header.choice(5 if is_injector else 8, "units", ("METRIC", "FIELD"), deck.system.upper())
    system: UnitSystem = "field" if units == "FIELD" else "metric"
    gas_per_liquid = GAS_RATE.unit_size(system) / RATE.unit_size(system)
    (rate, thp, water, gas, lift_quantity), bhp = read_vfp_values(keyword)
    rate_from_zero = np.union1d(0, rate)
    table = DeckVfpTable(
        number=number,
        datum_depth=header.number(2, "datum depth") * LENGTH.unit_size(system),
        rate_kind=rate_kind,
        water_kind=water_kind,
        gas_kind=gas_kind,
        axes=(
            lift_quantity,
            thp * PRESSURE.unit_size(system),
            water / gas_per_liquid if water_kind == "WGR" else water,
            gas / gas_per_liquid if gas_kind == "OGR" else gas * gas_per_liquid,
            rate_from_zero * (GAS_RATE if rate_kind == "GAS" else RATE).unit_size(system),
        ),
        bhp=resample_table(rate, np.moveaxis(bhp, 3, 0), rate_from_zero) * PRESSURE.unit_size(system),
    )
    deck.schedule.vfp_indices[is_injector, number] = len(deck.schedule.vfp_tables)
    deck.schedule.vfp_tables.append(table)


def _pad_table(table: DeckVfpTable, shape: NDArray, *, has_gas: bool) -> DeckVfpTable:
    """Return a VFP table on axes of the given lengths, with the same function. Dead oil has one gas fraction, zero."""
    axes = [pad_knots(knots, count) for knots, count in zip(table.axes, shape, strict=True)]
    if not has_gas:
        axes[_GAS_AXIS] = np.zeros(1)
    bhp = table.bhp
    for axis in sorted(range(len(axes)), key=lambda axis: axis != _GAS_AXIS):
        bhp = resample_table(table.axes[axis], bhp, axes[axis], axis)
    return table._replace(axes=tuple(axes), bhp=bhp)


def build_vfp_tables(tables: list[DeckVfpTable], *, has_gas: bool) -> WellVfpTables:
    """Pad VFP tables to one shape, and stack them for the simulator."""
    shape = np.maximum(np.max([table.bhp.shape for table in tables], axis=0), _MIN_AXIS_VALUES)
    tables = [_pad_table(table, shape, has_gas=has_gas) for table in tables]
    lift_quantity, thp, water, gas, rate = map(np.array, zip(*(table.axes for table in tables), strict=True))
    rate_kind, water_kind, gas_kind = np.array([(each.rate_kind, each.water_kind, each.gas_kind) for each in tables]).T
    gas_axes = VfpGasAxes(
        ratio=gas,
        is_gas_liquid_ratio=gas_kind == "GLR",
        is_oil_gas_ratio=gas_kind == "OGR",
        is_gas_rate=rate_kind == "GAS",
        is_water_gas_ratio=water_kind == "WGR",
    )
    return WellVfpTables(
        depth=np.array([table.datum_depth for table in tables]),
        is_oil_rate=rate_kind == "OIL",
        is_water_oil_ratio=water_kind == "WOR",
        lift=lift_quantity,
        thp=thp,
        water=water,
        rate=rate,
        bhp=np.array([table.bhp for table in tables]),
        gas=gas_axes if has_gas else None,
    )
