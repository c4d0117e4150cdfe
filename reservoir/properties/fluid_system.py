"""The state of a cell, and the interface through which the solver sees the fluids in the pores.

Tuples by phase or by component are in the order of the indices `WATER`, `OIL` and `GAS`. A component is measured in
surface m3. The oil phase may hold some of the gas component, and every other phase is one pure component.
"""

from typing import Any, NamedTuple, Protocol, Self

import jax
from jaxtyping import Array, Bool, Float

from reservoir.properties.pvt import Compaction
from reservoir.properties.streams import ComponentRates

WATER = 0
"""The position of water in a tuple by phase or by component."""
OIL = 1
"""The position of oil in a tuple by phase or by component."""
GAS = 2
"""The position of gas in a tuple by phase or by component. A fluid system without a gas phase has no such entry."""


class ReservoirState(tuple):
    """The state of every cell of the grid's box, or within the solver of every cell of a `DiscreteModel`.

    The state is a tuple of arrays: the pressure and the water saturation, and in a fluid system with a gas phase also
    the gas saturation and the solution gas-oil ratio. Each array has the cells on its last axis.
    """

    __slots__ = ()

    def __new__(cls, pressure: Any, saturation: Any, *gas_fields: Any) -> Self:
        """Join the arrays of a state with or without a gas phase."""
        return super().__new__(cls, (pressure, saturation, *gas_fields))

    def __getnewargs__(self) -> tuple:
        """Return the arguments from which a copy of the state is made in another process."""
        return tuple(self)

    @property
    def pressure(self) -> Float[Any, "*steps cells"]:
        """The oil pressure, in bar."""
        return self[0]

    @property
    def saturation(self) -> Float[Any, "*steps cells"]:
        """The saturation of water in the pores."""
        return self[1]

    @property
    def gas_saturation(self) -> Float[Any, "*steps cells"]:
        """The saturation of free gas."""
        return self[2]

    @property
    def solution_gas(self) -> Float[Any, "*steps cells"]:
        """The solution gas-oil ratio Rs, in surface m3 of gas per surface m3 of oil."""
        return self[3]


jax.tree_util.register_pytree_node(
    ReservoirState, lambda state: (tuple(state), None), lambda _, fields: ReservoirState(*fields)
)


class PhaseProperties(NamedTuple):
    """The pressure, inverse formation volume factor and mobility of one phase in a set of cells."""

    pressure: Array
    """The phase's own pressure, in bar."""
    inverse_volume_factor: Array
    """1 / B, in surface m3 per reservoir m3."""
    mobility: Array
    """kr / (B mu), in 1/cP. It includes 1 / B so that fluxes are surface volumes."""
    solution_gas: Array | None = None
    """Rs in m3/m3 for the oil of a fluid system with a gas phase, and otherwise None."""


class FluidSystem(Protocol):
    """A set of phases with their properties, their accumulation terms and their rule for a Newton update.

    An implementation is a pytree. A cell has one unknown for each phase. The pressure comes first, since the CPR
    preconditioner takes the first unknown for it. Where a method takes `max_solution_gas`, that is each cell's limit on
    Rs in the time step, or None if only the pressure limits Rs.
    """

    @property
    def phase_count(self) -> int:
        """The number of phases, which is also the number of unknowns and of equations in a cell."""

    @property
    def has_gas(self) -> bool:
        """Whether the wells produce gas, be it free in the reservoir or only dissolved there."""

    @property
    def compaction(self) -> Compaction | None:
        """The table of rock compaction, or None if the rock has a constant compressibility."""

    def select_cells(self, cells: Array) -> Self:
        """Return the fluid system with the regions and end points of the given cells only."""

    def compute_phases(self, state: ReservoirState) -> tuple[PhaseProperties, ...]:
        """Compute the pressure, inverse formation volume factor and mobility of each phase in each cell."""

    def compute_densities(self, phases: tuple[PhaseProperties, ...]) -> tuple[Array, ...]:
        """Compute each phase's density at reservoir conditions, in kg/m3, given the result of `compute_phases`."""

    def compute_surface_volumes(
        self, state: ReservoirState, phases: tuple[PhaseProperties, ...], pore_volume: Array
    ) -> tuple[Array, ...]:
        """Compute the surface m3 of each component in each cell, given the result of `compute_phases`."""

    def formation_volume_factors(self, pressure: Array, solution_gas: Array | None = None) -> tuple[Array, ...]:
        """Return the formation volume factor of each phase at a pressure in bar, and with a gas phase at this Rs."""

    def compute_stream_density(
        self, stream: ComponentRates, phases: tuple[PhaseProperties, ...], pressure: Array
    ) -> Array:
        """Compute the density in kg/m3 of a stream in a wellbore at `pressure`, beside cells with these phases."""

    def complete_stream(self, components: tuple[Array, ...]) -> ComponentRates:
        """Return the stream that consists of these rates of the components which have an equation."""

    def compute_bubble_point_margin(self, state: ReservoirState, bhp: Array) -> Array | None:
        """Return each cell's margin, in bar, to needing a gas phase that this system lacks, or None if none could."""

    def find_saturated_cells(
        self, state: ReservoirState, max_solution_gas: Array | None
    ) -> Bool[Array, " cells"] | None:
        """Mark the cells whose oil can dissolve no more gas, or return None if there is no gas phase."""

    def select_unknowns(self, state: ReservoirState, is_saturated: Array | None) -> tuple[Array, ...]:
        """Return the unknowns of Newton's method. They are linear in the state, so the same serves for a tangent."""

    def assemble_state(
        self, unknowns: tuple[Array, ...], is_saturated: Array | None, max_solution_gas: Array | None
    ) -> ReservoirState:
        """Return the state that has these unknowns, which is the inverse of `select_unknowns`."""

    def make_physical(self, state: ReservoirState, max_solution_gas: Array | None) -> ReservoirState:
        """Return a state near an extrapolated one, in which the saturations and Rs are within their bounds."""

    def apply_newton_update(
        self, state: ReservoirState, change: tuple[Array, ...], damping: Array, max_solution_gas: Array | None
    ) -> tuple[ReservoirState, tuple[Array, ...]]:
        """Subtract a limited and damped change of the unknowns from a state, and return the new state and change."""
