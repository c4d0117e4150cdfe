"""The steady state of a circuit: Newton's method on an active set of branches, led to the stable operating point.

Wells start at high rates and come down, and a step never uses a slope along which the flow would run away. So a well
settles at the highest crossing of its inflow and outflow curves, or else dies. Dead wells are then tried again against
the pressures that the others leave.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from network.solver.equations import (
    BY_OWN_UNKNOWN,
    DERIVATIVE_COUNT,
    HEAT_BALANCE,
    JUNCTION_SIZE,
    PRESSURE,
    VOLUME_BALANCE,
    WATER_BALANCE,
    BranchTerms,
    NetworkUnknowns,
    add_lift_gas,
    compute_branch_rates,
    compute_branch_terms,
    compute_equivalent_volume,
    compute_junction_residuals,
    gather_branch_ends,
    gather_or_zero,
    solve_transport,
    sum_at_own_outlet,
    sum_by_junction,
    update_shares,
)
from network.solver.iteration_state import (
    MIN_THROUGHPUT,
    PRESSURE_TOLERANCE,
    SMALL_RATE_SHARE,
    NetworkIterate,
    NetworkSolution,
    compute_top_rates,
)
from network.solver.linear_system import factorise_jacobian
from network.solver.linearisation import gather_arguments, linearise_terms, make_empty_planes, update_planes
from network.solver.newton_step import take_newton_step
from network.solver.well_restart import find_restart_candidates, restart_dead_wells
from network.topology import Circuit, EliminationOrder, extract_subnetwork

_MAX_ITERATIONS = 800
"""A cap on the iterations, with all restarts. It is high because a damped search for a hard network is slow."""
_VOLUME_TOLERANCE = 1e-11
"""The largest imbalance of volume at a junction of a converged solution, as a share of its inflow plus 1 m3/day."""
_TEMPERATURE_TOLERANCE = 1e-6
"""The largest error of a junction's temperature in a converged solution, in kelvin."""
_CLOSING_RESIDUAL = 1e-3
"""A step from pressure residuals below this, in bar, is about to converge, so all branches are traversed after it."""
_START_OPEN_FLOW_SHARE = 0.8
"""A well starts at no more than this share of its open flow, where its BHP is still above zero."""
_START_OVERPRESSURE = 10
"""Junctions start this many bar above the mean pressure of the separators and injectors."""


def _guess_unknowns(circuit: Circuit, start_rates: Array | None) -> NetworkUnknowns:
    """Return the first guess: wells at `start_rates` or at high rates, and junctions that split their inflow evenly."""
    branches = circuit.branches
    high_rates = jnp.minimum(branches.typical_rate, _START_OPEN_FLOW_SHARE * branches.start.open_flow)
    rates = high_rates if start_rates is None else jnp.where(jnp.isnan(start_rates), high_rates, start_rates)
    rates = compute_branch_rates(circuit, jnp.clip(rates, 0, branches.max_rate)) * (
        branches.live & (branches.inlet < 0)
    )

    onward = branches.onward * 1.0
    exit_count = gather_or_zero(sum_by_junction(circuit, onward, branches.inlet), branches.inlet)
    split = onward / jnp.maximum(exit_count, 1) * (branches.inlet >= 0)
    volume = compute_equivalent_volume(add_lift_gas(circuit, branches.start.rates(rates)))
    throughput = solve_transport(circuit, split, volume[:, None], jnp.ones(len(circuit.has_way_out)))[:, 0]
    rates = jnp.minimum(rates + split * gather_or_zero(throughput, branches.inlet), branches.max_rate)

    pressure = jnp.mean(branches.end.pressure, where=branches.outlet < 0) + _START_OVERPRESSURE
    temperature = jnp.mean(branches.start.temperature, where=branches.inlet < 0)
    junctions = jnp.tile(jnp.stack([pressure, 0.0, 0.0, temperature]), (len(throughput), 1))
    return NetworkUnknowns(jnp.where(branches.rate_controlled, 0.0, rates), junctions)


def _find_active_set(circuit: Circuit, unknowns: NetworkUnknowns, terms: BranchTerms) -> Array:
    """Mark the branches whose pressure equation applies: those that flow, or are about to, below their rate limit.

    A junction without outflow also gets its easiest way out as an anchor, which defines the junction's pressure.
    """
    branches = circuit.branches
    rate = compute_branch_rates(circuit, unknowns.branches)
    residual = terms.pressure_residual
    is_usable = (
        branches.live
        & ~branches.rate_controlled
        & ~((rate >= branches.max_rate) & (residual <= 0))
        & (branches.max_rate > 0)
    )
    is_flowing = is_usable & (rate > 0)
    twin_flows = gather_or_zero(is_flowing, branches.twin)

    inlet_is_still = gather_or_zero(sum_by_junction(circuit, is_flowing * 1, branches.inlet) == 0, branches.inlet)
    exit_residual = jnp.where(is_usable & branches.onward & ~twin_flows, residual, jnp.inf)
    easiest = gather_or_zero(
        jax.ops.segment_min(exit_residual, branches.inlet, len(circuit.has_way_out)), branches.inlet
    )
    is_anchor = inlet_is_still & (exit_residual <= easiest) & jnp.isfinite(exit_residual)

    from_terminal = branches.inlet < 0
    inflow = sum_by_junction(circuit, terms.contributions[:, VOLUME_BALANCE], branches.outlet)
    has_supply = from_terminal | gather_or_zero(inflow > 0, branches.inlet)
    starts = is_usable & has_supply & (residual < 0) & ~twin_flows & ~gather_or_zero(is_anchor, branches.twin)
    # Of two twins that would both start, only the one with more pressure to spare does.
    starts &= ~(gather_or_zero(starts, branches.twin) & (gather_or_zero(residual, branches.twin) < residual))
    return is_flowing | is_anchor | starts | (branches.rate_controlled & branches.live)


def _compute_residual(
    circuit: Circuit, unknowns: NetworkUnknowns, terms: BranchTerms, is_active: Array, inactive_rate: Array
) -> NetworkUnknowns:
    """Return the residuals of all equations. An inactive branch's equation fixes its rate at `inactive_rate`."""
    of_branches = jnp.where(is_active, terms.pressure_residual, unknowns.branches - inactive_rate)
    return NetworkUnknowns(of_branches, compute_junction_residuals(circuit, unknowns, terms))


def _is_converged(circuit: Circuit, terms: BranchTerms, residual: NetworkUnknowns) -> Array:
    """Return whether the residuals of the pressures, volumes and temperatures are all within their tolerances."""
    weights = sum_by_junction(circuit, terms.weights, circuit.branches.outlet)
    volume_error = jnp.abs(residual.junctions[:, VOLUME_BALANCE])
    heat_error = jnp.abs(residual.junctions[:, HEAT_BALANCE])
    is_balanced = volume_error <= _VOLUME_TOLERANCE * (weights[:, WATER_BALANCE] + 1)
    is_balanced &= heat_error <= _TEMPERATURE_TOLERANCE * weights[:, HEAT_BALANCE]
    return is_balanced.all() & (jnp.abs(residual.branches) <= PRESSURE_TOLERANCE).all()


def _run_iteration(circuit: Circuit, iterate: NetworkIterate) -> NetworkIterate:
    """Run one iteration: test for convergence, take a Newton step, and once converged restart any dead wells."""
    unknowns = update_shares(circuit, iterate.unknowns)
    planes, is_exact = update_planes(circuit, iterate.planes, unknowns, iterate.largest_residual < _CLOSING_RESIDUAL)
    terms, derivatives = linearise_terms(circuit, planes, unknowns)
    is_active = _find_active_set(circuit, unknowns, terms)
    residual = _compute_residual(circuit, unknowns, terms, is_active, unknowns.branches)
    is_converged = is_exact & _is_converged(circuit, terms, residual)
    iterate = iterate._replace(unknowns=unknowns, planes=planes, largest_residual=jnp.abs(residual.branches).max())
    stepped, is_stable = take_newton_step(circuit, iterate, terms, derivatives, is_active, residual)

    # If restarting a well leads nowhere, the converged solution from before the restart stands.
    earlier = iterate.best
    present = NetworkSolution(
        unknowns=unknowns,
        pressure_residual=terms.pressure_residual,
        active=is_active,
        converged=is_converged,
        stable=is_stable,
        iterations=earlier.iterations,
        linearisation=(terms, derivatives),
    )
    best: NetworkSolution = jax.tree.map(
        lambda new, old: jnp.where(is_converged | ~earlier.converged, new, old), present, earlier
    )
    best = best._replace(iterations=best.iterations + 1)

    is_dead = find_restart_candidates(circuit, iterate)
    stepped = stepped._replace(best=best, is_done=is_converged | jnp.isnan(stepped.unknowns.junctions).any())
    is_dead &= is_converged
    return lax.cond(is_dead.any(), lambda: restart_dead_wells(circuit, stepped, is_dead), lambda: stepped)


def _start_iteration(circuit: Circuit, start_rates: Array | None) -> NetworkIterate:
    """Return the first iterate, with a placeholder of the right shapes for the solution."""
    unknowns = _guess_unknowns(circuit, start_rates)
    false = jnp.bool_(False)
    zeros = jnp.zeros_like(unknowns.branches)
    terms = BranchTerms(zeros, *jnp.zeros((2, len(zeros), JUNCTION_SIZE)))
    derivatives = jax.tree.map(lambda values: jnp.zeros((*values.shape, DERIVATIVE_COUNT)), terms)
    placeholder = NetworkSolution(
        unknowns=unknowns,
        pressure_residual=zeros,
        active=zeros > 0,
        converged=false,
        stable=false,
        iterations=jnp.int32(0),
        linearisation=(terms, derivatives),
    )
    return NetworkIterate(
        unknowns=unknowns,
        planes=make_empty_planes(len(zeros)),
        largest_residual=jnp.asarray(jnp.inf, float),
        last_change=zeros,
        damping=zeros,
        small_rate=SMALL_RATE_SHARE * compute_top_rates(circuit),
        restart_counts=zeros,
        restart_rounds=jnp.int32(0),
        best=placeholder,
        is_done=false,
    )


@jax.custom_jvp
def with_implicit_derivatives(circuit: Circuit, solution: NetworkSolution) -> NetworkSolution:
    """Return `solution`, which must solve `circuit`, with its derivatives with respect to the circuit.

    The derivatives follow from the implicit function theorem, so no iteration is differentiated or repeated.
    """
    return solution


@with_implicit_derivatives.defjvp
def _implicit_jvp(
    primals: tuple[Circuit, NetworkSolution], tangents: tuple[Circuit, NetworkSolution]
) -> tuple[NetworkSolution, NetworkSolution]:
    """Differentiate a solution by the implicit function theorem, keeping the active set as it is."""
    circuit, _ = primals
    circuit_tangent, _ = tangents
    fixed: Circuit
    solution: NetworkSolution
    fixed, solution = lax.stop_gradient(primals)
    unknowns = solution.unknowns
    terms, derivatives = solution.linearisation
    is_at_limit = (unknowns.branches > 0) & (unknowns.branches >= fixed.branches.max_rate)

    def evaluate_residuals(varied: Circuit) -> tuple[NetworkUnknowns, Array]:
        """Return the residuals of all equations, and every branch's pressure residual, at the fixed unknowns."""
        new_terms = compute_branch_terms(varied, unknowns.branches, *gather_branch_ends(varied, unknowns))
        inactive_rate = jnp.where(is_at_limit, varied.branches.max_rate, 0.0)
        residual = _compute_residual(varied, unknowns, new_terms, solution.active, inactive_rate)
        return residual, new_terms.pressure_residual

    _, (residual_tangent, pressure_tangent) = jax.jvp(evaluate_residuals, (circuit,), (circuit_tangent,))
    inflow = sum_at_own_outlet(fixed, terms.weights[:, WATER_BALANCE])
    slope = derivatives.pressure_residual[:, BY_OWN_UNKNOWN]
    jacobian = factorise_jacobian(fixed, terms, derivatives, solution.active, slope, inflow > MIN_THROUGHPUT)
    change = jacobian.solve(fixed, residual_tangent)

    inlet, _ = gather_branch_ends(fixed, change)
    pressure_tangent += (derivatives.pressure_residual * gather_arguments(fixed, change)).sum(1) - inlet[:, PRESSURE]

    def no_tangent(values: Array) -> Array:
        return np.zeros(values.shape, jax.dtypes.float0)  # type: ignore[return-value]

    return solution, NetworkSolution(
        unknowns=change,
        pressure_residual=pressure_tangent,
        active=no_tangent(solution.active),
        converged=no_tangent(solution.converged),
        stable=no_tangent(solution.stable),
        iterations=no_tangent(solution.iterations),
        linearisation=jax.tree.map(jnp.zeros_like, solution.linearisation),
    )


def _solve_undivided(circuit: Circuit, start_rates: Array | None) -> NetworkSolution:
    """Solve a circuit as one system, without dividing it into subnetworks."""
    fixed, start_rates = lax.stop_gradient((circuit, start_rates))

    def is_unfinished(iterate: NetworkIterate) -> Array:
        return ~iterate.is_done & (iterate.best.iterations < _MAX_ITERATIONS)

    last = lax.while_loop(
        is_unfinished, lambda iterate: _run_iteration(fixed, iterate), _start_iteration(fixed, start_rates)
    )
    return with_implicit_derivatives(circuit, last.best)


@jax.jit
def solve(circuit: Circuit, rates: Array | None = None) -> NetworkSolution:
    """Find the steady state of a circuit, with implicit derivatives with respect to the circuit.

    Args:
        circuit: The network, with its settings and boundary conditions.
        rates: By branch, the rates in m3/day from which the wells start. With None or NaN, a well starts high.

    Returns:
        The solution. Failure raises no error, and shows in `converged`.
    """
    subnetworks = circuit.subnetworks
    if subnetworks is None:
        return _solve_undivided(circuit, rates)

    def solve_subnetwork(members: tuple[Array, Array, EliminationOrder]) -> NetworkSolution:
        branches, junctions, elimination = members
        subnetwork = extract_subnetwork(circuit, branches, junctions, elimination)
        return _solve_undivided(subnetwork, None if rates is None else rates[branches])

    def join(values: Array, positions: Array = subnetworks.branch_positions) -> Array:
        """Put values by subnetwork and slot back into the order of the whole circuit."""
        return values.reshape(-1, *values.shape[2:])[positions]

    parts: NetworkSolution = lax.map(
        solve_subnetwork, (subnetworks.branches, subnetworks.junctions, subnetworks.eliminations)
    )
    return NetworkSolution(
        unknowns=NetworkUnknowns(
            join(parts.unknowns.branches), join(parts.unknowns.junctions, subnetworks.junction_positions)
        ),
        pressure_residual=join(parts.pressure_residual),
        active=join(parts.active),
        converged=parts.converged.all(),
        stable=parts.stable.all(),
        iterations=parts.iterations.max(),
        linearisation=jax.tree.map(join, parts.linearisation),
    )
