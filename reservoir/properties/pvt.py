"""Properties that depend on pressure: formation volume factors, viscosities and rock compaction.

With several regions, a table's arrays have a leading axis of regions, and `region` gives the region of each cell.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from reservoir.properties.interpolation import interpolate, interpolate_bilinear


def approximate_exp(x: Array) -> Array:
    """Return 1 + x + x^2 / 2, the form of exp(x) by which Eclipse decks define a constant compressibility."""
    return 1 + x * (1 + x / 2)


class PvtProperties(NamedTuple):
    """The PVT properties of a phase at some pressures, with formation volume factor B and viscosity mu."""

    inverse_volume_factor: Array
    """1 / B, in surface m3 per reservoir m3."""
    inverse_volume_factor_viscosity: Array
    """1 / (B mu), with mu in cP."""

    @property
    def viscosity(self) -> Array:
        """The viscosity mu, in cP."""
        return self.inverse_volume_factor / self.inverse_volume_factor_viscosity


class CompressibleLiquid(NamedTuple):
    """A liquid of constant compressibility and viscosibility, as the keywords PVTW and PVCDO describe one."""

    surface_density: Float[Any, "*regions"]
    """The density at surface conditions, in kg/m3."""
    reference_pressure: Float[Any, "*regions"]
    """The pressure at which the formation volume factor and the viscosity are stated, in bar."""
    formation_volume_factor: Float[Any, "*regions"]
    """Reservoir m3 per surface m3."""
    compressibility: Float[Any, "*regions"]
    """The relative change of density with pressure, in 1/bar."""
    viscosity: Float[Any, "*regions"]
    """The viscosity, in cP."""
    viscosibility: Float[Any, "*regions"]
    """The relative change of viscosity with pressure, in 1/bar."""
    region: Int[Any, " cells"] | None = None
    """The PVT region of each cell, or None if there is a single region."""

    def at(self, pressure: Array) -> PvtProperties:
        """Return 1 / B and 1 / (B mu) at the pressure of each cell, in bar."""
        liquid = self if self.region is None else select_region(self, self.region)
        excess = pressure - liquid.reference_pressure
        return PvtProperties(
            approximate_exp(liquid.compressibility * excess) * (1 / liquid.formation_volume_factor),
            approximate_exp((liquid.compressibility - liquid.viscosibility) * excess)
            * (1 / (liquid.formation_volume_factor * liquid.viscosity)),
        )


class TabulatedPvt(NamedTuple):
    """A phase whose 1 / B and 1 / (B mu) are linear in pressure between the rows of a table, as in PVDO and PVDG."""

    surface_density: Float[Any, "*regions"]
    """The density at surface conditions, in kg/m3."""
    pressure: Float[Any, "*regions rows"]
    """The rising pressures of the table, in bar."""
    formation_volume_factor: Float[Any, "*regions rows"]
    """B, in reservoir m3 per surface m3."""
    viscosity: Float[Any, "*regions rows"]
    """The viscosity mu, in cP."""
    region: Int[Any, " cells"] | None = None
    """The PVT region of each cell, or None if there is a single region."""

    def at(self, pressure: Array) -> PvtProperties:
        """Return 1 / B and 1 / (B mu) at the pressure of each cell, in bar, extrapolating beyond the table."""
        columns = (1 / self.formation_volume_factor, 1 / (self.formation_volume_factor * self.viscosity))
        return PvtProperties(*interpolate(pressure, self.pressure, columns, self.region, extrapolate=True))


Liquid = CompressibleLiquid | TabulatedPvt
"""Either PVT model of water or of dead oil."""


class LiveOil(NamedTuple):
    """Oil with dissolved gas, whose 1 / B and 1 / (B mu) are bilinear in Rs and pressure, as in PVTO."""

    surface_density: Float[Any, "*regions"]
    """The density of the stock-tank oil, in kg/m3."""
    solution_gas: Float[Any, "*regions rows"]
    """The rising solution gas-oil ratios Rs of the table, in m3/m3."""
    bubble_point: Float[Any, "*regions rows"]
    """The pressure at which the oil of each row is saturated, in bar."""
    pressure: Float[Any, "*regions pressures"]
    """The rising pressures of the table, in bar."""
    inverse_volume_factor: Float[Any, "*regions rows pressures"]
    inverse_volume_factor_viscosity: Float[Any, "*regions rows pressures"]
    region: Int[Any, " cells"] | None = None
    """The PVT region of each cell, or None if there is a single region."""

    def at(self, pressure: Array, solution_gas: Array) -> PvtProperties:
        """Return 1 / B and 1 / (B mu) at each cell's pressure in bar and its Rs, extrapolating beyond the table."""
        tables = (self.inverse_volume_factor, self.inverse_volume_factor_viscosity)
        axes = (self.solution_gas, self.pressure)
        return PvtProperties(*interpolate_bilinear((solution_gas, pressure), axes, tables, self.region))

    def compute_saturated_ratio(self, pressure: Array) -> Array:
        """Compute the Rs, in m3/m3, of the oil that is saturated at each cell's pressure in bar."""
        (ratio,) = interpolate(pressure, self.bubble_point, (self.solution_gas,), self.region, extrapolate=True)
        return jnp.maximum(ratio, 0)


class DissolvedGas(NamedTuple):
    """The gas in an oil that holds the same amount everywhere and stays above its bubble point.

    Such gas moves with the oil and adds to its weight, so it needs no equation. The regions are those of the oil.
    """

    gas_oil_ratio: Float[Any, ""]
    """Rs, in surface m3 of gas per surface m3 of oil."""
    surface_density: Float[Any, "*regions"]
    """The gas's density at surface conditions, in kg/m3."""
    bubble_point: Float[Any, "*regions"]
    """The pressure below which gas would come out of the oil, in bar."""
    can_be_released: Bool[Any, ""] = False
    """Whether a fluid system with a gas phase can take over. It then does so for gas in a wellbore too."""


def get_by_cell(by_region: Array, region: Array | None) -> Array:
    """Return each cell's entry of an array by region, or the one value if there is a single region."""
    return by_region if region is None else by_region[region]


def select_region_cells(table: Any, cells: Array) -> Any:
    """Return a table with the regions of the given cells only. None, and a table of one region, stay as they are."""
    return table if table is None or table.region is None else table._replace(region=table.region[cells])


def select_region(phase: Any, region: Any) -> Any:
    """Return the data of one PVT region, or of an array of regions, from a phase that has several regions."""
    return jax.tree.map(lambda values: values[region], phase._replace(region=None))


class CompactionMultipliers(NamedTuple):
    """The factors by which rock compaction changes some cells at their pressures."""

    pore_volume: Array
    transmissibility: Array


class Compaction(NamedTuple):
    """A table of reversible rock compaction (ROCKTAB): multipliers on pore volume and on flow, by pressure."""

    pressure: Float[Any, "*regions rows"]
    """The rising pressures of the table, in bar."""
    pore_volume_multiplier: Float[Any, "*regions rows"]
    transmissibility_multiplier: Float[Any, "*regions rows"]
    """The factor on the flow out of a cell. It is applied to the cell's mobilities."""
    region: Int[Any, " cells"] | None = None
    """The rock region of each cell, or None if there is a single region."""

    def at(self, pressure: Array) -> CompactionMultipliers:
        """Return the multipliers on pore volume and on transmissibility at the pressure of each cell, in bar."""
        columns = (self.pore_volume_multiplier, self.transmissibility_multiplier)
        return CompactionMultipliers(*interpolate(pressure, self.pressure, columns, self.region, extrapolate=True))
