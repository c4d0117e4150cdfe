"""Reading tables, and giving several of them one length."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record

MAX_TABLE_VALUES = 100_000
Table = TypeVar("Table")


def require(record: Record, holds: NDArray | np.bool, rule: str, first_row: int = 1) -> None:
    """Raise an error that names the first row to break a rule."""
    if not holds.all():
        raise record.error(f"{rule}, which fails in row {np.argmin(holds) + first_row}; correct the table")


def read_columns(record: Record, names: tuple[str, ...], *, sparse: bool = False) -> NDArray:
    """A table whose first column rises. Defaults in the others are interpolated; if `sparse`, all may be."""
    values = record.numbers(most=MAX_TABLE_VALUES)
    if len(values) % len(names) or len(values) < 2 * len(names):
        raise record.error(f"has {len(values)} values; give two or more whole rows of {', '.join(names)}")
    columns = values.reshape(-1, len(names)).T.copy()
    require(record, np.diff(columns[0]) > 0, f"{names[0]} must rise", 2)
    for name, column in zip(names[1:], columns[1:], strict=True):
        known = ~np.isnan(column)
        if not (sparse or (known[0] and known[-1])):
            raise record.error(f"{name} is defaulted in the first or last row; give it there")
        if known.any():
            column[:] = np.interp(columns[0], columns[0][known], column[known])
    return columns


def by_region(keyword: Keyword, read: Callable[[Record], Table]) -> list[Table]:
    """A table for each record. An empty record repeats the table before it."""
    tables: list[Table] = []
    for record in keyword.records:
        tables.append(tables[-1] if tables and not record.text else read(record))
    return tables


def resampled(knots: NDArray, values: NDArray, at: NDArray, axis: int = -1) -> NDArray:
    """Values along an axis, linear between the knots and beyond them; constant if there is one knot."""
    if len(knots) == 1:
        return values.take(np.zeros(len(at), int), axis)
    first = np.clip(np.searchsorted(knots, at, side="right") - 1, 0, len(knots) - 2)
    share = (at - knots[first]) / (knots[first + 1] - knots[first])
    low, high = (np.moveaxis(values.take(first + side, axis), axis, -1) for side in (0, 1))
    return np.moveaxis(np.where(share == 1, high, low + share * (high - low)), -1, axis)


def lengthened(knots: NDArray, count: int) -> NDArray:
    """`count` knots, the new ones inside the last interval, so that a piecewise-linear function stays the same."""
    if len(knots) == 1:
        return knots[0] + np.arange(count)
    return np.r_[knots[:-2], np.linspace(knots[-2], knots[-1], count - len(knots) + 2)]


def stacked(tables: Sequence[NDArray]) -> NDArray:
    """Tables whose first row holds their knots, at one length: indexed by column, table and knot."""
    count = max(table.shape[1] for table in tables)
    knots = [lengthened(table[0], count) for table in tables]
    return np.stack(
        [[at, *resampled(table[0], table[1:], at)] for table, at in zip(tables, knots, strict=True)], axis=1
    )
