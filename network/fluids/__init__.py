"""PVT models, which turn surface rates into in-situ phases.

- `base`: streams, the `FluidModel` protocol, and `DeadLiquids`, the model of a deck's oil and water without gas.
- `black_oil`: `BlackOil`, the model of live oil, gas and brine by correlations.
- `tabulated`: `TabulatedBlackOil`, the same model by a deck's PVT tables.

Another fluid model is a pytree with the two methods of `FluidModel`.
"""

from network.fluids.base import (
    GRAVITY,
    PASCALS_PER_BAR,
    SECONDS_PER_DAY,
    DeadLiquids,
    FluidModel,
    Liquid,
    Mixture,
    OilWaterStream,
    Phases,
    Rates,
    compute_heat_capacity_rate,
)
from network.fluids.black_oil import BlackOil
from network.fluids.tabulated import TabulatedBlackOil

__all__ = [
    "GRAVITY",
    "PASCALS_PER_BAR",
    "SECONDS_PER_DAY",
    "BlackOil",
    "DeadLiquids",
    "FluidModel",
    "Liquid",
    "Mixture",
    "OilWaterStream",
    "Phases",
    "Rates",
    "TabulatedBlackOil",
    "compute_heat_capacity_rate",
]
