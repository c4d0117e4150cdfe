"""The figures of a long-term study's result, and the helpers that all figures share.

No figure uses pyplot, so the user's backend and figures are left alone.
"""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

import network
from resopt.problem import FEASIBILITY_TOLERANCE

STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
"""Matplotlib's settings for all figures. Names from a study are never read as mathematics."""

# Sizes are in inches.
_FIGURE_WIDTH = 11.0
_TOP_MARGIN = 0.3
_BOTTOM_MARGIN = 0.5
_ROW_GAP = 0.8
"""With fixed margins: the room for a title, for an axis's labels, and for both between two rows of panels."""
_LABEL_MARGIN = 0.8
"""The room for the labels of a vertical axis."""
_HEAT_MAP_ROW_HEIGHT = 0.115
"""The height of a heat map's row, which fits a label of 7 points."""
_MAX_LEGEND_WIDTH = 2.2
_COLOUR_BAR_WIDTH = 1.0

_MAX_LINES = 20
"""A panel with more series than this, the colours of Matplotlib's largest qualitative map, becomes a heat map."""
_MAX_ROW_LABELS = 70
"""A heat map with more rows than this labels only some, so that it fits a page."""
_LEGEND_ROWS = 13
"""A legend gets another column at each multiple of this number of entries, so that it is no taller than its panel."""
_SATURATION_TIMES = np.array([0.1, 0.4, 1.0])
"""The shares of the horizon at which saturation is mapped. They lean to the start, when the front moves most."""
_ENVELOPE_FILL = "#e3f1e3"
_ENVELOPE_EDGE = "#3a7d44"


def create_panels(
    count: int, columns: int, height: float = 3.0, margins: tuple[float, ...] = ()
) -> tuple[Figure, list[Axes]]:
    """Create a figure with a grid of panels, and return it with the axes of each panel.

    Args:
        count: The number of panels.
        columns: The largest number of panels side by side.
        height: The height of a row of panels in inches.
        margins: The inches to the left, to the right and between panels. Without them Matplotlib fits the margins,
            which takes a second drawing.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = _FIGURE_WIDTH if columns > 1 else _FIGURE_WIDTH / 2
    figure = Figure(figsize=(width, height * rows), layout=None if margins else "constrained")
    if margins:
        left, right, between = margins
        panel_width = (width - left - right - (columns - 1) * between) / columns
        panel_height = height - _ROW_GAP
        figure.subplots_adjust(
            left=left / width,
            bottom=_BOTTOM_MARGIN / (height * rows),
            right=1 - right / width,
            top=1 - _TOP_MARGIN / (height * rows),
            wspace=between / panel_width,
            hspace=_ROW_GAP / panel_height,
        )
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def format_axis_label(values: xr.DataArray) -> str:
    """Return the title of an axis for a result's variable: its description, and its unit unless it has none."""
    unit = values.attrs["units"]
    return values.attrs["long_name"] + ("" if unit == "1" else f" ({unit})")


def _choose_panel_height(series_count: int, usual: float) -> float:
    """Return the height in inches of a panel: `usual` for lines, or enough for the labelled rows of a heat map."""
    if series_count <= _MAX_LINES:
        return usual
    return 1 + _HEAT_MAP_ROW_HEIGHT * min(series_count, _MAX_ROW_LABELS)


def _draw_heat_map(axes: Axes, step_ends: NDArray, series: NDArray, names: NDArray, title: str) -> None:
    """Draw each column of `series` as a row of colours over time, with a colour bar."""
    image = axes.pcolormesh(np.r_[0, step_ends], np.arange(len(names) + 1), series.T)
    label_stride = math.ceil(len(names) / _MAX_ROW_LABELS)
    axes.set(xlabel="time (d)", ylim=(len(names), 0))
    axes.set_yticks(np.arange(0.5, len(names), label_stride), names[::label_stride], fontsize=7)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.03, 1)), label=title)


def _draw_time_series(
    axes: Axes, step_ends: NDArray, series: NDArray, names: NDArray, title: str, all_names: NDArray
) -> None:
    """Draw each column of `series` as a stepped line over time, or all as a heat map if there are many.

    A line's colour follows from its name's position in `all_names`, so that a well has one colour in all panels.
    """
    if len(names) > _MAX_LINES:
        _draw_heat_map(axes, step_ends, series, names, title)
        return
    colours = mpl.colormaps["tab10" if len(all_names) <= 10 else "tab20"]
    lines = []
    for name, values in zip(names, series.T, strict=True):
        colour = colours(list(all_names).index(name) % colours.N)
        lines += axes.plot(
            np.r_[0, step_ends], np.r_[values[0], values], drawstyle="steps-pre", color=colour, linewidth=1.3
        )
    axes.set(xlabel="time (d)", ylabel=title)
    if lines:
        axes.legend(
            lines,
            list(names),
            frameon=False,
            fontsize=7,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=1 + len(lines) // _LEGEND_ROWS,
        )


def draw_convergence(result: xr.Dataset) -> Figure:
    """Plot the objective and the largest violation of a limit against the solver's iterations."""
    figure, (left, right) = create_panels(2, 2)
    left.plot(result["iteration"], result["iteration_objective"], marker=".")
    left.set(xlabel="iteration", ylabel="objective")
    left.yaxis.set_major_formatter("{x:,.12g}")
    # A logarithmic axis cannot show zero.
    violation = np.maximum(result["iteration_violation"], FEASIBILITY_TOLERANCE / 100)
    right.semilogy(result["iteration"], 100 * violation, marker=".")
    right.axhline(100 * FEASIBILITY_TOLERANCE, color="grey", linestyle="--", label="tolerance")
    right.set(xlabel="iteration", ylabel="largest violation (%)")
    right.yaxis.set_major_formatter("{x:g}")
    right.yaxis.set_minor_formatter("")
    right.legend(frameon=False)
    return figure


def draw_controls(result: xr.Dataset) -> Figure:
    """Plot the plan's controls over time, with a panel for each controlled quantity."""
    quantities = result["control_quantity"].values
    _, counts = np.unique(quantities, return_counts=True)
    figure, grid = create_panels(len(counts), 2, _choose_panel_height(counts.max(), 3.0))
    for axes, quantity in zip(grid, dict.fromkeys(quantities), strict=True):
        values = result["controls"].isel(control=quantities == quantity)
        title = f"{result[quantity].attrs['long_name']} ({values['control_unit'].values[0]})"
        names = values["control"].values
        all_names = result["well"].values if np.isin(names, result["well"]).all() else names
        _draw_time_series(axes, result["period_end"].values, values.values, names, title, all_names)
    return figure


def _estimate_legend_width(wells: NDArray) -> float:
    """Return the inches to keep beside a panel of wells, for their legend or for a heat map's colour bar."""
    # With this many wells, the producers or the injectors are sure to be a heat map.
    if len(wells) > 2 * _MAX_LINES:
        return _COLOUR_BAR_WIDTH
    columns = 1 + min(len(wells), _MAX_LINES) // _LEGEND_ROWS
    longest_name = max(len("injection"), *map(len, wells))
    # A column has half an inch for its lines, and 0.07 inches for each letter.
    return min(_MAX_LEGEND_WIDTH, columns * (0.5 + 0.07 * longest_name))


def draw_rates(result: xr.Dataset) -> Figure:
    """Plot over time the field's rates and mean pressure, and each well's rates, BHP and any gas-oil ratio."""
    wells = result["well"].values
    time = result["time"].values
    legend_width = _estimate_legend_width(wells)
    margins = (_LABEL_MARGIN, legend_width, legend_width + _LABEL_MARGIN)
    names = ["oil_rate", "water_rate", "injection_rate", "bhp"]
    names += [
        name
        for name in ("gas_rate", "gas_oil_ratio", "gas_injection_rate")
        if "gas_total" in result and name in result and result[name].any()
    ]
    height = _choose_panel_height(len(wells), 2.7)
    figure, (field, pressure, *well_panels) = create_panels(2 + len(names), 2, height, margins)

    phases = np.array(["oil", "water", "injection"])
    # This order makes water blue and oil green.
    colour_order = np.array(["water", "injection", "oil"])
    field_rates = np.column_stack([result[f"field_{phase}_rate"] for phase in phases])
    title = f"field rate ({result['field_oil_rate'].attrs['units']})"
    _draw_time_series(field, time, field_rates, phases, title, colour_order)
    pressure.plot(time, result["field_pressure"], color="black")
    pressure.set(xlabel="time (d)", ylabel=format_axis_label(result["field_pressure"]))

    for axes, name in zip(well_panels, names, strict=True):
        values = result[name].isel(well=(result[name] != 0).any("time").values)
        if name in ("bhp", "gas_oil_ratio"):
            values = values.where(values != 0)
        _draw_time_series(axes, time, values.values, values["well"].values, format_axis_label(values), wells)
    return figure


def mark_wells(axes: Axes, names: Any, across: NDArray, down: NDArray, injects: NDArray) -> None:
    """Mark and name wells on a map of cells, at columns `across` and rows `down`: injectors as triangles."""
    box = {"facecolor": "white", "alpha": 0.7, "pad": 0.5, "linewidth": 0}
    size = 7 if len(names) <= _MAX_LINES else 5
    for name, x, y, is_injector in zip(names, across, down, injects, strict=True):
        axes.plot(x, y, "v" if is_injector else "o", color="white", markeredgecolor="black", markersize=size - 1)
        axes.annotate(
            name, (x, y), xytext=(0, -5 - size), textcoords="offset points", ha="center", fontsize=size, bbox=box
        )


def _choose_averaged_axis(cells: xr.DataArray) -> str:
    """Return the grid axis that a map averages over: "k" for a view from above, or a vertical section's thin axis."""
    if cells.sizes["k"] > 1:
        for axis in ("j", "i"):
            if cells.sizes[axis] == 1:
                return axis
    return "k"


def draw_saturation(result: xr.Dataset, phase: str = "water") -> Figure:
    """Map the saturation of water or gas at three times: from above, or from the side if the grid is a section."""
    cells = result[f"cell_{phase}_saturation"]
    averaged = _choose_averaged_axis(cells)
    cells = (cells.sum(averaged) / cells.count(averaged).where(lambda count: count > 0)).astype(float)
    times = cells["state_time"].values
    shown_states = sorted({int(np.abs(times - time).argmin()) for time in float(times[-1]) * _SATURATION_TIMES})
    _, down, across = map(str, cells.dims)
    extent = (0.5, cells.sizes[across] + 0.5, cells.sizes[down] + 0.5, 0.5)
    well_rows = result["well_j"].values if averaged == "k" else np.ones(result.sizes["well"])
    injected = [result[name].values[-1] for name in ("injection_total", "gas_injection_total") if name in result]
    is_injector = np.sum(injected, axis=0) > 0
    colours = "YlOrRd" if phase == "gas" else "YlGnBu"

    figure, grid = create_panels(len(shown_states), 3, 3.2, (0.6, 1.1, 0.6))
    for axes, index in zip(grid, shown_states, strict=True):
        image = axes.imshow(
            cells[index], cmap=colours, vmin=float(cells.min()), vmax=float(cells.max()), extent=extent, aspect="auto"
        )
        axes.set(title=f"day {float(times[index]):g}", xlabel=f"cell {across}", ylabel=f"cell {down}")
        axes.locator_params(integer=True)
        mark_wells(axes, result["well"].values, result[f"well_{across}"].values, well_rows, is_injector)
    colour_bar_axes = grid[-1].inset_axes((1.06, 0, 0.06, 1))
    figure.colorbar(image, cax=colour_bar_axes, label=f"{phase} saturation, mean along {averaged}")
    return figure


def _read_envelope_outline(pump: xr.Dataset) -> tuple[NDArray, NDArray]:
    """Return the rates and the heads around one pump's envelope, in the four sides of `network.PumpEnvelope`."""
    if "pump_outline_rate" in pump:
        return pump["pump_outline_rate"].values, pump["pump_outline_head"].values
    # A result file without outlines is from a release whose pumps were all centrifugal.
    return network.outline_by_affinity_laws(
        pump["pump_curve_rate"].values,
        pump["pump_curve_head"].values,
        min_speed=float(pump["pump_min_frequency"] / pump["pump_reference_frequency"]),
        max_speed=float(pump["pump_max_frequency"] / pump["pump_reference_frequency"]),
    )


def _draw_envelope(axes: Axes, pump: xr.Dataset) -> None:
    """Shade one pump's envelope, and label the high-rate ends of its curves at the lowest and the highest frequency."""
    rate, head = _read_envelope_outline(pump)
    axes.fill(rate, head, facecolor=_ENVELOPE_FILL, edgecolor=_ENVELOPE_EDGE)
    side = len(rate) // 4
    for name, corner in (("pump_min_frequency", side - 1), ("pump_max_frequency", 2 * side)):
        axes.annotate(
            f"{float(pump[name]):g} Hz",
            (rate[corner], head[corner]),
            xytext=(3, -3),
            textcoords="offset points",
            color=_ENVELOPE_EDGE,
            fontsize=7,
        )


def draw_pump_envelopes(result: xr.Dataset) -> Figure:
    """Plot each pump's operating points over time on its envelope of rate and head, for every realisation."""
    figure, grid = create_panels(result.sizes["pump"], 3)
    for index, axes in enumerate(grid):
        pump = result.isel(pump=index)
        _draw_envelope(axes, pump)
        rate = pump["pump_intake_rate"].transpose("time", ...)
        head = pump["pump_head"].transpose("time", ...)
        axes.plot(rate, head, color="grey", linewidth=0.5)
        times = result["time"].broadcast_like(rate).transpose("time", ...)
        dots = axes.scatter(rate, head, c=times, s=9 if rate.ndim == 1 else 3, zorder=3)
        axes.set(
            title=str(pump["pump"].item()),
            xlabel=format_axis_label(result["pump_intake_rate"]),
            ylabel=format_axis_label(result["pump_head"]),
        )
    figure.colorbar(dots, ax=grid, label="time (d)", aspect=40)
    return figure


def draw_choke_drops(result: xr.Dataset) -> Figure:
    """Plot the pressure drop across each choke over time."""
    figure, (axes,) = create_panels(1, 1, _choose_panel_height(result.sizes["choke"], 3.0))
    drops = result["choke_pressure_drop"]
    names = result["choke"].values
    _draw_time_series(axes, result["time"].values, drops.values, names, format_axis_label(drops), names)
    return figure
