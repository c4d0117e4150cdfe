"""The CSV tables of a network result."""

from typing import Any

import numpy as np
import xarray as xr

TABLES = {"wells.csv": "well", "nodes.csv": "node", "elements.csv": "element"}

_EQUIPMENT = ("pipe", "pump", "choke")


def rows_along(result: xr.Dataset, axis: str) -> list[list[Any]]:
    """A header with units, then a row for each well, node or element. Elements have their equipment's values too."""
    columns = {
        str(name): values for name, values in (*result.coords.items(), *result.items()) if values.dims == (axis,)
    }
    table = {name: values.values.tolist() for name, values in sorted(columns.items(), key=lambda pair: pair[0] != axis)}
    for kind in (kind for kind in _EQUIPMENT if axis == "element" and kind in result.dims):
        for name, values in result.items():
            if values.dims == (kind,) and not str(name).endswith(("_drop", "liquid_rate", "gas_rate")):
                own = dict(zip((f"{kind} {each}" for each in result[kind].values), values.values.tolist(), strict=True))
                columns[str(name)], table[str(name)] = values, [own.get(label, np.nan) for label in table[axis]]
    units = (columns[name].attrs.get("units", "1") for name in table)
    header = [
        name.removeprefix(f"{axis}_") + f" ({unit})" * (unit != "1") for name, unit in zip(table, units, strict=True)
    ]
    return [header, *map(list, zip(*table.values(), strict=True))]


def change_rows(result: xr.Dataset) -> list[list[Any]]:
    """A header, then what a daily plan changes: first what closes, then settings, then what opens."""
    keys = ("element", "quantity", "start", "value", "unit")
    rows = zip(
        *(result[f"setting_{key}"].values[result["setting_changes"].values].tolist() for key in keys), strict=True
    )
    shown = [
        [
            element,
            quantity,
            *(("shut", "open")[int(x)] if quantity.endswith("_open") else x for x in values),
            unit * (unit != "1"),
        ]
        for element, quantity, *values, unit in rows
    ]
    return [
        ["element", "setting", "today", "plan", "unit"],
        *sorted(shown, key=lambda row: {"shut": 0, "open": 2}.get(row[3], 1)),
    ]
