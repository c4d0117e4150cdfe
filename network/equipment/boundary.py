"""The boundary conditions of a network: wells with their inflow performance (IPR), and vessels at a fixed pressure."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from network.fluids import Rates

_SLOPE_BEYOND_OPEN_FLOW = 5
"""The slope of Vogel's curve at zero pressure, in bubble points per maximum Vogel rate. The curve goes on with it."""


def _choose_array_module(values: Any) -> Any:
    """Return NumPy for a NumPy array, and `jax.numpy` for anything else.

    Outside a compiled program, JAX would compile each operation anew for each size of array.
    """
    return np if isinstance(values, np.ndarray) else jnp


class Terminal(NamedTuple):
    """A place where a stream enters or leaves the network: a well's reservoir, a separator or a water source.

    The fields are numbers for one terminal, or arrays for many. Rates are of liquid in surface m3/day.
    """

    pressure: Any
    """The pressure of the reservoir or the vessel in bar."""
    resistance: Any = 0.0
    """The inverse of the productivity or injectivity index, in bar per m3/day. It is zero for a vessel."""
    bubble_point: Any = 0.0
    """The pressure in bar below which inflow follows Vogel's curve. Zero makes the IPR a straight line."""
    water_cut: Any = 1.0
    gas_oil_ratio: Any = 0.0
    """The producing gas-oil ratio in m3/m3, without coning."""
    coning_rate: Any = 0.0
    """The oil rate in m3/day above which gas cones in."""
    coning_slope: Any = 0.0
    """The rise of the gas-oil ratio for each m3/day of oil above `coning_rate`."""
    temperature: Any = 15.0
    """The temperature of the entering stream in Celsius."""
    rate_knots: Any = None
    """For a tabulated well, whose oil and gas rates are piecewise linear in its liquid rate: three rows, with the
    liquid rate at each knot, and the changes there in the slopes of the oil rate and of the gas rate."""

    def rates(self, liquid: Any) -> Rates:
        """Return the surface rates of oil, water and gas that enter with a liquid rate in m3/day."""
        xp = _choose_array_module(liquid)
        oil = (1 - self.water_cut) * liquid
        gas_oil_ratio = self.gas_oil_ratio + self.coning_slope * xp.maximum(oil - self.coning_rate, 0)
        if self.rate_knots is None:
            return Rates(oil, self.water_cut * liquid, gas_oil_ratio * oil)
        slope_changes = self.rate_knots[1:]
        knots = self.rate_knots[0]
        extra_oil, extra_gas = (slope_changes * xp.maximum(liquid - knots, 0)).sum(1)
        return Rates(oil + extra_oil, self.water_cut * liquid - extra_oil, gas_oil_ratio * oil + extra_gas)

    @property
    def open_flow(self) -> Any:
        """The absolute open flow in m3/day: the liquid rate at a BHP of zero. It is huge for a vessel."""
        return (self.pressure - self.bubble_point + self.bubble_point / 1.8) / (self.resistance + 1e-30)

    def inflow_pressure(self, liquid: Any) -> Any:
        """Return the pressure in bar at which a liquid rate enters: a producer's BHP by its IPR, or a source's own.

        The IPR is linear above the bubble point, and Vogel's below it. Beyond the open flow the pressure goes on
        falling, below zero.
        """
        xp = _choose_array_module(liquid)
        linear = self.pressure - self.resistance * liquid
        is_saturated = (linear < self.bubble_point) & (self.bubble_point > 0)
        bubble_point = xp.where(is_saturated, self.bubble_point, 1.0)
        vogel_rate_share = xp.where(is_saturated, 1.8 * (1 - linear / bubble_point), 0.0)
        # This is the root x = BHP / bubble point of Vogel's equation, share = 1 - 0.2 x - 0.8 x^2.
        pressure_ratio = (xp.sqrt(0.04 + 3.2 * (1 - xp.minimum(vogel_rate_share, 1))) - 0.2) / 1.6
        pressure_ratio = pressure_ratio - _SLOPE_BEYOND_OPEN_FLOW * xp.maximum(vogel_rate_share - 1, 0)
        return xp.where(is_saturated, bubble_point * pressure_ratio, linear)

    def outflow_pressure(self, liquid: Any) -> Any:
        """Return the pressure in bar at which a liquid rate leaves: an injector's BHP, or a separator's pressure."""
        return self.pressure + self.resistance * liquid


def stack_terminals(terminals: Sequence[Terminal]) -> Terminal:
    """Combine single terminals into one `Terminal` of arrays, with the terminals along the last axis."""
    knot_count = max(
        (terminal.rate_knots.shape[1] for terminal in terminals if terminal.rate_knots is not None), default=0
    )
    bends = np.zeros((3, knot_count, len(terminals)))
    for index, terminal in enumerate(terminals):
        if terminal.rate_knots is not None:
            bends[:, : terminal.rate_knots.shape[1], index] = terminal.rate_knots

    return Terminal(
        pressure=np.array([terminal.pressure for terminal in terminals], float),
        resistance=np.array([terminal.resistance for terminal in terminals], float),
        bubble_point=np.array([terminal.bubble_point for terminal in terminals], float),
        water_cut=np.array([terminal.water_cut for terminal in terminals], float),
        gas_oil_ratio=np.array([terminal.gas_oil_ratio for terminal in terminals], float),
        coning_rate=np.array([terminal.coning_rate for terminal in terminals], float),
        coning_slope=np.array([terminal.coning_slope for terminal in terminals], float),
        temperature=np.array([terminal.temperature for terminal in terminals], float),
        rate_knots=bends if knot_count else None,
    )
