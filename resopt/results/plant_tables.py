"""The tables of a plant study's result."""

import xarray as xr

from resopt.results.tables import Table, format_column_title, tabulate_columns

COST_VARIABLES = ("power_cost", "chemical_cost", "fixed_cost")
"""The result variables that add up to a plant's operating cost."""


def _collect_columns(result: xr.Dataset, dims: list[str], axis: str | None) -> dict[str, xr.DataArray]:
    """Return the coordinates and variables that lie along exactly these dimensions, by column name.

    A variable along `plan` gives two columns: one for the best loading, and `current_...` for current practice.
    """
    columns = {dim: result[dim] for dim in dims}
    columns |= {str(name): values for name, values in result.coords.items() if values.dims == (axis,)}
    for name, values in result.items():
        if set(values.dims) - {"plan"} != set(dims):
            continue
        if "plan" in values.dims:
            columns[str(name)] = values.sel(plan="best")
            columns[f"current_{name}"] = values.sel(plan="current")
        else:
            columns[str(name)] = values
    return columns


def tabulate_plants(result: xr.Dataset, axis: str | None) -> Table:
    """Return a table of a plant study's result, whose titles give the units.

    Args:
        result: The result of a plant study.
        axis: "plant", "pipeline" or "equipment", for a row for each of those in each month. None gives a row for each
            month, with the costs of all plants together.
    """
    dims = ["month"]
    if axis is None:
        result = result.assign(
            {name: result[name].sum("plant", skipna=False, keep_attrs=True) for name in COST_VARIABLES}
        )
    else:
        dims.append(axis)
    columns = _collect_columns(result, dims, axis)

    header = []
    for name, values in columns.items():
        title = name.replace(f"{axis or 'month'}_", "")
        unit = values.attrs.get("units", "1")
        header.append(title if unit == "see equipment_unit" else format_column_title(title, unit))
    template = xr.broadcast(*(result[dim] for dim in dims))[0]
    cells = (values.broadcast_like(template).transpose(*dims).values.ravel().tolist() for values in columns.values())
    return tabulate_columns(header, cells)
