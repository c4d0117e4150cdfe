"""A daily plan's figures, in words."""

import numpy as np
import xarray as xr

from resopt.report._numbers import amount


def daily_figures(result: xr.Dataset) -> list[tuple[str, str]]:
    """Labels and texts; none if it is no plan."""
    attrs = result.attrs
    if "solver" not in attrs or not np.isfinite(attrs["objective"]):
        return []
    rows = [("Objective", f"{amount(attrs['objective'])} {attrs['objective_unit']}, in the network solver")]
    if "gain" in attrs:
        share = f" ({attrs['gain'] / abs(attrs['start_objective']):+.2%})" if attrs["start_objective"] else ""
        broken = f"; today a limit is broken by {attrs['start_violation']:.1%}" * bool(attrs["start_violation"] > 1e-3)
        rows.append(("Gain over today", f"{amount(attrs['gain'])}{share}{broken}"))
    rows.append(("Changes to make", str(int(result["setting_changes"].sum()) if "setting" in result.dims else 0)))
    if "surrogate_objective" in attrs:
        bound = f", with a bound of {amount(attrs['bound'])}" if "bound" in attrs else ""
        rows.append(
            (
                "On the surrogate",
                f"{amount(attrs['surrogate_objective'])}{bound}; its error is {attrs['surrogate_error']:.2%}",
            )
        )
    return [
        *rows,
        ("Run", f"{attrs['seconds']:.0f} s, {attrs['search_seconds']:.0f} of them in solver {attrs['solver']}"),
    ]


def plant_figures(result: xr.Dataset) -> list[tuple[str, str]]:
    """The same of a loading of plants."""
    attrs, count = result.attrs, result.sizes["month"]
    if not np.isfinite(attrs["objective"]):
        return [("Months with a loading", f"{int(result['cost'].sel(plan='best').count())} of {count}")]
    when = result["month"].item() if count == 1 else f"{count} months"
    rows = [
        (
            "Cost",
            f"{amount(attrs['objective'])} in {when}, on the exact power curves",
        )
    ]
    if np.isfinite(attrs.get("gain", np.nan)):
        rows.append(
            (
                "Saving over current practice",
                f"{amount(attrs['gain'])} ({attrs['gain'] / (attrs['start_objective'] or 1):.2%})",
            )
        )
    if "surrogate_error" in attrs:
        rows.append(("Linearisation error", f"{attrs['surrogate_error']:.3%} at most"))
    return [*rows, ("Run", f"{attrs['seconds']:.1f} s")]
