"""Chokes: the valve equation of IEC 60534-2-1 for gas and liquid that flow without slip.

With the drop x as a share of the inlet pressure, the gas's expansion factor is Y = 1 - x / (3 x_c). The flow is
critical from the x at which it is greatest: x_c for gas alone, more with liquid, and never for liquid alone.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from network.fluids import Phases

_KV_PER_CV, _WATER = 0.865, 999.1
_LEAST_DROP = 1e-3
"""Bar. A choke that should take less is far beyond open, and its opening only stays finite."""


class Chokes(NamedTuple):
    """Cv, in US gallons a minute at 1 psi, is linear between the points of its curve."""

    opening: Float[Any, "points chokes"]
    cv: Float[Any, "points chokes"]
    critical_ratio: Float[Any, " chokes"]
    """x_c."""


def _along(x: Array, knots: Array, values: Array) -> Array:
    line = partial(jnp.interp, left="extrapolate", right="extrapolate")
    return jax.vmap(line, (0, 1, 1))(x, knots, values)


def cv_at(chokes: Chokes, opening: Array) -> Array:
    """At a fraction of full travel."""
    return _along(opening, chokes.opening, chokes.cv)


def liquid_drop(inlet: Phases, cv: Array) -> Array:
    """The drop in bar if nothing expanded."""
    mixed = inlet.mixed
    return mixed.density / _WATER * (mixed.rate / (24 * _KV_PER_CV * cv)) ** 2


def useful_drop(inlet: Phases, critical_ratio: Array, pressure: Array, drop: Array) -> tuple[Array, Array]:
    """What a drop from `pressure` is worth against `liquid_drop`, and whether the flow is critical."""
    if inlet.gas is None:
        return drop, jnp.zeros(drop.shape, bool)
    gas = inlet.gas_fraction
    # The flow is greatest where (1 - gas) Y^3 + 3 gas Y = 2 gas. It is level there, so Y needs no derivative.
    ratio = lax.stop_gradient(jnp.clip(gas, 1e-12, 1 - 1e-6))
    ratio /= 1 - ratio
    root = jnp.exp(jnp.log(ratio + jnp.sqrt(ratio**2 + ratio**3)) / 3)
    span = 3 * critical_ratio * jnp.maximum(pressure, 0.1)
    most = jnp.where(gas > 1e-12, span * (1 - root + ratio / root), jnp.inf)
    drop, critical = jnp.minimum(drop, most), drop > most
    return drop / (gas / jnp.maximum(1 - drop / span, 1e-4) ** 2 + 1 - gas), critical


def opening_for(chokes: Chokes, inlet: Phases, pressure: Array, drop: Array) -> Array:
    """The opening at which a stream loses `drop`; above 1 if even the open choke takes more."""
    useful, _ = useful_drop(inlet, chokes.critical_ratio, pressure, jnp.maximum(drop, _LEAST_DROP))
    return _along(jnp.sqrt(liquid_drop(inlet, jnp.ones(())) / useful), chokes.cv, chokes.opening)
