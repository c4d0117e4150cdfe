"""Black-oil correlations. They were fitted in psia, degrees Fahrenheit and scf/stb, and are written in those."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from network.fluids.base import Mixture, Phases, Rates

LEAST_PRESSURE = 0.1
"""Bar. Below it the properties stay as they are, so that an iteration may pass through."""
_PSI, _SCF_PER_STB = 14.503773773, 5.614583333
_STANDARD_PRESSURE, _STANDARD_TEMPERATURE = 14.696, 519.67
_AIR, _WATER = 1.2229, 999.0
"""kg/m3 at standard conditions."""
_COLDEST_OIL = 70.0
"""Beggs and Robinson had no data below this, and their formula runs away there."""
_LN10 = 2.302585092994046


def _power(base: Array, exponent: Array | float) -> Array:
    # A third of the cost of `**` on a CPU.
    return jnp.exp(exponent * jnp.log(base))


def z_factor(reduced_pressure: Array, reduced_temperature: Array) -> Array:
    """Dranchuk and Abou-Kassem's fit of the Standing-Katz chart, solved for the reduced density."""

    def excess(density: Array, target: Array, t: Array) -> Array:
        first = 0.3265 + t * (-1.07 + t * t * (-0.5339 + t * (0.01569 - 0.05165 * t)))
        shared, square = t * (-0.7361 + 0.1844 * t), density * density
        tail = 0.6134 * t**3 * (1 + 0.721 * square) * jnp.exp(-0.721 * square)
        return (
            density * (1 + first * density + square * (0.5475 + shared + tail - 0.1056 * shared * square * density))
            - target
        )

    def improve(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        value, slope = jax.jvp(lambda x: excess(x, *fixed), (carry[0],), (jnp.ones_like(carry[0]),))
        return jnp.clip(carry[0] - value / slope, 0.5 * carry[0], carry[0] + 0.5), slope

    given = 0.27 * reduced_pressure / reduced_temperature, 1 / reduced_temperature
    fixed = lax.stop_gradient(given)
    guess = fixed[0] / jnp.maximum(0.8, 0.55 + 0.3 * fixed[0])
    density, slope = lax.fori_loop(0, 6, improve, (guess, guess))
    return given[0] / (density - excess(density, *given) / slope)


class Properties(NamedTuple):
    """Volume factors, viscosities in cP, and the gas in solution in m3 for each m3 of oil."""

    solution_gas: Array
    oil_volume: Array
    oil_viscosity: Array
    z: Array
    gas_volume: Array
    gas_viscosity: Array
    water_volume: Array
    water_viscosity: Array
    oil_tension: Array
    """Against gas, N/m."""


class BlackOil(NamedTuple):
    """One oil, its gas and a brine."""

    oil_density: Array
    """kg/m3 at the surface."""
    gas_gravity: Array
    salinity: Array
    """By mass."""
    oil_compressibility: Array
    """Per bar, above the bubble point."""

    @property
    def _api(self) -> Array:
        return 141.5 * _WATER / self.oil_density - 131.5

    def masses(self, rates: Rates) -> Rates:
        """See `Fluid`. The brine's density is McCain's."""
        salt = 100 * self.salinity
        water = 16.018463 * (62.368 + salt * (0.438603 + 1.60074e-3 * salt))
        return Rates(rates.oil * self.oil_density, rates.water * water, rates.gas * _AIR * self.gas_gravity)

    def _solubility(self, temperature: Array) -> Array:
        return jnp.exp(_LN10 * (0.0125 * self._api - 0.00091 * (1.8 * temperature + 32)))

    def bubble_point(self, gas_oil_ratio: Array, temperature: Array) -> Array:
        """Standing's, bar."""
        richness = _power((_SCF_PER_STB * gas_oil_ratio + 1e-9) / self.gas_gravity, 0.83)
        return 18.2 * (richness / self._solubility(temperature) - 1.4) / _PSI

    def _oil(self, gas_oil_ratio: Array, pressure: Array, temperature: Array) -> tuple[Array, ...]:
        """Standing's solution gas and volume factor; the viscosity of Beggs and Robinson, then Petrosky and Farshad."""
        api, t = self._api, 1.8 * temperature + 32
        most = self.gas_gravity * _power((_PSI * pressure / 18.2 + 1.4) * self._solubility(temperature), 1 / 0.83)
        solution = jnp.minimum(most, _SCF_PER_STB * gas_oil_ratio)
        above = jnp.maximum(pressure - jnp.maximum(self.bubble_point(gas_oil_ratio, temperature), 1.0), 0)
        swelling = solution * jnp.sqrt(self.gas_gravity * _WATER / self.oil_density) + 1.25 * t
        volume = (0.972 + 1.47e-4 * _power(swelling, 1.175)) * jnp.exp(-self.oil_compressibility * above)
        exponent = jnp.exp(_LN10 * (3.0324 - 0.02023 * api) - 1.163 * jnp.log(jnp.maximum(t, _COLDEST_OIL)))
        log_dead = jnp.log(jnp.exp(_LN10 * exponent) - 1)
        log_live = jnp.log(10.715) - 0.515 * jnp.log(solution + 100) + 5.44 * _power(solution + 150, -0.338) * log_dead
        x = jnp.clip(log_live / _LN10, -0.7, 3)
        stiffening = 1.3449e-3 * _PSI * jnp.exp(_LN10 * (-1.0146 + x * (1.3322 - x * (0.4876 + 1.15036 * x))))
        # Abdul-Majeed and Abu Al-Soof.
        tension = (
            (1.17013 - 1.694e-3 * t) * (38.085 - 0.259 * api) * (0.056379 + 0.94362 * jnp.exp(-3.8491e-3 * solution))
        )
        return solution / _SCF_PER_STB, volume, jnp.exp(log_live) + stiffening * above, 1e-3 * tension

    def _gas(self, p: Array, t: Array) -> tuple[Array, Array, Array]:
        """Sutton's pseudo-critical point, and the viscosity of Lee, Gonzalez and Eakin as McCain gives it."""
        gravity, rankine = self.gas_gravity, t + 459.67
        critical = 756.8 - gravity * (131 + 3.6 * gravity), 169.2 + gravity * (349.5 - 74 * gravity)
        z = z_factor(p / critical[0], jnp.maximum(rankine / critical[1], 1.1))
        volume, weight = z * _STANDARD_PRESSURE * rankine / (_STANDARD_TEMPERATURE * p), 28.97 * gravity
        dilute = (9.379 + 0.01607 * weight) * rankine * jnp.sqrt(rankine) / (209.2 + 19.26 * weight + rankine)
        x = 3.448 + 986.4 / rankine + 0.01009 * weight
        return z, volume, 1e-4 * dilute * jnp.exp(x * _power(1e-3 * _AIR * gravity / volume, 2.447 - 0.2224 * x))

    def _water(self, p: Array, t: Array) -> tuple[Array, Array]:
        """McCain's."""
        salt = 100 * self.salinity
        warm = 1 - 1.0001e-2 + t * (1.33391e-4 + 5.50654e-7 * t)
        squeezed = 1 - p * (1.95301e-9 * t + 3.58922e-7 + p * (1.72834e-13 * t + 2.25341e-10))
        factor = 109.574 + salt * (-8.40564 + salt * (0.313314 + 8.72213e-3 * salt))
        exponent = -1.12166 + salt * (2.63951e-2 + salt * (-6.79461e-4 + salt * (-5.47119e-5 + 1.55586e-6 * salt)))
        return warm * squeezed, factor * _power(t, exponent) * (0.9994 + p * (4.0295e-5 + 3.1062e-9 * p))

    def properties(self, gas_oil_ratio: Array, pressure: Array, temperature: Array) -> Properties:
        """Of oil that has so much gas with it."""
        pressure, temperature = jnp.clip(pressure, LEAST_PRESSURE, 1500), jnp.clip(temperature, 0, 250)
        *oil, tension = self._oil(gas_oil_ratio, pressure, temperature)
        field = _PSI * pressure, 1.8 * temperature + 32
        return Properties(*oil, *self._gas(*field), *self._water(*field), tension)  # type: ignore[call-arg]

    def at(self, rates: Rates, pressure: Array, temperature: Array) -> Phases:
        """See `Fluid`. Oil and water are one liquid, mixed by volume."""
        rates = rates._replace(oil=rates.oil + 1e-9 * (rates.water + 1e-3 * rates.gas))
        local = self.properties(rates.gas / rates.oil, pressure, temperature)
        oil, water = rates.oil * local.oil_volume, rates.water * local.water_volume
        dissolved, share = local.solution_gas * rates.oil, water / (oil + water)
        viscosity = local.oil_viscosity + share * (local.water_viscosity - local.oil_viscosity)
        liquid = Mixture(oil + water, sum(self.masses(rates._replace(gas=dissolved))) / (oil + water), 1e-3 * viscosity)
        free = jnp.maximum(rates.gas - dissolved, 0) * local.gas_volume
        gas = Mixture(free, _AIR * self.gas_gravity / local.gas_volume, 1e-3 * local.gas_viscosity)
        return Phases(liquid, gas, local.oil_tension + share * (0.06 - local.oil_tension))
