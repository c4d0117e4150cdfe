"""Black-oil PVT correlations for oil with dissolved gas, free gas and brine.

The correlations were fitted in psia, degrees Fahrenheit and scf/stb, and are written in those units with their
published coefficients. Arguments and results are in bar, Celsius and m3/m3, unless a name says otherwise.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from network.fluids.base import PASCAL_SECONDS_PER_CENTIPOISE, FluidModel, Mixture, Phases, Rates

_PSI_PER_BAR = 14.503773773
_SCF_PER_STB = 5.614583333
"""A gas-oil ratio of 1 m3/m3 in scf/stb."""
_STANDARD_PRESSURE_PSIA = 14.696
_STANDARD_TEMPERATURE_RANKINE = 519.67
_AIR_DENSITY = 1.2229
_WATER_DENSITY = 999.0
"""The densities of air and of fresh water at standard conditions, in kg/m3."""
_LN10 = 2.302585092994046

_PRESSURE_RANGE = (0.1, 1500)
_TEMPERATURE_RANGE = (0, 250)
"""Outside these ranges, in bar and Celsius, properties stay constant, so that an iteration may pass through."""
_MIN_OIL_FAHRENHEIT = 70.0
"""Beggs and Robinson had no data below this temperature, and their viscosity grows without bound there."""
_MIN_REDUCED_TEMPERATURE = 1.1
"""The z-factor is taken at no lower a pseudo-reduced temperature, which keeps it away from the critical point."""
_Z_FACTOR_ITERATIONS = 6
"""Newton iterations for the z-factor. With the final step, they converge over the whole Standing-Katz chart."""
_GAS_WATER_TENSION = 0.06
"""A typical surface tension between water and gas in N/m."""
_TRACE_OIL_SHARE = 1e-9
"""The share of oil that is added to every stream, so that one of water or gas alone has a finite gas-oil ratio."""


def _power(base: Array, exponent: Array | float) -> Array:
    """Return `base ** exponent` for a positive base, at a third of the cost of `**` on a CPU."""
    return jnp.exp(exponent * jnp.log(base))


def _to_fahrenheit(celsius: Array) -> Array:
    """Convert a temperature from Celsius to Fahrenheit."""
    return 1.8 * celsius + 32


def z_factor(reduced_pressure: Array, reduced_temperature: Array) -> Array:
    """Return the gas compressibility factor z by Dranchuk and Abou-Kassem's fit of the Standing-Katz chart.

    Newton's method solves the fit for the reduced density 0.27 p_r / (z T_r). Only a last Newton step is
    differentiated, which gives the implicit derivative.
    """

    def residual(density: Array, ideal_density: Array, t: Array) -> Array:
        """Return z times the reduced density, less its value for an ideal gas; `t` is 1 / T_r."""
        linear = 0.3265 + t * (-1.07 + t * t * (-0.5339 + t * (0.01569 - 0.05165 * t)))
        shared = t * (-0.7361 + 0.1844 * t)
        square = density * density
        tail = 0.6134 * t**3 * (1 + 0.721 * square) * jnp.exp(-0.721 * square)
        z = 1 + linear * density + square * (0.5475 + shared + tail - 0.1056 * shared * square * density)
        return density * z - ideal_density

    def newton_step(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        density, _slope = carry
        value, slope = jax.jvp(lambda x: residual(x, fixed_ideal, fixed_t), (density,), (jnp.ones_like(density),))
        return jnp.clip(density - value / slope, 0.5 * density, density + 0.5), slope

    ideal_density = 0.27 * reduced_pressure / reduced_temperature
    inverse_temperature = 1 / reduced_temperature
    fixed_ideal, fixed_t = lax.stop_gradient((ideal_density, inverse_temperature))
    guess = fixed_ideal / jnp.maximum(0.8, 0.55 + 0.3 * fixed_ideal)
    density, slope = lax.fori_loop(0, _Z_FACTOR_ITERATIONS, newton_step, (guess, guess))
    return ideal_density / (density - residual(density, ideal_density, inverse_temperature) / slope)


class BlackOilProperties(NamedTuple):
    """The PVT properties at one pressure and temperature. Viscosities are in cP; FVF is formation volume factor."""

    solution_gas: Array
    """The solution gas-oil ratio Rs in m3/m3."""
    oil_fvf: Array
    oil_viscosity: Array
    z: Array
    """The gas compressibility factor."""
    gas_fvf: Array
    gas_viscosity: Array
    water_fvf: Array
    water_viscosity: Array
    oil_tension: Array
    """The surface tension between oil and gas in N/m."""


class BlackOil(NamedTuple):
    """The black-oil fluid model of one oil, its associated gas and a brine, by correlations."""

    oil_density: Array
    """The density of the stock-tank oil in kg/m3."""
    gas_gravity: Array
    """The specific gravity of the gas, with air as 1."""
    salinity: Array
    """The mass fraction of salt in the brine."""
    oil_compressibility: Array
    """The compressibility of the oil above its bubble point, in 1/bar."""

    @property
    def _api_gravity(self) -> Array:
        """The gravity of the stock-tank oil in degrees API."""
        return 141.5 * _WATER_DENSITY / self.oil_density - 131.5

    def mass_rates(self, rates: Rates) -> Rates:
        """Return the mass rates in kg/day of oil, brine and gas. The brine's density is McCain's."""
        salt_percent = 100 * self.salinity
        brine_density = 16.018463 * (62.368 + salt_percent * (0.438603 + 1.60074e-3 * salt_percent))
        return Rates(
            oil=rates.oil * self.oil_density,
            water=rates.water * brine_density,
            gas=rates.gas * _AIR_DENSITY * self.gas_gravity,
        )

    def _standing_factor(self, temperature: Array) -> Array:
        """Return 10^(0.0125 API - 0.00091 T), the factor for the solubility of gas in Standing's correlations."""
        return jnp.exp(_LN10 * (0.0125 * self._api_gravity - 0.00091 * _to_fahrenheit(temperature)))

    def bubble_point(self, gas_oil_ratio: Array, temperature: Array) -> Array:
        """Return Standing's bubble-point pressure in bar, for a gas-oil ratio in m3/m3 and a temperature in Celsius."""
        gas_term = _power((_SCF_PER_STB * gas_oil_ratio + 1e-9) / self.gas_gravity, 0.83)
        return 18.2 * (gas_term / self._standing_factor(temperature) - 1.4) / _PSI_PER_BAR

    def _oil_properties(
        self, gas_oil_ratio: Array, pressure: Array, temperature: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Return the oil's Rs (m3/m3), formation volume factor, viscosity (cP) and tension against gas (N/m).

        Rs and the formation volume factor are Standing's. The viscosity is that of Beggs and Robinson, with the rise
        above the bubble point of Petrosky and Farshad. The tension is that of Abdul-Majeed and Abu Al-Soof.
        """
        api = self._api_gravity
        fahrenheit = _to_fahrenheit(temperature)
        pressure_term = (_PSI_PER_BAR * pressure / 18.2 + 1.4) * self._standing_factor(temperature)
        saturated_rs = self.gas_gravity * _power(pressure_term, 1 / 0.83)
        rs = jnp.minimum(saturated_rs, _SCF_PER_STB * gas_oil_ratio)
        undersaturation = jnp.maximum(pressure - jnp.maximum(self.bubble_point(gas_oil_ratio, temperature), 1.0), 0)

        correlating_number = rs * jnp.sqrt(self.gas_gravity * _WATER_DENSITY / self.oil_density) + 1.25 * fahrenheit
        saturated_fvf = 0.972 + 1.47e-4 * _power(correlating_number, 1.175)
        fvf = saturated_fvf * jnp.exp(-self.oil_compressibility * undersaturation)

        exponent = jnp.exp(
            _LN10 * (3.0324 - 0.02023 * api) - 1.163 * jnp.log(jnp.maximum(fahrenheit, _MIN_OIL_FAHRENHEIT))
        )
        log_dead_viscosity = jnp.log(jnp.exp(_LN10 * exponent) - 1)
        log_live_viscosity = (
            jnp.log(10.715) - 0.515 * jnp.log(rs + 100) + 5.44 * _power(rs + 150, -0.338) * log_dead_viscosity
        )
        x = jnp.clip(log_live_viscosity / _LN10, -0.7, 3)
        viscosity_per_bar = (
            1.3449e-3 * _PSI_PER_BAR * jnp.exp(_LN10 * (-1.0146 + x * (1.3322 - x * (0.4876 + 1.15036 * x))))
        )

        dead_oil_tension = (1.17013 - 1.694e-3 * fahrenheit) * (38.085 - 0.259 * api)
        dynes_per_cm = dead_oil_tension * (0.056379 + 0.94362 * jnp.exp(-3.8491e-3 * rs))
        solution_gas = rs / _SCF_PER_STB
        viscosity = jnp.exp(log_live_viscosity) + viscosity_per_bar * undersaturation
        return solution_gas, fvf, viscosity, 1e-3 * dynes_per_cm

    def _gas_properties(self, psia: Array, fahrenheit: Array) -> tuple[Array, Array, Array]:
        """Return the gas's z-factor, formation volume factor and viscosity (cP).

        The pseudo-critical point is Sutton's. The viscosity is that of Lee, Gonzalez and Eakin, as McCain gives it.
        """
        gravity = self.gas_gravity
        rankine = fahrenheit + 459.67
        critical_psia = 756.8 - gravity * (131 + 3.6 * gravity)
        critical_rankine = 169.2 + gravity * (349.5 - 74 * gravity)
        z = z_factor(psia / critical_psia, jnp.maximum(rankine / critical_rankine, _MIN_REDUCED_TEMPERATURE))
        fvf = z * _STANDARD_PRESSURE_PSIA * rankine / (_STANDARD_TEMPERATURE_RANKINE * psia)
        molar_mass = 28.97 * gravity
        k = (9.379 + 0.01607 * molar_mass) * rankine * jnp.sqrt(rankine) / (209.2 + 19.26 * molar_mass + rankine)
        x = 3.448 + 986.4 / rankine + 0.01009 * molar_mass
        viscosity = 1e-4 * k * jnp.exp(x * _power(1e-3 * _AIR_DENSITY * gravity / fvf, 2.447 - 0.2224 * x))
        return z, fvf, viscosity

    def _water_properties(self, psia: Array, fahrenheit: Array) -> tuple[Array, Array]:
        """Return the brine's formation volume factor and viscosity (cP), by McCain's correlations."""
        salt = 100 * self.salinity
        thermal_expansion = 1 - 1.0001e-2 + fahrenheit * (1.33391e-4 + 5.50654e-7 * fahrenheit)
        compression = 1 - psia * (
            1.95301e-9 * fahrenheit + 3.58922e-7 + psia * (1.72834e-13 * fahrenheit + 2.25341e-10)
        )
        factor = 109.574 + salt * (-8.40564 + salt * (0.313314 + 8.72213e-3 * salt))
        exponent = -1.12166 + salt * (2.63951e-2 + salt * (-6.79461e-4 + salt * (-5.47119e-5 + 1.55586e-6 * salt)))
        fvf = thermal_expansion * compression
        viscosity = factor * _power(fahrenheit, exponent) * (0.9994 + psia * (4.0295e-5 + 3.1062e-9 * psia))
        return fvf, viscosity

    def properties(self, gas_oil_ratio: Array, pressure: Array, temperature: Array) -> BlackOilProperties:
        """Return all PVT properties for a producing gas-oil ratio (m3/m3), a pressure (bar) and a temperature (C)."""
        pressure = jnp.clip(pressure, *_PRESSURE_RANGE)
        temperature = jnp.clip(temperature, *_TEMPERATURE_RANGE)
        solution_gas, oil_fvf, oil_viscosity, oil_tension = self._oil_properties(gas_oil_ratio, pressure, temperature)
        psia = _PSI_PER_BAR * pressure
        fahrenheit = _to_fahrenheit(temperature)
        z, gas_fvf, gas_viscosity = self._gas_properties(psia, fahrenheit)
        water_fvf, water_viscosity = self._water_properties(psia, fahrenheit)
        return BlackOilProperties(
            solution_gas=solution_gas,
            oil_fvf=oil_fvf,
            oil_viscosity=oil_viscosity,
            z=z,
            gas_fvf=gas_fvf,
            gas_viscosity=gas_viscosity,
            water_fvf=water_fvf,
            water_viscosity=water_viscosity,
            oil_tension=oil_tension,
        )

    def at(self, rates: Rates, pressure: Array, temperature: Array) -> Phases:
        """Flash a stream into liquid and free gas at a pressure in bar and a temperature in Celsius."""
        rates = add_trace_of_oil(rates)
        return flash(self, rates, self.properties(rates.gas / rates.oil, pressure, temperature))


def add_trace_of_oil(rates: Rates) -> Rates:
    """Return a stream with so much more oil that its gas-oil ratio is finite."""
    return rates._replace(oil=rates.oil + _TRACE_OIL_SHARE * (rates.water + 1e-3 * rates.gas))


def flash(fluid: FluidModel, rates: Rates, pvt: BlackOilProperties) -> Phases:
    """Split a stream into liquid and free gas, given its PVT properties at the local pressure and temperature.

    Oil and water form one liquid, whose viscosity and surface tension are averaged by in-situ volume.
    """
    oil = rates.oil * pvt.oil_fvf
    water = rates.water * pvt.water_fvf
    dissolved_gas = pvt.solution_gas * rates.oil
    water_fraction = water / (oil + water)
    centipoise = pvt.oil_viscosity + water_fraction * (pvt.water_viscosity - pvt.oil_viscosity)
    liquid = Mixture(
        rate=oil + water,
        density=sum(fluid.mass_rates(rates._replace(gas=dissolved_gas))) / (oil + water),
        viscosity=PASCAL_SECONDS_PER_CENTIPOISE * centipoise,
    )
    gas = Mixture(
        rate=jnp.maximum(rates.gas - dissolved_gas, 0) * pvt.gas_fvf,
        density=fluid.mass_rates(rates._replace(gas=1 / pvt.gas_fvf)).gas,
        viscosity=PASCAL_SECONDS_PER_CENTIPOISE * pvt.gas_viscosity,
    )
    return Phases(liquid, gas, pvt.oil_tension + water_fraction * (_GAS_WATER_TENSION - pvt.oil_tension))
