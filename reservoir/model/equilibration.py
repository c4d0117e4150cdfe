"""The initial state in hydrostatic and capillary equilibrium."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir.constants import GRAVITY
from reservoir.model.reservoir import State
from reservoir.properties import Fluid, Liquid, SaturationTable, surface_density

_RUNGE_KUTTA_STEPS = 8
_BISECTIONS = 56
_LEAST_SCALABLE = 1e-5
"""A capillary pressure, in bar, below which a curve is not scaled to meet a given saturation."""


class Datum(NamedTuple):
    """For each cell, or for all. The pressure is the oil's if its depth is above the contact, else the water's."""

    depth: Float[Any, "*cells"]
    pressure: Float[Any, "*cells"]
    contact_depth: Float[Any, "*cells"]
    contact_capillary_pressure: Float[Any, "*cells"]


def _column(liquid: Liquid, pressure: Array, depth: Array, to: Array) -> Array:
    """The pressure at depths `to` in a still column that has `pressure` at `depth`."""
    h = (to - depth) / _RUNGE_KUTTA_STEPS

    def rise(p: Array) -> Array:
        return h * GRAVITY * surface_density(liquid) * liquid.at(p)[0]

    def step(_: int, p: Array) -> Array:
        k1 = rise(p)
        k2 = rise(p + k1 / 2)
        k3 = rise(p + k2 / 2)
        return p + (k1 + 2 * k2 + 2 * k3 + rise(p + k3)) / 6

    return lax.fori_loop(0, _RUNGE_KUTTA_STEPS, step, pressure + jnp.zeros_like(h))


def _columns(fluid: Fluid, depth: Array, datum: Datum) -> tuple[Array, Array]:
    """The pressures of water and of oil."""
    datum = Datum(*(jnp.broadcast_to(values, depth.shape) for values in datum))
    oil_at_contact = jnp.where(
        datum.depth <= datum.contact_depth,
        _column(fluid.oil, datum.pressure, datum.depth, datum.contact_depth),
        _column(fluid.water, datum.pressure, datum.depth, datum.contact_depth) + datum.contact_capillary_pressure,
    )
    return (
        _column(fluid.water, oil_at_contact - datum.contact_capillary_pressure, datum.contact_depth, depth),
        _column(fluid.oil, oil_at_contact, datum.contact_depth, depth),
    )


def _saturation_at(table: SaturationTable, capillary_pressure: Array, low: Array, high: Array) -> Array:
    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        wetter = table.at(middle)[2] > capillary_pressure
        return jnp.where(wetter, middle, ends[0]), jnp.where(wetter, ends[1], middle)

    return lax.fori_loop(0, _BISECTIONS, halve, (low, high))[0]


@jax.jit
def equilibrate(fluid: Fluid, depth: Float[Array, " cells"], datum: Datum) -> State:
    """The state at one depth in each cell."""
    water, oil = _columns(fluid, depth, datum)
    low, high = (jnp.broadcast_to(end, depth.shape) for end in fluid.table.ends())
    most, least = fluid.table.at(low)[2], fluid.table.at(high)[2]
    # Without a slope in the capillary pressure, the contact is sharp.
    flooded = jnp.where(most > least, oil - water < least, depth > datum.contact_depth)
    saturation = jnp.where(most > least, _saturation_at(fluid.table, oil - water, low, high), low)
    # Where water is the continuous phase, the oil's pressure follows it.
    return State(jnp.where(flooded, water + least, oil), jnp.where(flooded, high, saturation))


@jax.jit
def hold_saturation(
    fluid: Fluid, depth: Float[Array, " cells"], datum: Datum, wanted: Float[Array, " cells"]
) -> tuple[State, Float[Array, " cells"]]:
    """The state with given saturations above the free water, and the factors on Pc that hold it still."""
    water, oil = _columns(fluid, depth, datum)
    low, high = (jnp.broadcast_to(end, depth.shape) for end in fluid.table.ends())
    least = fluid.table.at(high)[2]
    sloping = fluid.table.at(low)[2] > least
    free_water = jnp.where(sloping, oil < water, depth > datum.contact_depth)
    saturation = jnp.where(free_water, high, jnp.where(sloping, jnp.clip(wanted, low, 1), low))
    unscaled = fluid.table.at(saturation)[2]
    scaled = sloping & ~free_water & (unscaled > _LEAST_SCALABLE)
    factor = jnp.where(scaled, (oil - water) / jnp.where(scaled, unscaled, 1.0), 1.0)
    return State(jnp.where(saturation >= high - 1e-6, water + factor * least, oil), saturation), factor
