"""An ensemble's and a batch's part of the report."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from resopt.report.figures.longterm import label, panels
from resopt.results import COUNTED, HELD_OUT, USABLE, case_of, mean_of

_COLOURS = {COUNTED: "#1f77b4", HELD_OUT: "#d95f02"}


def _figure_name(result: xr.Dataset) -> str:
    return "npv" if "realisation_npv" in result else "objective"


def statistics(result: xr.Dataset) -> list[list]:
    """A header, and the NPV's distribution under each plan and for each role. A failure makes its row NaN."""
    name, rows = _figure_name(result), []
    for role in (role for role in _COLOURS if role in result["realisation_role"].values):
        part = result.isel(realisation=result["realisation_role"].values == role)
        for plan, prefix in (("starting plan", "start_"), ("this plan", "")):
            if f"realisation_{prefix}{name}" in part:
                values, weights = (part[f"realisation_{key}"].values for key in (prefix + name, "weight"))
                mean = weights @ values
                low, middle, high = np.quantile(values, [0.1, 0.5, 0.9], weights=weights, method="inverted_cdf")
                figures = [mean, np.sqrt(weights @ (values - mean) ** 2), values.min(), low, middle, high, values.max()]
                rows.append([f"{len(values)} {role}", plan, *figures])
    return [["Realisations", "Under", "Mean", "Deviation", "Least", "10 %", "50 %", "90 %", "Greatest"], *rows]


def distribution(result: xr.Dataset) -> Figure:
    """The NPV's distribution before and after, and every realisation's oil."""
    figure, (left, right) = panels(2, 2, 3.4)
    name = _figure_name(result)
    for role, colour in _COLOURS.items():
        part = result.isel(realisation=result["realisation_role"].values == role)
        part = part.dropna("realisation", how="all", subset=["field_oil_total"])
        for plan, prefix, style in (("starting plan", "start_", "--"), ("this plan", "", "-")):
            values = part.get(f"realisation_{prefix}{name}")
            if values is not None and values.size and np.isfinite(values).all():
                left.ecdf(values, part["realisation_weight"], color=colour, linestyle=style, label=f"{role}, {plan}")
        right.plot(part["time"], part["field_oil_total"].T, color=colour, linewidth=0.7)
    left.set(xlabel="NPV" if name == "npv" else name, ylabel="share of the realisations with less")
    left.xaxis.set_major_formatter("{x:,.12g}")
    left.locator_params("x", nbins=5)
    if left.lines:
        left.legend(frameon=False, fontsize=7)
    right.set(xlabel="time (d)", ylabel=label(result["field_oil_total"]))
    right.yaxis.set_major_formatter("{x:,.12g}")
    return figure


def cases(batch: xr.Dataset) -> Figure:
    """Each case's objective and oil rate."""
    figure, (left, right) = panels(2, 2, 3.4)
    usable = np.isin(batch["status"].values, USABLE)
    for chosen, marker, text in ((usable, "o", "holds its limits"), (~usable, "x", "breaks them")):
        if chosen.any():
            left.plot(batch["case"][chosen], batch["objective"][chosen], marker, color="black", label=text)
    left.set(xlabel="case", ylabel="objective")
    left.locator_params("x", integer=True)
    left.yaxis.set_major_formatter("{x:,.12g}")
    left.legend(frameon=False)
    for number in batch["case"].values:
        if "time" in (case := case_of(batch, number)).dims:
            rate = mean_of(case)["field_oil_rate"]
            right.plot(np.r_[0, rate["time"]], np.r_[rate[0], rate], drawstyle="steps-pre", label=f"case {number}")
            right.set(xlabel="time (d)", ylabel=label(rate))
    if 0 < len(right.lines) <= 10:
        right.legend(frameon=False, fontsize=7)
    return figure
