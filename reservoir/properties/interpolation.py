"""Piecewise-linear table look-up, written so that XLA fuses it into the kernels that use it."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from reservoir.arrays import gather, materialise

_MAX_ROWS_FOR_LINEAR_SEARCH = 40
"""Up to this many rows, comparing with every knot is used, because it vectorises and a binary search does not."""
_MAX_ROWS_FOR_SELECTION = 6
"""Up to this many rows, selecting among all of them is used, because it vectorises and indexing does not."""


def _find_lower_knots(x: Array, knots: Array, region: Array | None, count: int) -> Array:
    """Return the flat index of the last of a table's first `count` knots that is at most `x`, or else of its first."""
    first = jnp.zeros(x.shape, jnp.int32) + (0 if region is None else region.astype(jnp.int32) * knots.shape[-1])
    if region is None and count <= _MAX_ROWS_FOR_LINEAR_SEARCH:
        return sum(((x >= knots[row]).astype(jnp.int32) for row in range(1, count)), first)

    def bisect(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        index, candidates = carry
        half = candidates >> 1
        return index + half * (x >= gather(knots.ravel(), index + half)), candidates - half

    return lax.fori_loop(0, (count - 1).bit_length(), bisect, (first, jnp.int32(count)))[0]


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
    x, knots = map(jnp.asarray, (x, knots))
    # Without extrapolation, the last knot starts a further piece, which is level.
    piece_count = knots.shape[-1] - extrapolate
    lower = materialise(_find_lower_knots(lax.stop_gradient(x), lax.stop_gradient(knots), region, piece_count))

    def look_up(table: Array) -> Array:
        """Return the entry of a table for the piece that each value lies in."""
        if region is None and piece_count <= _MAX_ROWS_FOR_SELECTION:
            return lax.select_n(lower, *(jnp.broadcast_to(table[row], x.shape) for row in range(piece_count)))
        return materialise(gather(table.ravel(), lower))

    def evaluate(values: Array) -> Array:
        slopes = jnp.pad(jnp.diff(values) / jnp.diff(knots), [*[(0, 0)] * (knots.ndim - 1), (0, 1)])
        return look_up(jnp.asarray(values)) + look_up(slopes) * distance

    distance = x - look_up(knots)
    if not extrapolate:
        distance = jnp.where(distance < 0, 0.0, distance)
    return tuple(map(evaluate, columns))


def interpolate_bilinear(
    point: tuple[Array, Array],
    axes: tuple[Float[Array, "*regions rows"], Float[Array, "*regions columns"]],
    tables: tuple[Float[Array, "*regions rows columns"], ...],
    region: Int[Array, "*points"] | None = None,
) -> tuple[Float[Array, "*points"], ...]:
    """Interpolate some tables bilinearly between their rows and columns, and extrapolate beyond them.

    Args:
        point: The coordinates along the rows' axis and along the columns' axis.
        axes: The rising knots of the two axes. With regions, each has a row for each region's tables.
        tables: The values at the knots.
        region: The index of the tables that each point uses, or None if there is a single region.
    """
    point = tuple(jnp.broadcast_arrays(*point))  # type: ignore[assignment]
    row_knots, column_knots = map(jnp.asarray, axes)
    column_count = column_knots.shape[-1]
    indices = []
    distances = []
    for x, knots in zip(point, (row_knots, column_knots), strict=True):
        lower = _find_lower_knots(lax.stop_gradient(x), lax.stop_gradient(knots), region, knots.shape[-1] - 1)
        indices.append(materialise(lower))
        distances.append(x - materialise(gather(knots.ravel(), indices[-1])))
    row, column = indices
    corner = row * column_count + (column if region is None else column - region * column_count)

    def differentiate(values: Array, knots: Array, axis: int) -> Array:
        slopes = jnp.diff(values, axis=axis) / jnp.diff(knots, axis=axis)
        return jnp.concatenate([slopes, jnp.zeros_like(jnp.take(slopes, jnp.array([0]), axis))], axis)

    def evaluate(values: Array) -> Array:
        by_row = differentiate(values, row_knots[..., :, None], -2)
        by_column, by_both = (differentiate(each, column_knots[..., None, :], -1) for each in (values, by_row))
        value, row_slope, column_slope, twist = (
            materialise(gather(table.ravel(), corner)) for table in (values, by_row, by_column, by_both)
        )
        return value + row_slope * distances[0] + (column_slope + twist * distances[0]) * distances[1]

    return tuple(evaluate(jnp.asarray(table)) for table in tables)


def find_interval(axes: Float[Array, "tables knots"], x: Float[Array, " tables"]) -> tuple[Array, Array]:
    """Locate one value on each of several rising axes, for linear interpolation or extrapolation.

    Returns:
        The index of the interval that holds the value or is nearest to it, and the value's position in that interval.
        The position is 0 at the lower knot and 1 at the upper knot, and lies outside that range beyond the axis.
    """
    first = (x[:, None] >= axes[:, 1:-1]).sum(-1, dtype=jnp.int32)
    low, high = (jnp.take_along_axis(axes, first[:, None] + side, axis=1)[:, 0] for side in (0, 1))
    return first, (x - low) / (high - low)
