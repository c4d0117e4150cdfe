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

from resopt.io._cases import case_rows
from resopt.io._network_data import change_rows, rows_along
from resopt.io._spread import COUNTED, mean_of, realisation_rows
from resopt.io.plants._dataset import plant_rows
from resopt.report import _network, _plants, _plots, _spread
from resopt.report._binding import binding_limits
from resopt.report._daily import daily_figures, plant_figures
from resopt.report._numbers import amount

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1120px; margin: 2em auto; padding: 0 1em; color: #1c2126 }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccd } img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums } .wide { overflow-x: auto }
th, td { text-align: left; padding: .15em 1.2em .15em 0 } tr:nth-child(even) { background: #f3f5f7 }
.verdict { padding: .6em 1em; border-left: 5px solid #3a7d44; background: #eef6ee }
.warning { border-color: #b98a00; background: #fdf8e6; margin: .4em 0 }
.infeasible, .failed { border-color: #b3261e; background: #fbeeed }
"""
_MONTHS_SHOWN = 12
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
        rows.append(
            (f"Objective: {attrs['measure']}" if "measure" in attrs else "Objective", amount(attrs["objective"]))
        )
    if "iteration" in result.coords and attrs["solver"] != "greedy":
        first, violation = (float(result[f"iteration_{key}"][0]) for key in ("objective", "violation"))
        rows.append(("Starting plan", f"{amount(first)}, with a largest violation of {violation:.2%}"))
    if "held_out_start_objective" in attrs:
        after, before = (amount(attrs[f"held_out_{key}"]) for key in ("objective", "start_objective"))
        rows.append(("Held-out realisations", f"{after}, from {before}"))
    if "limit" in result.coords:
        rows.append(("Largest violation", f"{attrs['max_violation']:.3%}"))
    if "time" in result.coords:
        for label, name in (("Oil produced", "oil"), ("Water produced", "water"), ("Water injected", "injection")):
            total = result[f"field_{name}_total"]
            rows.append((label + ", mean" * ("measure" in attrs), f"{total.values[-1]:,.0f} {total.attrs['units']}"))
    solver = f", {attrs['iterations']} iterations of solver {attrs['solver']}" if "solver" in attrs else ""
    return [*rows, ("Run", f"{attrs['seconds']:.1f} s{solver}")]


def _plan(result: xr.Dataset) -> str:
    columns = zip(*(result[key].values for key in ("control", "control_quantity", "control_unit")), strict=True)
    header = ["From day", "To day", *(f"{well} {quantity} ({unit})" for well, quantity, unit in columns)]
    rows = np.column_stack([result["period_start"], result["period_end"], result["controls"]])
    table = _table(([f"{value:.5g}" for value in row] for row in rows), header)
    return f"<details><summary>The plan as a table</summary>{table}</details>"


def _figures_table(rows: list[list]) -> str:
    header, *body = rows

    def text(name: str, value: object) -> str:
        if not isinstance(value, float) or "." in name:
            return str(value)
        return "" if np.isnan(value) else f"{value:.2%}" if "violation" in name else amount(float(f"{value:.9g}"))

    return _table(
        ([*map(text, header, row)] for row in body),
        [name if "." in name else name.replace("_", " ") for name in header],
    )


def _of_batch(batch: xr.Dataset) -> list[str]:
    return ["<h2>Cases</h2>", _figures_table(case_rows(batch)), _image(_spread.cases(batch), "Cases")]


def _of_plan(result: xr.Dataset) -> list[str]:
    mean, ensemble = mean_of(result), "realisation" in result.dims
    parts = [_table(_figures(mean))]
    if ensemble:
        parts += [
            "<h2>Across the realisations</h2>",
            _figures_table(_spread.statistics(result)),
            _image(_spread.distribution(result), "Across the realisations"),
            f"<details><summary>Each realisation</summary>{_figures_table(realisation_rows(result))}</details>",
        ]
        result = result.isel(realisation=result["realisation_role"].values == COUNTED)
    if rows := binding_limits(result):
        note = "<p>The worth is what the objective gains, to first order, if the bound is relaxed at all times.</p>"
        parts += ["<h2>Limits that bind</h2>", note, _table(rows, ("Limit", "Bound", "When", "Worth", "State"))]
    for heading, needs, plot in _FIGURES:
        if needs in result.coords:
            averaged = ensemble and needs in ("choke", "time", "state_time")
            parts += [
                f"<h2>{heading}{', mean of the realisations' * averaged}</h2>",
                _image(plot(mean if averaged else result), heading),
                _plan(result) if needs == "control" else "",
            ]
    return parts


def _values_table(rows: list[list]) -> str:
    def text(value: object) -> str:
        return (
            str(value)
            if not isinstance(value, float)
            else ""
            if np.isnan(value)
            else f"{value:,.0f}"
            if abs(value) >= 1000
            else f"{value:.4g}"
        )

    return _table(([*map(text, row)] for row in rows[1:]), [name.replace("_", " ") for name in rows[0]])


def _of_network(result: xr.Dataset) -> list[str]:
    totals = [result[name] for name in result.data_vars if str(name).startswith("field_") and result[name]]
    figures = [
        (total.attrs["long_name"].capitalize(), f"{float(total):,.0f} {total.attrs['units']}") for total in totals
    ]
    parts = [_table(daily_figures(result) + figures)]
    if rows := binding_limits(result):
        worth = "limit_worth" in result
        table = _table(
            ((r.limit, r.bound, *[r.worth] * worth, r.state) for r in rows),
            ("Limit", "Bound", *["Worth"] * worth, "State"),
        )
        parts += ["<h2>Limits that bind</h2>", table]
    if "setting" in result.dims and result["setting_changes"].any():
        parts += ["<h2>What to change</h2>", _values_table(change_rows(result))]
    some = f" This shows {_network.NODAL_WELLS} wells, the dead ones among them." * (
        result.sizes["well"] > _network.NODAL_WELLS
    )
    heading = f"<h2>Nodal analysis</h2><p>The pressure where a well joins others is taken to stay as it is.{some}</p>"
    nodal = [heading, _image(_network.nodal(result), "Nodal analysis")] if result["bhp"].notnull().any() else []
    return [
        *parts,
        "<h2>The network</h2><p>Lines are as wide as their liquid rates, and dotted where none flows. "
        "P is a pump, C a choke, V a valve and T a table; red ones are closed.</p>",
        _image(_network.drawing(result), "The network"),
        "<h2>Wells</h2>",
        _values_table(rows_along(result, "well")),
        *nodal,
        *(
            f"<details><summary>Each {axis}</summary>{_values_table(rows_along(result, axis))}</details>"
            for axis in ("node", "element")
        ),
    ]


def _of_plants(result: xr.Dataset) -> list[str]:
    parts = [
        _table(plant_figures(result)),
        "<h2>Costs</h2>",
        _image(_plants.costs(result), "Costs"),
        _values_table(plant_rows(result, None)),
    ]
    for number, name in enumerate(result["month"].values[:_MONTHS_SHOWN]):
        month = result.isel(month=[number])
        tables = (
            f"<details><summary>{title}</summary>{_values_table([row[1:] for row in plant_rows(month, axis)])}</details>"
            for title, axis in (("Plants", "plant"), ("Transfers", "pipeline"), ("Equipment", "equipment"))
        )
        if month["cost"].sel(plan="best").notnull():
            parts += [f"<h2>{escape(name)}</h2>", _image(_plants.transfers(month.isel(month=0)), "Transfers"), *tables]
    return parts + ["<p>The later months are in the CSV files.</p>"] * (result.sizes["month"] > _MONTHS_SHOWN)


def render(result: xr.Dataset) -> str:
    """The page."""
    title, status, message = (escape(str(result.attrs[key])) for key in ("title", "status", "message"))
    parts = [f"<h1>{title}</h1>", f'<p class="verdict {status}"><b>{status}</b>: {message}</p>']
    parts += [
        f'<p class="verdict warning">{escape(text)}</p>' for text in result.attrs.get("warnings", "").splitlines()
    ]
    with mpl.rc_context(_plots.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        kinds = {"case": _of_batch, "plant": _of_plants, "element": _of_network}
        parts += next((body for axis, body in kinds.items() if axis in result.dims), _of_plan)(result)
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head>\n<body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )
