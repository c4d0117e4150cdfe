"""The surface rates and the composition of the streams in wells.

One number, the total rate, measures a stream of any composition. The total rate is the liquid rate plus a hundredth of
the gas rate, which is roughly the volume that the gas has in a reservoir. Without gas it is the liquid rate.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

GAS_WEIGHT = 0.01
"""The m3 of liquid for which one surface m3 of gas counts in a total rate."""
_MIN_SHARE = 1e-6
"""A floor on the denominator of a ratio of components, as a share of the stream, which keeps the ratio finite."""


class ComponentRates(NamedTuple):
    """The surface rates of water, oil and gas in m3/day, or quantities in proportion to those rates."""

    water: Array
    oil: Array
    gas: Array | None = None
    """Free and dissolved gas together, or None for dead oil."""

    @property
    def liquid(self) -> Array:
        """The rate of oil and water."""
        return self.water + self.oil

    @property
    def total(self) -> Array:
        """The liquid rate plus `GAS_WEIGHT` times the gas rate."""
        return self.liquid if self.gas is None else self.liquid + GAS_WEIGHT * self.gas

    def compute_voidage(self, coefficients: tuple[Array, ...]) -> Array:
        """Return the rate in reservoir volumes, given the reservoir m3 that a surface m3 of each component adds."""
        voidage = self.water * coefficients[0] + self.oil * coefficients[1]
        return voidage if self.gas is None or len(coefficients) == 2 else voidage + self.gas * coefficients[2]


class ComponentFractions(NamedTuple):
    """The composition of each well's stream, as shares of its total rate. Oil makes up the rest."""

    water: Array
    """The share of water, which for dead oil is the water cut."""
    gas: Array | None = None
    """The share of gas, or None for dead oil."""

    @classmethod
    def from_rates(cls, rates: ComponentRates, total: Array) -> "ComponentFractions":
        """Return the composition of a stream, given its total rate with whatever keeps that from being zero."""
        return cls(rates.water / total, None if rates.gas is None else GAS_WEIGHT * rates.gas / total)

    @property
    def columns(self) -> tuple[Array, ...]:
        """The fields that are not None."""
        return (self.water,) if self.gas is None else (self.water, self.gas)

    @property
    def unit_stream(self) -> ComponentRates:
        """The surface rates that go with a total rate of one."""
        if self.gas is None:
            return ComponentRates(self.water, 1 - self.water)
        return ComponentRates(self.water, 1 - self.water - self.gas, self.gas / GAS_WEIGHT)

    @property
    def water_cut(self) -> Array:
        """The share of water in the liquid."""
        return self.water if self.gas is None else divide_shares(self.water, 1 - self.gas)

    @property
    def gas_oil_ratio(self) -> Array:
        """The producing gas-oil ratio in m3/m3, for a stream that has gas."""
        stream = self.unit_stream
        assert stream.gas is not None
        return divide_shares(stream.gas, stream.oil)


def divide_shares(numerator: Array, denominator: Array) -> Array:
    """Return the ratio of two parts of a unit stream, which is large but finite where the denominator vanishes."""
    return numerator / jnp.maximum(denominator, _MIN_SHARE)
