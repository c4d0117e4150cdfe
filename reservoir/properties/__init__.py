"""TODO."""

from reservoir.properties.interpolation import bracket
from reservoir.properties.pvt import (
    Compaction,
    CompressibleLiquid,
    Fluid,
    Liquid,
    Phase,
    TabulatedLiquid,
    expansion,
    in_region,
    phases,
    surface_density,
)
from reservoir.properties.relperm import SaturationTable, Scaling, Stretch, Tail

__all__ = [
    "Compaction",
    "CompressibleLiquid",
    "Fluid",
    "Liquid",
    "Phase",
    "SaturationTable",
    "Scaling",
    "Stretch",
    "TabulatedLiquid",
    "Tail",
    "bracket",
    "expansion",
    "in_region",
    "phases",
    "surface_density",
]
