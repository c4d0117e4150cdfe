"""Why a network has no steady state, and what to know of one that it has."""

from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

import network
from resopt.core.units import PRESSURE, System
from resopt.problem import Mesh
from resopt.study.network import Inflow, Layout

EXTRAPOLATED = "and is extrapolated"
LEAST_FLOW = 1e-7
"""A well with a smaller rate, in m3/d, does not flow."""


def _troubles(state: network.State) -> tuple[Array, Array]:
    """By element: whether its pressure falls to nothing, and whether its flow is near the speed of sound."""
    elements = state.elements
    flows, (inlet, outlet) = elements.rates.flows, (elements.inlet_pressure, elements.outlet_pressure)
    return flows & ((inlet <= 0) | (outlet <= 0) | (elements.least_pressure <= 0)), elements.kinetic > network.CRITICAL


def is_physical(state: network.State) -> Array:
    """Whether the equations that it meets hold there."""
    vacuum, sonic = _troubles(state)
    return ~(vacuum | sonic).any()


def failure(layout: Layout, mesh: Mesh, solution: network.Solution, state: network.State, system: System) -> str | None:
    """The element at fault, with the cause and a remedy."""
    (vacuum, sonic), edges, elements = _troubles(state), layout.parts.edges, state.elements
    lifts = [index for index in layout.parts.members["pump"] if vacuum[index]]
    if not solution.converged:
        own = np.nan_to_num(np.abs(solution.lack) * solution.active, nan=np.inf)[mesh.places.spans[:, 0]].max(0)
        change = np.nan_to_num(np.abs(elements.inlet_pressure - elements.outlet_pressure), nan=np.inf)
        worst = np.lexsort((change, own))[-1]
        if not (vacuum | sonic)[own == own[worst]].any():
            return (
                f"no steady state was found: the flow through {edges[worst].label} does not settle, and its pressures "
                f"are still {PRESSURE.show(own[worst], system)} apart. It may surge; choke it back, or close a route"
            )
    if lifts:
        label = edges[lifts[0]].label
        return f"{label} draws its intake down to no pressure; slow it, set it deeper, or ask less of its well"
    if vacuum.any():
        lowest = np.minimum(np.minimum(elements.inlet_pressure, elements.outlet_pressure), elements.least_pressure)
        label = edges[np.argmin(np.where(vacuum, lowest, np.inf))].label
        return f"the pressure in {label} falls to nothing; raise the pressure after it, or lower its rate"
    if sonic.any():
        label = edges[np.argmax(elements.kinetic)].label
        return f"{label} carries gas at about the speed of sound; widen it, or raise the pressure after it"
    return None


def well_states(mesh: Mesh, solution: network.Solution) -> NDArray:
    """Each is flowing, dead or shut."""
    branches, at = mesh.circuit.branches, mesh.well_branches
    flows = np.asarray(network.rate_of(mesh.circuit, solution.point.branches))[at] > LEAST_FLOW
    return np.where(flows, "flowing", np.where(branches.live[at] & ~branches.held[at], "dead", "shut"))


def _extrapolations(layout: Layout, mesh: Mesh, state: network.State) -> Iterator[str]:
    parts, elements, tables = layout.parts, state.elements, mesh.circuit.tables
    for index in parts.members["table"]:
        element, rates = parts.elements[index], network.Rates(*(each[index : index + 1] for each in elements.rates))
        if tables is None or not rates.flows[0]:
            continue
        table, lift = parts.tables[element.item], state.lift_gas[element.lift] if element.lift >= 0 else 0.0
        rate, water, gas = np.ravel(
            network.coordinates(tables, jnp.array([element.item]), rates._replace(gas=rates.gas - lift))
        )
        thp = (elements.inlet_pressure if table.injects else elements.outlet_pressure)[index]
        point = (rate, thp) if table.injects else (rate, thp, water, gas, element.table_lift + lift)
        beyond = [
            name
            for name, axis, x in zip(network.AXES, table.axes, point, strict=False)
            if not axis[0] * 0.999 - 1e-6 <= x <= axis[-1] * 1.001 + 1e-6
        ]
        if beyond:
            label, axes = parts.edges[index].label, " and the ".join(beyond)
            yield f"{label} is used outside its values of the {axes}, {EXTRAPOLATED}"


def remarks(
    layout: Layout, mesh: Mesh, solution: network.Solution, state: network.State, wells: Sequence[Inflow]
) -> list[str]:
    """What may not be as the user expects."""
    found, live = [*layout.shape.loose_ends, *_extrapolations(layout, mesh, state)], mesh.circuit.branches.live
    if cut_off := [well.name for well, at in zip(wells, mesh.well_branches, strict=True) if well.open and not live[at]]:
        found.append(f"every route of these wells is closed, so they are shut: {', '.join(cut_off)}")
    if not solution.stable:
        found.append(
            "this steady state is unstable: flow that is shared between gas-filled risers would go over to one"
        )
    return found
