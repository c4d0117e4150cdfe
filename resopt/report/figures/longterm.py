"""The report's figures. They use no pyplot, so they leave the user's backend and figures alone."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from resopt.problem import TOLERANCE

STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_WIDTH = 11.0
_NAMED_LINES, _NAMED_ROWS = 20, 70


def panels(count: int, columns: int, height: float = 3.0, margins: tuple[float, ...] = ()) -> tuple[Figure, list[Axes]]:
    """`margins` are inches to the left, to the right and between panels; fitting them takes a second drawing."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = _WIDTH if columns > 1 else _WIDTH / 2
    figure = Figure(figsize=(width, height * rows), layout=None if margins else "constrained")
    if margins:
        left, right, between = margins
        across, down = (width - left - right - (columns - 1) * between) / columns, height - 0.8
        figure.subplots_adjust(
            left / width,
            0.5 / (height * rows),
            1 - right / width,
            1 - 0.3 / (height * rows),
            between / across,
            0.8 / down,
        )
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def label(values: xr.DataArray) -> str:
    """An axis's title."""
    unit = values.attrs["units"]
    return values.attrs["long_name"] + ("" if unit == "1" else f" ({unit})")


def _height(count: int, usual: float) -> float:
    """Of a panel for so many wells."""
    return usual if count <= _NAMED_LINES else 1 + 0.115 * min(count, _NAMED_ROWS)


def _stairs(axes: Axes, ends: NDArray, columns: NDArray, names: NDArray, title: str, everyone: NDArray) -> None:
    """A line for each column, in the colour of its name's place among `everyone`; or for many, a row of colours."""
    if len(names) > _NAMED_LINES:
        mesh = axes.pcolormesh(np.r_[0, ends], np.arange(len(names) + 1), columns.T)
        every = -(-len(names) // _NAMED_ROWS)
        axes.set(xlabel="time (d)", ylim=(len(names), 0))
        axes.set_yticks(np.arange(0.5, len(names), every), names[::every], fontsize=7)
        axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.03, 1)), label=title)
        return
    colours = mpl.colormaps["tab10" if len(everyone) <= 10 else "tab20"]
    places = [list(everyone).index(name) % colours.N for name in names]
    lines = [
        axes.plot(np.r_[0, ends], np.r_[column[0], column], drawstyle="steps-pre", color=colours(place), linewidth=1.3)[
            0
        ]
        for column, place in zip(columns.T, places, strict=True)
    ]
    axes.set(xlabel="time (d)", ylabel=title)
    if lines:
        axes.legend(
            lines,
            list(names),
            frameon=False,
            fontsize=7,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=1 + len(lines) // 13,
        )


def convergence(result: xr.Dataset) -> Figure:
    """The objective and the largest violation by iteration."""
    figure, (left, right) = panels(2, 2)
    left.plot(result["iteration"], result["iteration_objective"], marker=".")
    left.set(xlabel="iteration", ylabel="objective")
    left.yaxis.set_major_formatter("{x:,.12g}")
    right.semilogy(result["iteration"], 100 * np.maximum(result["iteration_violation"], TOLERANCE / 100), marker=".")
    right.axhline(100 * TOLERANCE, color="grey", linestyle="--", label="tolerance")
    right.set(xlabel="iteration", ylabel="largest violation (%)")
    right.yaxis.set_major_formatter("{x:g}")
    right.yaxis.set_minor_formatter("")
    right.legend(frameon=False)
    return figure


def controls(result: xr.Dataset) -> Figure:
    """The plan, a panel for each kind of control."""
    kinds = result["control_quantity"].values
    figure, grid = panels(len(set(kinds)), 2, _height(np.unique(kinds, return_counts=True)[1].max(), 3.0))
    for axes, kind in zip(grid, dict.fromkeys(kinds), strict=True):
        part = result["controls"].isel(control=kinds == kind)
        title = f"{result[kind].attrs['long_name']} ({part['control_unit'].values[0]})"
        names = part["control"].values
        everyone = result["well"].values if np.isin(names, result["well"]).all() else names
        _stairs(axes, result["period_end"].values, part.values, names, title, everyone)
    return figure


def rates(result: xr.Dataset) -> Figure:
    """The field's and the wells' rates and pressures."""
    wells = result["well"].values
    legend = min(2.2, (1 + min(len(wells), _NAMED_LINES) // 13) * (0.5 + 0.07 * max(9, *map(len, wells))))
    legend = 1.0 if len(wells) > 2 * _NAMED_LINES else legend
    figure, (field, pressure, *others) = panels(6, 2, _height(len(wells), 2.7), (0.8, legend, legend + 0.8))
    time, kinds = result["time"].values, np.array(["oil", "water", "injection"])
    totals = np.column_stack([result[f"field_{kind}_rate"] for kind in kinds])
    _stairs(field, time, totals, kinds, f"field rate ({result['field_oil_rate'].attrs['units']})", kinds[[1, 2, 0]])
    pressure.plot(time, result["field_pressure"], color="black")
    pressure.set(xlabel="time (d)", ylabel=label(result["field_pressure"]))
    for axes, name in zip(others, ("oil_rate", "water_rate", "injection_rate", "bhp"), strict=True):
        part = result[name].isel(well=(result[name] != 0).any("time").values)
        part = part.where(part != 0) if name == "bhp" else part
        _stairs(axes, time, part.values, part["well"].values, label(part), result["well"].values)
    return figure


def mark_wells(axes: Axes, names: Any, across: NDArray, down: NDArray, injects: NDArray) -> None:
    """On a map of cells."""
    box, size = {"facecolor": "white", "alpha": 0.7, "pad": 0.5, "linewidth": 0}, 7 if len(names) <= _NAMED_LINES else 5
    for name, x, y, injector in zip(names, across, down, injects, strict=True):
        axes.plot(x, y, "v" if injector else "o", color="white", markeredgecolor="black", markersize=size - 1)
        axes.annotate(
            name, (x, y), xytext=(0, -5 - size), textcoords="offset points", ha="center", fontsize=size, bbox=box
        )


def saturation(result: xr.Dataset) -> Figure:
    """Water saturation at three times: from above, or from the side for a vertical section."""
    cells = result["cell_water_saturation"]
    section = cells.sizes["k"] > 1 and 1 in (cells.sizes["i"], cells.sizes["j"])
    hidden = "k" if not section else "j" if cells.sizes["j"] == 1 else "i"
    cells = (cells.sum(hidden) / cells.count(hidden).where(lambda count: count > 0)).astype(float)
    wanted = float(cells["state_time"][-1]) * np.array([0.1, 0.4, 1.0])
    chosen = sorted({int(np.abs(cells["state_time"].values - time).argmin()) for time in wanted})
    _, down, across = map(str, cells.dims)
    figure, grid = panels(len(chosen), 3, 3.2, (0.6, 1.1, 0.6))
    for axes, index in zip(grid, chosen, strict=True):
        extent = (0.5, cells.sizes[across] + 0.5, cells.sizes[down] + 0.5, 0.5)
        image = axes.imshow(
            cells[index], cmap="YlGnBu", vmin=float(cells.min()), vmax=float(cells.max()), extent=extent, aspect="auto"
        )
        axes.set(title=f"day {float(cells['state_time'][index]):g}", xlabel=f"cell {across}", ylabel=f"cell {down}")
        axes.locator_params(integer=True)
        rows = np.ones(result.sizes["well"]) if section else result["well_j"].values
        mark_wells(
            axes, result["well"].values, result[f"well_{across}"].values, rows, result["injection_total"].values[-1] > 0
        )
    figure.colorbar(image, cax=grid[-1].inset_axes((1.06, 0, 0.06, 1)), label=f"water saturation, mean along {hidden}")
    return figure


def pump_paths(result: xr.Dataset) -> Figure:
    """Each pump's path across its envelope, in every realisation."""
    figure, grid = panels(result.sizes["pump"], 3)
    for index, axes in enumerate(grid):
        pump = result.isel(pump=index)
        rate, head = pump["pump_curve_rate"].values, pump["pump_curve_head"].values
        slow, fast = (float(pump[f"pump_{end}_frequency"] / pump["pump_reference_frequency"]) for end in ("min", "max"))
        up, along = np.linspace(slow, fast, len(rate)), np.ones(len(rate))
        speed = np.r_[slow * along, up, fast * along, up[::-1]]
        around = [np.r_[curve, curve[-1] * along, curve[::-1], curve[0] * along] for curve in (rate, head)]
        axes.fill(around[0] * speed, around[1] * speed**2, facecolor="#e3f1e3", edgecolor="#3a7d44")
        for end, ratio in (("min", slow), ("max", fast)):
            text = f"{float(pump[f'pump_{end}_frequency']):g} Hz"
            axes.annotate(
                text,
                (rate[-1] * ratio, head[-1] * ratio**2),
                xytext=(3, -3),
                textcoords="offset points",
                color="#3a7d44",
                fontsize=7,
            )
        rates, heads = (pump[name].transpose("time", ...) for name in ("pump_intake_rate", "pump_head"))
        axes.plot(rates, heads, color="grey", linewidth=0.5)
        times = result["time"].broadcast_like(rates).transpose("time", ...)
        dots = axes.scatter(rates, heads, c=times, s=9 if rates.ndim == 1 else 3, zorder=3)
        axes.set(
            title=str(pump["pump"].item()),
            xlabel=label(result["pump_intake_rate"]),
            ylabel=label(result["pump_head"]),
        )
    figure.colorbar(dots, ax=grid, label="time (d)", aspect=40)
    return figure


def chokes(result: xr.Dataset) -> Figure:
    """The pressure drop across each choke."""
    figure, (axes,) = panels(1, 1, _height(result.sizes["choke"], 3.0))
    drops, names = result["choke_pressure_drop"], result["choke"].values
    _stairs(axes, result["time"].values, drops.values, names, label(drops), names)
    return figure
