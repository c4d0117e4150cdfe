"""The initial state of a reservoir in hydrostatic and capillary equilibrium (EQUIL and SWATINIT)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from reservoir.constants import GRAVITY
from reservoir.properties import (
    GAS,
    OIL,
    WATER,
    Fluid,
    OilWater,
    OilWaterGas,
    ReservoirState,
    SaturationTable,
    interpolate,
)

_RUNGE_KUTTA_STEPS = 8
"""The steps over a fluid column. A density varies so little with depth that a few steps of fourth order suffice."""
_BISECTIONS = 56
"""The halvings of the saturation range, which are enough to reach the 53 bits of double precision."""
_MIN_SCALABLE_CAPILLARY_PRESSURE = 1e-5
"""The capillary pressure, in bar, below which a curve is not scaled to meet a given saturation."""
_SATURATION_TOLERANCE = 1e-6
"""A cell this close to its maximum saturation of water or gas counts as full of it, which allows for rounded input."""


class GasContact(NamedTuple):
    """The gas-oil contact of the keyword EQUIL for each cell, and the gas that is dissolved in the oil below it."""

    depth: Float[Any, " cells"]
    """The depth of the gas-oil contact, in m."""
    capillary_pressure: Float[Any, " cells"]
    """The capillary pressure at the contact, in bar."""
    table_depths: Float[Any, "regions rows"]
    """The rising depths of each region's table of dissolved gas, in m."""
    table_values: Float[Any, "regions rows"]
    """The oil's Rs in m3/m3, or else its bubble point in bar, at those depths."""
    region: Int[Any, " cells"]
    """The table that each cell uses."""
    is_bubble_point: Bool[Any, " cells"]
    """Whether the cell's table gives bubble points."""

    def compute_solution_gas(self, fluid: OilWaterGas, depth: Array, pressure: Array) -> Array:
        """Compute the Rs, in m3/m3, of oil without free gas at a depth in m and a pressure in bar."""
        (value,) = interpolate(depth, self.table_depths, (self.table_values,), self.region, extrapolate=False)
        saturated = fluid.compute_saturated_ratio(
            jnp.where(self.is_bubble_point, jnp.minimum(value, pressure), pressure)
        )
        return jnp.where(self.is_bubble_point, saturated, jnp.minimum(value, saturated))


class EquilibrationDatum(NamedTuple):
    """The datum and the contacts of the keyword EQUIL, for each cell or for all cells."""

    depth: Float[Any, "*cells"]
    """The depth of the datum, in m."""
    pressure: Float[Any, "*cells"]
    """The pressure, in bar, of the phase in whose zone the datum lies."""
    contact_depth: Float[Any, "*cells"]
    """The depth of the oil-water contact, in m."""
    contact_capillary_pressure: Float[Any, "*cells"]
    """The capillary pressure at that contact, in bar."""
    gas_contact: GasContact | None = None
    """The gas-oil contact, for a fluid system with a gas phase."""


def _choose_density(fluid: Fluid, phase: int, datum: EquilibrationDatum) -> Callable[[Array, Array], Array]:
    """Return the density of one phase in kg/m3, as a function of the depth in m and the phase's pressure in bar."""

    def compute_density(depth: Array, pressure: Array) -> Array:
        if isinstance(fluid, OilWater):
            liquid = fluid.water if phase == WATER else fluid.oil
            return fluid.surface_density(phase) * liquid.at(pressure).inverse_volume_factor
        assert datum.gas_contact is not None
        ratio = datum.gas_contact.compute_solution_gas(fluid, depth, pressure)
        water, oil, gas = fluid.surface_densities
        return (water, oil + ratio * gas, gas)[phase] / fluid.formation_volume_factors(pressure, ratio)[phase]

    return compute_density


def _integrate_hydrostatic_pressure(
    compute_density: Callable[[Array, Array], Array], pressure: Array, depth: Array, to_depth: Array
) -> Array:
    """Return the pressure at `to_depth` in a static column of one phase that has `pressure` at `depth`.

    The classical Runge-Kutta method integrates dp/dz = g * density(z, p).
    """
    height = (to_depth - depth) / _RUNGE_KUTTA_STEPS

    def take_step(step: int, p: Array) -> Array:
        def compute_rise(position: float, p: Array) -> Array:
            return height * GRAVITY * compute_density(depth + (step + position) * height, p)

        k1 = compute_rise(0, p)
        k2 = compute_rise(0.5, p + k1 / 2)
        k3 = compute_rise(0.5, p + k2 / 2)
        return p + (k1 + 2 * k2 + 2 * k3 + compute_rise(1, p + k3)) / 6

    return lax.fori_loop(0, _RUNGE_KUTTA_STEPS, take_step, pressure + jnp.zeros_like(height))


def _compute_phase_pressures(fluid: Fluid, depth: Array, datum: EquilibrationDatum) -> list[Array]:
    """Compute the hydrostatic pressure of each phase, in bar, at the depth of each cell."""
    datum_depth, datum_pressure, contact_depth, contact_pc = (jnp.broadcast_to(each, depth.shape) for each in datum[:4])

    def integrate(phase: int, pressure: Array, start: Array, stop: Array) -> Array:
        return _integrate_hydrostatic_pressure(_choose_density(fluid, phase, datum), pressure, start, stop)

    # The oil's column starts at the datum, or at the contact that is nearest to a datum in the water or in the gas.
    is_in_water = datum_depth > contact_depth
    oil_depth = jnp.where(is_in_water, contact_depth, datum_depth)
    from_water = integrate(WATER, datum_pressure, datum_depth, oil_depth) + contact_pc
    oil_pressure = jnp.where(is_in_water, from_water, datum_pressure)
    gas = datum.gas_contact
    if gas is not None:
        is_in_gas = ~is_in_water & (datum_depth < gas.depth)
        from_gas = integrate(GAS, datum_pressure, datum_depth, jnp.where(is_in_gas, gas.depth, datum_depth))
        oil_depth = jnp.where(is_in_gas, gas.depth, oil_depth)
        oil_pressure = jnp.where(is_in_gas, from_gas - gas.capillary_pressure, oil_pressure)
    water_at_contact = integrate(OIL, oil_pressure, oil_depth, contact_depth) - contact_pc
    pressures = [
        integrate(WATER, water_at_contact, contact_depth, depth),
        integrate(OIL, oil_pressure, oil_depth, depth),
    ]
    if gas is not None:
        gas_at_contact = integrate(OIL, oil_pressure, oil_depth, gas.depth) + gas.capillary_pressure
        pressures.append(integrate(GAS, gas_at_contact, gas.depth, depth))
    return pressures


def _bisect(is_below_root: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Find by bisection the saturation between `low` and `high` above which a condition no longer holds."""

    def halve(_: int, interval: tuple[Array, Array]) -> tuple[Array, Array]:
        lower, upper = interval
        middle = (lower + upper) / 2
        is_below = is_below_root(middle)
        return jnp.where(is_below, middle, lower), jnp.where(is_below, upper, middle)

    saturation, _ = lax.fori_loop(0, _BISECTIONS, halve, (low, high))
    return saturation


class _CapillaryCurve:
    """The capillary pressure of one saturation table in every cell, with its two ends.

    Attributes:
        min_saturation: The table's lowest saturation of water or of gas.
        max_saturation: The table's highest saturation.
        full_pressure: The capillary pressure at the highest saturation, in bar.
        has_slope: Whether the capillary pressure differs between the ends. Otherwise a contact is sharp.
    """

    def __init__(self, table: SaturationTable, depth: Array) -> None:
        self._table = table
        self.min_saturation, self.max_saturation = (jnp.broadcast_to(x, depth.shape) for x in table.saturation_range())
        self.full_pressure = self.at(self.max_saturation)
        self.has_slope = self.at(self.min_saturation) != self.full_pressure

    def at(self, saturation: Array) -> Array:
        """Return the capillary pressure at a saturation, in bar."""
        return self._table.at(saturation).capillary_pressure

    def is_full(self, saturation: Array) -> Array:
        """Return whether a saturation is the table's highest."""
        return saturation >= self.max_saturation - _SATURATION_TOLERANCE


def _add_gas(
    fluid: OilWaterGas, depth: Array, contact: GasContact, pressures: list[Array], liquids: ReservoirState
) -> ReservoirState:
    """Return the state of three phases, given their hydrostatic pressures and the equilibrium of water and oil alone.

    Where the transition zones of gas and water overlap, a cell has no oil, and the two capillary pressures add up.
    """
    water_pressure, oil_pressure, gas_pressure = pressures
    water = _CapillaryCurve(fluid.saturation_table, depth)
    gas = _CapillaryCurve(fluid.gas_table, depth)
    in_transition = _bisect(lambda sg: gas.at(sg) < gas_pressure - oil_pressure, gas.min_saturation, gas.max_saturation)
    is_gas_zone = jnp.where(gas.has_slope, gas_pressure - oil_pressure > gas.full_pressure, depth < contact.depth)
    gas_saturation = jnp.where(
        is_gas_zone, gas.max_saturation, jnp.where(gas.has_slope, in_transition, gas.min_saturation)
    )
    has_no_oil = gas_saturation + liquids.saturation > 1 + _SATURATION_TOLERANCE
    beside_gas = _bisect(
        lambda sw: water.at(sw) + gas.at(1 - sw) > gas_pressure - water_pressure,
        water.min_saturation,
        water.max_saturation,
    )
    saturation = jnp.where(has_no_oil, beside_gas, liquids.saturation)
    gas_saturation = jnp.where(has_no_oil, 1 - saturation, jnp.minimum(gas_saturation, 1 - saturation))
    # Where gas is the continuous phase, the oil's pressure follows the gas's.
    follows_gas = (has_no_oil | gas.is_full(gas_saturation)) & ~water.is_full(saturation)
    pressure = jnp.where(follows_gas, gas_pressure - gas.at(gas_saturation), liquids.pressure)
    undersaturated = contact.compute_solution_gas(fluid, depth, pressure)
    ratio = jnp.where(gas_saturation > 0, fluid.compute_saturated_ratio(pressure), undersaturated)
    return ReservoirState(pressure, saturation, gas_saturation, ratio)


def _complete_state(
    fluid: Fluid, depth: Array, datum: EquilibrationDatum, pressures: list[Array], liquids: ReservoirState
) -> ReservoirState:
    """Return the equilibrium of water and oil as it is, or with the gas of a fluid system that has a gas phase."""
    if isinstance(fluid, OilWater):
        return liquids
    assert datum.gas_contact is not None
    return _add_gas(fluid, depth, datum.gas_contact, pressures, liquids)


@jax.jit
def equilibrate(fluid: Fluid, depth: Float[Array, " cells"], datum: EquilibrationDatum) -> ReservoirState:
    """Compute each cell's state in hydrostatic and capillary equilibrium, at one depth in m."""
    pressures = _compute_phase_pressures(fluid, depth, datum)
    needed_pc = pressures[OIL] - pressures[WATER]
    water = _CapillaryCurve(fluid.saturation_table, depth)
    is_water_zone = jnp.where(water.has_slope, needed_pc < water.full_pressure, depth > datum.contact_depth)
    in_transition = _bisect(lambda sw: water.at(sw) > needed_pc, water.min_saturation, water.max_saturation)
    # Where water is the continuous phase, the oil's pressure follows the water's.
    liquids = ReservoirState(
        jnp.where(is_water_zone, pressures[WATER] + water.full_pressure, pressures[OIL]),
        jnp.where(is_water_zone, water.max_saturation, jnp.where(water.has_slope, in_transition, water.min_saturation)),
    )
    return _complete_state(fluid, depth, datum, pressures, liquids)


@jax.jit
def equilibrate_with_saturation(
    fluid: Fluid, depth: Float[Array, " cells"], datum: EquilibrationDatum, given_saturation: Float[Array, " cells"]
) -> tuple[ReservoirState, Float[Array, " cells"]]:
    """Equilibrate with given water saturations above the free-water level, as the keyword SWATINIT asks.

    Returns:
        The state, and the factor on each cell's capillary pressure curve that keeps the state at rest.
    """
    pressures = _compute_phase_pressures(fluid, depth, datum)
    needed_pc = pressures[OIL] - pressures[WATER]
    water = _CapillaryCurve(fluid.saturation_table, depth)
    is_free_water = jnp.where(water.has_slope, needed_pc < 0, depth > datum.contact_depth)
    given_saturation = jnp.clip(given_saturation, water.min_saturation, 1)
    saturation_above = jnp.where(water.has_slope, given_saturation, water.min_saturation)
    saturation = jnp.where(is_free_water, water.max_saturation, saturation_above)
    if isinstance(fluid, OilWaterGas):
        # In a gas cap the water is held by the gas's pressure, which exceeds that of the oil's column.
        gas = _CapillaryCurve(fluid.gas_table, depth)
        needed_pc = jnp.maximum(needed_pc, pressures[GAS] - pressures[WATER] - gas.at(1 - saturation))
        pressures[OIL] = pressures[WATER] + needed_pc
    unscaled_pc = water.at(saturation)
    is_scaled = water.has_slope & ~is_free_water & (unscaled_pc > _MIN_SCALABLE_CAPILLARY_PRESSURE)
    factor = jnp.where(is_scaled, needed_pc / jnp.where(is_scaled, unscaled_pc, 1.0), 1.0)
    pressure = jnp.where(water.is_full(saturation), pressures[WATER] + factor * water.full_pressure, pressures[OIL])
    scaled = fluid._replace(saturation_table=fluid.saturation_table.scale_capillary_pressure(factor))
    return _complete_state(scaled, depth, datum, pressures, ReservoirState(pressure, saturation)), factor
