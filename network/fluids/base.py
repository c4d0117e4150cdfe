"""Streams of oil, water and gas, and what a network needs to know of its fluid."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array

GRAVITY = 9.80665
PASCALS_PER_BAR = 1e5
SECONDS_PER_DAY = 86400.0
_TRICKLE = 1e-6
"""Oil, in m3/day, that gives a still pipe a definite content."""


class Liquid(Protocol):
    """A pytree that gives a liquid's properties."""

    @property
    def surface_density(self) -> Array:
        """kg/m3."""

    def at(self, pressure: Array) -> tuple[Array, Array]:
        """1/B and 1/(B mu) at a pressure in bar, for volume factor B and viscosity mu in cP."""


class Mixture(NamedTuple):
    """A stream at local conditions: m3/day, kg/m3 and Pa s."""

    rate: Array
    density: Array
    viscosity: Array


class Stream(NamedTuple):
    """Two liquids and their surface rates in m3/day."""

    oil: Liquid
    water: Liquid
    oil_rate: Array
    water_rate: Array

    def at(self, pressure: Array) -> Mixture:
        """The mixture at a pressure, with density and viscosity mixed by volume."""
        pressure = jnp.maximum(pressure, 0.0)
        rate = volume = mass = viscous = jnp.zeros(())
        for liquid, surface, trickle in ((self.oil, self.oil_rate, _TRICKLE), (self.water, self.water_rate, 0.0)):
            shrinkage, fluidity = liquid.at(pressure)
            share = jnp.where(surface < 0, 0.0, surface) + trickle
            rate += surface / shrinkage
            volume += share / shrinkage
            mass += share * liquid.surface_density
            viscous += share / fluidity
        return Mixture(rate, mass / volume, 1e-3 * viscous / volume)


class Rates(NamedTuple):
    """Surface m3/day."""

    oil: Array
    water: Array
    gas: Array

    @property
    def flows(self) -> Array:
        """Either way, and by more than rounding."""
        return abs(self.oil + self.water + self.gas) > 1e-7


class Phases(NamedTuple):
    """A stream at local conditions. A fluid that can hold no gas has None for it."""

    liquid: Mixture
    gas: Mixture | None = None
    tension: Array | None = None
    """Between the two, N/m."""

    @property
    def mixed(self) -> Mixture:
        """Both as one, without slip."""
        if self.gas is None:
            return self.liquid
        share, liquid, gas = self.gas_fraction, self.liquid, self.gas
        return Mixture(liquid.rate + gas.rate, *(a + share * (b - a) for a, b in zip(liquid[1:], gas[1:], strict=True)))

    @property
    def gas_fraction(self) -> Array:
        """Of the flowing volume."""
        return (
            jnp.zeros_like(self.liquid.rate) if self.gas is None else self.gas.rate / (self.gas.rate + self.liquid.rate)
        )


class Fluid(Protocol):
    """A pytree that says what becomes of surface rates at a pressure in bar and a temperature in Celsius."""

    def at(self, rates: Rates, pressure: Array, temperature: Array) -> Phases:
        """The rates must not all be zero."""

    def masses(self, rates: Rates) -> Rates:
        """kg/day."""


class DeadLiquids(NamedTuple):
    """A reservoir's oil and water, which release no gas and know no temperature."""

    oil: Liquid
    water: Liquid

    def at(self, rates: Rates, pressure: Array, temperature: Array) -> Phases:
        """See `Fluid`."""
        return Phases(Stream(self.oil, self.water, rates.oil, rates.water).at(pressure))

    def masses(self, rates: Rates) -> Rates:
        """See `Fluid`."""
        return Rates(rates.oil * self.oil.surface_density, rates.water * self.water.surface_density, 0 * rates.gas)


def heat_capacity(fluid: Fluid, rates: Rates) -> Array:
    """W/K."""
    oil, water, gas = fluid.masses(rates)
    return (2000 * oil + 4000 * water + 2400 * gas) / SECONDS_PER_DAY
