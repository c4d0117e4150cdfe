"""The properties of the fluids and the rock as functions of pressure and saturation.

- `fluid_system`: the primary variables of a cell, and the `FluidSystem` protocol that the solver uses.
- `oil_water`: `OilWater`, the only fluid system.
- `pvt`: formation volume factors, viscosities and rock compaction.
- `relperm`: relative permeability and capillary pressure, with end-point scaling.
- `interpolation`: piecewise-linear table look-up.

Another PVT model of a liquid is a named tuple with `surface_density`, `region` and `at`, added to `Liquid`. A third
phase starts with a field in `ReservoirState`, one in `ComponentFractions`, and another `FluidSystem`. The linear solver
and the Jacobian adapt to the number of fields. The well model, the convergence test, the first guess of a time step and
equilibration are written for oil and water.
"""

from reservoir.properties.fluid_system import (
    OIL,
    UNKNOWNS_PER_CELL,
    WATER,
    ComponentFractions,
    FluidSystem,
    PhaseProperties,
    ReservoirState,
)
from reservoir.properties.interpolation import find_interval
from reservoir.properties.oil_water import OilWater, compute_phase_properties
from reservoir.properties.pvt import (
    Compaction,
    CompressibleLiquid,
    DissolvedGas,
    Liquid,
    TabulatedLiquid,
    approximate_exp,
    select_region,
)
from reservoir.properties.relperm import CurveScaling, EndPointScaling, RelpermTailScaling, SaturationTable

__all__ = [
    "OIL",
    "UNKNOWNS_PER_CELL",
    "WATER",
    "Compaction",
    "ComponentFractions",
    "CompressibleLiquid",
    "CurveScaling",
    "DissolvedGas",
    "EndPointScaling",
    "FluidSystem",
    "Liquid",
    "OilWater",
    "PhaseProperties",
    "RelpermTailScaling",
    "ReservoirState",
    "SaturationTable",
    "TabulatedLiquid",
    "approximate_exp",
    "compute_phase_properties",
    "find_interval",
    "select_region",
]
