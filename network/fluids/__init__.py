"""TODO."""

from network.fluids.base import (
    GRAVITY,
    PASCALS_PER_BAR,
    SECONDS_PER_DAY,
    DeadLiquids,
    Fluid,
    Liquid,
    Mixture,
    Phases,
    Rates,
    Stream,
    heat_capacity,
)
from network.fluids.black_oil import BlackOil

__all__ = [
    "GRAVITY",
    "PASCALS_PER_BAR",
    "SECONDS_PER_DAY",
    "BlackOil",
    "DeadLiquids",
    "Fluid",
    "Liquid",
    "Mixture",
    "Phases",
    "Rates",
    "Stream",
    "heat_capacity",
]
