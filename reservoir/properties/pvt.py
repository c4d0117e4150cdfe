"""Oil and water in the pores: volume factors, viscosities and mobilities.

With several regions, a table's arrays have a leading axis and `region` says which each cell takes.
"""

from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float, Int

from reservoir.properties.interpolation import interpolate
from reservoir.properties.relperm import SaturationTable


def expansion(x: Array) -> Array:
    """exp(x) to second order, which is how decks define constant compressibility."""
    return 1 + x * (1 + x / 2)


class CompressibleLiquid(NamedTuple):
    """A liquid of constant compressibility and viscosibility (both 1/bar)."""

    surface_density: Float[Any, "*regions"]
    reference_pressure: Float[Any, "*regions"]
    volume_factor: Float[Any, "*regions"]
    compressibility: Float[Any, "*regions"]
    viscosity: Float[Any, "*regions"]
    viscosibility: Float[Any, "*regions"]
    region: Int[Any, " cells"] | None = None

    def at(self, pressure: Array) -> tuple[Array, Array]:
        """1/B and 1/(B mu), for volume factor B and viscosity mu in cP."""
        own = self if self.region is None else in_region(self, self.region)
        excess = pressure - own.reference_pressure
        return (
            expansion(own.compressibility * excess) * (1 / own.volume_factor),
            expansion((own.compressibility - own.viscosibility) * excess) * (1 / (own.volume_factor * own.viscosity)),
        )


class TabulatedLiquid(NamedTuple):
    """A liquid whose 1/B and 1/(B mu) are linear in pressure between the rows of a table."""

    surface_density: Float[Any, "*regions"]
    pressure: Float[Any, "*regions rows"]
    volume_factor: Float[Any, "*regions rows"]
    viscosity: Float[Any, "*regions rows"]
    region: Int[Any, " cells"] | None = None

    def at(self, pressure: Array) -> tuple[Array, Array]:
        """1/B and 1/(B mu), for volume factor B and viscosity mu in cP."""
        columns = (1 / self.volume_factor, 1 / (self.volume_factor * self.viscosity))
        shrinkage, fluidity = interpolate(pressure, self.pressure, columns, self.region, extrapolate=True)
        return shrinkage, fluidity


Liquid = CompressibleLiquid | TabulatedLiquid


def in_region(liquid: Any, region: Any) -> Any:
    """Of a liquid with several regions, that of one."""
    return jax.tree.map(lambda values: values[region], liquid._replace(region=None))


def surface_density(liquid: Liquid) -> Array:
    """In each cell, kg/m3."""
    return liquid.surface_density if liquid.region is None else liquid.surface_density[liquid.region]


class Compaction(NamedTuple):
    """Factors on the pore volume, and on the flow out of a cell, by its pressure."""

    pressure: Float[Any, "*regions rows"]
    pores: Float[Any, "*regions rows"]
    flow: Float[Any, "*regions rows"]
    region: Int[Any, " cells"] | None = None

    def at(self, pressure: Array) -> tuple[Array, ...]:
        """Both factors."""
        return interpolate(pressure, self.pressure, (self.pores, self.flow), self.region, extrapolate=True)


class Fluid(NamedTuple):
    """The two phases, how they share the pores, and how the pores yield."""

    water: Liquid
    oil: Liquid
    table: SaturationTable
    compaction: Compaction | None = None

    def in_cells(self, cells: Array) -> "Fluid":
        """The fluid of some cells alone."""

        def picked(part: Any) -> Any:
            return part if part is None or part.region is None else part._replace(region=part.region[cells])

        return Fluid(picked(self.water), picked(self.oil), self.table.in_cells(cells), picked(self.compaction))


class Phase(NamedTuple):
    """One phase in a set of cells. Mobility is kr / (B mu), so that fluxes are surface volumes."""

    pressure: Array
    shrinkage: Array
    mobility: Array


def phases(fluid: Fluid, pressure: Array, saturation: Array) -> tuple[Phase, Phase]:
    """Water and oil at an oil pressure and a water saturation."""
    water_permeability, oil_permeability, capillary_pressure = fluid.table.at(saturation)
    if fluid.compaction is not None:
        _, factor = fluid.compaction.at(pressure)
        water_permeability, oil_permeability = factor * water_permeability, factor * oil_permeability
    water_pressure = pressure - capillary_pressure
    water_shrinkage, water_fluidity = fluid.water.at(water_pressure)
    oil_shrinkage, oil_fluidity = fluid.oil.at(pressure)
    return (
        Phase(water_pressure, water_shrinkage, water_permeability * water_fluidity),
        Phase(pressure, oil_shrinkage, oil_permeability * oil_fluidity),
    )
