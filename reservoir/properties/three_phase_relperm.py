"""The relative permeabilities of three phases, from a table for water and oil and a table for gas and oil.

Water and gas each depend on their own saturation alone. The oil's relative permeability combines its two curves.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir.properties.relperm import SaturationFunctions, SaturationTable

_MIN_DENOMINATOR = 1e-5
"""A floor on the saturations by which the models divide, which vanish where only one phase is mobile."""


class StoneModel(NamedTuple):
    """Stone's first or second model of the oil's relative permeability, in the normalised form of Aziz and Settari."""

    max_oil_relperm: Float[Any, " cells"]
    """The oil's relative permeability at connate water and without gas."""
    exponent: Float[Any, " cells"] | None
    """The first model's exponent on its factor of saturations, or None for the second model."""

    def select_cells(self, cells: Array) -> "StoneModel":
        """Return the model of the given cells only, in the order of `cells`."""
        return StoneModel(self.max_oil_relperm[cells], None if self.exponent is None else self.exponent[cells])

    def compute_oil_relperm(
        self, water: SaturationFunctions, gas: SaturationFunctions, water_share: Array, gas_share: Array
    ) -> Array:
        """Combine the two tables' values. The shares are those of mobile water and of gas in the hydrocarbon pores.

        As in OPM Flow, the first model has no minimum oil saturation beside those of the two tables.
        """
        maximum = self.max_oil_relperm
        if self.exponent is None:
            product = (water.oil_relperm / maximum + water.relperm) * (gas.oil_relperm / maximum + gas.relperm)
            return jnp.maximum(maximum * (product - water.relperm - gas.relperm), 0)
        oil_share = jnp.maximum(1 - water_share - gas_share, _MIN_DENOMINATOR**2)
        factor = oil_share / jnp.maximum((1 - water_share) * (1 - gas_share), _MIN_DENOMINATOR)
        return jnp.minimum(factor**self.exponent * water.oil_relperm * gas.oil_relperm / maximum, 1)


class ThreePhaseFunctions(NamedTuple):
    """The relative permeabilities and the capillary pressures of some cells at their saturations."""

    relperms: tuple[Array, ...]
    """The relative permeabilities of water, oil and gas."""
    water_capillary_pressure: Array
    """The oil pressure less the water pressure, in bar."""
    gas_capillary_pressure: Array
    """The gas pressure less the oil pressure, in bar."""


def compute_three_phase_functions(
    water_table: SaturationTable,
    gas_table: SaturationTable,
    stone_model: StoneModel | None,
    water_saturation: Array,
    gas_saturation: Array,
) -> ThreePhaseFunctions:
    """Compute the saturation functions of three phases, by one of Stone's models or else by the default model.

    The default model is that of Eclipse and OPM Flow. It takes gas and water to be segregated within a cell, and the
    oil to be spread evenly. Both oil curves are read at the cell's oil saturation, and are weighted by the saturations
    of gas and of water above connate.
    """
    connate = water_table.connate_saturation
    mobile_water = jnp.maximum(water_saturation - connate, 0)
    if stone_model is None:
        displaced = mobile_water + gas_saturation
        water = water_table.at(water_saturation, for_oil=connate + displaced)
        gas = gas_table.at(gas_saturation, for_oil=displaced)
        gas_weight = gas_saturation / jnp.maximum(displaced, _MIN_DENOMINATOR)
        oil_relperm = water.oil_relperm + gas_weight * (gas.oil_relperm - water.oil_relperm)
    else:
        water = water_table.at(water_saturation)
        gas = gas_table.at(gas_saturation)
        shares = (saturation / (1 - connate) for saturation in (mobile_water, gas_saturation))
        oil_relperm = stone_model.compute_oil_relperm(water, gas, *shares)
    return ThreePhaseFunctions(
        (water.relperm, oil_relperm, gas.relperm), water.capillary_pressure, gas.capillary_pressure
    )
