"""The input data of a reservoir as an immutable pytree, and the discrete model that its equations use."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from reservoir.constants import GRAVITY
from reservoir.grid import (
    Completions,
    GridShape,
    ReservoirGrid,
    Rock,
    compute_connection_factors,
    compute_face_transmissibility,
    compute_nnc_transmissibility,
    compute_strides,
    shift,
)
from reservoir.linear import MultigridHierarchy
from reservoir.model.aquifers import Aquifers
from reservoir.model.network_coupling import SurfaceNetwork
from reservoir.properties import FluidSystem, OilWater, ReservoirState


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
    bhp: Float[Any, "tables lifts pressures waters rates"]
    """The bottom-hole pressure, in bar."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Reservoir:
    """All input that stays the same through a run. Reservoirs with arrays of equal shapes share compiled programs."""

    grid: ReservoirGrid
    rock: Rock
    fluid: OilWater
    completions: Completions
    initial: ReservoirState
    """The pressure and the saturation from which a run starts."""
    hierarchy: MultigridHierarchy
    """The aggregates of the linear solver's pressure multigrid."""
    aquifers: Aquifers | None = None
    vfp_tables: WellVfpTables | None = None
    """The VFP tables that limits on the tubing head pressure refer to."""
    auxiliary_state: Float[Any, " auxiliary"] | None = None
    """The packed `AuxiliaryState` that goes with `initial`, or None if `initial` is the deck's start."""
    surface_network: SurfaceNetwork | None = None
    """A surface network that sets the BHP of some wells. With a network there are no group targets."""


class Faces(NamedTuple):
    """The coefficients of the two-point flux through a set of connections between cells."""

    transmissibility: Array
    """The transmissibility, in cP m3 / (day bar)."""
    gravity_head: Array
    """`GRAVITY` times the first cell's depth less the second's. Times a density in kg/m3, it is a pressure in bar."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DiscreteModel:
    """A reservoir reduced to the coefficients of its discrete equations, such as pore volumes and well indices."""

    shape: GridShape = field(metadata={"static": True})
    hierarchy: MultigridHierarchy
    active: Bool[Array, " cells"]
    pore_volume: Float[Array, " cells"]
    """The pore volume at the rock's reference pressure, in m3."""
    rock_compressibility: Array
    """The relative change of pore volume with pressure, in 1/bar."""
    rock_reference_pressure: Array
    """The pressure at which the pore volume is stated, in bar."""
    fluid: FluidSystem
    reference_volume_factors: tuple[Array, ...]
    """The formation volume factors at the mean initial pressure, which turn the balances into reservoir volumes."""
    faces: dict[int, Faces]
    """The faces on both sides of every cell, by the difference in index between the neighbour and the cell."""
    nnc_faces: Faces
    """Each non-neighbour connection as seen from both of its cells, in arrays of shape (2, connections)."""
    nnc_cells: Int[Array, "2 nncs"]
    """The two cells of each non-neighbour connection."""
    well_cells: Int[Array, "wells connections"]
    well_index: Float[Array, "wells connections"]
    """The connection factors, in cP m3 / (day bar)."""
    well_depth_increments: Float[Array, "wells connections"]
    """The depth of each connection below the previous one, or for the first below the reference depth, in m."""
    well_reference_depth: Float[Array, " wells"]
    """The depth at which each well's BHP is defined, in m."""
    well_fluid: FluidSystem
    """The fluid system in the cells `well_cells`."""
    aquifers: Aquifers | None
    vfp_tables: WellVfpTables | None
    surface_network: SurfaceNetwork | None


@jax.jit
def discretise(reservoir: Reservoir) -> DiscreteModel:
    """Compute a reservoir's pore volumes, transmissibilities and well indices, differentiably in its rock."""
    grid = reservoir.grid
    rock = reservoir.rock
    fluid = reservoir.fluid
    completions = reservoir.completions
    mean_pressure = jnp.mean(reservoir.initial.pressure, where=grid.active)
    well_depths = jnp.column_stack([completions.reference_depth, grid.depth[completions.cell]])
    nnc_depths = grid.depth[grid.nncs.cells]
    first_active_fluid = fluid.select_cells(jnp.argmax(grid.active))
    faces = {}
    for axis, stride in compute_strides(grid.shape).items():
        to_next = compute_face_transmissibility(grid, rock, axis)
        for offset, transmissibility in ((stride, to_next), (-stride, shift(to_next, -stride))):
            faces[offset] = Faces(transmissibility, GRAVITY * (grid.depth - shift(grid.depth, offset)))
    return DiscreteModel(
        shape=grid.shape,
        hierarchy=reservoir.hierarchy,
        active=grid.active,
        # An inactive cell is a sealed unit volume, so its equations hold its state still.
        pore_volume=jnp.where(grid.active, grid.net_volume * rock.porosity, 1.0),
        rock_compressibility=rock.compressibility,
        rock_reference_pressure=rock.reference_pressure,
        fluid=fluid,
        reference_volume_factors=lax.stop_gradient(first_active_fluid.formation_volume_factors(mean_pressure)),
        faces=faces,
        nnc_faces=Faces(
            transmissibility=jnp.stack([compute_nnc_transmissibility(grid.nncs, rock)] * 2),
            gravity_head=GRAVITY * (nnc_depths - nnc_depths[::-1]),
        ),
        nnc_cells=grid.nncs.cells,
        well_cells=completions.cell,
        well_index=compute_connection_factors(completions, rock.permeability),
        well_depth_increments=jnp.diff(well_depths, axis=1),
        well_reference_depth=completions.reference_depth,
        well_fluid=fluid.select_cells(completions.cell),
        aquifers=reservoir.aquifers,
        vfp_tables=reservoir.vfp_tables,
        surface_network=reservoir.surface_network,
    )
