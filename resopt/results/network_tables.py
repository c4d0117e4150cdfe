"""The tables of a network's steady state and of a daily plan."""

import numpy as np
import xarray as xr

from resopt.results.tables import Table, format_column_title, tabulate_columns

_EQUIPMENT_KINDS = ("pipe", "pump", "choke")
_SHARED_QUANTITY_ENDINGS = ("_drop", "liquid_rate", "gas_rate")
"""The endings of the equipment's variables that would repeat what the table gives for every element."""
_ORDER_OF_CHANGES = {"shut": 0, "open": 2}
"""The rank of a change by its new value. A change of a continuous setting has the rank 1, between the two."""


def _list_equipment_columns(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the variables of pipes, pumps and chokes along `element`, with NaN for the elements of other kinds."""
    elements = result["element"].values.tolist()
    columns = {}
    for kind in _EQUIPMENT_KINDS:
        for name, values in result.items():
            if values.dims == (kind,) and not str(name).endswith(_SHARED_QUANTITY_ENDINGS):
                own_elements = (f"{kind} {each}" for each in result[kind].values)
                value_by_element = dict(zip(own_elements, values.values.tolist(), strict=True))
                cells = np.array([value_by_element.get(element, np.nan) for element in elements], object)
                columns[str(name)] = xr.DataArray(cells, dims="element", attrs=values.attrs)
    return columns


def tabulate_network(result: xr.Dataset, axis: str) -> Table:
    """Return a table of a network's steady state with a row for each "well", "node" or "element", as `axis` says.

    The titles give the units. The table of elements also has the variables of pipes, pumps and chokes.
    """
    columns = {axis: result[axis]}
    for name, values in (*result.coords.items(), *result.items()):
        if values.dims == (axis,):
            columns[str(name)] = values
    if axis == "element":
        columns |= _list_equipment_columns(result)
    header = [
        format_column_title(name.removeprefix(f"{axis}_"), values.attrs.get("units", "1"))
        for name, values in columns.items()
    ]
    return tabulate_columns(header, (values.values.tolist() for values in columns.values()))


def tabulate_setting_changes(result: xr.Dataset) -> Table:
    """Return a table of the settings that a daily plan changes: first what shuts, then adjustments, then what opens."""
    is_changed = result["setting_changes"].values
    names = ("setting_element", "setting_quantity", "setting_start", "setting_value", "setting_unit")
    columns = (result[name].values[is_changed].tolist() for name in names)
    rows: Table = []
    for element, quantity, today, planned, unit in zip(*columns, strict=True):
        if quantity.endswith("_open"):
            today = "open" if int(today) else "shut"
            planned = "open" if int(planned) else "shut"
        rows.append([element, quantity, today, planned, "" if unit == "1" else unit])
    header = ["element", "setting", "today", "plan", "unit"]
    sort_column = header.index("plan")
    return [header, *sorted(rows, key=lambda row: _ORDER_OF_CHANGES.get(row[sort_column], 1))]
