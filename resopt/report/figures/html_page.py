"""The report: one page that needs no other file and no network."""

import base64
from html import escape

import xarray as xr
from matplotlib.figure import Figure

from resopt.report.figures import ensemble, network
from resopt.report.figures.registry import Plot, plots_of, png, styled
from resopt.report.html_tables import figures_table, folded, values_table
from resopt.report.recommendation import decision
from resopt.results import plant_rows, realisation_rows, rows_along

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1120px; margin: 2em auto; padding: 0 1em; color: #1c2126 }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccd } img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums } .wide { overflow-x: auto }
th, td { text-align: left; padding: .15em 1.2em .15em 0; white-space: nowrap }
 tr:nth-child(even) { background: #f3f5f7 }
.verdict { padding: .6em 1em; border-left: 5px solid #3a7d44; background: #eef6ee }
.warning, .differs { border-color: #b98a00; background: #fdf8e6; margin: .4em 0 }
.infeasible, .failed { border-color: #b3261e; background: #fbeeed }
"""
_MONTHS_SHOWN = 12


def _image(plot: Plot) -> str:
    return (
        f'<img alt="{escape(plot.heading)}" src="data:image/png;base64,{base64.b64encode(png(plot.draw())).decode()}">'
    )


def warm_up() -> None:
    """Load the fonts and the rest of what a first figure waits for."""
    with styled():
        figure = Figure((2, 2))
        figure.colorbar(figure.add_subplot().imshow([[0, 1]]), label="0123456789")
        png(figure)


def _section(plot: Plot, before: str = "", after: str = "") -> str:
    return f"<h2>{escape(plot.heading)}</h2>{before}{_image(plot)}{after}"


def _of_plan(result: xr.Dataset, plots: dict[str, Plot]) -> list[str]:
    parts = []
    if spread := plots.pop("realisations", None):
        each = folded("Each realisation", figures_table(realisation_rows(result)))
        parts.append(_section(spread, figures_table(ensemble.statistics(result)), each))
    return [*parts, *map(_section, plots.values())]


def _of_network(result: xr.Dataset, plots: dict[str, Plot]) -> list[str]:
    legend = "<p>Lines are as wide as their liquid rates, and dotted where none flows. "
    legend += "P is a pump, C a choke, V a valve and T a table; red ones are closed.</p>"
    parts = [_section(plots["network"], legend), "<h2>Wells</h2>", values_table(rows_along(result, "well"))]
    if "nodal" in plots:
        some = f" This shows {network.NODAL_WELLS} wells, the dead ones among them." * (
            result.sizes["well"] > network.NODAL_WELLS
        )
        parts.append(
            _section(plots["nodal"], f"<p>The pressure where a well joins others is taken to stay as it is.{some}</p>")
        )
    return parts + [folded(f"Each {axis}", values_table(rows_along(result, axis))) for axis in ("node", "element")]


def _of_plants(result: xr.Dataset, plots: dict[str, Plot]) -> list[str]:
    parts = []
    for number, name in enumerate(result["month"].values[:_MONTHS_SHOWN]):
        month = result.isel(month=[number])
        titles = {"plant": "Plants", "pipeline": "Transfers", "equipment": "Equipment"}
        tables = (
            folded(title, values_table([row[1:] for row in plant_rows(month, axis)])) for axis, title in titles.items()
        )
        if month["cost"].sel(plan="best").notnull():
            parts.append(_section(plots_of(month)["transfers"]._replace(heading=name), after="".join(tables)))
    later = ["<p>The later months are in the CSV files.</p>"] * (result.sizes["month"] > _MONTHS_SHOWN)
    return [*parts[:1], _section(plots["costs"]), *parts[1:], *later]


def render(result: xr.Dataset) -> str:
    """The page."""
    body = _of_plants if "plant" in result.dims else _of_network if "element" in result.dims else _of_plan
    with styled():
        parts = [decision(result), *body(result, plots_of(result))]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{escape(str(result.attrs['title']))}</title>"
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head>\n<body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )
