"""The limits of a result that bind or are broken, with their shadow prices, as text."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resopt.problem import FEASIBILITY_TOLERANCE

_MAX_INTERVALS_SHOWN = 3
"""A limit that binds in more separate intervals gets only a count of steps, so that its row stays short."""


class BindingLimit(NamedTuple):
    """The texts that describe one binding or broken limit, in the order of the report's columns."""

    name: str
    """The element, the quantity and the side, like "P1 bhp min"."""
    bound: str
    """The bound with its unit."""
    days: str
    """The time intervals in which the limit binds, or "" for a steady state."""
    shadow_price: str
    """The objective's gain for each unit by which the bound is relaxed, or "" if that is not known."""
    state: str
    """Either "holds" or by how much the limit is broken."""


def _format_binding_days(is_binding: NDArray, step_ends: NDArray) -> str:
    """Format the intervals of report steps in which a limit binds, like "days 0-60, 180-240"."""
    changes = np.flatnonzero(np.diff(is_binding.astype(int), prepend=0, append=0))
    days = np.r_[0, step_ends][changes]
    intervals = days.reshape(-1, 2)
    if len(intervals) > _MAX_INTERVALS_SHOWN:
        return f"{is_binding.sum()} steps from day {days[0]:g} to {days[-1]:g}"
    return "days " + ", ".join(f"{first:g}-{last:g}" for first, last in intervals)


def _format_shadow_price(value: float, unit: str) -> str:
    """Format a shadow price like "1,250 per bar", with more decimals for a small one. NaN gives an empty text."""
    if np.isnan(value):
        return ""
    if value >= 100:
        decimals = 0
    elif value >= 1:
        decimals = 2
    else:
        decimals = 4
    return f"{value:,.{decimals}f} per {'unit' if unit in ('', '1') else unit}"


def list_binding_limits(result: xr.Dataset) -> list[BindingLimit]:
    """Return the limits that bind at some time: the broken ones first, and then the most costly.

    The cost of a limit is its shadow price times max(|bound|, 1), so that limits in different units compare as if each
    were relaxed by the same fraction.
    """
    if "limit" not in result.coords:
        return []
    is_binding = result["limit_binds"].values
    bounds = result["limit_bound"].values
    violations = result["limit_violation"].values
    units = result["limit_unit"].values
    shadow_prices = result["limit_worth"].values if "limit_worth" in result else np.full(len(bounds), np.nan)
    is_broken = violations > FEASIBILITY_TOLERANCE
    costs = np.nan_to_num(shadow_prices * np.maximum(np.abs(bounds), 1))
    # The product keeps a violation of NaN, which then sorts last.
    order = np.lexsort((-costs, -violations * is_broken))
    return [
        BindingLimit(
            name=result["limit"].values[index],
            bound=f"{bounds[index]:g} {units[index]}".removesuffix(" 1").strip(),
            days=_format_binding_days(is_binding[index], result["time"].values) if "time" in result.coords else "",
            shadow_price=_format_shadow_price(shadow_prices[index], units[index]),
            state=f"broken by {violations[index]:.1%}" if is_broken[index] else "holds",
        )
        for index in order
        if is_binding[index].any()
    ]
