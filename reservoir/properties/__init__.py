"""The properties of the fluids and the rock as functions of pressure and saturation.

- `fluid_system`: the state of a cell, and the `FluidSystem` protocol that the solver uses.
- `oil_water`, `oil_water_gas`: the fluid systems of two phases and of three.
- `newton_limits`: the limits on a Newton update that both share.
- `pvt`: formation volume factors, viscosities, dissolved gas and rock compaction.
- `relperm`, `three_phase_relperm`: relative permeability and capillary pressure, with end-point scaling.
- `streams`: the rates and the composition of the streams in wells.
- `interpolation`: piecewise-linear table look-up.

Another PVT model of a liquid is a named tuple with `surface_density`, `region` and `at`, added to `Liquid`. Other
physics is another `FluidSystem`. The Jacobian, the linear solver and the derivatives adapt to its number of unknowns.
The well model and equilibration know the components water, oil and gas.
"""

from reservoir.properties.fluid_system import GAS, OIL, WATER, FluidSystem, PhaseProperties, ReservoirState
from reservoir.properties.interpolation import find_interval, interpolate
from reservoir.properties.oil_water import OilWater
from reservoir.properties.oil_water_gas import SOLUTION_GAS_PER_SATURATION, OilWaterGas
from reservoir.properties.pvt import (
    Compaction,
    CompressibleLiquid,
    DissolvedGas,
    Liquid,
    LiveOil,
    TabulatedPvt,
    approximate_exp,
    select_region,
)
from reservoir.properties.relperm import CurveScaling, EndPointScaling, RelpermTailScaling, SaturationTable
from reservoir.properties.streams import GAS_WEIGHT, ComponentFractions, ComponentRates, divide_shares
from reservoir.properties.three_phase_relperm import StoneModel

Fluid = OilWater | OilWaterGas
"""Either fluid system, for code that needs the tables themselves."""

__all__ = [
    "GAS",
    "GAS_WEIGHT",
    "OIL",
    "SOLUTION_GAS_PER_SATURATION",
    "WATER",
    "Compaction",
    "ComponentFractions",
    "ComponentRates",
    "CompressibleLiquid",
    "CurveScaling",
    "DissolvedGas",
    "EndPointScaling",
    "Fluid",
    "FluidSystem",
    "Liquid",
    "LiveOil",
    "OilWater",
    "OilWaterGas",
    "PhaseProperties",
    "RelpermTailScaling",
    "ReservoirState",
    "SaturationTable",
    "StoneModel",
    "TabulatedPvt",
    "approximate_exp",
    "divide_shares",
    "find_interval",
    "interpolate",
    "select_region",
]
