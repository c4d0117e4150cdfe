"""The fluid system of two immiscible, slightly compressible liquids: water, and oil that releases no gas."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from reservoir.properties.fluid_system import OIL, WATER, PhaseProperties, ReservoirState
from reservoir.properties.newton_limits import MAX_SATURATION_CHANGE, limit_pressure_change
from reservoir.properties.pvt import Compaction, DissolvedGas, Liquid, get_by_cell, select_region_cells
from reservoir.properties.relperm import SaturationTable
from reservoir.properties.streams import ComponentRates

_TRACE_OF_OIL = 1e-6
"""An oil saturation below this is rounding, and releases no gas."""


class OilWater(NamedTuple):
    """The oil-water `FluidSystem`: the PVT of both liquids, their saturation functions, and rock compaction.

    The unknowns of a cell are its state. A checkpoint's fingerprint hashes the leaves of this pytree, so the order of
    the fields must not change.
    """

    water: Liquid
    oil: Liquid
    saturation_table: SaturationTable
    """The relative permeabilities and the capillary pressure."""
    compaction: Compaction | None = None
    """The table of rock compaction, or None if the rock has a constant compressibility."""
    dissolved_gas: DissolvedGas | None = None
    """The gas that is dissolved in the oil, or None for dead oil."""

    @property
    def phase_count(self) -> int:
        """Two, for water and oil."""
        return 2

    @property
    def has_gas(self) -> bool:
        """Whether the oil holds gas."""
        return self.dissolved_gas is not None

    def select_cells(self, cells: Array) -> "OilWater":
        """Return the fluid system with the regions and end points of the given cells only, in the order of `cells`."""
        return self._replace(
            water=select_region_cells(self.water, cells),
            oil=select_region_cells(self.oil, cells),
            saturation_table=self.saturation_table.select_cells(cells),
            compaction=select_region_cells(self.compaction, cells),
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
        return get_by_cell(density, liquid.region)

    def compute_densities(self, phases: tuple[PhaseProperties, ...]) -> tuple[Array, ...]:
        """Compute the densities of water and of oil at reservoir conditions, in kg/m3."""
        return tuple(phase.inverse_volume_factor * self.surface_density(index) for index, phase in enumerate(phases))

    def compute_surface_volumes(
        self, state: ReservoirState, phases: tuple[PhaseProperties, ...], pore_volume: Array
    ) -> tuple[Array, ...]:
        """Compute the surface m3 of water and of oil in each cell: pore volume times saturation over B."""
        water, oil = phases
        return (
            pore_volume * water.inverse_volume_factor * state.saturation,
            pore_volume * oil.inverse_volume_factor * (1 - state.saturation),
        )

    def formation_volume_factors(self, pressure: Array, solution_gas: Array | None = None) -> tuple[Array, ...]:
        """Return the formation volume factors Bw and Bo at a pressure in bar."""
        return tuple(1 / liquid.at(pressure).inverse_volume_factor for liquid in (self.water, self.oil))

    def compute_stream_density(
        self, stream: ComponentRates, phases: tuple[PhaseProperties, ...], pressure: Array
    ) -> Array:
        """Compute a stream's density in kg/m3. The liquids are so stiff that their volumes in the cells serve."""
        water, oil = phases
        mass = stream.water * self.surface_density(WATER) + stream.oil * self.surface_density(OIL)
        return mass / (stream.water / water.inverse_volume_factor + stream.oil / oil.inverse_volume_factor)

    def complete_stream(self, components: tuple[Array, ...]) -> ComponentRates:
        """Return the stream of these rates of water and oil, with any gas that the oil brings."""
        water, oil = components
        gas = None if self.dissolved_gas is None else self.dissolved_gas.gas_oil_ratio * oil
        return ComponentRates(water, oil, gas)

    def compute_bubble_point_margin(self, state: ReservoirState, bhp: Array) -> Array | None:
        """Return each cell's pressure above the bubble point in bar: infinity without oil, and None for dead oil.

        `bhp` is the lowest BHP of a well that produces from each cell. It counts if three phases can take over.
        """
        if self.dissolved_gas is None:
            return None
        pressure = jnp.where(self.dissolved_gas.can_be_released, jnp.minimum(state.pressure, bhp), state.pressure)
        margin = pressure - get_by_cell(self.dissolved_gas.bubble_point, self.oil.region)
        return jnp.where(state.saturation < 1 - _TRACE_OF_OIL, margin, jnp.inf)

    def find_saturated_cells(self, state: ReservoirState, max_solution_gas: Array | None) -> None:
        """Return None, since there is no gas phase."""

    def select_unknowns(self, state: ReservoirState, is_saturated: Array | None) -> tuple[Array, ...]:
        """Return the pressure and the water saturation."""
        return tuple(state)

    def assemble_state(
        self, unknowns: tuple[Array, ...], is_saturated: Array | None, max_solution_gas: Array | None
    ) -> ReservoirState:
        """Return the state of this pressure and water saturation."""
        return ReservoirState(*unknowns)

    def make_physical(self, state: ReservoirState, max_solution_gas: Array | None) -> ReservoirState:
        """Return the state with its saturation kept between 0 and 1."""
        return ReservoirState(state.pressure, jnp.clip(state.saturation, 0, 1))

    def apply_newton_update(
        self, state: ReservoirState, change: tuple[Array, ...], damping: Array, max_solution_gas: Array | None
    ) -> tuple[ReservoirState, tuple[Array, ...]]:
        """Subtract a Newton change from a state, after limiting the change cell by cell and damping it.

        Returns:
            The new state, whose saturation is kept between 0 and 1, and the limited and damped change.
        """
        pressure_change, saturation_change = change
        pressure_change = damping * limit_pressure_change(state.pressure, pressure_change)
        saturation_change = damping * jnp.clip(saturation_change, -MAX_SATURATION_CHANGE, MAX_SATURATION_CHANGE)
        updated = ReservoirState(state.pressure - pressure_change, state.saturation - saturation_change)
        return self.make_physical(updated, None), (pressure_change, saturation_change)
