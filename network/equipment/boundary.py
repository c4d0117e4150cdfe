"""Where a stream enters or leaves: a reservoir through a well's inflow relation, or a vessel at a fixed pressure."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from network.fluids import Rates


def _numbers(values: Any) -> Any:
    """Outside a compiled program, JAX would compile each operation for each size."""
    return np if isinstance(values, np.ndarray) else jnp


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
    bends: Any = None
    """Liquid rates, and by how much the slopes of the oil and of the gas against the liquid change at each."""

    def rates(self, liquid: Any) -> Rates:
        """What comes in."""
        xp, oil = _numbers(liquid), (1 - self.water_cut) * liquid
        ratio = self.gas_oil_ratio + self.coning_slope * xp.maximum(oil - self.coning_rate, 0)
        if self.bends is None:
            return Rates(oil, self.water_cut * liquid, ratio * oil)
        more_oil, more_gas = (self.bends[1:] * xp.maximum(liquid - self.bends[0], 0)).sum(1)
        return Rates(oil + more_oil, self.water_cut * liquid - more_oil, ratio * oil + more_gas)

    @property
    def open_flow(self) -> Any:
        """The rate that comes in against no pressure at all."""
        return (self.pressure - self.bubble_point + self.bubble_point / 1.8) / (self.resistance + 1e-30)

    def supply(self, liquid: Any) -> Any:
        """The pressure at which a rate comes in. Past the open flow it goes on falling, below zero."""
        xp, linear = _numbers(liquid), self.pressure - self.resistance * liquid
        curved = (linear < self.bubble_point) & (self.bubble_point > 0)
        bubble = xp.where(curved, self.bubble_point, 1.0)
        share = xp.where(curved, 1.8 * (1 - linear / bubble), 0.0)
        vogel = (xp.sqrt(0.04 + 3.2 * (1 - xp.minimum(share, 1))) - 0.2) / 1.6 - 5 * xp.maximum(share - 1, 0)
        return xp.where(curved, bubble * vogel, linear)

    def demand(self, liquid: Any) -> Any:
        """The pressure at which a rate goes out."""
        return self.pressure + self.resistance * liquid


def stacked_terminals(terminals: Sequence[Terminal]) -> Terminal:
    """Many, from single ones."""
    count = max((each.bends.shape[1] for each in terminals if each.bends is not None), default=0)
    bends = np.zeros((3, count, len(terminals)))
    for index, each in enumerate(terminals):
        if each.bends is not None:
            bends[:, : each.bends.shape[1], index] = each.bends
    return Terminal(*np.array([each[:-1] for each in terminals], float).T)._replace(bends=bends if count else None)
