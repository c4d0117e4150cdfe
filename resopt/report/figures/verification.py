"""The figures that show a plan beside its replay in another simulator."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from resopt.report.figures.longterm import create_panels, format_axis_label
from resopt.results import COMPARED_SOURCES, list_fluids

_LIQUIDS = ("oil", "water", "injection")
"""The streams whose rates share a unit, and so can share a panel."""
_LINE_STYLES: dict[str, Any] = {
    "plan": {"linestyle": "-", "linewidth": 1.2},
    "replay": {"linestyle": "--", "linewidth": 1.6},
}
_MAX_WELLS_SHOWN = 9
"""Three rows of three panels. The report's table has every well."""
_MAX_LIMITS_SHOWN = 15
"""The number of bars that stay legible. The report's table has every limit."""
_MAX_SLACK_PERCENT = 10.0
"""A limit's bar is cut off at this slack, since a far longer bar would leave no space for the violations."""
_MIN_RELATIVE_AXIS_SPAN = 0.02
"""A rate's axis spans at least this share of the rate, so that rounding noise on a constant rate looks flat."""


def _plot_plan_and_replay(axes: Axes, rates: xr.DataArray, colour: str, fluid: str) -> None:
    """Plot one rate against time as two step lines of one colour: solid for the plan, and dashed for the replay."""
    days = np.r_[0, rates["time"].values]
    for source in COMPARED_SOURCES:
        values = rates.sel(source=source).values
        steps = np.r_[values[0], values]
        axes.plot(days, steps, drawstyle="steps-pre", color=colour, label=f"{fluid}, {source}", **_LINE_STYLES[source])
    axes.set(xlabel="time (d)")


def _widen_rate_axis(axes: Axes) -> None:
    """Give a nearly constant rate a vertical axis that is wide enough for plain tick labels, without an offset."""
    low, high = axes.get_ylim()
    middle = (low + high) / 2
    min_span = _MIN_RELATIVE_AXIS_SPAN * abs(middle)
    if high - low < min_span:
        axes.set_ylim(middle - min_span / 2, middle + min_span / 2)
    axes.ticklabel_format(axis="y", useOffset=False)


def draw_field_comparison(comparison: xr.Dataset) -> Figure:
    """Draw the field's rate of each fluid in the plan and in the replay, and below each the difference."""
    fluids = [
        fluid for fluid in list_fluids(comparison) if fluid in _LIQUIDS or comparison[f"field_{fluid}_rate"].any()
    ]
    fluid_count = len(fluids)
    figure, all_axes = create_panels(2 * fluid_count, fluid_count)
    for index, fluid in enumerate(fluids):
        rates = comparison[f"field_{fluid}_rate"]
        colour = f"C{index}"
        rate_axes = all_axes[index]
        _plot_plan_and_replay(rate_axes, rates, colour, fluid)
        _widen_rate_axis(rate_axes)
        rate_axes.set(ylabel=format_axis_label(rates))
        rate_axes.legend()

        difference_axes = all_axes[index + fluid_count]
        differences = rates.sel(source="replay").values - rates.sel(source="plan").values
        difference_axes.stairs(differences, np.r_[0, rates["time"]], baseline=None, color=colour)
        difference_axes.axhline(0, color="grey", linewidth=0.5)
        difference_axes.set(xlabel="time (d)", ylabel=f"replay less plan ({rates.attrs['units']})")
    return figure


def draw_well_comparison(comparison: xr.Dataset) -> Figure:
    """Draw the liquid rates in the plan and the replay for the wells whose rates differ most, summed over the steps."""
    differences = sum(abs(comparison[f"{fluid}_rate"].diff("source")).values.sum((0, 1)) for fluid in _LIQUIDS)
    wells = np.argsort(-differences, kind="stable")[:_MAX_WELLS_SHOWN]
    figure, all_axes = create_panels(len(wells), 3)
    for axes, well in zip(all_axes, wells, strict=True):
        for index, fluid in enumerate(_LIQUIDS):
            rates = comparison[f"{fluid}_rate"].isel(well=well)
            if rates.any():
                _plot_plan_and_replay(axes, rates, f"C{index}", fluid)
        _widen_rate_axis(axes)
        axes.set(title=rates["well"].item(), ylabel=f"rate ({rates.attrs['units']})")
        if axes.lines:
            axes.legend(fontsize=7)
    return figure


def draw_limit_comparison(comparison: xr.Dataset) -> Figure:
    """Draw the largest violation of the tightest limits, in the plan and in the replay. A bar to the left is slack."""
    violations = 100 * comparison["limit_violation"]
    # Sorting comes before clipping, which would make all limits with much slack look alike.
    tightest = np.argsort(-violations.sel(source="replay").values, kind="stable")[:_MAX_LIMITS_SHOWN]
    violations = violations.isel(limit=tightest).clip(min=-_MAX_SLACK_PERCENT)

    rows = np.arange(len(tightest))
    figure, (axes,) = create_panels(1, 1, 1.2 + 0.3 * len(rows))
    for offset, source in zip((-0.2, 0.2), COMPARED_SOURCES, strict=True):
        axes.barh(rows + offset, violations.sel(source=source), height=0.4, label=source)
    axes.axvline(0, color="grey", linewidth=0.5)
    axes.set(
        xlabel=f"largest violation (%), or room up to {_MAX_SLACK_PERCENT:g} %",
        yticks=rows,
        yticklabels=violations["limit"].values,
    )
    axes.invert_yaxis()
    axes.legend()
    return figure
