"""Piecewise-linear table look-up, written so that XLA fuses it into the kernels that use it."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

_MAX_ROWS_FOR_LINEAR_SEARCH = 32
"""Up to this many rows, comparing with every knot is used, because it vectorises and a binary search does not."""


def _count_knots_passed(x: Array, knots: Array) -> Array:
    """Return, for each value in `x`, the number of the sorted knots that are less than or equal to the value."""
    if len(knots) <= _MAX_ROWS_FOR_LINEAR_SEARCH:
        return (x >= knots.reshape(-1, *[1] * x.ndim)).sum(0, dtype=jnp.int32)
    return jnp.searchsorted(knots, x, side="right", method="scan_unrolled")


def interpolate(
    x: Float[Array, "*points"],
    knots: Float[Array, "*regions rows"],
    columns: tuple[Float[Array, "*regions rows"], ...],
    region: Int[Array, "*points"] | None = None,
    *,
    extrapolate: bool,
) -> tuple[Float[Array, "*points"], ...]:
    """Interpolate every column of a table linearly at `x`.

    On a knot, the derivative is the slope of the interval to the right of the knot.

    Args:
        x: The values of the independent variable.
        knots: The table's independent variable, rising. With regions, there is one row for each region's table.
        columns: The dependent variables, each shaped like `knots`.
        region: The index of the table that each point uses, or None if there is a single table.
        extrapolate: Whether the end intervals continue beyond the knots. Otherwise the end values hold.

    Returns:
        One array shaped like `x` for each column.
    """
    if region is None:
        piece = _count_knots_passed(x, knots)
    else:
        # Laid end to end, the tables take one search. Each table has one linear piece more than it has knots.
        low = knots.min() - 1
        high = knots.max() + 1
        offsets = (high - low) * jnp.arange(len(knots))
        shifted_x = jnp.clip(x, low, high) + offsets[region]
        piece = _count_knots_passed(shifted_x, (knots + offsets[:, None]).ravel()) + region
    values = jnp.stack([knots, *columns], axis=-1)
    slopes = jnp.diff(values[..., 1:], axis=-2) / jnp.diff(knots)[..., None]
    padding = [*[(0, 0)] * (knots.ndim - 1), (1, 1), (0, 0)]
    slopes = jnp.pad(slopes, padding, mode="edge" if extrapolate else "constant")
    # A piece holds its first knot, the columns' values there, and then the columns' slopes. One gather fetches all.
    pieces = jnp.concatenate([jnp.concatenate([values[..., :1, :], values], axis=-2), slopes], axis=-1)
    row = pieces.reshape(-1, pieces.shape[-1]).at[piece].get(mode="promise_in_bounds", wrap_negative_indices=False)
    count = len(columns)
    return tuple(row[..., 1 + i] + row[..., 1 + count + i] * (x - row[..., 0]) for i in range(count))


def find_interval(axes: Float[Array, "tables knots"], x: Float[Array, " tables"]) -> tuple[Array, Array]:
    """Locate one value on each of several rising axes, for linear interpolation or extrapolation.

    Returns:
        The index of the interval that holds the value or is nearest to it, and the value's position in that interval.
        The position is 0 at the lower knot and 1 at the upper knot, and lies outside that range beyond the axis.
    """
    first = (x[:, None] >= axes[:, 1:-1]).sum(-1, dtype=jnp.int32)
    low, high = (jnp.take_along_axis(axes, first[:, None] + side, axis=1)[:, 0] for side in (0, 1))
    return first, (x - low) / (high - low)
