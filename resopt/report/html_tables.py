"""Tables as HTML. Every cell is escaped, so that a user's names stay text whatever they hold."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from resopt.core.formatting import format_amount
from resopt.results import Table

_MIN_GROUPED_VALUE = 1000
"""From this size on, a value has four digits without its decimals, and is shown with thousands separators."""
_SIGNIFICANT_PLACES = 9
"""Values are rounded to so many digits before they are formatted, which hides floating-point noise."""


def _render_row(cells: Sequence[str], tag: str) -> str:
    """Return one HTML table row whose cells have the tag "th" or "td"."""
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"


def render_text_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    """Return rows of texts as an HTML table, which scrolls sideways if it is wider than the page."""
    body = "".join(_render_row(row, "td") for row in rows)
    return f'<div class="wide"><table>{_render_row(header, "th")}{body}</table></div>'


def _is_swept_key(title: str) -> bool:
    """Return whether a column holds the values of a swept study key, whose name has a dot and is shown as written."""
    return "." in title


def _format_metric(title: str, value: object) -> str:
    """Format a cell by its column's title: a violation as a percentage, seconds to a tenth, and others as amounts."""
    if not isinstance(value, float) or _is_swept_key(title):
        return str(value)
    if np.isnan(value):
        return ""
    if "violation" in title or title == "distance":
        return f"{value:.2%}"
    if title == "seconds":
        return f"{value:.1f}"
    return format_amount(float(f"{value:.{_SIGNIFICANT_PLACES}g}"))


def render_metric_table(table: Table) -> str:
    """Return a table of objectives and violations, such as that of the realisations or the sweep cases, as HTML."""
    header, *body = table
    titles = [title if _is_swept_key(title) else title.replace("_", " ") for title in header]
    return render_text_table(([*map(_format_metric, header, row)] for row in body), titles)


def _format_physical_value(value: object) -> str:
    """Format a cell: a large number without decimals, any other to four significant digits, and NaN as empty."""
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    if abs(value) >= _MIN_GROUPED_VALUE:
        return f"{value:,.0f}"
    # Adding zero turns -0.0 into 0.0.
    return f"{round(value, _SIGNIFICANT_PLACES) + 0.0:.4g}"


def render_value_table(table: Table) -> str:
    """Return a table of names and physical values, such as rates and pressures, as HTML."""
    header, *body = table
    titles = [title.replace("_", " ") for title in header]
    return render_text_table(([*map(_format_physical_value, row)] for row in body), titles)


def render_labelled_lines(lines: Iterable[str]) -> str:
    """Return lines of the form "label: text" as an HTML table of two columns, for a notebook."""
    rows = []
    for line in lines:
        title, _, text = line.partition(": ")
        rows.append(f'<tr><th>{escape(title)}</th><td style="text-align: left">{escape(text)}</td></tr>')
    return f"<table>{''.join(rows)}</table>"


def render_collapsible(title: str, body: str) -> str:
    """Return an HTML element that shows only its title, until a click opens the HTML `body`."""
    return f"<details><summary>{escape(title)}</summary>{body}</details>"
