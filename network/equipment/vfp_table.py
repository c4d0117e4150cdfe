"""Eclipse's vertical flow performance (VFP) tables, interpolated linearly and extrapolated linearly."""

from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from network.fluids import Rates

VFP_AXES = ("rate", "THP", "water fraction", "gas fraction", "lift quantity")
"""The names of a VFP table's axes, in the order of `StackedVfpTables.axes`."""

_DENOMINATOR_ROWS = slice(2, None, 2)
"""The rows of `StackedVfpTables.phase_weights` that hold the denominators of the water and gas fractions."""
_MIN_DENOMINATOR_SHARE = 1e-6
"""A floor on a fraction's denominator, as a share of the total rate, for streams that lack that phase."""
_MIN_INTERVAL = 1e-9
"""The width that an interval between two equal knots is given, to avoid a division by zero."""


class StackedVfpTables(NamedTuple):
    """VFP tables, stacked. All tables have the same number of knots on an axis, and that number is at least two."""

    axes: tuple[Float[Any, "tables knots"], ...]
    """The knots of each axis, in the order of `VFP_AXES`."""
    bhp: Float[Any, "tables rates pressures waters gases lifts"]
    """The tabulated BHP in bar."""
    phase_weights: Float[Any, "tables 5 3"]
    """The weights of oil, water and gas in five sums: the table's rate, then the numerator and the denominator of its
    water fraction, then those of its gas fraction. A denominator whose weights are all zero is 1."""
    injects: Bool[Any, " tables"]
    """Whether the table is a VFPINJ table, in which the flow is from the THP to the BHP."""


def _locate_in_knots(knots: Array, x: Array) -> tuple[Array, Array]:
    """Return the interval of each row of `knots` that holds `x`, and the position of `x` there, from 0 to 1.

    Beyond the knots, the interval is the first or the last, and the position is below 0 or above 1.
    """
    interval = (x[:, None] >= knots[:, 1:-1]).sum(-1)
    low, high = (jnp.take_along_axis(knots, interval[:, None] + side, axis=1)[:, 0] for side in (0, 1))
    return interval, (x - low) / jnp.where(high == low, _MIN_INTERVAL, high - low)


def compute_vfp_coordinates(tables: StackedVfpTables, table: Array, rates: Rates) -> tuple[Array, Array, Array]:
    """Return the rate, the water fraction and the gas fraction of streams, as each stream's table defines them.

    For example, the rate may be of oil or of liquid, and the gas fraction a GOR or a GLR. `table` has the index of
    each stream's table.
    """
    sums = (tables.phase_weights[table] * jnp.stack(rates, axis=-1)[:, None]).sum(-1).T
    rate, water_numerator, water_denominator, gas_numerator, gas_denominator = sums
    has_denominator = tables.phase_weights[table, _DENOMINATOR_ROWS].any(-1).T
    floors = jnp.where(has_denominator, _MIN_DENOMINATOR_SHARE * sum(rates), 1.0)
    water_fraction = water_numerator / jnp.maximum(water_denominator, floors[0])
    gas_fraction = gas_numerator / jnp.maximum(gas_denominator, floors[1])
    return rate, water_fraction, gas_fraction


def interpolate_inlet_pressure(
    tables: StackedVfpTables, table: Array, rates: Rates, lift: Array, outlet: Array
) -> Array:
    """Look up the inlet pressure in bar of streams in VFP tables: the BHP in VFPPROD, or the THP in VFPINJ.

    Args:
        tables: All tables.
        table: The index of each stream's table.
        rates: The surface rates of the streams, without lift gas.
        lift: The artificial lift quantity of each stream.
        outlet: The outlet pressure in bar: the THP in VFPPROD, or the BHP in VFPINJ.
    """
    rate_knots, thp, *other_knots = (axis[table] for axis in tables.axes)
    point = (*compute_vfp_coordinates(tables, table, rates), lift)
    located = map(_locate_in_knots, (rate_knots, *other_knots), point)
    intervals, positions = (jnp.stack(by_axis) for by_axis in zip(*located, strict=True))

    # Interpolating between the 16 corners of a cell in four axes leaves a curve of BHP against THP.
    corners = np.array(list(product((0, 1), repeat=4))).T[..., None]
    axis_weights = jnp.where(corners, positions[:, None], 1 - positions[:, None])
    rate_index, water_index, gas_index, lift_index = intervals[:, None] + corners
    weight = axis_weights[0] * axis_weights[1] * axis_weights[2] * axis_weights[3]
    bhp = (weight[..., None] * tables.bhp[table, rate_index, :, water_index, gas_index, lift_index]).sum(0)

    injects = tables.injects[table][:, None]
    interval, position = _locate_in_knots(jnp.where(injects, bhp, thp), outlet)
    inlet_curve = jnp.where(injects, thp, bhp)
    low, high = (jnp.take_along_axis(inlet_curve, interval[:, None] + side, axis=1)[:, 0] for side in (0, 1))
    return low + position * (high - low)
