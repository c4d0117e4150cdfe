"""A plan beside its replay, as figures."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from resopt.report.figures.longterm import label, panels
from resopt.results import FLUIDS, SOURCES

_STYLES: dict[str, Any] = {
    "plan": {"linestyle": "-", "linewidth": 1.2},
    "replay": {"linestyle": "--", "linewidth": 1.6},
}
_WELLS_SHOWN = 9
_LIMITS_SHOWN = 15
_MOST_ROOM_SHOWN = 10.0
"""In per cent. A limit with far more room would leave no space for the violations."""


def _both(axes: Axes, values: xr.DataArray, colour: str, name: str) -> None:
    for source in SOURCES:
        own = values.sel(source=source).values
        days, steps = np.r_[0, values["time"].values], np.r_[own[0], own]
        axes.plot(days, steps, drawstyle="steps-pre", color=colour, label=f"{name}, {source}", **_STYLES[source])
    axes.set(xlabel="time (d)")


def field_rates(comparison: xr.Dataset) -> Figure:
    """Draw the field's rates in the plan and in the replay, and below each their difference."""
    figure, axes = panels(2 * len(FLUIDS), len(FLUIDS))
    for number, fluid in enumerate(FLUIDS):
        rates, above, below = comparison[f"field_{fluid}_rate"], axes[number], axes[number + len(FLUIDS)]
        _both(above, rates, f"C{number}", fluid)
        above.set(ylabel=label(rates))
        above.legend()
        below.stairs(rates.diff("source").values[0], np.r_[0, rates["time"]], baseline=None, color=f"C{number}")
        below.axhline(0, color="grey", linewidth=0.5)
        below.set(xlabel="time (d)", ylabel=f"replay less plan ({rates.attrs['units']})")
    return figure


def well_rates(comparison: xr.Dataset) -> Figure:
    """Draw the rates of the wells that differ most."""
    gaps = sum(abs(comparison[f"{fluid}_rate"].diff("source")).values.sum((0, 1)) for fluid in FLUIDS)
    wells = np.argsort(-gaps, kind="stable")[:_WELLS_SHOWN]
    figure, axes = panels(len(wells), 3)
    for own, well in zip(axes, wells, strict=True):
        for number, fluid in enumerate(FLUIDS):
            if (rates := comparison[f"{fluid}_rate"].isel(well=well)).any():
                _both(own, rates, f"C{number}", fluid)
        own.set(title=rates["well"].item(), ylabel=f"rate ({rates.attrs['units']})")
        if own.lines:
            own.legend(fontsize=7)
    return figure


def limits(comparison: xr.Dataset) -> Figure:
    """Draw the largest violation of the tightest limits. A bar to the left is room to spare."""
    violations = (100 * comparison["limit_violation"]).clip(min=-_MOST_ROOM_SHOWN)
    violations = violations.isel(limit=np.argsort(-violations.sel(source="replay").values)[:_LIMITS_SHOWN])
    figure, (axes,) = panels(1, 1, 1.2 + 0.3 * violations.sizes["limit"])
    rows = np.arange(violations.sizes["limit"])
    for offset, source in zip((-0.2, 0.2), SOURCES, strict=True):
        axes.barh(rows + offset, violations.sel(source=source), 0.4, label=source)
    axes.axvline(0, color="grey", linewidth=0.5)
    axes.set(
        xlabel=f"largest violation (%), or room up to {_MOST_ROOM_SHOWN:g} %",
        yticks=rows,
        yticklabels=violations["limit"].values,
    )
    axes.invert_yaxis()
    axes.legend()
    return figure
