"""The limits that bind or are broken, in words."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resopt.problem import TOLERANCE

_SPANS_SHOWN = 3


class Row(NamedTuple):
    """One limit."""

    limit: str
    bound: str
    days: str
    worth: str
    state: str


def _spans(binds: NDArray, time: NDArray) -> str:
    edges = np.r_[0, time][np.flatnonzero(np.diff(binds.astype(int), prepend=0, append=0))].reshape(-1, 2)
    if len(edges) > _SPANS_SHOWN:
        return f"{binds.sum()} steps from day {edges[0, 0]:g} to {edges[-1, 1]:g}"
    return "days " + ", ".join(f"{first:g}-{last:g}" for first, last in edges)


def _worth(value: float, unit: str) -> str:
    if np.isnan(value):
        return ""
    return f"{value:,.{0 if value >= 100 else 2 if value >= 1 else 4}f} per {'unit' if unit in ('', '1') else unit}"


def binding_limits(result: xr.Dataset) -> list[Row]:
    """Broken limits first, then those whose relaxation by a like fraction is worth most."""
    if "limit" not in result.coords:
        return []
    binds, bound, violation, unit, name = (
        result[key].values for key in ("limit_binds", "limit_bound", "limit_violation", "limit_unit", "limit")
    )
    worth = result["limit_worth"].values if "limit_worth" in result else np.nan * bound
    order = np.lexsort((-np.nan_to_num(worth * np.maximum(np.abs(bound), 1)), -violation * (violation > TOLERANCE)))
    return [
        Row(
            name[i],
            f"{bound[i]:g} {unit[i]}".removesuffix(" 1").strip(),
            _spans(binds[i], result["time"].values) if "time" in result.coords else "",
            _worth(worth[i], unit[i]),
            f"broken by {violation[i]:.1%}" if violation[i] > TOLERANCE else "holds",
        )
        for i in order
        if binds[i].any()
    ]
