"""The closing of wells and completions that pass their economic limits (WECON).

The auxiliary state records the day of each closure. A closure takes effect from the next time step.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from reservoir.model import ControlMode, DiscreteModel, WellControls, WellEconomicLimits, Workover
from reservoir.properties import ComponentRates
from reservoir.wells.connection_inflow import WellInflow
from reservoir.wells.group_control import WellCapacity, compute_rate_per_total
from reservoir.wells.wellbore import TINY

MIN_FLOWING_RATE = 1e-6
"""The rate, in m3/day, below which a well's composition is mostly rounding error and is not used."""
CLOSURE_TIME_TOLERANCE = 1e-6
"""Days within which a closure and an opening count as simultaneous, despite rounding. The opening then prevails."""


def close_wells(controls: WellControls, is_closed: Bool[Array, " wells"], stops: Bool[Array, " wells"]) -> WellControls:
    """Return the controls with some wells closed: at the surface where `stops` is true, or else at the connections."""
    is_zeroed = (is_closed & stops)[:, None] & (jnp.arange(controls.limits.shape[-1]) == ControlMode.LIQUID)
    gas = controls.gas
    return controls._replace(
        gas=None if gas is None else gas._replace(max_rate=jnp.where(is_closed & stops, 0.0, gas.max_rate)),
        limits=jnp.where(is_zeroed, 0.0, controls.limits),
        is_connected=controls.is_connected & ~(is_closed & ~stops)[:, None],
    )


def apply_closures(controls: WellControls, closure_days: Float[Array, "wells connections+1"]) -> WellControls:
    """Return the controls with every well and connection closed that an economic limit has closed since its opening.

    `closure_days` holds the day on which each connection, and in the last column the well, was closed.
    """
    assert controls.economic is not None
    is_closed = closure_days > controls.economic.opening_days + CLOSURE_TIME_TOLERANCE
    remaining = controls._replace(is_connected=controls.is_connected & ~is_closed[:, :-1])
    return close_wells(remaining, is_closed[:, -1] & ~controls.is_injector, controls.economic.stops_at_surface)


def _measure_excess(limits: WellEconomicLimits, stream: ComponentRates) -> Float[Array, "ratios ... wells"]:
    """Return each limited ratio of a stream, whose last axis is by well, as a multiple of its maximum."""
    ratios = [(stream.water, stream.liquid, limits.max_water_cut)]
    if limits.gas is not None and stream.gas is not None:
        ratios += [
            (stream.gas, stream.oil, limits.gas.max_gas_oil_ratio),
            (stream.water, stream.gas, limits.gas.max_water_gas_ratio),
            (stream.gas, stream.liquid, limits.gas.max_gas_liquid_ratio),
        ]
    return jnp.stack([part / (jnp.maximum(whole, 0) + TINY) / maximum for part, whole, maximum in ratios])


def _choose_workover_connections(
    model: DiscreteModel, controls: WellControls, inflow: WellInflow, is_exceeded: Bool[Array, "ratios wells"]
) -> Array:
    """Mark the open connections that a workover closes in the wells in which some ratio is too high."""
    limits = controls.economic
    assert limits is not None
    # A completion's rank among its well's sorted completion numbers identifies it by an index that a slot could have.
    rank = jax.vmap(lambda numbers: jnp.searchsorted(jnp.sort(numbers), numbers))(limits.completion)
    well = jnp.arange(len(rank))[:, None]
    by_completion = model.fluid.complete_stream(
        tuple(
            jnp.zeros(rank.shape).at[well, rank].add(model.connections.fill_slots(rate))[well, rank].T
            for rate in inflow.by_connection
        )
    )
    excess = jnp.where(is_exceeded[:, None] & (by_completion.total > 0), _measure_excess(limits, by_completion), 0.0)
    worst = jnp.argmax(jnp.where(controls.is_connected, excess.max(0).T, -1), axis=1)
    is_in_worst = rank == rank[well, worst[:, None]]
    closes_below = (limits.workover == Workover.WORST_AND_BELOW)[:, None]
    is_below = closes_below & (jnp.arange(is_in_worst.shape[1]) > worst[:, None])
    has_workover = (is_exceeded.any(0) & (limits.workover >= Workover.WORST))[:, None]
    return has_workover & (is_in_worst | is_below) & controls.is_connected


def find_closures(
    model: DiscreteModel,
    controls: WellControls,
    inflow: WellInflow,
    potential: WellCapacity,
    voidage_factors: tuple[Array, ...],
) -> Bool[Array, "wells connections+1"]:
    """Mark the connections, and in the last column the wells, that violate an economic limit at the end of a step."""
    limits = controls.economic
    assert limits is not None
    is_producing = ~controls.is_injector & controls.is_connected.any(-1) & (controls.limits[:, ControlMode.LIQUID] > 0)
    actual = WellCapacity(jnp.maximum(inflow.rates.total, 0), inflow.fractions)
    total_rate, fractions = jax.tree.map(lambda *pair: jnp.where(limits.uses_potential, *pair), potential, actual)
    min_rates = dict(zip((ControlMode.OIL, ControlMode.LIQUID, ControlMode.VOIDAGE), limits.min_rates.T, strict=True))
    if limits.gas is not None:
        min_rates[ControlMode.GAS] = limits.gas.min_rate
    is_below = [
        total_rate * compute_rate_per_total(jnp.asarray(measure), fractions, voidage_factors) < min_rate
        for measure, min_rate in min_rates.items()
    ]
    is_too_slow = is_producing & jnp.stack(is_below).any(0)
    is_flowing = is_producing & ~is_too_slow & (inflow.rates.total > MIN_FLOWING_RATE)
    is_exceeded = is_flowing & (_measure_excess(limits, inflow.fractions.unit_stream) > 1)
    connections = _choose_workover_connections(model, controls, inflow, is_exceeded)
    return jnp.column_stack([connections, is_too_slow | (is_exceeded.any(0) & (limits.workover == Workover.WELL))])
