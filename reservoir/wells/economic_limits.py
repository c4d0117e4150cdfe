"""The closing of wells and completions that pass their economic limits (WECON).

The auxiliary state records the day of each closure. A closure takes effect from the next time step.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from reservoir.model import ControlMode, DiscreteModel, WellControls, Workover
from reservoir.properties import ComponentFractions
from reservoir.wells.connection_inflow import TINY, WellInflow
from reservoir.wells.group_control import WellCapacity, compute_rate_per_liquid

MIN_FLOWING_RATE = 1e-6
"""The liquid rate, in m3/day, below which a well's water cut is mostly rounding error and is not used."""
_TIME_TOLERANCE = 1e-6
"""Days within which a closure and an opening count as simultaneous, despite rounding. The opening then prevails."""


def apply_closures(controls: WellControls, closure_days: Float[Array, "wells connections+1"]) -> WellControls:
    """Return the controls with every well and connection closed that an economic limit has closed since its opening.

    `closure_days` holds the day on which each connection, and in the last column the well, was closed.
    """
    assert controls.economic is not None
    is_closed = closure_days > controls.economic.opening_days + _TIME_TOLERANCE
    is_well_closed = is_closed[:, -1] & ~controls.is_injector
    stops = controls.economic.stops_at_surface
    is_zeroed = (is_well_closed & stops)[:, None] & (jnp.arange(controls.limits.shape[-1]) == ControlMode.LIQUID)
    return controls._replace(
        limits=jnp.where(is_zeroed, 0.0, controls.limits),
        is_connected=controls.is_connected & ~is_closed[:, :-1] & ~(is_well_closed & ~stops)[:, None],
    )


def _choose_workover_connections(
    model: DiscreteModel, controls: WellControls, inflow: WellInflow, is_too_wet: Array
) -> Array:
    """Mark the open connections that a workover closes in the wells whose water cut is too high."""
    limits = controls.economic
    assert limits is not None
    # A completion's rank among its well's sorted completion numbers identifies it by an index that a slot could have.
    rank = jax.vmap(lambda numbers: jnp.searchsorted(jnp.sort(numbers), numbers))(limits.completion)
    well = jnp.arange(len(rank))[:, None]
    water, oil = (
        jnp.zeros(rank.shape).at[well, rank].add(model.connections.fill_slots(rate))[well, rank]
        for rate in inflow.by_connection
    )
    liquid = water + oil
    worst = jnp.argmax(jnp.where(controls.is_connected, water / (liquid + TINY) * (liquid > 0), -1), axis=1)
    is_in_worst = rank == rank[well, worst[:, None]]
    closes_below = (limits.workover == Workover.WORST_AND_BELOW)[:, None]
    is_below = closes_below & (jnp.arange(is_in_worst.shape[1]) > worst[:, None])
    has_workover = (is_too_wet & (limits.workover >= Workover.WORST))[:, None]
    return has_workover & (is_in_worst | is_below) & controls.is_connected


def find_closures(
    model: DiscreteModel,
    controls: WellControls,
    inflow: WellInflow,
    potential: WellCapacity,
    formation_volume_factors: tuple[Array, ...],
) -> Bool[Array, "wells connections+1"]:
    """Mark the connections, and in the last column the wells, that violate an economic limit at the end of a step."""
    limits = controls.economic
    assert limits is not None
    is_producing = ~controls.is_injector & controls.is_connected.any(-1) & (controls.limits[:, ControlMode.LIQUID] > 0)
    liquid_rate = jnp.where(limits.uses_potential, potential.rate, jnp.maximum(inflow.liquid, 0))
    pairs = zip(potential.fractions, inflow.fractions, strict=True)
    fractions = ComponentFractions(*(jnp.where(limits.uses_potential, *pair) for pair in pairs))
    rates = [
        liquid_rate * compute_rate_per_liquid(jnp.asarray(measure), fractions, formation_volume_factors)
        for measure in (ControlMode.OIL, ControlMode.LIQUID, ControlMode.VOIDAGE)
    ]
    is_too_slow = is_producing & (jnp.stack(rates, axis=1) < limits.min_rates).any(-1)
    is_too_wet = (
        is_producing
        & ~is_too_slow
        & (inflow.liquid > MIN_FLOWING_RATE)
        & (inflow.fractions.water > limits.max_water_cut)
    )
    connections = _choose_workover_connections(model, controls, inflow, is_too_wet)
    return jnp.column_stack([connections, is_too_slow | (is_too_wet & (limits.workover == Workover.WELL))])
