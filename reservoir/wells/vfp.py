"""Tubing head pressure, through tables of the bottom-hole pressure that a flow needs."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from reservoir.constants import GRAVITY
from reservoir.model import Coefficients, Controls, Mode
from reservoir.properties import bracket
from reservoir.wells.connection_inflow import TINY, Inflow

_STALL = 10.0
"""How many times faster than along its inflow relation the rate of a well that cannot lift is made to fall."""


class Curves(NamedTuple):
    """Each well's table at one lift quantity and tubing head pressure, moved to its reference depth."""

    by_oil: Bool[Array, " wells"]
    by_ratio: Bool[Array, " wells"]
    water: Float[Array, "wells waters"]
    rate: Float[Array, "wells rates"]
    bhp: Float[Array, "wells waters rates"]

    def at(self, cut: Array) -> Float[Array, "wells rates"]:
        """The BHP at each rate, for a water cut."""
        first, along = bracket(self.water, jnp.where(self.by_ratio, cut / jnp.maximum(1 - cut, 1e-6), cut))
        low, high = (self.bhp[jnp.arange(len(cut)), first + side] for side in (0, 1))
        return low + along[:, None] * (high - low)


def curves(model: Coefficients, controls: Controls, density: Array, thp: Array) -> Curves:
    """`density` is that of the column between the table's datum and the well's."""
    assert model.lift is not None and controls.tubing is not None
    tables, table = model.lift, jnp.maximum(controls.tubing.table, 0)
    lift, along_lift = bracket(tables.lift[table], controls.tubing.lift)
    pressure, along_pressure = bracket(tables.thp[table], thp)
    bhp = sum(
        (weight * other)[:, None, None] * tables.bhp[table, lift + i, pressure + j]
        for i, weight in enumerate((1 - along_lift, along_lift))
        for j, other in enumerate((1 - along_pressure, along_pressure))
    )
    head = GRAVITY * density * (model.well_depth - tables.depth[table])
    return Curves(
        tables.by_oil[table], tables.by_ratio[table], tables.water[table], tables.rate[table], bhp + head[:, None, None]
    )


def margin(own: Curves, flow: Inflow, bhp: Array, controls: Controls) -> tuple[Array, Array]:
    """How far the BHP is from the stable operating point, and by how much the well fails to lift at any rate; in bar.

    The inflow relation is taken as a line through the present point, which makes the first exact where it is zero.
    Of its crossings with the lift curve, that at the highest rate is stable. Without one, the rate sought
    falls steeply from that of closest approach, so that Newton's method meets no jump.
    """
    direction = controls.direction
    rate = direction * jnp.where(own.by_oil, flow.oil.sum(-1), flow.liquid)
    liquid = flow.productivity[:, Mode.LIQUID]
    productivity = jnp.where(own.by_oil, flow.productivity[:, Mode.OIL] + 1e-9 * liquid, liquid) + TINY
    drop = (own.rate - rate[:, None]) / productivity[:, None]
    spare = direction[:, None] * (bhp[:, None] - own.at(flow.cut)) - drop

    def at(values: Array, knot: Array) -> Array:
        return jnp.take_along_axis(values, knot[:, None], axis=1)[:, 0]

    knots = spare.shape[1]
    last = jnp.clip(jnp.where(spare >= 0, jnp.arange(knots), 0).max(-1), 0, knots - 2)
    fall = at(spare, last) - at(spare, last + 1)
    along = at(spare, last) / jnp.where(fall > 0, fall, 1.0)
    # Weights that add up to one lose nothing to rounding when the rates are far apart.
    crossing = (1 - along) * at(drop, last) + along * at(drop, last + 1)
    best = jnp.argmax(spare, axis=1)
    closest = at(spare, best)
    stalling = at(drop, best) + jnp.where(best > 0, _STALL, 1.0) * closest
    assert controls.tubing is not None
    applies = ~jnp.isnan(controls.tubing.limit) & controls.connected.any(-1)
    return jnp.where(applies, jnp.where(closest >= 0, crossing, stalling), jnp.inf), jnp.where(applies, -closest, 0.0)


def tubing_head_pressure(
    model: Coefficients, controls: Controls, density: Array, oil: Array, water: Array, bhp: Array
) -> Float[Array, " wells"]:
    """What the tables give for wells that flow at these rates; zero for the others."""
    assert model.lift is not None and controls.tubing is not None
    axis = model.lift.thp[jnp.maximum(controls.tubing.table, 0)]
    wells, needed = jnp.arange(len(bhp)), []
    for thp in axis.T:
        own = curves(model, controls, density, thp)
        first, along = bracket(own.rate, jnp.where(own.by_oil, oil, oil + water))
        curve = own.at(water / (oil + water + TINY))
        needed.append((1 - along) * curve[wells, first] + along * curve[wells, first + 1])
    first, along = bracket(jnp.stack(needed, axis=1), bhp)
    thp = (1 - along) * axis[wells, first] + along * axis[wells, first + 1]
    return jnp.where((controls.tubing.table >= 0) & (oil + water > 0) & jnp.isfinite(thp), thp, 0.0)
