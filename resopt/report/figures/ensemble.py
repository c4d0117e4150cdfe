"""The figures that compare the realisations of an ensemble, or the cases of a sweep."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from resopt.report.figures.longterm import create_panels, format_axis_label
from resopt.results import (
    HELD_OUT,
    OPTIMISED,
    USABLE_STATUSES,
    average_realisations,
    choose_ensemble_metric,
    select_realisations,
    select_sweep_case,
)

_ROLE_COLOURS = {OPTIMISED: "#1f77b4", HELD_OUT: "#d95f02"}
_PANEL_HEIGHT_INCHES = 3.4
_GROUPED_TICKS = "{x:,.12g}"
"""The format of tick labels that spells out large sums, with thousands separators and no exponent."""
_MAX_CASES_IN_LEGEND = 10
"""Matplotlib has ten colours, so a longer legend would be ambiguous."""


def draw_ensemble_distribution(result: xr.Dataset) -> Figure:
    """Draw the cumulative distribution of NPV under the starting plan and this plan, and each realisation's oil."""
    figure, (distribution_axes, oil_axes) = create_panels(2, 2, _PANEL_HEIGHT_INCHES)
    metric = choose_ensemble_metric(result)
    for role, colour in _ROLE_COLOURS.items():
        simulated = select_realisations(result, role).dropna("realisation", how="all", subset=["field_oil_total"])
        for plan, prefix, style in (("starting plan", "start_", "--"), ("this plan", "", "-")):
            values = simulated.get(f"realisation_{prefix}{metric}")
            if values is not None and values.size and np.isfinite(values).all():
                weights = simulated["realisation_weight"]
                distribution_axes.ecdf(values, weights, color=colour, linestyle=style, label=f"{role}, {plan}")
        oil_axes.plot(simulated["time"], simulated["field_oil_total"].T, color=colour, linewidth=0.7)

    distribution_axes.set(xlabel="NPV" if metric == "npv" else metric, ylabel="share of the realisations with less")
    distribution_axes.xaxis.set_major_formatter(_GROUPED_TICKS)
    distribution_axes.locator_params("x", nbins=5)
    if distribution_axes.lines:
        distribution_axes.legend(frameon=False, fontsize=7)
    oil_axes.set(xlabel="time (d)", ylabel=format_axis_label(result["field_oil_total"]))
    oil_axes.yaxis.set_major_formatter(_GROUPED_TICKS)
    return figure


def draw_sweep_cases(sweep: xr.Dataset) -> Figure:
    """Draw each sweep case's objective, marked by whether the case holds its limits, and each case's field oil rate."""
    figure, (objective_axes, rate_axes) = create_panels(2, 2, _PANEL_HEIGHT_INCHES)
    is_usable = np.isin(sweep["status"].values, USABLE_STATUSES)
    for chosen, marker, text in ((is_usable, "o", "holds its limits"), (~is_usable, "x", "breaks them")):
        if chosen.any():
            objective_axes.plot(sweep["case"][chosen], sweep["objective"][chosen], marker, color="black", label=text)
    objective_axes.set(xlabel="case", ylabel="objective")
    objective_axes.locator_params("x", integer=True)
    objective_axes.yaxis.set_major_formatter(_GROUPED_TICKS)
    objective_axes.legend(frameon=False)

    for number in sweep["case"].values:
        case = select_sweep_case(sweep, number)
        if "time" in case.dims:
            rate = average_realisations(case)["field_oil_rate"]
            rate_axes.plot(np.r_[0, rate["time"]], np.r_[rate[0], rate], drawstyle="steps-pre", label=f"case {number}")
            rate_axes.set(xlabel="time (d)", ylabel=format_axis_label(rate))
    if 0 < len(rate_axes.lines) <= _MAX_CASES_IN_LEGEND:
        rate_axes.legend(frameon=False, fontsize=7)
    return figure
