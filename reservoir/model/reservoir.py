"""The input data of a reservoir, as an immutable pytree."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
from jaxtyping import Bool, Float, Int

from reservoir.grid import CellLayout, Completions, ReservoirGrid, Rock
from reservoir.linear import MultigridLevel
from reservoir.model.aquifers import Aquifers
from reservoir.model.network_coupling import SurfaceNetwork
from reservoir.properties import Fluid, ReservoirState


class VfpGasAxes(NamedTuple):
    """The gas axis of each VFP table, and the meanings that its other axes can have only in a deck with gas."""

    ratio: Float[Any, "tables gases"]
    """The axis of the gas fraction in m3/m3, which by default is the gas-oil ratio."""
    is_gas_liquid_ratio: Bool[Any, " tables"]
    is_oil_gas_ratio: Bool[Any, " tables"]
    is_gas_rate: Bool[Any, " tables"]
    """Whether the rate axis is the gas rate."""
    is_water_gas_ratio: Bool[Any, " tables"]
    """Whether the water axis is the water-gas ratio."""


class WellVfpTables(NamedTuple):
    """Vertical flow performance (VFP) tables: the BHP that a well needs for a given flow and tubing head pressure.

    All tables are stored on axes of the same lengths.
    """

    depth: Float[Any, " tables"]
    """The datum depth at which the table's BHP applies, in m."""
    is_oil_rate: Bool[Any, " tables"]
    """True if the rate axis is the oil rate, and False if it is the liquid rate."""
    is_water_oil_ratio: Bool[Any, " tables"]
    """True if the water axis is the water-oil ratio, and False if it is the water cut."""
    lift: Float[Any, "tables lifts"]
    """The axis of the artificial lift quantity."""
    thp: Float[Any, "tables pressures"]
    """The axis of the tubing head pressure, in bar."""
    water: Float[Any, "tables waters"]
    """The axis of the water cut or the water-oil ratio."""
    rate: Float[Any, "tables rates"]
    """The axis of the rate, in surface m3/day. It starts at zero."""
    bhp: Float[Any, "tables lifts pressures waters gases rates"]
    """The bottom-hole pressure, in bar."""
    gas: VfpGasAxes | None = None
    """None for dead oil, whose tables have one entry along the axis of gases."""


class ThresholdPressures(NamedTuple):
    """The differences in potential that a phase must exceed to flow between regions (THPRES), and loses in doing so."""

    region: Int[Any, " cells"]
    """The region of each cell of the grid's box."""
    table: Float[Any, "regions regions"]
    """The threshold in bar for flow from the row's region into the column's."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Reservoir:
    """All input that stays the same through a run. Reservoirs with arrays of equal shapes share compiled programs."""

    grid: ReservoirGrid
    rock: Rock
    fluid: Fluid
    completions: Completions
    initial: ReservoirState
    """The state from which a run starts."""
    layout: CellLayout
    """The order in which the simulator stores the active cells. Another grid or other completions need another one."""
    multigrid_levels: tuple[MultigridLevel, ...]
    """The aggregates of the linear solver's pressure multigrid."""
    aquifers: Aquifers | None = None
    vfp_tables: WellVfpTables | None = None
    """The VFP tables that limits on the tubing head pressure refer to."""
    auxiliary_state: Float[Any, " auxiliary"] | None = None
    """The packed `AuxiliaryState` that goes with `initial`, or None if `initial` is the deck's start."""
    surface_network: SurfaceNetwork | None = None
    """A surface network that sets the BHP of some wells. With a network there are no group targets."""
    threshold_pressures: ThresholdPressures | None = None
    transmissibility_multipliers: Float[Any, "versions connections"] | None = None
    """The factors on all transmissibilities that a schedule switches between, or None if it changes none.

    The connections are each cell's face along i, then along j, then along k, and last the non-neighbour connections.
    """
