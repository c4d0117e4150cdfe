"""Limits on the tubing head pressure (THP), through vertical flow performance (VFP) tables."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from reservoir.arrays import gather
from reservoir.constants import GRAVITY
from reservoir.model import DiscreteModel, VfpGasAxes, WellControls
from reservoir.properties import ComponentFractions, ComponentRates, divide_shares, find_interval
from reservoir.wells.connection_inflow import WellInflow
from reservoir.wells.wellbore import TINY

_STALL_STEEPNESS = 10.0
"""How many times faster than along its IPR the rate of a well that cannot lift falls. Higher is closer to a jump."""
_MIN_PRODUCTIVITY_SHARE = 1e-9
"""The share of the total productivity that is added to that of a table's rate, for a well that lacks that phase."""


class LiftCurves(NamedTuple):
    """Each well's VFP table at one artificial lift quantity and one THP, corrected to the well's reference depth."""

    is_oil_rate: Bool[Array, " wells"]
    """True if the rate axis is the oil rate, and False if it is the liquid rate."""
    is_water_oil_ratio: Bool[Array, " wells"]
    """True if the water axis is the water-oil ratio, and False if it is the water cut."""
    water: Float[Array, "wells waters"]
    rate: Float[Array, "wells rates"]
    bhp: Float[Array, "wells waters gases rates"]
    gas: VfpGasAxes | None
    """The gas axis of each well's table, or None for dead oil."""

    def select_rate(self, stream: ComponentRates) -> Array:
        """Return the part of each well's stream that its table's rate axis measures."""
        rate = jnp.where(self.is_oil_rate, stream.oil, stream.liquid)
        return rate if self.gas is None or stream.gas is None else jnp.where(self.gas.is_gas_rate, stream.gas, rate)

    def interpolate_bhp(self, fractions: ComponentFractions) -> Float[Array, "wells rates"]:
        """Return the BHP, in bar, that each well needs at each rate of its table, for a stream of this composition."""
        stream = fractions.unit_stream
        wells = jnp.arange(len(self.bhp))

        def interpolate(table: Array, axis: Array, ratio: Array) -> Array:
            first, position = find_interval(axis, ratio)
            low, high = (table[wells, first + side] for side in (0, 1))
            return low + jnp.expand_dims(position, range(1, low.ndim)) * (high - low)

        beside_water = jnp.where(self.is_water_oil_ratio, stream.oil, stream.liquid)
        if self.gas is None or stream.gas is None:
            return interpolate(self.bhp[:, :, 0], self.water, divide_shares(stream.water, beside_water))
        beside_water = jnp.where(self.gas.is_water_gas_ratio, stream.gas, beside_water)
        gas_ratio = jnp.where(
            self.gas.is_oil_gas_ratio,
            divide_shares(stream.oil, stream.gas),
            divide_shares(stream.gas, jnp.where(self.gas.is_gas_liquid_ratio, stream.liquid, stream.oil)),
        )
        by_gas = interpolate(self.bhp, self.water, divide_shares(stream.water, beside_water))
        return interpolate(by_gas, self.gas.ratio, gas_ratio)


def build_lift_curves(model: DiscreteModel, controls: WellControls, density: Array, thp: Array) -> LiftCurves:
    """Interpolate each well's VFP table at its artificial lift quantity and at a THP in bar.

    `density`, in kg/m3, is that of the fluid column between the table's datum depth and the well's reference depth.
    """
    assert model.vfp_tables is not None
    assert controls.tubing is not None
    tables = model.vfp_tables
    table = jnp.maximum(controls.tubing.table, 0)
    lift_index, lift_position = find_interval(tables.lift[table], controls.tubing.lift)
    thp_index, thp_position = find_interval(tables.thp[table], thp)
    bhp = sum(
        (lift_weight * thp_weight)[:, None, None, None] * tables.bhp[table, lift_index + i, thp_index + j]
        for i, lift_weight in enumerate((1 - lift_position, lift_position))
        for j, thp_weight in enumerate((1 - thp_position, thp_position))
    )
    head = GRAVITY * density * (model.connections.reference_depth - tables.depth[table])
    return LiftCurves(
        is_oil_rate=tables.is_oil_rate[table],
        is_water_oil_ratio=tables.is_water_oil_ratio[table],
        water=tables.water[table],
        rate=tables.rate[table],
        bhp=bhp + head[:, None, None, None],
        gas=gather(tables.gas, table),
    )


def compute_thp_margin(
    curves: LiftCurves, inflow: WellInflow, bhp: Array, controls: WellControls
) -> tuple[Array, Array]:
    """Compute how far each well's BHP is from the stable operating point at its THP limit.

    The IPR is taken as a line through the present point, which makes the margin exact where it is zero. Of the IPR's
    crossings with the lift curve, the one at the highest rate is stable. Without a crossing, the rate that is sought
    falls steeply from the rate of closest approach, so that Newton's method meets no jump.

    Returns:
        The margin in bar, which is infinite for a well without a THP limit, and the lift deficit in bar: the pressure
        that the well lacks at the rate of closest approach, which is positive only if it cannot lift at any rate.
    """
    assert controls.tubing is not None
    sign = controls.flow_sign
    rate = sign * curves.select_rate(inflow.rates)
    productivity = curves.select_rate(inflow.productivity) + _MIN_PRODUCTIVITY_SHARE * inflow.productivity.total + TINY
    # For each rate of the table: the further drawdown that gives it, and the pressure then left beyond the lift's need.
    extra_drawdown = (curves.rate - rate[:, None]) / productivity[:, None]
    surplus = sign[:, None] * (bhp[:, None] - curves.interpolate_bhp(inflow.lifted_fractions)) - extra_drawdown

    def take(values: Array, knot: Array) -> Array:
        return jnp.take_along_axis(values, knot[:, None], axis=1)[:, 0]

    knot_count = surplus.shape[1]
    last_lifting = jnp.clip(jnp.where(surplus >= 0, jnp.arange(knot_count), 0).max(-1), 0, knot_count - 2)
    fall = take(surplus, last_lifting) - take(surplus, last_lifting + 1)
    position = take(surplus, last_lifting) / jnp.where(fall > 0, fall, 1.0)
    # Weights that add up to one lose nothing to rounding when the rates are far apart.
    crossing = (1 - position) * take(extra_drawdown, last_lifting) + position * take(extra_drawdown, last_lifting + 1)
    closest = jnp.argmax(surplus, axis=1)
    max_surplus = take(surplus, closest)
    stalling = take(extra_drawdown, closest) + jnp.where(closest > 0, _STALL_STEEPNESS, 1.0) * max_surplus
    has_limit = ~jnp.isnan(controls.tubing.limit) & controls.is_connected.any(-1)
    margin = jnp.where(has_limit, jnp.where(max_surplus >= 0, crossing, stalling), jnp.inf)
    return margin, jnp.where(has_limit, -max_surplus, 0.0)


def compute_thp(
    model: DiscreteModel, controls: WellControls, density: Array, stream: ComponentRates, bhp: Array
) -> Float[Array, " wells"]:
    """Compute each well's tubing head pressure, in bar, by inverting its VFP table at its rates and BHP.

    The result is zero for a well that has no table or does not flow. `density` is as in `build_lift_curves`.
    """
    assert model.vfp_tables is not None
    assert controls.tubing is not None
    thp_axis = model.vfp_tables.thp[jnp.maximum(controls.tubing.table, 0)]
    wells = jnp.arange(len(bhp))
    bhp_by_thp = []
    for thp in thp_axis.T:
        curves = build_lift_curves(model, controls, density, thp)
        first, position = find_interval(curves.rate, curves.select_rate(stream))
        curve = curves.interpolate_bhp(ComponentFractions.from_rates(stream, stream.total + TINY))
        bhp_by_thp.append((1 - position) * curve[wells, first] + position * curve[wells, first + 1])
    first, position = find_interval(jnp.stack(bhp_by_thp, axis=1), bhp)
    thp = (1 - position) * thp_axis[wells, first] + position * thp_axis[wells, first + 1]
    return jnp.where((controls.tubing.table >= 0) & (stream.total > 0) & jnp.isfinite(thp), thp, 0.0)
