"""Reads and checks a deck's tables, and resamples piecewise-linear tables so that several fit one array."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record

MAX_TABLE_VALUES = 100_000
"""The most values in one table, which stops a wrong repeat count from filling the memory."""

MAX_IDENTIFIER = 10**6
"""The largest number of a VFP table, aquifer or completion. It is far above real ones, and fits a 32-bit integer."""

RegionTable = TypeVar("RegionTable")


def check_rows(record: Record, is_valid: NDArray | np.bool, rule: str, first_row: int = 1) -> None:
    """Raise an error that names the first table row for which `is_valid` is false.

    `first_row` is the row to which the first entry belongs, which is 2 for a rule on the differences between rows.
    """
    if not is_valid.all():
        raise record.error(f"{rule}, which fails in row {np.argmin(is_valid) + first_row}; correct the table")


def read_columns(record: Record, names: tuple[str, ...], *, allow_any_defaults: bool = False) -> NDArray:
    """Return a record's table as an array indexed by column and row, after checking that the first column rises.

    Defaulted values in the other columns are interpolated linearly. The first and last rows must be complete, unless
    `allow_any_defaults` is set. The nearest given value then fills the ends, and an empty column stays NaN.
    """
    values = record.numbers(max_count=MAX_TABLE_VALUES)
    if len(values) % len(names) or len(values) < 2 * len(names):
        raise record.error(f"has {len(values)} values; give two or more whole rows of {', '.join(names)}")
    columns = values.reshape(-1, len(names)).T.copy()
    knots = columns[0]
    check_rows(record, np.diff(knots) > 0, f"{names[0]} must rise", first_row=2)
    for name, column in zip(names[1:], columns[1:], strict=True):
        is_known = ~np.isnan(column)
        if not (allow_any_defaults or (is_known[0] and is_known[-1])):
            raise record.error(f"{name} is defaulted in the first or last row; give a value in both rows")
        if is_known.any():
            column[:] = np.interp(knots, knots[is_known], column[is_known])
    return columns


def read_region_tables(keyword: Keyword, read_one: Callable[[Record], RegionTable]) -> list[RegionTable]:
    """Return a table for each region, by applying `read_one` to each record. An empty record repeats the last table."""
    tables: list[RegionTable] = []
    for record in keyword.records:
        tables.append(tables[-1] if tables and not record.text else read_one(record))
    return tables


def resample_table(knots: NDArray, values: NDArray, points: NDArray, axis: int = -1) -> NDArray:
    """Interpolate a table linearly along one axis, and extrapolate it linearly beyond its ends.

    Args:
        knots: The rising coordinates of the table along `axis`. With one knot, the table is constant.
        values: The table, with any number of axes.
        points: The coordinates at which values are wanted.
        axis: The axis of `values` to which the knots belong.

    Returns:
        The table with an entry for each point along `axis`. At a knot, the value is exactly the table's.
    """
    if len(knots) == 1:
        return values.take(np.zeros(len(points), int), axis)
    interval = np.clip(np.searchsorted(knots, points, side="right") - 1, 0, len(knots) - 2)
    fraction = (points - knots[interval]) / (knots[interval + 1] - knots[interval])
    left = np.moveaxis(values.take(interval, axis), axis, -1)
    right = np.moveaxis(values.take(interval + 1, axis), axis, -1)
    return np.moveaxis(np.where(fraction == 1, right, left + fraction * (right - left)), -1, axis)


def pad_knots(knots: NDArray, count: int) -> NDArray:
    """Return a table's knots padded to `count`, in such a way that a piecewise-linear function on them is unchanged.

    The new knots divide the last interval evenly. A single knot is continued in steps of 1.
    """
    if len(knots) == 1:
        return knots[0] + np.arange(count)
    return np.r_[knots[:-2], np.linspace(knots[-2], knots[-1], count - len(knots) + 2)]


def stack_tables(tables: Sequence[NDArray]) -> NDArray:
    """Stack piecewise-linear tables of different lengths, padding the shorter ones without changing their functions.

    Args:
        tables: Arrays indexed by column and row, whose column 0 holds the knots.

    Returns:
        One array indexed by column, table and row.
    """
    count = max(table.shape[1] for table in tables)
    padded = []
    for table in tables:
        knots = pad_knots(table[0], count)
        padded.append([knots, *resample_table(table[0], table[1:], knots)])
    return np.stack(padded, axis=1)
