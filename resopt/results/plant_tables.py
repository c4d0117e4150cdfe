"""The CSV tables of a plant result."""

from typing import Any

import xarray as xr

COSTS = ("power_cost", "chemical_cost", "fixed_cost")
PLANT_TABLES = {"costs.csv": None, "loading.csv": "plant", "transfers.csv": "pipeline", "machines.csv": "equipment"}


def plant_rows(result: xr.Dataset, axis: str | None) -> list[list[Any]]:
    """A header with units, then a row for each month, or for each plant, pipeline or bank of machines in each."""
    if axis is None:
        result = result.assign({name: result[name].sum("plant", skipna=False, keep_attrs=True) for name in COSTS})
    dims = ["month", *filter(None, [axis])]
    columns = {name: result[name] for name in dims} | {
        str(name): values for name, values in result.coords.items() if values.dims == (axis,)
    }
    for name, values in result.items():
        if set(values.dims) - {"plan"} == set(dims):
            plans = (
                {str(name): values.sel(plan="best"), f"current_{name}": values.sel(plan="current")}
                if "plan" in values.dims
                else {str(name): values}
            )
            columns |= plans
    like = xr.broadcast(*(result[name] for name in dims))[0]
    units = (values.attrs.get("units", "1") for values in columns.values())
    header = [
        name.replace(f"{axis or 'month'}_", "") + f" ({unit})" * (unit not in ("1", "see equipment_unit"))
        for name, unit in zip(columns, units, strict=True)
    ]
    cells = (values.broadcast_like(like).transpose(*dims).values.ravel().tolist() for values in columns.values())
    return [header, *map(list, zip(*cells, strict=True))]
