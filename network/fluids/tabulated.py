"""The black-oil fluid model by a reservoir's own PVT tables, which hold at the reservoir's temperature."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array

from network.fluids.base import Phases, Rates
from network.fluids.black_oil import BlackOilProperties, add_trace_of_oil, flash

_OIL_TENSION = 0.02
"""A typical surface tension between live oil and gas in N/m, which PVT tables do not give."""
_MIN_PRESSURE = 0.1
"""Below this pressure, in bar, properties stay constant, so that an iteration may pass through."""


class PhasePvt(Protocol):
    """The PVT properties of one phase at some pressures."""

    @property
    def inverse_volume_factor(self) -> Array:
        """1 / B, in surface m3 per local m3."""

    @property
    def viscosity(self) -> Array:
        """The viscosity, in cP."""


class PvtTables(Protocol):
    """The PVT tables of water, oil and gas in one region, as a pytree. The reservoir's fluid system satisfies this."""

    @property
    def surface_densities(self) -> tuple[Array, ...]:
        """The densities of water, of oil and of gas at surface conditions, in kg/m3."""

    def compute_saturated_ratio(self, pressure: Array) -> Array:
        """Compute the most gas that the oil can hold at a pressure in bar, in m3/m3."""

    def look_up_pvt(self, pressure: Array, solution_gas: Array) -> tuple[PhasePvt, ...]:
        """Return the properties of water, of oil with this Rs in m3/m3, and of gas, at a pressure in bar."""


class TabulatedBlackOil(NamedTuple):
    """The fluid model of a deck's oil, water and gas, which does not depend on temperature."""

    tables: PvtTables

    def mass_rates(self, rates: Rates) -> Rates:
        """Return the mass rates in kg/day of oil, water and gas."""
        water, oil, gas = self.tables.surface_densities
        return Rates(rates.oil * oil, rates.water * water, rates.gas * gas)

    def at(self, rates: Rates, pressure: Array, temperature: Array) -> Phases:
        """Flash a stream into liquid and free gas at a pressure in bar. The temperature is ignored."""
        rates = add_trace_of_oil(rates)
        pressure = jnp.maximum(pressure, _MIN_PRESSURE)
        solution_gas = jnp.clip(rates.gas / rates.oil, 0, self.tables.compute_saturated_ratio(pressure))
        water, oil, gas = self.tables.look_up_pvt(pressure, solution_gas)
        properties = BlackOilProperties(
            solution_gas=solution_gas,
            oil_fvf=1 / oil.inverse_volume_factor,
            oil_viscosity=oil.viscosity,
            z=jnp.full((), jnp.nan),
            gas_fvf=1 / gas.inverse_volume_factor,
            gas_viscosity=gas.viscosity,
            water_fvf=1 / water.inverse_volume_factor,
            water_viscosity=water.viscosity,
            oil_tension=jnp.full((), _OIL_TENSION),
        )
        return flash(self, rates, properties)
