"""What the datasets of all kinds of result are made of."""

import importlib.metadata
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resopt.core import units
from resopt.problem import QUANTITIES, Finding

FORMAT_VERSION = 1


def stamp(title: str, source: str, system: units.System) -> dict[str, Any]:
    """The attributes that say what a result is of, and what wrote it."""
    return {
        "title": title or Path(source).name,
        "unit_system": system,
        "format_version": FORMAT_VERSION,
        "resopt_version": importlib.metadata.version("resopt"),
    }


def variable(dims: tuple[str, ...], values: Any, unit: str, description: str) -> xr.Variable:
    """With its unit and what it is."""
    return xr.Variable(dims, np.asarray(values), {"units": unit, "long_name": description})


def converted(
    system: units.System, dims: tuple[str, ...], values: Any, dimension: units.Dimension, description: str
) -> xr.Variable:
    """A variable of values in internal units."""
    return variable(dims, dimension.shown(np.asarray(values), system), dimension.unit(system), description)


def texts(dim: str, values: Any) -> xr.Variable:
    """A variable of names."""
    return xr.Variable(dim, np.array(list(values), str))


def quantity_data(values: dict[str, NDArray], axes: Collection[str], system: units.System, *leading: str) -> dict:
    """The quantities of the field and along these axes."""
    return {
        name: converted(system, (*leading, axis) if axis else leading, values[name], dimension, description)
        for name, (axis, dimension, description) in QUANTITIES.items()
        if name in values and (axis is None or axis in axes)
    }


def limit_data(findings: list[Finding]) -> xr.Dataset:
    """How each limit fares."""
    if not findings:
        return xr.Dataset()
    columns = Finding(*zip(*findings, strict=True))
    return xr.Dataset(
        {
            "limit_bound": variable(("limit",), columns.bound, "see limit_unit", "bound"),
            "limit_worth": variable(
                ("limit",), columns.worth, "objective per limit_unit", "worth of relaxing the bound"
            ),
            "limit_violation": variable(("limit",), columns.violation, "1", "largest relative violation"),
            "limit_binds": variable(("limit", "time"), columns.binds, "1", "whether the bound is reached"),
        },
        {
            "limit": texts("limit", (f"{f.element} {f.quantity} {f.side}" for f in findings)),
            **{
                f"limit_{key}": texts("limit", getattr(columns, key)) for key in ("quantity", "element", "side", "unit")
            },
        },
    )


INFLOW = {
    "inflow_pressure": (units.PRESSURE, "BHP at which the well would just flow"),
    "inflow_productivity": (units.PRODUCTIVITY, "liquid rate for each unit of drawdown"),
    "inflow_water_cut": (units.FRACTION, "water cut of the inflow"),
}
