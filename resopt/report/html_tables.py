"""Tables as HTML. Every cell is text, whatever it holds."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from resopt.core.formatting import amount


def table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    """Of texts."""

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return f'<div class="wide"><table>{line(header, "th")}{"".join(line(row, "td") for row in rows)}</table></div>'


def figures_table(rows: list[list]) -> str:
    """A header, then rows of objectives and violations. A column with a dot in its name is a study's own value."""
    header, *body = rows

    def text(name: str, value: object) -> str:
        if not isinstance(value, float) or "." in name:
            return str(value)
        if np.isnan(value):
            return ""
        if "violation" in name:
            return f"{value:.2%}"
        return f"{value:.1f}" if name == "seconds" else amount(float(f"{value:.9g}"))

    return table(
        ([*map(text, header, row)] for row in body),
        [name if "." in name else name.replace("_", " ") for name in header],
    )


def values_table(rows: list[list]) -> str:
    """A header, then rows of names and values."""

    def text(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 9) + 0.0:.4g}"

    return table(([*map(text, row)] for row in rows[1:]), [name.replace("_", " ") for name in rows[0]])


def folded(title: str, body: str) -> str:
    """Shown on a click."""
    return f"<details><summary>{escape(title)}</summary>{body}</details>"
