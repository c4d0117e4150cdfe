"""The limits on one Newton iteration's change of a cell, which all fluid systems share."""

import jax.numpy as jnp
from jaxtyping import Array

MAX_SATURATION_CHANGE = 0.2
"""The Appleyard chop on one Newton iteration. Longer steps overshoot the bends of the fractional flow curve."""
_MAX_RELATIVE_PRESSURE_CHANGE = 0.3
"""The limit on one Newton iteration's change of pressure, as a share of the pressure. It trades speed for safety."""
_MIN_PRESSURE_SCALE = 10.0
"""The pressure, in bar, that stands in for lower ones in that limit, so that a pressure near zero can still move."""


def limit_pressure_change(pressure: Array, change: Array) -> Array:
    """Return a change of pressure, in bar, that is cut to a share of each cell's pressure."""
    max_change = _MAX_RELATIVE_PRESSURE_CHANGE * jnp.maximum(jnp.abs(pressure), _MIN_PRESSURE_SCALE)
    return jnp.clip(change, -max_change, max_change)
