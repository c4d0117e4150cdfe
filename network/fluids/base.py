"""Streams of oil, water and gas, the protocol of a network's fluid model, and the model without gas."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array

GRAVITY = 9.80665
"""The standard acceleration of gravity in m/s2."""
PASCALS_PER_BAR = 1e5
SECONDS_PER_DAY = 86400.0
PASCAL_SECONDS_PER_CENTIPOISE = 1e-3

_TRACE_OIL_RATE = 1e-6
"""An oil rate in m3/day that is added when liquids are mixed, so that a pipe without flow has a defined density."""
_MIN_FLOWING_RATE = 1e-7
"""A total surface rate in m3/day below which a stream is rounding error, and counts as not flowing."""
_OIL_SPECIFIC_HEAT = 2000
_WATER_SPECIFIC_HEAT = 4000
_GAS_SPECIFIC_HEAT = 2400
"""Typical specific heat capacities in J/kg/K. They are taken to be independent of pressure and temperature."""


class Liquid(Protocol):
    """The PVT model of one liquid without dissolved gas, as a pytree. The reservoir's liquids satisfy it."""

    @property
    def surface_density(self) -> Array:
        """The density at surface conditions in kg/m3."""

    def at(self, pressure: Array) -> tuple[Array, Array]:
        """Return 1/B and 1/(B mu) at a pressure in bar, for formation volume factor B and viscosity mu in cP."""


class Mixture(NamedTuple):
    """A stream at local pressure and temperature, treated as one homogeneous fluid."""

    rate: Array
    """The in-situ volumetric rate in m3/day."""
    density: Array
    """The density in kg/m3."""
    viscosity: Array
    """The dynamic viscosity in Pa s."""


class OilWaterStream(NamedTuple):
    """A stream without gas: the PVT models of oil and water, and their surface rates in m3/day."""

    oil: Liquid
    water: Liquid
    oil_rate: Array
    water_rate: Array

    def at(self, pressure: Array) -> Mixture:
        """Return the mixture at a pressure in bar, with density and viscosity averaged by in-situ volume.

        A negative pressure counts as zero. A negative rate keeps its sign in the mixture's rate, but has no weight in
        the averages.
        """
        pressure = jnp.maximum(pressure, 0.0)
        rate = volume = mass = volume_times_viscosity = jnp.zeros(())
        liquids = ((self.oil, self.oil_rate, _TRACE_OIL_RATE), (self.water, self.water_rate, 0.0))
        for liquid, surface_rate, trace_rate in liquids:
            inverse_fvf, inverse_fvf_viscosity = liquid.at(pressure)
            weight = jnp.where(surface_rate < 0, 0.0, surface_rate) + trace_rate
            rate += surface_rate / inverse_fvf
            volume += weight / inverse_fvf
            mass += weight * liquid.surface_density
            volume_times_viscosity += weight / inverse_fvf_viscosity
        return Mixture(rate, mass / volume, PASCAL_SECONDS_PER_CENTIPOISE * volume_times_viscosity / volume)


class Rates(NamedTuple):
    """The rates of oil, water and gas in m3/day at surface conditions."""

    oil: Array
    water: Array
    gas: Array

    @property
    def is_flowing(self) -> Array:
        """Whether the total rate, in either direction, is more than rounding error."""
        return abs(self.oil + self.water + self.gas) > _MIN_FLOWING_RATE


class Phases(NamedTuple):
    """The liquid and the free gas of a stream at local pressure and temperature."""

    liquid: Mixture
    """Oil with its dissolved gas and water, as one liquid."""
    gas: Mixture | None = None
    """The free gas, or None for a fluid model that has no gas."""
    surface_tension: Array | None = None
    """The tension between liquid and gas in N/m, or None for a fluid model that has no gas."""

    @property
    def mixed(self) -> Mixture:
        """The no-slip mixture of liquid and gas, with density and viscosity averaged by in-situ volume."""
        if self.gas is None:
            return self.liquid
        gas_fraction = self.gas_fraction
        return Mixture(
            rate=self.liquid.rate + self.gas.rate,
            density=self.liquid.density + gas_fraction * (self.gas.density - self.liquid.density),
            viscosity=self.liquid.viscosity + gas_fraction * (self.gas.viscosity - self.liquid.viscosity),
        )

    @property
    def gas_fraction(self) -> Array:
        """The free gas's share of the in-situ volumetric rate (the no-slip gas volume fraction)."""
        if self.gas is None:
            return jnp.zeros_like(self.liquid.rate)
        return self.gas.rate / (self.gas.rate + self.liquid.rate)


class FluidModel(Protocol):
    """The PVT model of a network, as a pytree: it turns surface rates into in-situ phases and mass rates."""

    def at(self, rates: Rates, pressure: Array, temperature: Array) -> Phases:
        """Return the phases of a stream at a pressure in bar and a temperature in Celsius.

        The surface rates must not all be zero, since the composition would then be undefined.
        """

    def mass_rates(self, rates: Rates) -> Rates:
        """Return the mass rates in kg/day of oil, water and gas, given their surface rates."""


class DeadLiquids(NamedTuple):
    """The fluid model of a deck's dead oil and water, which release no gas and do not depend on temperature."""

    oil: Liquid
    water: Liquid

    def at(self, rates: Rates, pressure: Array, temperature: Array) -> Phases:
        """Return the single liquid phase at a pressure in bar. The gas rate and the temperature are ignored."""
        return Phases(OilWaterStream(self.oil, self.water, rates.oil, rates.water).at(pressure))

    def mass_rates(self, rates: Rates) -> Rates:
        """Return the mass rates in kg/day of oil and water, and zero for gas."""
        return Rates(rates.oil * self.oil.surface_density, rates.water * self.water.surface_density, 0 * rates.gas)


def compute_heat_capacity_rate(fluid: FluidModel, rates: Rates) -> Array:
    """Return a stream's heat capacity rate in W/K: the sum over its phases of mass rate times specific heat."""
    oil, water, gas = fluid.mass_rates(rates)
    return (_OIL_SPECIFIC_HEAT * oil + _WATER_SPECIFIC_HEAT * water + _GAS_SPECIFIC_HEAT * gas) / SECONDS_PER_DAY
