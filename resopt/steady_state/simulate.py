"""The steady state of a network study: as a differentiable JAX function, as a few figures, and as a full result."""

import time
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.typing import ArrayLike
from numpy.typing import NDArray

import network
from resopt.core.errors import InputError, SimulationError, suggest_name
from resopt.problem import FEASIBILITY_TOLERANCE, QUANTITIES, ConstraintReport, GeneralNetwork, Outcome, QuantityValues
from resopt.results import make_limit_dataset, make_provenance_attrs
from resopt.steady_state import diagnosis
from resopt.steady_state.dataset import WellNodalCurves, build_steady_state_dataset
from resopt.study import NetworkStudyData
from resopt.study.network import SETTING_AXES, generate_vfp_keyword

_RATE_OFFSET = 1e-9
"""A rate, in m3/day, that is added to each well's, so that a well without flow has the water cut of its first flow."""
_LAPSED = -1.0
"""The violation that the daily optimiser sees for a limit that does not apply, which is far from being active."""
_NODAL_POINTS = 40
"""The number of rates on each curve of nodal analysis. More points give a smoother plot and a larger result."""
_NODAL_RATE_FACTOR = 2.5
"""The highest rate of a nodal curve as a multiple of the well's rate, so that a plot shows past the crossing."""
_NODAL_LOW_RATE_DIVISOR = 20
"""A well below its branch's typical rate divided by this number barely flows, and is plotted up to the typical rate."""
_NODAL_FIRST_ROOT = 0.1
"""The square root of a nodal curve's lowest rate over its highest. The points crowd at low rates, where curves bend."""


@jax.jit
def _compute_state_and_quantities(
    general_network: GeneralNetwork, solution: network.NetworkSolution
) -> tuple[network.NetworkState, QuantityValues]:
    """Compute the state of a solved network's elements, and all the study's quantities in internal units.

    The network gives the quantities of nodes and equipment, and those of the wells and of the field are added here.
    """
    state = general_network.compute_state(solution)
    wells = general_network.well_branches
    is_injector = general_network.injects
    branches = general_network.circuit.branches
    rate = network.compute_branch_rates(general_network.circuit, solution.unknowns.branches)
    oil = state.inlet_rates.oil[wells]
    water = state.inlet_rates.water[wells]
    values = general_network.compute_quantities(state) | {
        "oil_rate": oil * ~is_injector,
        "water_rate": water * ~is_injector,
        "liquid_rate": (oil + water) * ~is_injector,
        "injection_rate": (oil + water) * is_injector,
    }
    for name in ("oil", "water", "liquid", "injection", "gas", "lift_gas"):
        values[f"field_{name}_rate"] = values[f"{name}_rate"].sum()
    if "pump_power" in values:
        values["field_power"] = values["pump_power"].sum()
    values["field_handled_gas_rate"] = values["field_gas_rate"] + values["field_lift_gas_rate"]
    water_cut = branches.start.rates(rate + _RATE_OFFSET).water / (rate + _RATE_OFFSET)
    values["water_cut"] = jnp.where(is_injector, 0.0, water_cut[wells])
    # The reservoir is at the start of a producer's branch, and at the end of an injector's.
    values["bhp"] = jnp.where(
        is_injector, branches.end.outflow_pressure(rate)[wells], branches.start.inflow_pressure(rate)[wells]
    )
    reservoir_pressure = jnp.where(is_injector, branches.end.pressure[wells], branches.start.pressure[wells])
    values["drawdown"] = reservoir_pressure - values["bhp"]
    return state, values


def _mask_unknown_downhole_pressures(study: NetworkStudyData, values: dict) -> dict:
    """Return the quantities with NaN for the downhole pressures of wells that are given by a performance table.

    Such a table describes a well at its wellhead only. The values may be NumPy or JAX arrays.
    """
    well_mask = np.array([1.0 if well.performance_element is None else np.nan for well in study.wells])
    mask_by_well = dict(zip(study.names["well"], well_mask, strict=True))
    masks = {
        "bhp": well_mask,
        "drawdown": well_mask,
        "node_pressure": np.array([mask_by_well.get(node, 1.0) for node in study.names["node"]]),
    }
    return values | {name: values[name] * mask for name, mask in masks.items()}


def _apply_controls(study: NetworkStudyData, controls: Mapping[str, ArrayLike] | None) -> GeneralNetwork:
    """Return the study's network with the settings in `controls`, in the study's units, or raise `InputError`."""
    settings = dict(zip(SETTING_AXES, study.general_network.circuit.settings, strict=True))
    if not isinstance(controls, Mapping | None):
        raise InputError('evaluate: give a network\'s controls by quantity, like {"lift_gas_rate": values}')
    for name, given in (controls or {}).items():
        if name not in settings:
            raise InputError(f'evaluate: there is no control "{name}"; {suggest_name(name, settings)}')
        values = jnp.asarray(given, float)
        if values.shape != jnp.shape(settings[name]):
            raise InputError(f"evaluate: {name} has the shape {values.shape}; give the shape {settings[name].shape}")
        settings[name] = values * QUANTITIES[name].dimension.unit_size(study.settings.units)
    return study.general_network.with_settings(network.EquipmentSettings(*settings.values()))


def evaluate_network_study(study: NetworkStudyData, controls: Mapping[str, ArrayLike] | None) -> Outcome:
    """Solve a network as a pure JAX function of its settings, which is what `resopt.evaluate` does for a network study.

    Args:
        study: The network study.
        controls: Values for "pump_frequency", "choke_opening" or "lift_gas_rate", in the study's units and with one
            value for each such element. A setting that is left out keeps the study's values.

    Returns:
        The quantities in the study's units. They are all NaN if there is no valid steady state.

    Raises:
        InputError: A control has an unknown name or the wrong shape.
    """
    general_network = _apply_controls(study, controls)
    solution = network.solve(general_network.circuit)
    state, values = _compute_state_and_quantities(general_network, solution)
    one_if_valid = jnp.where(solution.converged & diagnosis.is_physical(state), 1.0, jnp.nan)
    in_study_units = {
        name: QUANTITIES[name].dimension.from_internal(value, study.settings.units) * one_if_valid
        for name, value in _mask_unknown_downhole_pressures(study, values).items()
    }
    return Outcome(in_study_units, tuple(study.names.items()))


def _mask_undetermined(
    study: NetworkStudyData, state: network.NetworkState, values: dict[str, NDArray]
) -> dict[str, NDArray]:
    """Return the quantities with NaN for what the flow does not determine, such as the temperature of a still node."""
    parts = study.layout.parts
    nodes = study.names["node"]
    has_flow = np.zeros(len(state.is_determined), bool)
    for edge, is_flowing in zip(parts.edges, state.elements.rates.is_flowing, strict=True):
        if is_flowing:
            has_flow[[nodes.index(edge.inlet), nodes.index(edge.outlet)]] = True
    has_pressures = state.elements.is_determined
    is_determined = {
        "node_pressure": state.is_determined,
        "node_temperature": has_flow,
        "choke_opening": study.general_network.has_cv,
        "pipe_pressure_drop": has_pressures[parts.members["pipe"]],
        "choke_pressure_drop": has_pressures[parts.members["choke"]],
        "pump_head": has_pressures[parts.members["pump"]],
        "pump_intake_pressure": has_pressures[parts.members["pump"]],
        "pump_intake_gas_fraction": has_pressures[parts.members["pump"]],
    }
    return {
        name: np.where(is_determined.get(name, True), value, np.nan)
        for name, value in _mask_unknown_downhole_pressures(study, values).items()
    }


def _find_elements_in_service(
    study: NetworkStudyData, state: network.NetworkState, values: dict[str, NDArray]
) -> dict[str, NDArray]:
    """Return, by axis, whether the limits on each element apply. On an axis that is left out, they always apply.

    Limits on a shut well and on shut equipment lapse. In a daily study, so do limits wherever nothing flows.
    """
    is_open = study.general_network.circuit.branches.live
    elements_by_axis = study.layout.parts.members
    if study.settings.kind == "daily":
        in_service = {axis: state.elements.rates.is_flowing[elements] for axis, elements in elements_by_axis.items()}
        in_service["node"] = np.isfinite(values["node_temperature"])
    else:
        element_branches = study.general_network.locations.spans[0, 0]
        in_service = {axis: is_open[element_branches[elements]] for axis, elements in elements_by_axis.items()}
    in_service["well"] = is_open[study.general_network.well_branches]
    return in_service


def _compute_violations(study: NetworkStudyData, state: network.NetworkState, values: dict[str, NDArray]) -> NDArray:
    """Return the violation of each of the study's limits as a fraction of its bound, or NaN where the limit lapses."""
    in_service = _find_elements_in_service(study, state, values)
    violations = np.full(len(study.limits), np.nan)
    for index, limit in enumerate(study.limits):
        axis = QUANTITIES[limit.quantity].axis
        if axis not in in_service or in_service[axis][limit.element]:
            value = values[limit.quantity][limit.element] if axis else values[limit.quantity]
            violations[index] = limit.sign * (value - limit.bound) / limit.scale
    return violations


def _report_limits(study: NetworkStudyData, violations: NDArray) -> list[ConstraintReport]:
    """Return a report on each limit that applies. A steady state has one time and no shadow prices."""
    system = study.settings.units
    reports = []
    for limit, violation in zip(study.limits, violations.tolist(), strict=True):
        if np.isnan(violation):
            continue
        quantity = QUANTITIES[limit.quantity]
        dimension = quantity.dimension
        if quantity.axis:
            element = study.names[quantity.axis][limit.element]
            subject = f'{quantity.axis} "{element}"'
        else:
            element = "field"
            subject = "the field"
        side = "min" if limit.sign < 0 else "max"
        value = dimension.format_value(limit.bound + limit.sign * violation * limit.scale, system)
        # Adding zero turns a negative zero into a plain zero.
        bound = dimension.format_value(limit.bound + 0.0, system)
        report = ConstraintReport(
            quantity=limit.quantity,
            element=element,
            side=side,
            bound=dimension.from_internal(limit.bound, system),
            unit=dimension.unit(system),
            shadow_price=np.nan,
            violation=violation,
            is_active=np.array([violation > -FEASIBILITY_TOLERANCE]),
            description=f"{subject}: {quantity.description} is {value}, against a {side} of {bound}",
        )
        reports.append(report)
    return reports


@network.jit_unoptimised
def _compute_nodal_curves(general_network: GeneralNetwork, solution: network.NetworkSolution) -> WellNodalCurves:
    """Compute each well's inflow and outflow curves, over a range of rates around the well's operating point."""
    branches = general_network.circuit.branches
    rate = network.compute_branch_rates(general_network.circuit, solution.unknowns.branches)
    has_clear_flow = rate > branches.typical_rate / _NODAL_LOW_RATE_DIVISOR
    max_rate = jnp.where(has_clear_flow, _NODAL_RATE_FACTOR * rate, branches.typical_rate)
    # A branch that starts at a terminal cannot carry more than that terminal's absolute open flow.
    max_rate = jnp.where(branches.inlet < 0, jnp.minimum(max_rate, branches.start.open_flow), max_rate)
    rates = jnp.linspace(_NODAL_FIRST_ROOT, 1, _NODAL_POINTS)[:, None] ** 2 * jnp.maximum(max_rate, rate)
    reservoir_pressure, network_pressure = network.compute_nodal_curves(general_network.circuit, solution, rates)
    wells = general_network.well_branches
    return WellNodalCurves(rates[:, wells], reservoir_pressure[:, wells], network_pressure[:, wells])


@network.jit_unoptimised
def _solve_with_quantities(
    general_network: GeneralNetwork,
) -> tuple[network.NetworkSolution, network.NetworkState, QuantityValues]:
    """Solve a network and compute its state and quantities, all in one compiled program."""
    solution = network.solve(general_network.circuit)
    state, values = _compute_state_and_quantities(general_network, solution)
    return solution, state, values


def _solve_and_check(
    study: NetworkStudyData, general_network: GeneralNetwork
) -> tuple[network.NetworkSolution, network.NetworkState, dict[str, NDArray]]:
    """Return a network's solution, state and quantities in NumPy, or raise `SimulationError` without a steady state."""
    solution, state, values = jax.device_get(_solve_with_quantities(general_network))
    cause = diagnosis.diagnose_failure(study.layout, general_network, solution, state, study.settings.units)
    if cause:
        raise SimulationError(f"{study.source}: {cause}")
    return solution, state, _mask_undetermined(study, state, values)


def _compute_objective(study: NetworkStudyData, values: dict[str, NDArray]) -> float:
    """Return the objective of a daily study: the sum of the field's quantities, each times its price."""
    return float(sum(price * values.get(name, 0.0) for name, price in study.prices.items()))


def evaluate_settings(study: NetworkStudyData, general_network: GeneralNetwork) -> tuple[float, NDArray, NDArray]:
    """Solve a daily study's network with other settings, and return only the figures that a search needs.

    Args:
        study: The daily study, which gives the prices and the limits.
        general_network: The study's network, with the settings to try.

    Returns:
        The objective; the relative violation of each limit, which is -1 where the limit lapses; and whether each well
        flows.

    Raises:
        SimulationError: The network has no steady state.
    """
    _, state, values = _solve_and_check(study, general_network)
    violations = np.nan_to_num(_compute_violations(study, state, values), nan=_LAPSED)
    return _compute_objective(study, values), violations, values["liquid_rate"] > diagnosis.MIN_FLOWING_RATE


def _describe_status(
    study: NetworkStudyData, reports: list[ConstraintReport], states: NDArray
) -> tuple[str, str, float]:
    """Return a result's status, message and largest violation, from the reports on limits and the wells' states."""
    tightest = max(reports, key=lambda report: report.violation, default=None)
    violation = max(tightest.violation, 0.0) if tightest else 0.0
    if tightest and violation > FEASIBILITY_TOLERANCE:
        return "infeasible", tightest.description, violation
    message = "the network is solved"
    dead_wells = np.array(study.names["well"])[states == "dead"]
    if len(dead_wells):
        message += f"; these wells cannot flow, and are dead: {', '.join(dead_wells)}"
    return "feasible", message, violation


def simulate_steady_state(study: NetworkStudyData) -> xr.Dataset:
    """Solve a network with the study's own settings, and return the result with its limits and nodal curves.

    Raises:
        SimulationError: The network has no steady state. The message names the element at fault.
    """
    started = time.monotonic()
    general_network = study.general_network
    system = study.settings.units
    solution, state, values = _solve_and_check(study, general_network)
    states = diagnosis.classify_wells(general_network, solution)
    reports = _report_limits(study, _compute_violations(study, state, values))
    curves = jax.device_get(_compute_nodal_curves(general_network, solution))
    nodal = WellNodalCurves(*(np.where(np.isnan(values["bhp"]), np.nan, curve) for curve in curves))

    result = build_steady_state_dataset(study, state, values, states, nodal)
    limits = make_limit_dataset(reports).isel(time=0, missing_dims="ignore").drop_vars("limit_worth", errors="ignore")
    result = result.merge(limits)
    if study.vfp_requests:
        result["lift_tables"] = "\n".join(generate_vfp_keyword(request, system) for request in study.vfp_requests)

    status, message, violation = _describe_status(study, reports, states)
    warnings = diagnosis.list_warnings(study.layout, general_network, solution, state, study.wells)
    result.attrs = {
        "status": status,
        "message": message,
        "objective": _compute_objective(study, values) if study.settings.kind == "daily" else np.nan,
        "max_violation": violation,
        "iterations": 0,
        "seconds": time.monotonic() - started,
        "newton_iterations": int(solution.iterations),
        "kind": study.settings.kind,
        **make_provenance_attrs(study.settings.title, study.source, system),
    }
    if warnings:
        result.attrs["warnings"] = "\n".join(warnings)
    return result
