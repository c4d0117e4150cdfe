"""The report's page, and its sections of figures and detailed tables, which follow the recommendation.

The page needs no other file and no network: the figures are embedded as PNG images.
"""

import base64
from html import escape

import xarray as xr

from resopt.report.html_tables import render_collapsible, render_metric_table, render_value_table
from resopt.report.plots import NamedPlots, Plot, list_plant_plots
from resopt.results import (
    is_multi_start,
    tabulate_ensemble_statistics,
    tabulate_network,
    tabulate_plants,
    tabulate_realisations,
    tabulate_starts,
)

_CSS = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1120px; margin: 2em auto; padding: 0 1em; color: #1c2126 }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccd } img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums } .wide { overflow-x: auto }
th, td { text-align: left; padding: .15em 1.2em .15em 0; white-space: nowrap }
 tr:nth-child(even) { background: #f3f5f7 }
.verdict { padding: .6em 1em; border-left: 5px solid #3a7d44; background: #eef6ee }
.warning, .differs { border-color: #b98a00; background: #fdf8e6; margin: .4em 0 }
.infeasible, .failed { border-color: #b3261e; background: #fbeeed }
"""
_MAX_MONTHS_SHOWN = 12
"""Only the first year of a plant study has a diagram and tables for each month, so that the page stays small."""
_NETWORK_LEGEND = (
    "<p>Lines are as wide as their liquid rates, and dotted where none flows. "
    "P is a pump, C a choke, V a valve and T a table; red ones are closed.</p>"
)
_STARTS_LEGEND = (
    "<p>Start 1 is the study's own plan. The distance is the root-mean-square difference from the best plan, "
    "as a share of the controls' ranges.</p>"
)
_PLANT_TABLE_TITLES = {"plant": "Plants", "pipeline": "Transfers", "equipment": "Equipment"}
"""The title of each of a month's tables, by the dimension that gives the table's rows."""


def _render_plot_section(plot: Plot, before: str = "", after: str = "") -> str:
    """Draw a figure, and return it as an HTML section with its heading, between the fragments `before` and `after`."""
    from resopt.report.figures import apply_report_style, encode_png

    with apply_report_style():
        image = base64.b64encode(encode_png(plot.draw())).decode()
    heading = escape(plot.heading)
    return f'<h2>{heading}</h2>{before}<img alt="{heading}" src="data:image/png;base64,{image}">{after}'


def render_plot_sections(result: xr.Dataset, plots: NamedPlots) -> list[str]:
    """Return one HTML section for each figure, for a kind of result that has no further tables."""
    return [_render_plot_section(plot) for plot in plots.values()]


def render_longterm_sections(result: xr.Dataset, plots: NamedPlots) -> list[str]:
    """Return an HTML section for each figure of a long-term result, with an ensemble's tables around its figure."""
    sections = []
    for name, plot in plots.items():
        if name == "realisations":
            statistics = render_metric_table(tabulate_ensemble_statistics(result))
            details = render_collapsible("Each realisation", render_metric_table(tabulate_realisations(result)))
            sections.append(_render_plot_section(plot, before=statistics, after=details))
        else:
            sections.append(_render_plot_section(plot))
    if is_multi_start(result):
        sections += ["<h2>Starts</h2>", _STARTS_LEGEND, render_metric_table(tabulate_starts(result))]
    return sections


def render_network_sections(result: xr.Dataset, plots: NamedPlots) -> list[str]:
    """Return the HTML sections of a network result: the diagram, the wells, nodal analysis, the nodes and elements."""
    from resopt.report.figures import MAX_NODAL_WELLS

    sections = [
        _render_plot_section(plots["network"], before=_NETWORK_LEGEND),
        "<h2>Wells</h2>",
        render_value_table(tabulate_network(result, "well")),
    ]
    if "nodal" in plots:
        note = "The pressure where a well joins others is taken to stay as it is."
        if result.sizes["well"] > MAX_NODAL_WELLS:
            note += f" This shows {MAX_NODAL_WELLS} wells, the dead ones among them."
        sections.append(_render_plot_section(plots["nodal"], before=f"<p>{note}</p>"))
    for axis in ("node", "element"):
        sections.append(render_collapsible(f"Each {axis}", render_value_table(tabulate_network(result, axis))))
    return sections


def _render_month_section(month: xr.Dataset) -> str:
    """Return the HTML section of one month of a plant result: the diagram of transfers, and the folded tables."""
    tables = []
    for axis, title in _PLANT_TABLE_TITLES.items():
        without_month_column = [cells for _, *cells in tabulate_plants(month, axis)]
        tables.append(render_collapsible(title, render_value_table(without_month_column)))
    plot = list_plant_plots(month)["transfers"]._replace(heading=month["month"].item())
    return _render_plot_section(plot, after="".join(tables))


def render_plant_sections(result: xr.Dataset, plots: NamedPlots) -> list[str]:
    """Return the HTML sections of a plant result: the first month with a loading, the costs, and later months."""
    month_count = result.sizes["month"]
    months = (result.isel(month=[index]) for index in range(min(month_count, _MAX_MONTHS_SHOWN)))
    sections = [_render_month_section(month) for month in months if month["cost"].sel(plan="best").notnull()]
    sections.insert(1, _render_plot_section(plots["costs"]))
    if month_count > _MAX_MONTHS_SHOWN:
        sections.append("<p>The later months are in the CSV files.</p>")
    return sections


def assemble_page(title: str, fragments: list[str]) -> str:
    """Return a whole HTML page with this title, the report's style sheet, and these fragments as its body."""
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_CSS}</style>"
    )
    return "\n".join(
        ["<!doctype html>", f'<html lang="en"><head>{head}</head>', "<body>", *fragments, "</body></html>\n"]
    )
