"""A network's steady state as a dataset, and as tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import network
from resopt.io._units import GAS_RATE, PRESSURE, RATE
from resopt.io._variables import converted, quantity_data, texts
from resopt.io.network._schema import Performance

if TYPE_CHECKING:
    from resopt.io.network._study import NetworkStudy

TABLES = {"wells.csv": "well", "nodes.csv": "node", "elements.csv": "element"}
_EQUIPMENT = ("pipe", "pump", "choke")


def network_data(
    study: "NetworkStudy", state: network.State, values: dict[str, NDArray], states: NDArray, nodal: Sequence
) -> xr.Dataset:
    """`nodal` has rates by point and well, and the reservoir's and the network's pressures for them."""
    system, parts, elements = study._settings.units, study._layout.parts, state.elements
    names = {axis: labels for axis, labels in study._names.items() if labels}
    data = quantity_data(values, names, system)
    for phase, rates, unit in zip(network.Rates._fields, elements.rates, (RATE, RATE, GAS_RATE), strict=True):
        data[f"element_{phase}_rate"] = converted(system, ("element",), rates + 0.0, unit, f"{phase} rate")
    drop = np.where(
        elements.known & np.array([not isinstance(entry.keys, Performance) for entry in parts.entries]),
        elements.inlet_pressure - elements.outlet_pressure,
        np.nan,
    )
    data["element_pressure_drop"] = converted(system, ("element",), drop, PRESSURE, "pressure drop")
    titles = {
        "rate": "liquid rate",
        "reservoir_pressure": "bottom-hole pressure",
        "network_pressure": "bottom-hole pressure",
    }
    for (name, title), curve, unit in zip(titles.items(), nodal, (RATE, PRESSURE, PRESSURE), strict=True):
        data[f"nodal_{name}"] = converted(system, ("nodal_point", "well"), curve, unit, title)
    return layout_data(study).assign({"well_state": texts("well", states)} | data)


def layout_data(study: "NetworkStudy") -> xr.Dataset:
    """Its names, and what joins what."""
    parts, names = study._layout.parts, {axis: labels for axis, labels in study._names.items() if labels}
    roles = dict(zip(("producer", "separator", "injector", "source"), study._layout.ends, strict=True))
    role_of = {node: role for role, nodes in roles.items() for node in nodes}
    coords = {axis: texts(axis, labels) for axis, labels in names.items()} | {
        "element": texts("element", (f"{entry.kind} {entry.keys.name}" for entry in parts.entries)),
        "element_kind": texts("element", (entry.kind for entry in parts.entries)),
        **{
            f"element_{end}": texts("element", (getattr(edge, end) for edge in parts.edges))
            for end in ("inlet", "outlet")
        },
        "node_role": texts("node", (role_of.get(node, "") for node in names["node"])),
    }
    return xr.Dataset({"element_open": xr.Variable("element", [edge.open for edge in parts.edges])}, coords)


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
