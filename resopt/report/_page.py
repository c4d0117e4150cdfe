"""The report: one page that needs no other file and no network."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from html import escape

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from resopt.report import _plots
from resopt.report._binding import binding_limits
from resopt.report._numbers import amount

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1120px; margin: 2em auto; padding: 0 1em; color: #1c2126 }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccd } img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums } .wide { overflow-x: auto }
th, td { text-align: left; padding: .15em 1.2em .15em 0 } tr:nth-child(even) { background: #f3f5f7 }
.verdict { padding: .6em 1em; border-left: 5px solid #3a7d44; background: #eef6ee }
.infeasible, .failed { border-color: #b3261e; background: #fbeeed }
"""
_FIGURES = (
    ("Progress of the search", "iteration", _plots.convergence),
    ("Controls", "control", _plots.controls),
    ("Pumps across their envelopes", "pump", _plots.pump_paths),
    ("Chokes", "choke", _plots.chokes),
    ("Rates and pressures", "time", _plots.rates),
    ("Water saturation", "state_time", _plots.saturation),
)


def _table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return f'<div class="wide"><table>{line(header, "th")}{"".join(line(row, "td") for row in rows)}</table></div>'


def _image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    return (
        f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}">'
    )


def warm_up() -> None:
    """Load the fonts and the rest of what a first figure waits for."""
    with mpl.rc_context(_plots.STYLE):
        figure = Figure((2, 2))
        figure.colorbar(figure.add_subplot().imshow([[0, 1]]), label="0123456789")
        _image(figure, "")


def _figures(result: xr.Dataset) -> list[tuple[str, str]]:
    attrs, rows = result.attrs, []
    if np.isfinite(attrs["objective"]):
        rows.append(("Objective", amount(attrs["objective"])))
    if "iteration" in result.coords and attrs["solver"] != "greedy":
        first, violation = (float(result[f"iteration_{key}"][0]) for key in ("objective", "violation"))
        rows.append(("Starting plan", f"{amount(first)}, with a largest violation of {violation:.2%}"))
    if "limit" in result.coords:
        rows.append(("Largest violation", f"{attrs['max_violation']:.3%}"))
    if "time" in result.coords:
        for label, name in (("Oil produced", "oil"), ("Water produced", "water"), ("Water injected", "injection")):
            total = result[f"field_{name}_total"]
            rows.append((label, f"{total.values[-1]:,.0f} {total.attrs['units']}"))
    solver = f", {attrs['iterations']} iterations of solver {attrs['solver']}" if "solver" in attrs else ""
    return [*rows, ("Run", f"{attrs['seconds']:.1f} s{solver}")]


def _plan(result: xr.Dataset) -> str:
    columns = zip(*(result[key].values for key in ("control", "control_quantity", "control_unit")), strict=True)
    header = ["From day", "To day", *(f"{well} {quantity} ({unit})" for well, quantity, unit in columns)]
    rows = np.column_stack([result["period_start"], result["period_end"], result["controls"]])
    table = _table(([f"{value:.5g}" for value in row] for row in rows), header)
    return f"<details><summary>The plan as a table</summary>{table}</details>"


def render(result: xr.Dataset) -> str:
    """The page."""
    title, status, message = (escape(str(result.attrs[key])) for key in ("title", "status", "message"))
    parts = [
        f"<h1>{title}</h1>",
        f'<p class="verdict {status}"><b>{status}</b>: {message}</p>',
        _table(_figures(result)),
    ]
    if rows := binding_limits(result):
        note = "<p>The worth is what the objective gains, to first order, if the bound is relaxed at all times.</p>"
        parts += ["<h2>Limits that bind</h2>", note, _table(rows, ("Limit", "Bound", "When", "Worth", "State"))]
    with mpl.rc_context(_plots.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for heading, needs, plot in _FIGURES:
            if needs in result.coords:
                parts += [
                    f"<h2>{heading}</h2>",
                    _image(plot(result), heading),
                    _plan(result) if needs == "control" else "",
                ]
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head>\n<body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )
