"""The black-oil fluid system: water, oil with dissolved gas, and dry free gas.

A cell's third unknown is its gas saturation while its oil is saturated, and otherwise its solution gas-oil ratio Rs.
The state holds both, so it is continuous in time while the unknown switches.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from reservoir.arrays import materialise
from reservoir.properties.fluid_system import OIL, PhaseProperties, ReservoirState
from reservoir.properties.newton_limits import MAX_SATURATION_CHANGE, limit_pressure_change
from reservoir.properties.pvt import (
    Compaction,
    Liquid,
    LiveOil,
    PvtProperties,
    TabulatedPvt,
    get_by_cell,
    select_region_cells,
)
from reservoir.properties.relperm import SaturationTable
from reservoir.properties.streams import ComponentRates
from reservoir.properties.three_phase_relperm import StoneModel, compute_three_phase_functions

SOLUTION_GAS_PER_SATURATION = 200.0
"""The Rs, in m3/m3, that holds about as much gas as a unit of gas saturation. It scales Rs as an unknown."""
_SATURATED_SHARE = 1 - 1e-10
"""Oil with this share of the most gas that it can dissolve counts as saturated, which allows for rounding."""
_TRACE_OF_HYDROCARBON = 1e-7
"""A cell with less oil and gas than this saturation counts as saturated, since no equation would decide its Rs."""
_MIN_GAS_PROPERTIES = PvtProperties(0.1, 1.0)  # type: ignore[arg-type]
"""Floors on the gas's 1 / B and 1 / (B mu), far below any real values, for a table that is extrapolated too far."""


class OilWaterGas(NamedTuple):
    """The three-phase `FluidSystem`. A deck without water has water of zero saturation, which never moves.

    A checkpoint's fingerprint hashes the leaves of this pytree, so the order of the fields must not change.
    """

    water: Liquid
    oil: LiveOil | Liquid
    """Live oil, or dead oil that dissolves no gas."""
    gas: TabulatedPvt
    saturation_table: SaturationTable
    """The relative permeabilities and the capillary pressure of water and oil, by water saturation."""
    gas_table: SaturationTable
    """Those of gas and oil at connate water, by gas saturation."""
    stone_model: StoneModel | None = None
    """One of Stone's models of the oil's relative permeability, or None for the default model."""
    compaction: Compaction | None = None
    """The table of rock compaction, or None if the rock has a constant compressibility."""

    @property
    def phase_count(self) -> int:
        """Three, for water, oil and gas."""
        return 3

    @property
    def has_gas(self) -> bool:
        """True, since there is a gas phase."""
        return True

    def select_cells(self, cells: Array) -> "OilWaterGas":
        """Return the fluid system with the regions and end points of the given cells only, in the order of `cells`."""
        return OilWaterGas(
            water=select_region_cells(self.water, cells),
            oil=select_region_cells(self.oil, cells),
            gas=select_region_cells(self.gas, cells),
            saturation_table=self.saturation_table.select_cells(cells),
            gas_table=self.gas_table.select_cells(cells),
            stone_model=None if self.stone_model is None else self.stone_model.select_cells(cells),
            compaction=select_region_cells(self.compaction, cells),
        )

    def compute_saturated_ratio(self, pressure: Any, max_solution_gas: Array | None = None) -> Array:
        """Compute the most gas that the oil can hold at a pressure in bar, in m3/m3, within any limit on Rs."""
        if not isinstance(self.oil, LiveOil):
            return jnp.zeros_like(pressure)
        ratio = self.oil.compute_saturated_ratio(pressure)
        return ratio if max_solution_gas is None else jnp.minimum(ratio, max_solution_gas)

    def _look_up_oil(self, pressure: Array, solution_gas: Array) -> PvtProperties:
        """Return the oil's 1 / B and 1 / (B mu) at a pressure in bar and a solution gas-oil ratio in m3/m3."""
        return self.oil.at(pressure, solution_gas) if isinstance(self.oil, LiveOil) else self.oil.at(pressure)

    def _look_up_gas(self, pressure: Array) -> PvtProperties:
        """Return the gas's 1 / B and 1 / (B mu) at a pressure in bar."""
        return PvtProperties(*map(jnp.maximum, self.gas.at(pressure), _MIN_GAS_PROPERTIES))

    def look_up_pvt(self, pressure: Array, solution_gas: Array) -> tuple[PvtProperties, ...]:
        """Return the PVT properties of water, of oil with this Rs in m3/m3, and of gas, at one pressure in bar."""
        return self.water.at(pressure), self._look_up_oil(pressure, solution_gas), self._look_up_gas(pressure)

    @property
    def surface_densities(self) -> tuple[Array, ...]:
        """The masses of a surface m3 of water, of oil and of gas, in kg, by cell if there are PVT regions."""
        return tuple(get_by_cell(each.surface_density, each.region) for each in (self.water, self.oil, self.gas))

    def compute_phases(self, state: ReservoirState) -> tuple[PhaseProperties, ...]:
        """Compute the pressure, inverse formation volume factor and mobility of the three phases in each cell."""
        functions = compute_three_phase_functions(
            self.saturation_table, self.gas_table, self.stone_model, state.saturation, state.gas_saturation
        )
        relperms = functions.relperms
        if self.compaction is not None:
            multiplier = self.compaction.at(state.pressure).transmissibility
            relperms = tuple(multiplier * relperm for relperm in relperms)
        water_pressure = state.pressure - functions.water_capillary_pressure
        gas_pressure = state.pressure + functions.gas_capillary_pressure
        pvt = (
            self.water.at(water_pressure),
            self._look_up_oil(state.pressure, state.solution_gas),
            self._look_up_gas(gas_pressure),
        )
        water, oil, gas = (
            PhaseProperties(pressure, each.inverse_volume_factor, relperm * each.inverse_volume_factor_viscosity)
            for pressure, each, relperm in zip(
                (water_pressure, state.pressure, gas_pressure), pvt, relperms, strict=True
            )
        )
        return water, oil._replace(solution_gas=state.solution_gas), gas

    def compute_densities(self, phases: tuple[PhaseProperties, ...]) -> tuple[Array, ...]:
        """Compute the densities of the three phases at reservoir conditions, in kg/m3."""
        water, oil, gas = self.surface_densities
        solution_gas = phases[OIL].solution_gas
        assert solution_gas is not None
        masses = (water, oil + gas * solution_gas, gas)
        return tuple(phase.inverse_volume_factor * mass for phase, mass in zip(phases, masses, strict=True))

    def compute_surface_volumes(
        self, state: ReservoirState, phases: tuple[PhaseProperties, ...], pore_volume: Array
    ) -> tuple[Array, ...]:
        """Compute the surface m3 of water, of oil, and of free and dissolved gas in each cell."""
        water, oil, gas = phases
        oil_volume = pore_volume * oil.inverse_volume_factor * (1 - state.saturation - state.gas_saturation)
        return (
            pore_volume * water.inverse_volume_factor * state.saturation,
            oil_volume,
            pore_volume * gas.inverse_volume_factor * state.gas_saturation + state.solution_gas * oil_volume,
        )

    def formation_volume_factors(self, pressure: Array, solution_gas: Array | None = None) -> tuple[Array, ...]:
        """Return Bw, Bo and Bg at a pressure in bar, for oil with this Rs in m3/m3, which by default is saturated."""
        ratio = self.compute_saturated_ratio(pressure) if solution_gas is None else solution_gas
        return tuple(1 / each.inverse_volume_factor for each in self.look_up_pvt(pressure, ratio))

    def compute_stream_density(
        self, stream: ComponentRates, phases: tuple[PhaseProperties, ...], pressure: Array
    ) -> Array:
        """Compute a stream's density in kg/m3 at a pressure in bar, with its oil and gas in equilibrium and no slip."""
        assert stream.gas is not None
        dissolved_gas = jnp.minimum(stream.gas, stream.oil * self.compute_saturated_ratio(pressure))
        has_oil = stream.oil > _TRACE_OF_HYDROCARBON * stream.total
        ratio = jnp.where(has_oil, dissolved_gas, 0.0) / jnp.where(has_oil, stream.oil, 1.0)
        by_phase = stream._replace(gas=stream.gas - dissolved_gas)
        volume = by_phase.compute_voidage(self.formation_volume_factors(pressure, ratio))
        water, oil, gas = self.surface_densities
        return (stream.water * water + stream.oil * oil + stream.gas * gas) / volume

    def complete_stream(self, components: tuple[Array, ...]) -> ComponentRates:
        """Return the stream of these rates of water, oil and gas."""
        return ComponentRates(*components)

    def compute_bubble_point_margin(self, state: ReservoirState, bhp: Array) -> None:
        """Return None, since gas may come out of the oil."""

    def find_saturated_cells(self, state: ReservoirState, max_solution_gas: Array | None) -> Bool[Array, " cells"]:
        """Mark the cells that have free gas, whose oil can dissolve no more, or that hold nothing but water."""
        saturated_ratio = self.compute_saturated_ratio(state.pressure, max_solution_gas)
        return materialise(
            (state.gas_saturation > 0)
            | (state.solution_gas >= _SATURATED_SHARE * saturated_ratio)
            | (state.saturation > 1 - _TRACE_OF_HYDROCARBON)
        )

    def select_unknowns(self, state: ReservoirState, is_saturated: Array | None) -> tuple[Array, ...]:
        """Return the pressure, the water saturation, and the gas saturation or else the scaled Rs."""
        assert is_saturated is not None
        scaled_ratio = state.solution_gas * (1 / SOLUTION_GAS_PER_SATURATION)
        return state.pressure, state.saturation, jnp.where(is_saturated, state.gas_saturation, scaled_ratio)

    def assemble_state(
        self, unknowns: tuple[Array, ...], is_saturated: Array | None, max_solution_gas: Array | None
    ) -> ReservoirState:
        """Return the state that has these unknowns. The Rs of a saturated cell follows from its pressure."""
        assert is_saturated is not None
        pressure, saturation, third = unknowns
        saturated_ratio = self.compute_saturated_ratio(pressure, max_solution_gas)
        ratio = jnp.where(is_saturated, saturated_ratio, SOLUTION_GAS_PER_SATURATION * third)
        return ReservoirState(pressure, saturation, jnp.where(is_saturated, third, 0.0), ratio)

    def make_physical(self, state: ReservoirState, max_solution_gas: Array | None) -> ReservoirState:
        """Return the state with its saturations in their bounds, and with free gas only beside saturated oil.

        The gas that is too much or too little for that moves between the phases, at a rough rate of exchange.
        """
        saturation = jnp.clip(state.saturation, 0, 1)
        saturated_ratio = self.compute_saturated_ratio(state.pressure, max_solution_gas)
        excess = state.gas_saturation + (state.solution_gas - saturated_ratio) * (1 / SOLUTION_GAS_PER_SATURATION)
        ratio = jnp.maximum(saturated_ratio + SOLUTION_GAS_PER_SATURATION * jnp.minimum(excess, 0), 0)
        return ReservoirState(state.pressure, saturation, jnp.clip(excess, 0, 1 - saturation), ratio)

    def apply_newton_update(
        self, state: ReservoirState, change: tuple[Array, ...], damping: Array, max_solution_gas: Array | None
    ) -> tuple[ReservoirState, tuple[Array, ...]]:
        """Subtract a limited and damped Newton change from a state, and let gas appear and disappear.

        Oil that passes its bubble point stops there for one iteration. Its pressure has fallen as if no gas could come
        out, and so by far too much.

        Returns:
            The new state, and the limited and damped change of the old unknowns.
        """
        is_saturated = self.find_saturated_cells(state, max_solution_gas)
        pressure_change, water_change, third_change = change
        gas_change = jnp.where(is_saturated, third_change, 0.0)
        largest = jnp.maximum(jnp.maximum(abs(water_change), abs(gas_change)), abs(water_change + gas_change))
        factor = damping * MAX_SATURATION_CHANGE / jnp.maximum(largest, MAX_SATURATION_CHANGE)
        pressure_change = damping * limit_pressure_change(state.pressure, pressure_change)
        water_change = factor * water_change
        third_change = factor * third_change

        pressure = state.pressure - pressure_change
        saturation = jnp.clip(state.saturation - water_change, 0, 1)
        gas_saturation = jnp.where(is_saturated, state.gas_saturation - third_change, 0.0)
        saturated_ratio = self.compute_saturated_ratio(pressure, max_solution_gas)
        ratio = jnp.where(
            is_saturated,
            saturated_ratio + SOLUTION_GAS_PER_SATURATION * gas_saturation,
            state.solution_gas - SOLUTION_GAS_PER_SATURATION * third_change,
        )
        ratio = jnp.where(saturation > 1 - _TRACE_OF_HYDROCARBON, saturated_ratio, jnp.clip(ratio, 0, saturated_ratio))
        updated = ReservoirState(pressure, saturation, jnp.clip(gas_saturation, 0, 1 - saturation), ratio)
        return updated, (pressure_change, water_change, third_change)
