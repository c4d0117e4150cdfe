"""Where wells meet the grid, and Peaceman's connection factors."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from reservoir.constants import DARCY


class Completions(NamedTuple):
    """Every well's connections in the order of its path, padded with zero factors to one length.

    NaN in `factor`, `capacity` or `drainage_radius` asks for the value that the rock gives, which
    keeps the connection differentiable with respect to permeability.
    """

    cell: Int[Any, "wells connections"]
    axis: Int[Any, "wells connections"]
    """The direction in which the well crosses the cell."""
    size: Float[Any, "3 wells connections"]
    """The cell's extent along i, j and k (net thickness), m."""
    radius: Float[Any, "wells connections"]
    skin: Float[Any, "wells connections"]
    factor: Float[Any, "wells connections"]
    capacity: Float[Any, "wells connections"]
    """Permeability times length, mD m."""
    drainage_radius: Float[Any, "wells connections"]
    reference_depth: Float[Any, " wells"]


def connection_factors(
    completions: Completions, permeability: Float[Array, "3 cells"]
) -> Float[Array, "wells connections"]:
    """Peaceman's well index for anisotropic rock, in cP m3 / (day bar)."""
    k = jnp.maximum(permeability[:, completions.cell], 1e-30)

    def turned(values: Array, turn: int) -> Array:
        return jnp.take_along_axis(values, (completions.axis[None] + turn) % 3, axis=0)[0]

    def given_or(given: Array, default: Array) -> Array:
        return jnp.where(jnp.isnan(given), default, given)

    k1, k2 = turned(k, 1), turned(k, 2)
    length, d1, d2 = (turned(completions.size, turn) for turn in range(3))
    ratio = jnp.sqrt(k2 / k1)
    peaceman = 0.28 * jnp.sqrt(ratio * d1**2 + d2**2 / ratio) / (jnp.sqrt(ratio) + 1 / jnp.sqrt(ratio))
    resistance = jnp.log(given_or(completions.drainage_radius, peaceman) / completions.radius) + completions.skin
    capacity = given_or(completions.capacity, jnp.sqrt(k1 * k2) * length)
    return given_or(completions.factor, 2 * jnp.pi * DARCY * capacity / resistance)
