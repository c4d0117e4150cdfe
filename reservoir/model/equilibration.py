"""The initial state of a reservoir in hydrostatic and capillary equilibrium (EQUIL and SWATINIT)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir.constants import GRAVITY
from reservoir.properties import OIL, WATER, OilWater, ReservoirState, SaturationTable

_RUNGE_KUTTA_STEPS = 8
"""The steps over a fluid column. A liquid's density varies so little that a few steps of fourth order suffice."""
_BISECTIONS = 56
"""The halvings of the saturation range, which are enough to reach the 53 bits of double precision."""
_MIN_SCALABLE_CAPILLARY_PRESSURE = 1e-5
"""The capillary pressure, in bar, below which a curve is not scaled to meet a given saturation."""
_SATURATION_TOLERANCE = 1e-6
"""A cell this close to its maximum water saturation counts as full of water, which allows for rounded input."""


class EquilibrationDatum(NamedTuple):
    """The datum and the oil-water contact of the keyword EQUIL, for each cell or for all cells."""

    depth: Float[Any, "*cells"]
    """The depth of the datum, in m."""
    pressure: Float[Any, "*cells"]
    """The pressure at the datum, in bar: the oil's if the datum is above the contact, and otherwise the water's."""
    contact_depth: Float[Any, "*cells"]
    """The depth of the oil-water contact, in m."""
    contact_capillary_pressure: Float[Any, "*cells"]
    """The capillary pressure at the contact, in bar."""


def _integrate_hydrostatic_pressure(
    fluid: OilWater, phase: int, pressure: Array, depth: Array, to_depth: Array
) -> Array:
    """Return the pressure at `to_depth` in a static column of one phase that has `pressure` at `depth`.

    The classical Runge-Kutta method integrates dp/dz = g * density(p).
    """
    liquid = fluid.water if phase == WATER else fluid.oil
    height = (to_depth - depth) / _RUNGE_KUTTA_STEPS

    def compute_rise(p: Array) -> Array:
        return height * GRAVITY * fluid.surface_density(phase) * liquid.at(p).inverse_volume_factor

    def take_step(_: int, p: Array) -> Array:
        k1 = compute_rise(p)
        k2 = compute_rise(p + k1 / 2)
        k3 = compute_rise(p + k2 / 2)
        return p + (k1 + 2 * k2 + 2 * k3 + compute_rise(p + k3)) / 6

    return lax.fori_loop(0, _RUNGE_KUTTA_STEPS, take_step, pressure + jnp.zeros_like(height))


def _compute_phase_pressures(fluid: OilWater, depth: Array, datum: EquilibrationDatum) -> tuple[Array, Array]:
    """Compute the hydrostatic pressures of water and of oil, in bar, at the depth of each cell."""
    datum = EquilibrationDatum(*(jnp.broadcast_to(values, depth.shape) for values in datum))
    oil_at_contact = jnp.where(
        datum.depth <= datum.contact_depth,
        _integrate_hydrostatic_pressure(fluid, OIL, datum.pressure, datum.depth, datum.contact_depth),
        _integrate_hydrostatic_pressure(fluid, WATER, datum.pressure, datum.depth, datum.contact_depth)
        + datum.contact_capillary_pressure,
    )
    water_at_contact = oil_at_contact - datum.contact_capillary_pressure
    return (
        _integrate_hydrostatic_pressure(fluid, WATER, water_at_contact, datum.contact_depth, depth),
        _integrate_hydrostatic_pressure(fluid, OIL, oil_at_contact, datum.contact_depth, depth),
    )


def _invert_capillary_pressure(table: SaturationTable, capillary_pressure: Array, low: Array, high: Array) -> Array:
    """Find by bisection the water saturation between `low` and `high` that has a given capillary pressure."""

    def halve(_: int, interval: tuple[Array, Array]) -> tuple[Array, Array]:
        lower, upper = interval
        middle = (lower + upper) / 2
        is_above_middle = table.at(middle).capillary_pressure > capillary_pressure
        return jnp.where(is_above_middle, middle, lower), jnp.where(is_above_middle, upper, middle)

    saturation, _ = lax.fori_loop(0, _BISECTIONS, halve, (low, high))
    return saturation


@jax.jit
def equilibrate(fluid: OilWater, depth: Float[Array, " cells"], datum: EquilibrationDatum) -> ReservoirState:
    """Compute each cell's pressure and saturation in hydrostatic and capillary equilibrium, at one depth in m."""
    water_pressure, oil_pressure = _compute_phase_pressures(fluid, depth, datum)
    connate, max_saturation = (jnp.broadcast_to(end, depth.shape) for end in fluid.saturation_table.saturation_range())
    max_pc = fluid.saturation_table.at(connate).capillary_pressure
    min_pc = fluid.saturation_table.at(max_saturation).capillary_pressure
    # Without a slope in the capillary pressure, the contact is sharp.
    is_water_zone = jnp.where(max_pc > min_pc, oil_pressure - water_pressure < min_pc, depth > datum.contact_depth)
    saturation = jnp.where(
        max_pc > min_pc,
        _invert_capillary_pressure(fluid.saturation_table, oil_pressure - water_pressure, connate, max_saturation),
        connate,
    )
    # Where water is the continuous phase, the oil's pressure follows the water's.
    return ReservoirState(
        pressure=jnp.where(is_water_zone, water_pressure + min_pc, oil_pressure),
        saturation=jnp.where(is_water_zone, max_saturation, saturation),
    )


@jax.jit
def equilibrate_with_saturation(
    fluid: OilWater, depth: Float[Array, " cells"], datum: EquilibrationDatum, given_saturation: Float[Array, " cells"]
) -> tuple[ReservoirState, Float[Array, " cells"]]:
    """Equilibrate with given water saturations above the free-water level, as the keyword SWATINIT asks.

    Returns:
        The state, and the factor on each cell's capillary pressure curve that keeps the state at rest.
    """
    water_pressure, oil_pressure = _compute_phase_pressures(fluid, depth, datum)
    connate, max_saturation = (jnp.broadcast_to(end, depth.shape) for end in fluid.saturation_table.saturation_range())
    min_pc = fluid.saturation_table.at(max_saturation).capillary_pressure
    has_slope = fluid.saturation_table.at(connate).capillary_pressure > min_pc
    is_free_water = jnp.where(has_slope, oil_pressure < water_pressure, depth > datum.contact_depth)
    saturation_above = jnp.where(has_slope, jnp.clip(given_saturation, connate, 1), connate)
    saturation = jnp.where(is_free_water, max_saturation, saturation_above)
    unscaled_pc = fluid.saturation_table.at(saturation).capillary_pressure
    is_scaled = has_slope & ~is_free_water & (unscaled_pc > _MIN_SCALABLE_CAPILLARY_PRESSURE)
    factor = jnp.where(is_scaled, (oil_pressure - water_pressure) / jnp.where(is_scaled, unscaled_pc, 1.0), 1.0)
    is_full_of_water = saturation >= max_saturation - _SATURATION_TOLERANCE
    pressure = jnp.where(is_full_of_water, water_pressure + factor * min_pc, oil_pressure)
    return ReservoirState(pressure, saturation), factor
