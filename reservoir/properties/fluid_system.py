"""The primary variables of a cell, and the interface through which the solver sees the fluids in the pores.

Tuples by phase are in the order of the indices `WATER` and `OIL`. Each phase consists of one component, which is
measured in surface m3.
"""

from typing import Any, NamedTuple, Protocol, Self

from jaxtyping import Array, Float

from reservoir.properties.pvt import Compaction

WATER = 0
"""The position of water in a tuple by phase or by component."""
OIL = 1
"""The position of oil in a tuple by phase or by component."""


class ReservoirState(NamedTuple):
    """The primary variables of every cell of the grid's box, or within the solver of every cell of a `DiscreteModel`.

    The Jacobian has one column of blocks for each field, in this order. The pressure must come first, since the CPR
    preconditioner takes the first unknown for it.
    """

    pressure: Float[Any, "*steps cells"]
    """The oil pressure, in bar."""
    saturation: Float[Any, "*steps cells"]
    """The water saturation."""


UNKNOWNS_PER_CELL = len(ReservoirState._fields)
"""The number of primary variables of a cell, which is also its number of equations."""


class PhaseProperties(NamedTuple):
    """The pressure, inverse formation volume factor and mobility of one phase in a set of cells."""

    pressure: Array
    """The phase's own pressure, in bar."""
    inverse_volume_factor: Array
    """1 / B, in surface m3 per reservoir m3."""
    mobility: Array
    """kr / (B mu), in 1/cP. It includes 1 / B so that fluxes are surface volumes."""


class ComponentFractions(NamedTuple):
    """The composition of each well's stream, as shares of its liquid rate at the surface.

    The fields are the independent fractions. Oil makes up the rest.
    """

    water: Float[Array, " wells"]
    """The water cut."""

    @property
    def oil(self) -> Float[Array, " wells"]:
        """The share of oil in the liquid, which is one less the water cut."""
        return 1 - self.water


class FluidSystem(Protocol):
    """A set of phases with their properties, their accumulation terms and their rule for a Newton update.

    An implementation is a pytree. `OilWater` is the only one.
    """

    @property
    def compaction(self) -> Compaction | None:
        """The table of rock compaction, or None if the rock has a constant compressibility."""

    def select_cells(self, cells: Array) -> Self:
        """Return the fluid system with the regions and end points of the given cells only."""

    def compute_phases(self, state: ReservoirState) -> tuple[PhaseProperties, ...]:
        """Compute the pressure, inverse formation volume factor and mobility of each phase in each cell."""

    def surface_density(self, phase: int) -> Array:
        """Return the mass of one surface m3 of the phase with this index, in kg, by cell or for all."""

    def compute_bubble_point_margin(self, state: ReservoirState) -> Array | None:
        """Return each cell's pressure, in bar, above that at which it would need a gas phase, or None if none could."""

    def formation_volume_factors(self, pressure: Array) -> tuple[Array, ...]:
        """Return the formation volume factor of each phase at a pressure in bar."""

    def compute_surface_volumes(
        self, state: ReservoirState, phases: tuple[PhaseProperties, ...], pore_volume: Array
    ) -> tuple[Array, ...]:
        """Compute the surface m3 of each component in each cell, given the result of `compute_phases`."""

    def apply_newton_update(
        self, state: ReservoirState, change: tuple[Array, ...], damping: Array
    ) -> tuple[ReservoirState, tuple[Array, ...]]:
        """Subtract a limited and damped Newton change from a state, and return the new state and that change."""
