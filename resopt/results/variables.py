"""The variables and attributes from which the datasets of all kinds of result are built."""

import importlib.metadata
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resopt.core.units import FRACTION, PRESSURE, PRODUCTIVITY, Dimension, UnitSystem
from resopt.problem import QUANTITIES, VOLUME_KINDS, ConstraintReport

FORMAT_VERSION = 1
"""The version of the stored format of `result.nc` and `verification.nc`."""

INFLOW_VARIABLES = {
    "inflow_pressure": (PRESSURE, "BHP at which the well would just flow"),
    "inflow_productivity": (PRODUCTIVITY, "liquid rate for each unit of drawdown"),
    "inflow_water_cut": (FRACTION, "water cut of the inflow"),
}
"""The dimension and description of each result variable that gives a producer's straight-line inflow (IPR)."""


def make_provenance_attrs(title: str, source: str, system: UnitSystem) -> dict[str, Any]:
    """Return the attributes that identify a result: its title, its unit system, its format and resopt's version.

    A result without a `title` is called after the file name in `source`.
    """
    return {
        "title": title or Path(source).name,
        "unit_system": system,
        "format_version": FORMAT_VERSION,
        "resopt_version": importlib.metadata.version("resopt"),
    }


def make_variable(dims: tuple[str, ...], values: Any, unit: str, description: str) -> xr.Variable:
    """Return a result variable with the attributes `units` and `long_name`. The values are not converted."""
    return xr.Variable(dims, np.asarray(values), {"units": unit, "long_name": description})


def make_converted_variable(
    system: UnitSystem, dims: tuple[str, ...], values: Any, dimension: Dimension, description: str
) -> xr.Variable:
    """Return a result variable whose values are converted from internal units to those of a unit system."""
    return make_variable(dims, dimension.from_internal(np.asarray(values), system), dimension.unit(system), description)


def make_text_variable(dim: str, values: Any) -> xr.Variable:
    """Return a one-dimensional result variable of strings, such as the wells' names."""
    return xr.Variable(dim, np.array(list(values), str))


def make_quantity_variables(
    values: dict[str, NDArray], axes: Collection[str], system: UnitSystem, *leading: str
) -> dict[str, xr.Variable]:
    """Return a result variable, by name, for each computed quantity of the field or of the given kinds of element.

    Args:
        values: The computed quantities in internal units, by their names in `QUANTITIES`.
        axes: The kinds of element, such as "well" or "pump", whose quantities are wanted.
        system: The unit system of the result.
        *leading: The dimensions, such as "time", that come before the element's.
    """
    variables = {}
    for name, (axis, dimension, description) in QUANTITIES.items():
        if name in values and (axis is None or axis in axes):
            dims = (*leading, axis) if axis else leading
            variables[name] = make_converted_variable(system, dims, values[name], dimension, description)
    return variables


def format_limit_name(report: ConstraintReport) -> str:
    """Return the label of a limit along a result's dimension `limit`, like "P1 bhp min"."""
    return f"{report.element} {report.quantity} {report.side}"


def make_limit_dataset(reports: list[ConstraintReport]) -> xr.Dataset:
    """Return the `limit_*` variables of a result: each limit's bound, shadow price and violation, and when it binds."""
    if not reports:
        return xr.Dataset()
    bounds = [report.bound for report in reports]
    shadow_prices = [report.shadow_price for report in reports]
    violations = [report.violation for report in reports]
    is_binding = [report.is_active for report in reports]
    return xr.Dataset(
        {
            "limit_bound": make_variable(("limit",), bounds, "see limit_unit", "bound"),
            "limit_worth": make_variable(
                ("limit",), shadow_prices, "objective per limit_unit", "worth of relaxing the bound"
            ),
            "limit_violation": make_variable(("limit",), violations, "1", "largest relative violation"),
            "limit_binds": make_variable(("limit", "time"), is_binding, "1", "whether the bound is reached"),
        },
        {
            "limit": make_text_variable("limit", map(format_limit_name, reports)),
            "limit_quantity": make_text_variable("limit", (report.quantity for report in reports)),
            "limit_element": make_text_variable("limit", (report.element for report in reports)),
            "limit_side": make_text_variable("limit", (report.side for report in reports)),
            "limit_unit": make_text_variable("limit", (report.unit for report in reports)),
        },
    )


def list_fluids(result: xr.Dataset) -> list[str]:
    """Return the streams, such as "oil" or "gas_injection", of which a long-term result has rates and totals."""
    return [kind for kind in VOLUME_KINDS if f"field_{kind}_total" in result]
