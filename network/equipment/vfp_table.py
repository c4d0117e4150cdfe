"""Eclipse's VFP tables: linear between their values, and beyond them."""

from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from network.fluids import Rates

AXES = ("rate", "THP", "water fraction", "gas fraction", "lift quantity")


class LiftTables(NamedTuple):
    """Tables on axes of one length, each with at least two values."""

    axes: tuple[Float[Any, "tables knots"], ...]
    """As in `AXES`."""
    bhp: Float[Any, "tables rates pressures waters gases lifts"]
    measures: Float[Any, "tables 5 3"]
    """Weights of oil, water and gas: the rate, then each fraction's numerator and denominator. With no weights, a
    denominator is one."""
    injects: Bool[Any, " tables"]
    """Whether the flow is from the THP to the BHP."""


def _bracket(knots: Array, x: Array) -> tuple[Array, Array]:
    first = (x[:, None] >= knots[:, 1:-1]).sum(-1)
    low, high = (jnp.take_along_axis(knots, first[:, None] + side, axis=1)[:, 0] for side in (0, 1))
    return first, (x - low) / jnp.where(high == low, 1e-9, high - low)


def coordinates(tables: LiftTables, table: Array, rates: Rates) -> tuple[Array, Array, Array]:
    """The rate and the two fractions in each table's own terms."""
    rate, *parts = (tables.measures[table] * jnp.stack(rates, axis=-1)[:, None]).sum(-1).T
    least = jnp.where(tables.measures[table, 2::2].any(-1).T, 1e-6 * sum(rates), 1.0)
    return rate, parts[0] / jnp.maximum(parts[1], least[0]), parts[2] / jnp.maximum(parts[3], least[1])


def inlet_pressure(tables: LiftTables, table: Array, rates: Rates, lift: Array, outlet: Array) -> Array:
    """The BHP of a producing table, or the THP of an injecting one."""
    rate_axis, thp, *others = (axis[table] for axis in tables.axes)
    point = (*coordinates(tables, table, rates), lift)
    first, along = (jnp.stack(x) for x in zip(*map(_bracket, (rate_axis, *others), point), strict=True))
    corners = np.array(list(product((0, 1), repeat=4))).T[..., None]
    weights = jnp.where(corners, along[:, None], 1 - along[:, None])
    rate, water, gas, extra = first[:, None] + corners
    weight = weights[0] * weights[1] * weights[2] * weights[3]
    bhp = (weight[..., None] * tables.bhp[table, rate, :, water, gas, extra]).sum(0)
    injects = tables.injects[table][:, None]
    (knot, share), values = _bracket(jnp.where(injects, bhp, thp), outlet), jnp.where(injects, thp, bhp)
    low, high = (jnp.take_along_axis(values, knot[:, None] + side, axis=1)[:, 0] for side in (0, 1))
    return low + share * (high - low)
