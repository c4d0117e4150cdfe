"""A network's steady state as a dataset, and as tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import network
from resopt.core.units import GAS_RATE, PRESSURE, RATE
from resopt.results import converted, quantity_data, texts
from resopt.schema import Performance

if TYPE_CHECKING:
    from resopt.study import NetworkStudyData


def network_data(
    study: "NetworkStudyData", state: network.State, values: dict[str, NDArray], states: NDArray, nodal: Sequence
) -> xr.Dataset:
    """`nodal` has rates by point and well, and the reservoir's and the network's pressures for them."""
    system, parts, elements = study.settings.units, study.layout.parts, state.elements
    names = {axis: labels for axis, labels in study.names.items() if labels}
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


def layout_data(study: "NetworkStudyData") -> xr.Dataset:
    """Its names, and what joins what."""
    parts, names = study.layout.parts, {axis: labels for axis, labels in study.names.items() if labels}
    roles = dict(zip(("producer", "separator", "injector", "source"), study.layout.ends, strict=True))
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
