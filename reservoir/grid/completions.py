"""The connections between wells and grid cells, and their connection factors by Peaceman's formula."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from reservoir.constants import DARCY

MIN_PERMEABILITY = 1e-30
"""A floor on permeability, in mD, that keeps Peaceman's formula finite in impermeable cells."""
_PEACEMAN_COEFFICIENT = 0.28
"""The coefficient in Peaceman's (1983) equivalent radius for anisotropic rock."""


class Completions(NamedTuple):
    """Every well's connections to the grid, in the order of the well's path.

    All wells are padded to one number of connections, with connection factors of zero. NaN in `factor`,
    `permeability_thickness` or `drainage_radius` asks for the value that follows from the rock, which keeps the
    connection differentiable with respect to permeability.
    """

    cell: Int[Any, "wells connections"]
    """The index of each connection's cell."""
    axis: Int[Any, "wells connections"]
    """The direction in which the well crosses the cell: 0, 1 or 2 for i, j or k."""
    size: Float[Any, "3 wells connections"]
    """The cell's extent along i, j and k (net thickness), in m."""
    radius: Float[Any, "wells connections"]
    """The wellbore's radius, in m."""
    skin: Float[Any, "wells connections"]
    factor: Float[Any, "wells connections"]
    """The connection factor (well index), in cP m3 / (day bar)."""
    permeability_thickness: Float[Any, "wells connections"]
    """Kh: the permeability across the well times the length of well in the cell, in mD m."""
    drainage_radius: Float[Any, "wells connections"]
    """The pressure equivalent radius, in m."""
    reference_depth: Float[Any, " wells"]
    """The depth at which each well's BHP is defined, in m."""


def compute_connection_factors(
    completions: Completions, permeability: Float[Array, "3 cells"]
) -> Float[Array, "wells connections"]:
    """Compute Peaceman's well index, 2 pi Kh / (ln(r0 / rw) + skin), for every connection, in cP m3 / (day bar).

    The permeability is in mD and may be anisotropic. A value that `completions` states is used as it is.
    """
    cell_permeability = jnp.maximum(permeability[:, completions.cell], MIN_PERMEABILITY)

    def take_direction(values: Array, turn: int) -> Array:
        """Pick the value along the well for turn 0, and the values across the well for turns 1 and 2."""
        return jnp.take_along_axis(values, (completions.axis[None] + turn) % 3, axis=0)[0]

    def fill_defaults(given: Array, default: Array) -> Array:
        return jnp.where(jnp.isnan(given), default, given)

    # k1 and k2 are the permeabilities, and d1 and d2 the cell's extents, in the two directions across the well.
    k1 = take_direction(cell_permeability, 1)
    k2 = take_direction(cell_permeability, 2)
    length, d1, d2 = (take_direction(completions.size, turn) for turn in range(3))
    ratio = jnp.sqrt(k2 / k1)
    peaceman_radius = (
        _PEACEMAN_COEFFICIENT * jnp.sqrt(ratio * d1**2 + d2**2 / ratio) / (jnp.sqrt(ratio) + 1 / jnp.sqrt(ratio))
    )
    drainage_radius = fill_defaults(completions.drainage_radius, peaceman_radius)
    resistance = jnp.log(drainage_radius / completions.radius) + completions.skin
    permeability_thickness = fill_defaults(completions.permeability_thickness, jnp.sqrt(k1 * k2) * length)
    return fill_defaults(completions.factor, 2 * jnp.pi * DARCY * permeability_thickness / resistance)
