"""The discrete model: a reservoir reduced to the coefficients of its equations, for the active cells alone."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import NDArray

from reservoir.arrays import gather, scatter_add, take_row
from reservoir.constants import GRAVITY
from reservoir.grid import (
    choose_list_length,
    compute_connection_factors,
    compute_face_transmissibility,
    compute_nnc_transmissibility,
    compute_strides,
)
from reservoir.linear import MultigridLevel, SparsityPattern
from reservoir.model.aquifers import Aquifers
from reservoir.model.network_coupling import SurfaceNetwork
from reservoir.model.reservoir import Reservoir, WellVfpTables
from reservoir.properties import GAS, FluidSystem, ReservoirState
from reservoir.transfers import fetch


class Faces(NamedTuple):
    """The coefficients of the two-point flux through a set of connections between cells."""

    transmissibility: Array
    """The transmissibility, in cP m3 / (day bar)."""
    gravity_head: Array
    """`GRAVITY` times the first cell's depth less the second's. Times a density in kg/m3, it is a pressure in bar."""
    thresholds: tuple[Array, Array] | None = None
    """The threshold pressures in bar for flow out of the first cell and into it, or None if there are none."""


class WellConnections(NamedTuple):
    """The connections of all wells as one list, so that a long well adds nothing to the cost of the short ones."""

    cell: Int[Array, " connections"]
    well: Int[Array, " connections"]
    slot: Int[Array, " connections"]
    """The flat index of each connection in arrays that are padded by well, such as those of `WellControls`."""
    well_index: Float[Array, " connections"]
    """The connection factors, in cP m3 / (day bar)."""
    fluid: FluidSystem
    """The fluid system in the connections' cells."""
    last_cell: Int[Array, " wells"]
    """The cell of each well's last connection."""
    depth_increments: Float[Array, "wells slots"]
    """The depth of each connection below the previous one, or for the first below the reference depth, in m."""
    reference_depth: Float[Array, " wells"]
    """The depth at which each well's BHP is defined, in m."""

    @property
    def well_count(self) -> int:
        """The number of wells."""
        return len(self.reference_depth)

    def sum_by_well(self, *values: Array) -> tuple[Array, ...]:
        """Sum each of some arrays by connection over the connections of every well."""
        return tuple(scatter_add(jnp.zeros((self.well_count, len(values))), self.well, jnp.stack(values, axis=1)).T)

    def spread(self, by_well: Any) -> Any:
        """Give each connection the value of its well, in every leaf of a pytree."""
        return gather(jax.tree.map(jnp.asarray, by_well), self.well)

    def take_slots(self, padded: Array) -> Array:
        """Convert an array by well and slot into one by connection."""
        return gather(jnp.ravel(padded), self.slot)

    def fill_slots(self, values: Array) -> Array:
        """Convert rates or conductances by connection into an array by well and slot, with zeros in unused slots."""
        padded = scatter_add(jnp.zeros(self.depth_increments.size), self.slot, values)
        return padded.reshape(self.depth_increments.shape)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DiscreteModel:
    """The coefficients of a reservoir's discrete equations, such as pore volumes and well indices.

    Its cells are the places of the reservoir's `CellLayout`, and so are those of every state that the solver handles.
    `pack` and `unpack` convert from and to the cells of the grid's box.
    """

    box_cell: Int[Array, " cells"]
    """The index of each cell in the grid's box."""
    active: Bool[Array, " cells"]
    """False for the cells that are padding."""
    pattern: SparsityPattern
    multigrid_levels: tuple[MultigridLevel, ...]
    pore_volume: Float[Array, " cells"]
    """The pore volume at the rock's reference pressure, in m3."""
    rock_compressibility: Array
    """The relative change of pore volume with pressure, in 1/bar."""
    rock_reference_pressure: Array
    """The pressure at which the pore volume is stated, in bar."""
    fluid: FluidSystem
    reference_volume_factors: tuple[Array, ...]
    """The formation volume factors at the mean initial pressure, which turn the balances into reservoir volumes."""
    faces: Faces
    """The faces of every cell, in arrays of shape (6, cells)."""
    links: Faces
    """Each link as seen from both of its cells, in arrays of shape (2, links)."""
    connections: WellConnections
    aquifers: Aquifers | None
    vfp_tables: WellVfpTables | None
    surface_network: SurfaceNetwork | None
    transmissibility_multipliers: tuple[Array, Array] | None = None
    """The factors on the transmissibilities of `faces` and of `links`, each with a leading axis of versions."""
    is_on_accelerator: bool = field(default=False, metadata={"static": True})
    """Whether the programs take the form that suits a GPU, with few loops that make the device wait for the host."""

    @property
    def iterations_per_test(self) -> int:
        """The linear solver's iterations between two tests of convergence. Most solves take two to four in all."""
        return 2 if self.is_on_accelerator else 1

    def apply_multipliers(self, version: Array | None) -> "DiscreteModel":
        """Return the model with one version of the schedule's multipliers on its transmissibilities, if it has any."""
        if self.transmissibility_multipliers is None or version is None:
            return self
        pairs = zip((self.faces, self.links), take_row(self.transmissibility_multipliers, version), strict=True)
        faces, links = (each._replace(transmissibility=each.transmissibility * factor) for each, factor in pairs)
        return replace(self, faces=faces, links=links)

    def repeat_for_state(self, values: Any) -> ReservoirState:
        """Return the state, or its tangent, in which every field is the same array."""
        gas_fields = (values, values) if self.fluid.phase_count > GAS else ()
        return ReservoirState(values, values, *gas_fields)

    def pack(self, state: ReservoirState) -> ReservoirState:
        """Select the model's cells from a state, a tangent or a cotangent in NumPy whose last axis is the box."""
        box_cell = fetch(self.box_cell)
        return ReservoirState(*(np.take(values, box_cell, axis=-1) for values in fetch(state)))

    def unpack(self, state: ReservoirState, background: ReservoirState) -> ReservoirState:
        """Return a state of the model's cells in the box, in NumPy. Inactive cells get the values of `background`."""
        active, box_cell, state, background = fetch((self.active, self.box_cell, state, background))
        places = np.flatnonzero(active)
        cells = box_cell[places]

        def fill_box(values: Any, default: Any) -> NDArray:
            box = np.empty((*np.shape(values)[:-1], len(default)))
            box[...] = default
            box[..., cells] = np.take(values, places, axis=-1)
            return box

        return ReservoirState(*map(fill_box, state, background))


def _list_transmissibilities(reservoir: Reservoir) -> Array:
    """Return the transmissibility of every face of the grid, in the numbering of `CellLayout`."""
    grid = reservoir.grid
    by_axis = [
        compute_face_transmissibility(grid, reservoir.rock, axis)
        if axis in compute_strides(grid.shape)
        else jnp.zeros(len(grid.active))
        for axis in range(3)
    ]
    return jnp.concatenate([*by_axis, compute_nnc_transmissibility(grid.nncs, reservoir.rock), jnp.zeros(1)])


def _list_well_connections(reservoir: Reservoir) -> WellConnections:
    """Compute the wells' connection factors, and return the list of their connections."""
    layout = reservoir.layout
    completions = reservoir.completions
    cell, well_index = gather(
        (completions.cell.ravel(), compute_connection_factors(completions, reservoir.rock.permeability).ravel()),
        layout.slots,
    )
    depths = jnp.column_stack([completions.reference_depth, reservoir.grid.depth[completions.cell]])
    return WellConnections(
        cell=layout.place[cell],
        well=layout.slots // completions.cell.shape[1],
        slot=layout.slots,
        well_index=jnp.where(layout.is_connection, well_index, 0.0),
        fluid=reservoir.fluid.select_cells(cell),
        last_cell=layout.place[completions.cell[:, -1]],
        depth_increments=jnp.diff(depths, axis=1),
        reference_depth=completions.reference_depth,
    )


def _list_aquifer_faces(reservoir: Reservoir) -> Aquifers | None:
    """Return the aquifers with the model's cells, and with closed faces added up to a length that other decks share."""
    aquifers = reservoir.aquifers
    if aquifers is None:
        return None
    padding = (0, choose_list_length(len(aquifers.cell)) - len(aquifers.cell))
    return aquifers._replace(
        aquifer=jnp.pad(aquifers.aquifer, padding),
        cell=jnp.pad(reservoir.layout.place[aquifers.cell], padding),
        share=jnp.pad(aquifers.share * reservoir.grid.active[aquifers.cell], padding),
        pressure=jnp.pad(aquifers.pressure, padding),
    )


def _list_thresholds(reservoir: Reservoir, first: Array, second: Array) -> tuple[Array, Array] | None:
    """Return the threshold pressures for flow each way between some pairs of the model's cells, if there are any."""
    if reservoir.threshold_pressures is None:
        return None
    by_box_cell, table = reservoir.threshold_pressures
    region = by_box_cell[reservoir.layout.box_cell.ravel()]
    return table[region[first], region[second]], table[region[second], region[first]]


def _list_multipliers(reservoir: Reservoir) -> tuple[Array, Array] | None:
    """Return each version of the schedule's multipliers by face and by link, or None if there are none."""
    if reservoir.transmissibility_multipliers is None:
        return None
    multipliers = jnp.pad(reservoir.transmissibility_multipliers, ((0, 0), (0, 1)))
    return multipliers[:, reservoir.layout.faces], multipliers[:, reservoir.layout.link_faces]


@jax.jit
def discretise(reservoir: Reservoir) -> DiscreteModel:
    """Compute a reservoir's pore volumes, transmissibilities and well indices, differentiably in its rock."""
    grid = reservoir.grid
    rock = reservoir.rock
    layout = reservoir.layout
    box_cell = layout.box_cell.ravel()

    def pack(values: Array) -> Array:
        return gather(values, box_cell) if values.ndim else values

    depth = pack(grid.depth)
    link_depths = gather(depth, layout.links)
    transmissibility = _list_transmissibilities(reservoir)
    mean_pressure = jnp.mean(reservoir.initial.pressure, where=grid.active)
    first_active_fluid = reservoir.fluid.select_cells(jnp.argmax(grid.active))
    connections = _list_well_connections(reservoir)
    return DiscreteModel(
        box_cell=box_cell,
        active=layout.is_active,
        pattern=SparsityPattern.build(layout.box_cell.shape[2], layout.neighbours, layout.links, connections.cell),
        multigrid_levels=reservoir.multigrid_levels,
        # A cell that is padding is a sealed unit volume, so its equations hold its state still.
        pore_volume=jnp.where(layout.is_active, pack(grid.net_volume * rock.porosity), 1.0),
        rock_compressibility=pack(rock.compressibility),
        rock_reference_pressure=pack(rock.reference_pressure),
        fluid=reservoir.fluid.select_cells(box_cell),
        reference_volume_factors=lax.stop_gradient(first_active_fluid.formation_volume_factors(mean_pressure)),
        faces=Faces(
            transmissibility=gather(transmissibility, layout.faces),
            gravity_head=GRAVITY * (depth - gather(depth, layout.neighbours)),
            thresholds=_list_thresholds(reservoir, jnp.arange(len(depth)), layout.neighbours),
        ),
        links=Faces(
            transmissibility=jnp.stack([gather(transmissibility, layout.link_faces)] * 2),
            gravity_head=GRAVITY * (link_depths - link_depths[::-1]),
            thresholds=_list_thresholds(reservoir, layout.links, layout.links[::-1]),
        ),
        connections=connections,
        aquifers=_list_aquifer_faces(reservoir),
        vfp_tables=reservoir.vfp_tables,
        surface_network=reservoir.surface_network,
        transmissibility_multipliers=_list_multipliers(reservoir),
    )
