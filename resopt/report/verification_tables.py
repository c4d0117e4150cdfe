"""The tables of a verification, for a terminal and for a page."""

import numpy as np
import xarray as xr

from resopt.core.formatting import amount
from resopt.report.html_tables import table
from resopt.results import field_rows, limit_rows, well_rows

_ROWS_IN_TERMINAL = 5


def _as_text(rows: list[list]) -> list[list[str]]:
    def text(title: str, value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        if np.isnan(value):
            return ""
        return f"{value:+.2%}" if title == "difference" or title.startswith("violation") else amount(value)

    return [rows[0], *([*map(text, rows[0], row)] for row in rows[1:])]


def _steps(comparison: xr.Dataset) -> str:
    return f"The replay took {comparison.attrs['steps']} time steps for the plan's {comparison.attrs['plan_steps']}."


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]


def verification_lines(comparison: xr.Dataset) -> list[str]:
    """Return the field's figures, the wells that differ most and the tightest limits."""
    wells = [row[:5] for row in well_rows(comparison)[1 : 1 + _ROWS_IN_TERMINAL]]
    limits = [row[:3] for row in limit_rows(comparison)[: 1 + _ROWS_IN_TERMINAL]]
    lines = _aligned(_as_text(field_rows(comparison) + wells))
    return [*lines, *(_aligned(_as_text(limits)) if len(limits) > 1 else ()), _steps(comparison)]


def verification_tables(comparison: xr.Dataset) -> list[str]:
    """Return the field's figures, every well's and every limit's as HTML."""
    parts = [f"<p>{_steps(comparison)}</p>"]
    for heading, rows in (("The field", field_rows), ("Wells", well_rows), ("Limits", limit_rows)):
        header, *body = _as_text(rows(comparison))
        if body:
            parts += [f"<h2>{heading}</h2>", table(body, header)]
    return parts
