"""The unknowns and the equations of a circuit's steady state.

A branch has one unknown: its rate, or if it is rate-controlled, its surplus pressure. Its equation says that the
pressure traverse from its outlet arrives at the pressure of its inlet. A junction has four unknowns: its pressure, the
shares of water and of gas in what passes, and its temperature. Its equations are the balances of volume, water, gas and
heat, in the same order.

A well's rate is its liquid rate. The rate of a branch that leaves a junction is an equivalent volume: its liquid, plus
its gas over `GAS_PER_LIQUID`. All rates are in surface m3/day.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from network.fluids import Rates, compute_heat_capacity_rate
from network.solver.pressure_traverse import BranchProfiles, get_lift_gas_rates, traverse_branches
from network.solver.sparse_lu import factorise_sparse
from network.topology import Circuit

GAS_PER_LIQUID = 200.0
"""The m3 of gas that count as 1 m3 of liquid in an equivalent volume. It keeps the two at similar magnitudes."""
TRACE_RATE = 1e-12
"""A rate in m3/day that is added to every branch, so that a branch without flow has a defined composition."""
_RECYCLE_DAMPING = 1e-14
"""A relative excess in each junction's throughput. Without it, a loop that nothing feeds makes mixing singular."""

# The columns of a junction's unknowns.
PRESSURE = 0
WATER_SHARE = 1
GAS_SHARE = 2
TEMPERATURE = 3
SHARES = slice(WATER_SHARE, GAS_SHARE + 1)
JUNCTION_SIZE = 4
"""The number of unknowns, and of equations, at a junction."""

# The columns of a junction's equations. The balance of water or of gas is in the column of that phase's share.
VOLUME_BALANCE = 0
WATER_BALANCE = 1
HEAT_BALANCE = 3

# The last axis of the derivatives from `linearise_terms`. Entries 1 to 3 are for the inlet junction's shares and
# temperature, in the order of its columns.
BY_OWN_UNKNOWN = 0
BY_OUTLET_PRESSURE = 4
DERIVATIVE_COUNT = 5


class NetworkUnknowns(NamedTuple):
    """The unknowns of a circuit. A Newton step and a residual have the same layout."""

    branches: Float[Array, " branches"]
    """The rate of each branch in m3/day, or for a rate-controlled branch its surplus pressure in bar."""
    junctions: Float[Array, "junctions 4"]
    """Each junction's pressure (bar), water share, gas share and temperature (Celsius)."""


class BranchTerms(NamedTuple):
    """Each branch's own residual, and its contribution to the balances of the junction at its outlet."""

    pressure_residual: Float[Array, " branches"]
    """The pressure in bar that the branch needs at its inlet, less the pressure that is available there."""
    contributions: Float[Array, "branches 4"]
    """The equivalent volume that the branch delivers, and then the differences of its water share, gas share and
    temperature from the junction's, each times its entry in `weights`."""
    weights: Float[Array, "branches 4"]
    """Zero, the equivalent volume (twice), and the heat capacity rate in W/K."""


def compute_branch_rates(circuit: Circuit, unknown: Array) -> Array:
    """Return each branch's flow rate in m3/day: the target of a rate-controlled branch, or else its Newton unknown."""
    is_controlled = circuit.branches.rate_controlled
    # The inner `where` keeps the infinite limits of other branches out of the derivatives.
    return jnp.where(is_controlled, jnp.where(is_controlled, circuit.branches.max_rate, 0.0), unknown)


def gather_or_zero(values: Array, indices: Array) -> Array:
    """Return `values[indices]`, with zero for an index of -1: for example, the junctions' values at branches' ends."""
    return jnp.concatenate([values, jnp.zeros_like(values[:1])])[indices]


def sum_by_junction(circuit: Circuit, values: Array, ends: Array) -> Array:
    """Sum the branches' values at the junctions in `ends`, which are their inlets or their outlets, skipping -1."""
    return jax.ops.segment_sum(values, ends, len(circuit.has_way_out))


def sum_at_own_outlet(circuit: Circuit, values: Array) -> Array:
    """Return for each branch the sum of `values` over all branches that end at the same junction; 0 at a terminal."""
    outlet = circuit.branches.outlet
    return gather_or_zero(sum_by_junction(circuit, values, outlet), outlet)


def gather_branch_ends(circuit: Circuit, unknowns: NetworkUnknowns) -> tuple[Array, Array]:
    """Return the four junction unknowns at every branch's inlet, and those at its outlet; zeros at a terminal."""
    branches = circuit.branches
    return gather_or_zero(unknowns.junctions, branches.inlet), gather_or_zero(unknowns.junctions, branches.outlet)


def compute_inlet_rates(circuit: Circuit, rate: Array, shares: Array) -> Rates:
    """Split each branch's rate into oil, water and gas at its inlet.

    A branch from a junction takes that junction's `shares` of water and gas; one from a terminal takes the terminal's.
    """
    water, gas = shares.T
    from_junction = Rates(rate * jnp.maximum(1 - water - gas, 0), rate * water, rate * gas * GAS_PER_LIQUID)
    pairs = zip(circuit.branches.start.rates(rate), from_junction, strict=True)
    return Rates(*(jnp.where(circuit.branches.inlet < 0, terminal, junction) for terminal, junction in pairs))


def add_lift_gas(circuit: Circuit, rates: Rates) -> Rates:
    """Return the rates at the branches' outlets: those at their inlets, plus all lift gas that enters on the way."""
    return rates._replace(gas=rates.gas + get_lift_gas_rates(circuit, circuit.steps.lift_gas_item).sum(0))


def compute_equivalent_volume(rates: Rates) -> Array:
    """Return a stream's liquid rate plus its gas rate over `GAS_PER_LIQUID`, in m3/day."""
    return rates.oil + rates.water + rates.gas / GAS_PER_LIQUID


def compute_pressure_residual(
    circuit: Circuit, unknown: Array, inlet: Array, outlet: Array
) -> tuple[Array, BranchProfiles]:
    """Traverse every branch, and compare the inlet pressure that it needs with the pressure that is available.

    Args:
        circuit: The circuit.
        unknown: The unknown of each branch.
        inlet: The junction unknowns at each branch's inlet, from `gather_branch_ends`.
        outlet: The same at each branch's outlet.

    Returns:
        The needed less the available pressure in bar, which is zero in a shut branch; and the profiles, which start
        from the available pressure.
    """
    branches = circuit.branches
    rate = compute_branch_rates(circuit, unknown)
    from_terminal = branches.inlet < 0
    temperature = jnp.where(from_terminal, branches.start.temperature, inlet[:, TEMPERATURE])
    outlet_pressure = jnp.where(branches.outlet < 0, branches.end.outflow_pressure(rate), outlet[:, PRESSURE])
    rates = compute_inlet_rates(circuit, rate + TRACE_RATE, inlet[:, SHARES])
    profiles = traverse_branches(circuit, rates, temperature, outlet_pressure, branches.rate_controlled * unknown)
    available = jnp.where(from_terminal, branches.start.inflow_pressure(rate), inlet[:, PRESSURE])
    residual = jnp.where(branches.live, profiles.pressure[0] - available, 0.0)
    return residual, profiles._replace(pressure=profiles.pressure.at[0].set(available))


def compute_branch_terms(circuit: Circuit, unknown: Array, inlet: Array, outlet: Array) -> BranchTerms:
    """Compute each branch's pressure residual and its contribution to the balances at its outlet.

    The arguments are those of `compute_pressure_residual`.
    """
    pressure_residual, profiles = compute_pressure_residual(circuit, unknown, inlet, outlet)
    return assemble_branch_terms(circuit, unknown, inlet, outlet, pressure_residual, profiles.temperature[-1])


def assemble_branch_terms(
    circuit: Circuit, unknown: Array, inlet: Array, outlet: Array, pressure_residual: Array, outlet_temperature: Array
) -> BranchTerms:
    """Return the branch terms, given the pressure residuals in bar and the outlet temperatures of a traverse."""
    rate = compute_branch_rates(circuit, unknown)
    exact, with_trace = (
        add_lift_gas(circuit, compute_inlet_rates(circuit, each, inlet[:, SHARES]))
        for each in (rate, rate + TRACE_RATE)
    )
    volume = compute_equivalent_volume(with_trace)
    capacity = compute_heat_capacity_rate(circuit.fluid, with_trace)
    contributions = [
        compute_equivalent_volume(exact),
        with_trace.water - outlet[:, WATER_SHARE] * volume,
        with_trace.gas / GAS_PER_LIQUID - outlet[:, GAS_SHARE] * volume,
        capacity * (outlet_temperature - outlet[:, TEMPERATURE]),
    ]
    return BranchTerms(
        pressure_residual=pressure_residual,
        contributions=jnp.stack(contributions, axis=1),
        weights=jnp.stack([0 * volume, volume, volume, capacity], axis=1),
    )


def compute_junction_residuals(
    circuit: Circuit, unknowns: NetworkUnknowns, terms: BranchTerms
) -> Float[Array, "junctions 4"]:
    """Return the residuals of each junction's balances of volume, water, gas and heat; zero if it has no way out."""
    branches = circuit.branches
    outflow = sum_by_junction(circuit, compute_branch_rates(circuit, unknowns.branches), branches.inlet)
    inflow = sum_by_junction(circuit, terms.contributions, branches.outlet)
    return inflow.at[:, VOLUME_BALANCE].add(-outflow) * circuit.has_way_out[:, None]


def solve_transport(circuit: Circuit, weights: Array, sources: Array, totals: Array) -> Array:
    """Solve for a quantity x that the branches carry from junction to junction, such as a share of water.

    At each junction, `totals` times x equals the sum over the arriving branches of `sources`, plus `weights` times the
    x at the branch's inlet. `sources` has a column for each such quantity, and so has the result.
    """
    branches = circuit.branches
    order = circuit.elimination
    assert order is not None
    # A branch's only block is that of its outlet's equation and its inlet's unknown.
    blocks = -weights[:, None, None] * jnp.array([[0.0, 0.0], [1.0, 0.0]])
    factors = factorise_sparse(order, totals[:, None], blocks[..., None, None])
    return factors.solve(order, sum_by_junction(circuit, sources, branches.outlet)[:, None])[:, 0]


def update_shares(circuit: Circuit, unknowns: NetworkUnknowns) -> NetworkUnknowns:
    """Return the unknowns with each junction's shares of water and gas set to those that mixing the rates gives."""
    rate = compute_branch_rates(circuit, unknowns.branches) + TRACE_RATE
    # With shares of zero, only terminals and lift gas bring water and gas; the transport adds what junctions pass on.
    rates = add_lift_gas(circuit, compute_inlet_rates(circuit, rate, jnp.zeros((len(rate), 2))))
    totals = sum_by_junction(circuit, compute_equivalent_volume(rates), circuit.branches.outlet)
    totals = jnp.where(totals > 0, totals * (1 + _RECYCLE_DAMPING), 1.0)
    shares = solve_transport(circuit, rate, jnp.stack([rates.water, rates.gas / GAS_PER_LIQUID], axis=1), totals)
    return unknowns._replace(junctions=unknowns.junctions.at[:, SHARES].set(jnp.clip(shares, 0, 1)))
