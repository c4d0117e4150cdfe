"""The variables of a network's steady state as an xarray dataset, in the study's units."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import network
from resopt.core.units import GAS_RATE, PRESSURE, RATE
from resopt.results import make_converted_variable, make_quantity_variables, make_text_variable
from resopt.schema import WellPerformanceTable
from resopt.study import NetworkStudyData


class WellNodalCurves(NamedTuple):
    """The inflow and outflow curves of nodal analysis at the bottom of each well, by point and well."""

    rate: Any
    """The liquid rate at each point, in m3/day."""
    reservoir_pressure: Any
    """The inflow curve: the BHP at which the reservoir gives or takes that rate, in bar."""
    network_pressure: Any
    """The outflow curve: the BHP that the network needs or supplies at that rate, in bar."""


def _list_names_by_axis(study: NetworkStudyData) -> dict[str, tuple[str, ...]]:
    """Return the names along each axis, such as "well" or "pump", of which the network has any."""
    return {axis: labels for axis, labels in study.names.items() if labels}


def build_steady_state_dataset(
    study: NetworkStudyData,
    state: network.NetworkState,
    values: dict[str, NDArray],
    well_states: NDArray,
    nodal: WellNodalCurves,
) -> xr.Dataset:
    """Build the dataset of a solved network: its layout, its quantities, each element's flow, and the nodal curves.

    Args:
        study: The network study.
        state: The rates and pressures of the network's elements.
        values: The quantities by name, in internal units.
        well_states: "flowing", "dead" or "shut" for each well.
        nodal: The curves of nodal analysis.
    """
    system = study.settings.units
    elements = state.elements
    data = make_quantity_variables(values, _list_names_by_axis(study), system)
    for name, rates, dimension, description in (
        ("element_oil_rate", elements.rates.oil, RATE, "oil rate"),
        ("element_water_rate", elements.rates.water, RATE, "water rate"),
        ("element_gas_rate", elements.rates.gas, GAS_RATE, "gas rate"),
    ):
        # Adding zero turns a negative zero into a plain zero.
        data[name] = make_converted_variable(system, ("element",), rates + 0.0, dimension, description)
    # A well's performance table says nothing about the pressure below the wellhead.
    has_inlet_pressure = np.array(
        [not isinstance(entry.keys, WellPerformanceTable) for entry in study.layout.parts.entries]
    )
    drop = np.where(
        elements.is_determined & has_inlet_pressure, elements.inlet_pressure - elements.outlet_pressure, np.nan
    )
    data["element_pressure_drop"] = make_converted_variable(system, ("element",), drop, PRESSURE, "pressure drop")
    for name, curve, dimension, description in (
        ("nodal_rate", nodal.rate, RATE, "liquid rate"),
        ("nodal_reservoir_pressure", nodal.reservoir_pressure, PRESSURE, "bottom-hole pressure"),
        ("nodal_network_pressure", nodal.network_pressure, PRESSURE, "bottom-hole pressure"),
    ):
        data[name] = make_converted_variable(system, ("nodal_point", "well"), curve, dimension, description)
    return build_topology_dataset(study).assign({"well_state": make_text_variable("well", well_states)} | data)


def build_topology_dataset(study: NetworkStudyData) -> xr.Dataset:
    """Build the dataset of a network's topology, which needs no solution: names, connections and roles of nodes."""
    parts = study.layout.parts
    ends = study.layout.ends
    names = _list_names_by_axis(study)
    nodes_by_role = {
        "producer": ends.producers,
        "separator": ends.separators,
        "injector": ends.injectors,
        "source": ends.sources,
    }
    role_by_node = {node: role for role, nodes in nodes_by_role.items() for node in nodes}
    coords = {axis: make_text_variable(axis, labels) for axis, labels in names.items()} | {
        "element": make_text_variable("element", (f"{entry.kind} {entry.keys.name}" for entry in parts.entries)),
        "element_kind": make_text_variable("element", (entry.kind for entry in parts.entries)),
        "element_inlet": make_text_variable("element", (edge.inlet for edge in parts.edges)),
        "element_outlet": make_text_variable("element", (edge.outlet for edge in parts.edges)),
        "node_role": make_text_variable("node", (role_by_node.get(node, "") for node in names["node"])),
    }
    return xr.Dataset({"element_open": xr.Variable("element", [edge.open for edge in parts.edges])}, coords)
