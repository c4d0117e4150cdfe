"""Piecewise-linear look-up, written to fuse into the kernels that use it."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

_SHORT_TABLE = 32


def _knots_passed(x: Array, knots: Array) -> Array:
    if len(knots) <= _SHORT_TABLE:
        # Counting comparisons vectorises; a binary search does not.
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
    """Each column at `x`, in each point's own table. On a knot the slope is that of the interval to its right.

    Beyond the knots the end intervals continue if `extrapolate`, else the end values hold.
    """
    if region is None:
        piece = _knots_passed(x, knots)
    else:
        # Laid end to end, the tables take one search. Each has one piece more than it has knots.
        low, high = knots.min() - 1, knots.max() + 1
        offsets = (high - low) * jnp.arange(len(knots))
        piece = _knots_passed(jnp.clip(x, low, high) + offsets[region], (knots + offsets[:, None]).ravel()) + region
    values = jnp.stack([knots, *columns], axis=-1)
    slopes = jnp.diff(values[..., 1:], axis=-2) / jnp.diff(knots)[..., None]
    ends = [*[(0, 0)] * (knots.ndim - 1), (1, 1), (0, 0)]
    slopes = jnp.pad(slopes, ends, mode="edge" if extrapolate else "constant")
    pieces = jnp.concatenate([jnp.concatenate([values[..., :1, :], values], axis=-2), slopes], axis=-1)
    row = pieces.reshape(-1, pieces.shape[-1]).at[piece].get(mode="promise_in_bounds", wrap_negative_indices=False)
    count = len(columns)
    return tuple(row[..., 1 + i] + row[..., 1 + count + i] * (x - row[..., 0]) for i in range(count))


def bracket(axes: Float[Array, "tables knots"], x: Float[Array, " tables"]) -> tuple[Array, Array]:
    """On each axis, the interval that holds `x` or is nearest to it, and how far along that `x` lies."""
    first = (x[:, None] >= axes[:, 1:-1]).sum(-1, dtype=jnp.int32)
    low, high = (jnp.take_along_axis(axes, first[:, None] + side, axis=1)[:, 0] for side in (0, 1))
    return first, (x - low) / (high - low)
