"""The fluid system of two immiscible, slightly compressible liquids: water, and oil that releases no gas."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from reservoir.properties.fluid_system import OIL, WATER, FluidSystem, PhaseProperties, ReservoirState
from reservoir.properties.pvt import Compaction, DissolvedGas, Liquid
from reservoir.properties.relperm import SaturationTable

_MAX_SATURATION_CHANGE = 0.2
"""The Appleyard chop on one Newton iteration. Longer steps overshoot the bends of the fractional flow curve."""
_MAX_RELATIVE_PRESSURE_CHANGE = 0.3
"""The limit on one Newton iteration's change of pressure, as a share of the pressure. It trades speed for safety."""
_MIN_PRESSURE_SCALE = 10.0
"""The pressure, in bar, that stands in for lower ones in that limit, so that a pressure near zero can still move."""
_TRACE_OF_OIL = 1e-6
"""An oil saturation below this is rounding, and releases no gas."""


class OilWater(NamedTuple):
    """The oil-water `FluidSystem`: the PVT of both liquids, their saturation functions, and rock compaction.

    A checkpoint's fingerprint hashes the leaves of this pytree, so the order of the fields must not change.
    """

    water: Liquid
    oil: Liquid
    saturation_table: SaturationTable
    """The relative permeabilities and the capillary pressure."""
    compaction: Compaction | None = None
    """The table of rock compaction, or None if the rock has a constant compressibility."""
    dissolved_gas: DissolvedGas | None = None
    """The gas that is dissolved in the oil, or None for dead oil."""

    def select_cells(self, cells: Array) -> "OilWater":
        """Return the fluid system with the regions and end points of the given cells only, in the order of `cells`."""

        def select(part: Any) -> Any:
            if part is None or part.region is None:
                return part
            return part._replace(region=part.region[cells])

        return self._replace(
            water=select(self.water),
            oil=select(self.oil),
            saturation_table=self.saturation_table.select_cells(cells),
            compaction=select(self.compaction),
        )

    def compute_phases(self, state: ReservoirState) -> tuple[PhaseProperties, ...]:
        """Compute the pressure, inverse formation volume factor and mobility of water and of oil in each cell."""
        water_relperm, oil_relperm, capillary_pressure = self.saturation_table.at(state.saturation)
        if self.compaction is not None:
            multiplier = self.compaction.at(state.pressure).transmissibility
            water_relperm = multiplier * water_relperm
            oil_relperm = multiplier * oil_relperm
        water_pressure = state.pressure - capillary_pressure
        water = self.water.at(water_pressure)
        oil = self.oil.at(state.pressure)
        water_mobility = water_relperm * water.inverse_volume_factor_viscosity
        oil_mobility = oil_relperm * oil.inverse_volume_factor_viscosity
        return (
            PhaseProperties(water_pressure, water.inverse_volume_factor, water_mobility),
            PhaseProperties(state.pressure, oil.inverse_volume_factor, oil_mobility),
        )

    def surface_density(self, phase: int) -> Array:
        """Return the mass of a surface m3 of `WATER`, or of `OIL` with its gas, by cell if there are PVT regions."""
        liquid = {WATER: self.water, OIL: self.oil}[phase]
        density = liquid.surface_density
        if phase == OIL and self.dissolved_gas is not None:
            density = density + self.dissolved_gas.gas_oil_ratio * self.dissolved_gas.surface_density
        return density if liquid.region is None else density[liquid.region]

    def compute_bubble_point_margin(self, state: ReservoirState) -> Array | None:
        """Return each cell's pressure above the bubble point in bar: infinity without oil, and None for dead oil."""
        if self.dissolved_gas is None:
            return None
        bubble_point = self.dissolved_gas.bubble_point
        margin = state.pressure - (bubble_point if self.oil.region is None else bubble_point[self.oil.region])
        return jnp.where(state.saturation < 1 - _TRACE_OF_OIL, margin, jnp.inf)

    def formation_volume_factors(self, pressure: Array) -> tuple[Array, ...]:
        """Return the formation volume factors Bw and Bo at a pressure in bar."""
        return tuple(1 / liquid.at(pressure).inverse_volume_factor for liquid in (self.water, self.oil))

    def compute_surface_volumes(
        self, state: ReservoirState, phases: tuple[PhaseProperties, ...], pore_volume: Array
    ) -> tuple[Array, ...]:
        """Compute the surface m3 of water and of oil in each cell: pore volume times saturation over B."""
        water, oil = phases
        return (
            pore_volume * water.inverse_volume_factor * state.saturation,
            pore_volume * oil.inverse_volume_factor * (1 - state.saturation),
        )

    def apply_newton_update(
        self, state: ReservoirState, change: tuple[Array, ...], damping: Array
    ) -> tuple[ReservoirState, tuple[Array, ...]]:
        """Subtract a Newton change from a state, after limiting the change cell by cell and damping it.

        Returns:
            The new state, whose saturation is kept between 0 and 1, and the limited and damped change.
        """
        pressure_change, saturation_change = change
        max_change = _MAX_RELATIVE_PRESSURE_CHANGE * jnp.maximum(jnp.abs(state.pressure), _MIN_PRESSURE_SCALE)
        pressure_change = damping * jnp.clip(pressure_change, -max_change, max_change)
        saturation_change = damping * jnp.clip(saturation_change, -_MAX_SATURATION_CHANGE, _MAX_SATURATION_CHANGE)
        updated = ReservoirState(state.pressure - pressure_change, jnp.clip(state.saturation - saturation_change, 0, 1))
        return updated, (pressure_change, saturation_change)


def compute_phase_properties(fluid: FluidSystem, pressure: Array, saturation: Array) -> tuple[PhaseProperties, ...]:
    """Compute the properties of water and of oil at an oil pressure in bar and a water saturation."""
    return fluid.compute_phases(ReservoirState(pressure, saturation))
