"""The diagnosis of a network's solution: why there is no steady state, or what to warn of in the one that was found."""

from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

import network
from resopt.core.units import PRESSURE, UnitSystem
from resopt.problem import GeneralNetwork
from resopt.study.network import NetworkLayout, NetworkWell

EXTRAPOLATION_WARNING_SUFFIX = "and is extrapolated"
"""The words that end the warning on an extrapolated lift table, by which the daily optimiser recognises the warning."""
MIN_FLOWING_RATE = 1e-7
"""The liquid rate, in m3/day, up to which a well counts as not flowing."""
_AXIS_RELATIVE_MARGIN = 1e-3
"""The fraction by which a point may lie beyond a lift table's axis without a warning, as a plan at a limit may."""
_AXIS_ABSOLUTE_MARGIN = 1e-6
"""A further margin beyond a lift table's axis, for an axis that ends at zero."""


def _find_unphysical_elements(state: network.NetworkState) -> tuple[Array, Array]:
    """Return two flags for each element: whether it flows at zero pressure or below, and whether it is near sonic."""
    elements = state.elements
    is_flowing = elements.rates.is_flowing
    has_no_pressure = (elements.inlet_pressure <= 0) | (elements.outlet_pressure <= 0) | (elements.min_pressure <= 0)
    return is_flowing & has_no_pressure, elements.acceleration_share > network.MAX_ACCELERATION_SHARE


def is_physical(state: network.NetworkState) -> Array:
    """Return whether the flow equations are valid in a state: all flow is at positive pressure, and none is sonic."""
    is_vacuum, is_sonic = _find_unphysical_elements(state)
    return ~(is_vacuum | is_sonic).any()


def _describe_non_convergence(
    layout: NetworkLayout,
    general_network: GeneralNetwork,
    solution: network.NetworkSolution,
    state: network.NetworkState,
    system: UnitSystem,
) -> str | None:
    """Return a message that names the element at which Newton's method has not converged.

    Of the elements with the largest pressure residual, the one with the largest pressure change is named. The result is
    None if one of those elements is in a vacuum or is sonic, since that is the better explanation.
    """
    elements = state.elements
    branch_residuals = np.nan_to_num(np.abs(solution.pressure_residual) * solution.active, nan=np.inf)
    # An element that can flow both ways belongs to a branch for each direction.
    residuals = branch_residuals[general_network.locations.spans[:, 0]].max(0)
    pressure_changes = np.nan_to_num(np.abs(elements.inlet_pressure - elements.outlet_pressure), nan=np.inf)
    worst = np.lexsort((pressure_changes, residuals))[-1]
    is_vacuum, is_sonic = _find_unphysical_elements(state)
    if (is_vacuum | is_sonic)[residuals == residuals[worst]].any():
        return None
    return (
        f"no steady state was found: the flow through {layout.parts.edges[worst].label} does not settle, and its "
        f"pressures are still {PRESSURE.format_value(residuals[worst], system)} apart. "
        "It may surge; choke it back, or close a route"
    )


def diagnose_failure(
    layout: NetworkLayout,
    general_network: GeneralNetwork,
    solution: network.NetworkSolution,
    state: network.NetworkState,
    system: UnitSystem,
) -> str | None:
    """Return None for a valid steady state, or else a message with the element at fault, the cause and a remedy.

    The causes are that Newton's method has not converged, that a pressure has fallen to zero, or that gas is sonic.
    """
    if not solution.converged:
        message = _describe_non_convergence(layout, general_network, solution, state, system)
        if message is not None:
            return message
    edges = layout.parts.edges
    elements = state.elements
    is_vacuum, is_sonic = _find_unphysical_elements(state)
    starved_pumps = [index for index in layout.parts.members["pump"] if is_vacuum[index]]
    if starved_pumps:
        label = edges[starved_pumps[0]].label
        return f"{label} draws its intake down to no pressure; slow it, set it deeper, or ask less of its well"
    if is_vacuum.any():
        lowest = np.minimum(np.minimum(elements.inlet_pressure, elements.outlet_pressure), elements.min_pressure)
        label = edges[np.argmin(np.where(is_vacuum, lowest, np.inf))].label
        return f"the pressure in {label} falls to nothing; raise the pressure after it, or lower its rate"
    if is_sonic.any():
        label = edges[np.argmax(elements.acceleration_share)].label
        return f"{label} carries gas at about the speed of sound; widen it, or raise the pressure after it"
    return None


def classify_wells(general_network: GeneralNetwork, solution: network.NetworkSolution) -> NDArray:
    """Return the state of each well as text: "flowing", "dead" if it is open but cannot flow, or else "shut"."""
    branches = general_network.circuit.branches
    well_branches = general_network.well_branches
    rates = np.asarray(network.compute_branch_rates(general_network.circuit, solution.unknowns.branches))[well_branches]
    is_free_to_flow = branches.live[well_branches] & ~branches.rate_controlled[well_branches]
    return np.where(rates > MIN_FLOWING_RATE, "flowing", np.where(is_free_to_flow, "dead", "shut"))


def _is_on_axis(value: NDArray | Array | float, axis: NDArray) -> bool:
    """Return whether a value lies within the range of a lift table's axis, or within a small margin of it."""
    low = axis[0] * (1 - _AXIS_RELATIVE_MARGIN) - _AXIS_ABSOLUTE_MARGIN
    high = axis[-1] * (1 + _AXIS_RELATIVE_MARGIN) + _AXIS_ABSOLUTE_MARGIN
    return bool(low <= value <= high)


def _warn_of_extrapolation(
    layout: NetworkLayout, general_network: GeneralNetwork, state: network.NetworkState
) -> Iterator[str]:
    """Yield a warning for each flowing element whose operating point lies outside the axes of its lift table."""
    parts = layout.parts
    elements = state.elements
    tables = general_network.circuit.tables
    for index in parts.members["table"]:
        element = parts.elements[index]
        rates = network.Rates(*(phase[index : index + 1] for phase in elements.rates))
        if tables is None or not rates.is_flowing[0]:
            continue
        table = parts.tables[element.item]
        lift_gas = state.lift_gas[element.lift_gas_item] if element.lift_gas_item >= 0 else 0.0
        # The table's gas fraction is that of the produced fluid, and the lift gas has an axis of its own.
        produced = rates._replace(gas=rates.gas - lift_gas)
        rate, water_fraction, gas_fraction = np.ravel(
            network.compute_vfp_coordinates(tables, jnp.array([element.item]), produced)
        )
        if table.is_injection:
            point = [rate, elements.inlet_pressure[index]]
        else:
            point = [rate, elements.outlet_pressure[index], water_fraction, gas_fraction, element.table_lift + lift_gas]
        exceeded = [
            name
            for name, axis, value in zip(network.VFP_AXES, table.axes, point, strict=False)
            if not _is_on_axis(value, axis)
        ]
        if exceeded:
            label = parts.edges[index].label
            axes = " and the ".join(exceeded)
            yield f"{label} is used outside its values of the {axes}, {EXTRAPOLATION_WARNING_SUFFIX}"


def list_warnings(
    layout: NetworkLayout,
    general_network: GeneralNetwork,
    solution: network.NetworkSolution,
    state: network.NetworkState,
    wells: Sequence[NetworkWell],
) -> list[str]:
    """Return warnings on a steady state: loose ends, extrapolated tables, wells without a route, and instability."""
    warnings = [*layout.graph.loose_ends, *_warn_of_extrapolation(layout, general_network, state)]
    has_route = general_network.circuit.branches.live
    cut_off = [
        well.name
        for well, branch in zip(wells, general_network.well_branches, strict=True)
        if well.is_open and not has_route[branch]
    ]
    if cut_off:
        warnings.append(f"every route of these wells is closed, so they are shut: {', '.join(cut_off)}")
    if not solution.stable:
        warnings.append(
            "this steady state is unstable: flow that is shared between gas-filled risers would go over to one"
        )
    return warnings
