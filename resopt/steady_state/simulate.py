"""A network's steady state: as a pure JAX function, and as a result."""

import time
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.typing import ArrayLike
from jaxtyping import Array
from numpy.typing import NDArray

import network
from resopt.core.errors import InputError, SimulationError, suggestion
from resopt.problem import QUANTITIES, TOLERANCE, Finding, Mesh, Outcome, Values
from resopt.results import limit_data, stamp
from resopt.steady_state import dataset, diagnosis
from resopt.study import NetworkStudyData
from resopt.study.network import SETTINGS, table_text

_NODAL_POINTS = 40


@jax.jit
def _surveyed(mesh: Mesh, solution: network.Solution) -> tuple[network.State, Values]:
    state, at, injects = mesh.state(solution), mesh.well_branches, mesh.injects
    branches, rate = mesh.circuit.branches, network.rate_of(mesh.circuit, solution.point.branches)
    oil, water = (each[at] for each in state.entering[:2])
    values = mesh.quantities(state) | {"oil_rate": oil * ~injects, "water_rate": water * ~injects}
    values |= {"liquid_rate": (oil + water) * ~injects, "injection_rate": (oil + water) * injects}
    values |= {
        f"field_{name}_rate": values[f"{name}_rate"].sum()
        for name in ("oil", "water", "liquid", "injection", "gas", "lift_gas")
    }
    if "pump_power" in values:
        values["field_power"] = values["pump_power"].sum()
    values["field_handled_gas_rate"] = values["field_gas_rate"] + values["field_lift_gas_rate"]
    cut = branches.start.rates(rate + 1e-9).water / (rate + 1e-9)
    values["water_cut"] = jnp.where(injects, 0.0, cut[at])
    values["bhp"] = jnp.where(injects, branches.end.demand(rate)[at], branches.start.supply(rate)[at])
    own = jnp.where(injects, branches.end.pressure[at], branches.start.pressure[at])
    return state, values | {"drawdown": own - values["bhp"]}


def _at_wellheads(study: NetworkStudyData, values: dict) -> dict:
    """Of a well that is known by its performance, the pressures below the wellhead are not."""
    known = np.array([1.0 if well.table is None else np.nan for well in study.wells])
    by_well = dict(zip(study.names["well"], known, strict=True))
    masks = {
        "bhp": known,
        "drawdown": known,
        "node_pressure": np.array([by_well.get(node, 1.0) for node in study.names["node"]]),
    }
    return values | {name: values[name] * mask for name, mask in masks.items()}


def outcome(study: NetworkStudyData, controls: Mapping[str, ArrayLike] | None) -> Outcome:
    """See `resopt.evaluate`."""
    mesh, system = study.mesh, study.settings.units
    settings = dict(zip(SETTINGS, mesh.circuit.settings, strict=True))
    if not isinstance(controls, Mapping | None):
        raise InputError('evaluate: give a network\'s controls by quantity, like {"lift_gas_rate": values}')
    for name, given in (controls or {}).items():
        if name not in settings:
            raise InputError(f'evaluate: there is no control "{name}"; {suggestion(name, settings)}')
        if jnp.shape(given := jnp.asarray(given, float)) != jnp.shape(settings[name]):
            raise InputError(f"evaluate: {name} has the shape {given.shape}; give the shape {settings[name].shape}")
        settings[name] = given * QUANTITIES[name].dimension.size(system)
    mesh = mesh.with_settings(network.Settings(*settings.values()))
    solution = network.solve(mesh.circuit)
    state, values = _surveyed(mesh, solution)
    mark = jnp.where(solution.converged & diagnosis.is_physical(state), 1.0, jnp.nan)
    shown = {
        name: QUANTITIES[name].dimension.shown(value, system) * mark
        for name, value in _at_wellheads(study, values).items()
    }
    return Outcome(shown, tuple(study.names.items()))


def _known(study: NetworkStudyData, state: network.State, values: dict[str, NDArray]) -> dict[str, NDArray]:
    """With NaN for what the flow does not determine."""
    members, known = study.layout.parts.members, state.elements.known
    through = state.elements.rates.flows
    wet = np.zeros(len(state.known), bool)
    for edge in np.array(study.layout.parts.edges, object)[through]:
        wet[[study.names["node"].index(node) for node in edge[1:3]]] = True
    masks = {"node_pressure": state.known, "node_temperature": wet, "choke_opening": study.mesh.has_cv}
    masks |= {f"{kind}_pressure_drop": known[members[kind]] for kind in ("pipe", "choke")}
    masks |= {f"pump_{name}": known[members["pump"]] for name in ("head", "intake_pressure", "intake_gas_fraction")}
    return {
        name: np.where(masks.get(name, True), value, np.nan) for name, value in _at_wellheads(study, values).items()
    }


def _violations(study: NetworkStudyData, state: network.State, values: dict[str, NDArray]) -> NDArray:
    """Return each limit's violation as a share of its bound, or NaN where the limit lapses.

    Limits on a shut well and on shut equipment lapse. In a daily study, so do those where nothing flows.
    """
    mesh, violations = study.mesh, np.full(len(study.limits), np.nan)
    live = mesh.circuit.branches.live
    opened = {axis: live[mesh.places.spans[0, 0, members]] for axis, members in study.layout.parts.members.items()}
    if study.settings.kind == "daily":
        opened = {axis: state.elements.rates.flows[members] for axis, members in study.layout.parts.members.items()}
        opened["node"] = np.isfinite(values["node_temperature"])
    opened["well"] = live[mesh.well_branches]
    for index, limit in enumerate(study.limits):
        axis = QUANTITIES[limit.quantity].axis
        if axis not in opened or opened[axis][limit.element]:
            value = values[limit.quantity][limit.element] if axis else values[limit.quantity]
            violations[index] = limit.sign * (value - limit.bound) / limit.scale
    return violations


def _findings(study: NetworkStudyData, violations: NDArray) -> list[Finding]:
    findings, system = [], study.settings.units
    for limit, violation in zip(study.limits, violations.tolist(), strict=True):
        if np.isnan(violation):
            continue
        axis, dimension, description = QUANTITIES[limit.quantity]
        name, side = study.names[axis][limit.element] if axis else "field", "min" if limit.sign < 0 else "max"
        shown = [dimension.show(limit.bound + limit.sign * share * limit.scale, system) for share in (violation, 0)]
        subject = f'{axis} "{name}"' if axis else "the field"
        worst = f"{subject}: {description} is {shown[0]}, against a {side} of {shown[1]}"
        bound, binds = dimension.shown(limit.bound, system), np.array([violation > -TOLERANCE])
        findings.append(
            Finding(limit.quantity, name, side, bound, dimension.unit(system), np.nan, violation, binds, worst)
        )
    return findings


@network.hasty
def _nodal(mesh: Mesh, solution: network.Solution) -> list[Array]:
    """By point and well: rates, and the pressures that the reservoir and the network have for them."""
    branches, rate = mesh.circuit.branches, network.rate_of(mesh.circuit, solution.point.branches)
    top = jnp.where(rate > branches.typical / 20, 2.5 * rate, branches.typical)
    top = jnp.where(branches.inlet < 0, jnp.minimum(top, branches.start.open_flow), top)
    rates = jnp.linspace(0.1, 1, _NODAL_POINTS)[:, None] ** 2 * jnp.maximum(top, rate)
    return [each[:, mesh.well_branches] for each in (rates, *network.nodal_curves(mesh.circuit, solution, rates))]


@network.hasty
def _solved(mesh: Mesh) -> tuple:
    solution = network.solve(mesh.circuit)
    return solution, *_surveyed(mesh, solution)


def _checked_solution(
    study: NetworkStudyData, mesh: Mesh
) -> tuple[network.Solution, network.State, dict[str, NDArray]]:
    solution, state, values = jax.device_get(_solved(mesh))
    if cause := diagnosis.failure(study.layout, mesh, solution, state, study.settings.units):
        raise SimulationError(f"{study.source}: {cause}")
    return solution, state, _known(study, state, values)


def _objective(study: NetworkStudyData, values: dict[str, NDArray]) -> float:
    return float(sum(price * values.get(name, 0.0) for name, price in study.prices.items()))


def quick_figures(study: NetworkStudyData, mesh: Mesh) -> tuple[float, NDArray, NDArray]:
    """Return the objective, each limit's violation and whether each well flows, for a daily study with other settings.

    A limit that lapses has a violation of -1. Raises `SimulationError` if there is no steady state.
    """
    _, state, values = _checked_solution(study, mesh)
    violations = np.nan_to_num(_violations(study, state, values), nan=-1.0)
    return _objective(study, values), violations, values["liquid_rate"] > diagnosis.LEAST_FLOW


def steady_state(study: NetworkStudyData) -> xr.Dataset:
    """Raises `SimulationError`, which names an element, if there is none."""
    started, mesh, system = time.monotonic(), study.mesh, study.settings.units
    solution, state, values = _checked_solution(study, mesh)
    states, findings = diagnosis.well_states(mesh, solution), _findings(study, _violations(study, state, values))
    nodal = jax.device_get(_nodal(mesh, solution))
    nodal = [np.where(np.isnan(values["bhp"]), np.nan, curves) for curves in nodal]
    result = dataset.network_data(study, state, values, states, nodal)
    result = result.merge(
        limit_data(findings).isel(time=0, missing_dims="ignore").drop_vars("limit_worth", errors="ignore")
    )
    if study.requests:
        result["lift_tables"] = "\n".join(table_text(request, system) for request in study.requests)
    worst = max(findings, key=lambda finding: finding.violation, default=None)
    violation, dead = max(worst.violation, 0.0) if worst else 0.0, np.array(study.names["well"])[states == "dead"]
    message = "the network is solved" + f"; these wells cannot flow, and are dead: {', '.join(dead)}" * bool(len(dead))
    remarks = diagnosis.remarks(study.layout, mesh, solution, state, study.wells)
    result.attrs = {
        "status": "feasible" if violation <= TOLERANCE else "infeasible",
        "message": worst.worst if worst and violation > TOLERANCE else message,
        "objective": _objective(study, values) if study.settings.kind == "daily" else np.nan,
        "max_violation": violation,
        "iterations": 0,
        "seconds": time.monotonic() - started,
        "newton_iterations": int(solution.iterations),
        "kind": study.settings.kind,
        **stamp(study.settings.title, study.source, system),
    } | ({"warnings": "\n".join(remarks)} if remarks else {})
    return result
