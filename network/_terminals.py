"""Where a stream enters or leaves: a reservoir through a well's inflow relation, or a vessel at a fixed pressure."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from network._fluid import Rates


class Terminal(NamedTuple):
    """One, or many with an array in each field. Rates are of liquid at the surface."""

    pressure: Any
    resistance: Any = 0.0
    """Bar for each m3/day."""
    bubble_point: Any = 0.0
    """Below it, inflow follows Vogel."""
    water_cut: Any = 1.0
    gas_oil_ratio: Any = 0.0
    coning_rate: Any = 0.0
    coning_slope: Any = 0.0
    """The rise of the gas-oil ratio for each m3/day of oil above `coning_rate`."""
    temperature: Any = 15.0

    def rates(self, liquid: Array) -> Rates:
        """What comes in."""
        oil = (1 - self.water_cut) * liquid
        ratio = self.gas_oil_ratio + self.coning_slope * jnp.maximum(oil - self.coning_rate, 0)
        return Rates(oil, self.water_cut * liquid, ratio * oil)

    @property
    def open_flow(self) -> Array:
        """The rate that comes in against no pressure at all."""
        return (self.pressure - self.bubble_point + self.bubble_point / 1.8) / (self.resistance + 1e-30)

    def supply(self, liquid: Array) -> Array:
        """The pressure at which a rate comes in. Past the open flow it goes on falling, below zero."""
        linear = self.pressure - self.resistance * liquid
        curved = (linear < self.bubble_point) & (self.bubble_point > 0)
        bubble = jnp.where(curved, self.bubble_point, 1.0)
        share = jnp.where(curved, 1.8 * (1 - linear / bubble), 0.0)
        vogel = (jnp.sqrt(0.04 + 3.2 * (1 - jnp.minimum(share, 1))) - 0.2) / 1.6 - 5 * jnp.maximum(share - 1, 0)
        return jnp.where(curved, bubble * vogel, linear)

    def demand(self, liquid: Array) -> Array:
        """The pressure at which a rate goes out."""
        return self.pressure + self.resistance * liquid
