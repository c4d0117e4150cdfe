"""The tables that compare a plan with its replay, formatted for a terminal and for the report."""

import numpy as np
import xarray as xr

from resopt.core.formatting import format_amount
from resopt.report.html_tables import render_text_table
from resopt.results import Table, tabulate_field_differences, tabulate_limit_violations, tabulate_well_differences

_MAX_ROWS_IN_TERMINAL = 5
"""The terminal lists only so many wells and so many limits. The report has all of them."""
_LIMIT_COLUMNS_IN_TERMINAL = 3
"""The terminal has room for a limit's name and its two violations, but not for the place of the worst."""


def _format_cell(title: str, value: object) -> str:
    """Format a cell by its column's title: differences and violations as signed percentages, and others as amounts."""
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    if title == "difference" or title.startswith("violation"):
        return f"{value:+.2%}"
    return format_amount(value)


def _format_table(table: Table) -> list[list[str]]:
    """Return a table of the comparison with its header, and with every cell as text."""
    header, *body = table
    return [header, *([*map(_format_cell, header, row)] for row in body)]


def _describe_step_counts(comparison: xr.Dataset) -> str:
    """Return a sentence on the number of time steps in the replay and in the plan."""
    return f"The replay took {comparison.attrs['steps']} time steps for the plan's {comparison.attrs['plan_steps']}."


def _align_columns(rows: list[list[str]]) -> list[str]:
    """Return rows of texts as lines for a terminal, with the first column flush left and the others flush right."""
    name_width, *value_widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([name.ljust(name_width), *map(str.rjust, values, value_widths)]) for name, *values in rows]


def summarise_verification(comparison: xr.Dataset) -> list[str]:
    """Return lines on the objective, the field's volumes, the wells that differ most and the tightest limits."""
    field_table = tabulate_field_differences(comparison)
    column_count = len(field_table[0])
    _, *well_rows = tabulate_well_differences(comparison)
    well_rows = [row[:column_count] for row in well_rows[:_MAX_ROWS_IN_TERMINAL]]
    lines = _align_columns(_format_table(field_table + well_rows))

    header, *limit_rows = (row[:_LIMIT_COLUMNS_IN_TERMINAL] for row in tabulate_limit_violations(comparison))
    if limit_rows:
        lines += _align_columns(_format_table([header, *limit_rows[:_MAX_ROWS_IN_TERMINAL]]))
    return [*lines, _describe_step_counts(comparison)]


def render_verification_tables(comparison: xr.Dataset) -> list[str]:
    """Return HTML fragments that compare the field, every well and every limit in the plan and in the replay."""
    tables = {
        "The field": tabulate_field_differences(comparison),
        "Wells": tabulate_well_differences(comparison),
        "Limits": tabulate_limit_violations(comparison),
    }
    fragments = [f"<p>{_describe_step_counts(comparison)}</p>"]
    for heading, table in tables.items():
        header, *body = _format_table(table)
        if body:
            fragments += [f"<h2>{heading}</h2>", render_text_table(body, header)]
    return fragments
