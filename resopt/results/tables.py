"""The plain form in which a table passes from a result to a CSV file, a terminal or a page."""

from collections.abc import Iterable, Sequence
from typing import Any

Table = list[list[Any]]
"""A header row of titles, followed by rows of texts and numbers."""


def tabulate_columns(header: Sequence[str], columns: Iterable[Sequence[Any]]) -> Table:
    """Return the table that has this header and these columns, which must be equally long."""
    return [list(header), *map(list, zip(*columns, strict=True))]


def format_column_title(name: str, unit: str) -> str:
    """Return a column's title like "bhp (bar)", or the bare name if the unit is the "1" of a pure number."""
    return name if unit == "1" else f"{name} ({unit})"
