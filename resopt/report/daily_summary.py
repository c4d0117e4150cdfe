"""A daily plan's figures, in words."""

import numpy as np
import xarray as xr

from resopt.core.formatting import amount, gain_over
from resopt.problem import TOLERANCE


def field_figures(result: xr.Dataset) -> list[tuple[str, str]]:
    """Labels and texts, of the totals of a network's steady state that are not zero."""
    totals = [result[name] for name in result.data_vars if str(name).startswith("field_") and result[name]]
    return [(each.attrs["long_name"].capitalize(), f"{float(each):,.0f} {each.attrs['units']}") for each in totals]


def daily_figures(result: xr.Dataset) -> list[tuple[str, str]]:
    """The same of a plan; none if it is no plan."""
    attrs = result.attrs
    if "solver" not in attrs or not np.isfinite(attrs["objective"]):
        return []
    rows = [("Objective", f"{amount(attrs['objective'])} {attrs['objective_unit']}, in the network solver")]
    if "gain" in attrs:
        violation = attrs["start_violation"]
        broken = f"; today a limit is broken by {violation:.1%}" if violation > TOLERANCE else ""
        rows.append(("Gain over today", gain_over(attrs["gain"], attrs["start_objective"]) + broken))
    rows.append(("Changes to make", str(int(result["setting_changes"].sum()) if "setting" in result.dims else 0)))
    if "bound" in attrs:
        rows.append(("Bound", f"{amount(attrs['bound'])}, with the surrogate's measured error"))
    if "surrogate_objective" in attrs:
        text = f"{amount(attrs['surrogate_objective'])}; its error is {attrs['surrogate_error']:.2%}"
        rows.append(("On the surrogate", text))
    run = f"{attrs['seconds']:.0f} s, {attrs['search_seconds']:.0f} of them in solver {attrs['solver']}"
    return [*rows, ("Run", run)]


def plant_figures(result: xr.Dataset) -> list[tuple[str, str]]:
    """The same of a loading of plants."""
    attrs, count = result.attrs, result.sizes["month"]
    if not np.isfinite(attrs["objective"]):
        return [("Months with a loading", f"{int(result['cost'].sel(plan='best').count())} of {count}")]
    when = result["month"].item() if count == 1 else f"{count} months"
    rows = [("Cost", f"{amount(attrs['objective'])} in {when}, on the exact power curves")]
    if np.isfinite(saving := attrs.get("gain", np.nan)):
        share = saving / (attrs["start_objective"] or 1)
        rows.append(("Saving over current practice", f"{amount(saving)} ({share:.2%})"))
    if "surrogate_error" in attrs:
        rows.append(("Linearisation error", f"{attrs['surrogate_error']:.3%} at most"))
    return [*rows, ("Run", f"{attrs['seconds']:.1f} s")]
