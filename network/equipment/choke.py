"""Chokes, by the valve equation of IEC 60534-2-1 for gas and liquid that flow without slip.

With the pressure drop x as a share of the inlet pressure, the gas's expansion factor is Y = 1 - x / (3 x_c). The flow
is critical from the x at which it is greatest: x_c for gas alone, more with liquid, and never for liquid alone. The
choke's equation is `compute_effective_drop` = `compute_incompressible_drop`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from network.fluids import Phases

_KV_PER_CV = 0.865
_WATER_DENSITY = 999.1
"""The density in kg/m3 of the water for which flow coefficients are defined."""
_HOURS_PER_DAY = 24
_MIN_DROP = 1e-3
"""A floor in bar on the drop. A choke that should take less is far beyond fully open; its opening only stays finite."""
_MIN_INLET_PRESSURE = 0.1
"""A floor in bar on the inlet pressure, since an iteration may pass through zero."""
_MIN_GAS_FRACTION = 1e-12
_MAX_GAS_FRACTION = 1 - 1e-6
"""The range of gas fractions in which the formula for the critical drop is finite."""
_MIN_EXPANSION_FACTOR = 1e-4
"""A floor on Y, which a stream with almost no gas would otherwise take to zero."""


class Chokes(NamedTuple):
    """The flow characteristics of chokes. Cv is linear in the opening between the points of each choke's curve."""

    opening: Float[Any, "points chokes"]
    """The opening at each point, as a fraction of full travel."""
    cv: Float[Any, "points chokes"]
    """The flow coefficient at each point, in US gallons a minute at 1 psi."""
    critical_ratio: Float[Any, " chokes"]
    """x_c: the drop, as a share of the inlet pressure, at which gas alone turns critical."""


def _interpolate_by_choke(x: Array, knots: Array, values: Array) -> Array:
    """Interpolate each choke's own curve (a column of `knots` and `values`) linearly, and extrapolate beyond it."""
    widths = knots[1:] - knots[:-1]
    slopes = jnp.where(widths > 0, (values[1:] - values[:-1]) / jnp.where(widths > 0, widths, 1.0), 0.0)
    # A curve has few points, so trying every segment compiles and runs faster than searching for the right one.
    segments = jnp.arange(len(widths))[:, None]
    is_holding = segments == (x >= knots[1:-1]).sum(0)
    return jnp.where(is_holding, values[:-1] + slopes * (x - knots[:-1]), 0.0).sum(0)


def interpolate_cv(chokes: Chokes, opening: Array) -> Array:
    """Return each choke's flow coefficient Cv at an opening, which is a fraction of full travel."""
    return _interpolate_by_choke(opening, chokes.opening, chokes.cv)


def compute_incompressible_drop(inlet: Phases, cv: Array) -> Array:
    """Return the drop in bar across a flow coefficient `cv` if the gas did not expand: SG (Q / Kv)^2, Q in m3/h."""
    mixture = inlet.mixed
    return mixture.density / _WATER_DENSITY * (mixture.rate / (_HOURS_PER_DAY * _KV_PER_CV * cv)) ** 2


def compute_effective_drop(inlet: Phases, critical_ratio: Array, pressure: Array, drop: Array) -> tuple[Array, Array]:
    """Convert an actual pressure drop to the incompressible drop that would pass the same flow.

    Args:
        inlet: The stream at the choke's inlet.
        critical_ratio: The choke's x_c.
        pressure: The inlet pressure in bar.
        drop: The actual drop in bar.

    Returns:
        The effective drop in bar, which stops growing once the flow is critical; and whether the flow is critical.
    """
    if inlet.gas is None:
        return drop, jnp.zeros(drop.shape, bool)
    gas = inlet.gas_fraction
    # The flow is greatest where (1 - gas) Y^3 + 3 gas Y = 2 gas, a cubic that Cardano's formula solves. The flow is
    # stationary there, so Y needs no derivative.
    gas_liquid_ratio = lax.stop_gradient(jnp.clip(gas, _MIN_GAS_FRACTION, _MAX_GAS_FRACTION))
    gas_liquid_ratio /= 1 - gas_liquid_ratio
    cube_root = jnp.exp(jnp.log(gas_liquid_ratio + jnp.sqrt(gas_liquid_ratio**2 + gas_liquid_ratio**3)) / 3)
    drop_at_zero_y = 3 * critical_ratio * jnp.maximum(pressure, _MIN_INLET_PRESSURE)
    critical_drop = jnp.where(
        gas > _MIN_GAS_FRACTION, drop_at_zero_y * (1 - cube_root + gas_liquid_ratio / cube_root), jnp.inf
    )
    capped_drop = jnp.minimum(drop, critical_drop)
    is_critical = drop > critical_drop
    expansion_factor = jnp.maximum(1 - capped_drop / drop_at_zero_y, _MIN_EXPANSION_FACTOR)
    return capped_drop / (gas / expansion_factor**2 + 1 - gas), is_critical


def find_choke_opening(chokes: Chokes, inlet: Phases, pressure: Array, drop: Array) -> Array:
    """Return the opening at which a stream loses `drop` bar from an inlet pressure of `pressure` bar.

    The opening is a fraction of full travel, and is above 1 if even the fully open choke takes a larger drop.
    """
    effective_drop, _ = compute_effective_drop(inlet, chokes.critical_ratio, pressure, jnp.maximum(drop, _MIN_DROP))
    cv = jnp.sqrt(compute_incompressible_drop(inlet, jnp.ones(())) / effective_drop)
    return _interpolate_by_choke(cv, chokes.cv, chokes.opening)
