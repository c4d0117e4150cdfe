"""A coarse reservoir model, upscaled from a fine one on the blocks of a partition.

The coarse model is an ordinary `Reservoir` with the same wells, tables, aquifers and network, so the one simulator runs
both. Pore volumes are summed, and resistances to flow are added in series from one block's centre to the next.
"""

import math
from dataclasses import replace

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir.coarsening.partition import Partition
from reservoir.constants import DARCY
from reservoir.grid import (
    MIN_PERMEABILITY,
    CellConnectionList,
    Completions,
    NonNeighbourConnections,
    ReservoirGrid,
    Rock,
    arrange_cells,
    compute_connection_factors,
    compute_strides,
    list_cell_connections,
)
from reservoir.linear import build_multigrid_levels
from reservoir.model import Aquifers, Reservoir, WellControls, count_closure_values
from reservoir.properties import GAS, ReservoirState
from reservoir.solver import Schedule

_TIE_DECIMALS = 6
"""Cells that are equally near a block's average to this many decimals count as tied, and the largest is chosen."""
_MIN_MULTIPLIER = 1e-9
"""The factor on a transmissibility that stands in for smaller ones, which seal the face as well."""
_TRACE_OF_OIL = 1e-9
"""A saturation that is added to the weights of a block's mean Rs, so that a block without oil has one too."""
_PLACEHOLDER_RADIUS = 0.1
"""The wellbore radius of coarse connections, in m. Their factors are stated, so it only has to be a valid radius."""


class _BlockAverager:
    """Sums and pore-volume averages of cell values over each block of a partition.

    Attributes:
        count: The number of blocks in the coarse box, inactive ones included.
        block_by_cell: The block of every fine cell, or -1 for an inactive cell.
        cells: The indices of the active fine cells.
        cell_volume: The pore volume of every fine cell, in m3.
        volume: The pore volume of every block, in m3.
        active: Whether each block has any pore volume.
        position: The i, j and k of every fine cell, with shape (3, cells).
    """

    def __init__(self, reservoir: Reservoir, partition: Partition) -> None:
        self.count = math.prod(partition.shape)
        self.block_by_cell = partition.block
        self.cells = np.flatnonzero(partition.block >= 0)
        self.cell_volume = reservoir.grid.net_volume * reservoir.rock.porosity
        self.volume = self.sum(self.cell_volume)
        self.active = self.volume > 0
        self.position = np.stack(np.unravel_index(np.arange(len(self.block_by_cell)), reservoir.grid.shape[::-1])[::-1])

    def sum(self, values: NDArray) -> NDArray:
        """Add up the values of the active cells in each block."""
        return np.bincount(self.block_by_cell[self.cells], values[self.cells], self.count)

    def mean(self, values: NDArray) -> NDArray:
        """Average cell values over each block by pore volume, or return a scalar as it is.

        An inactive block takes the field's average, so that its state is physical.
        """
        if np.ndim(values) == 0:
            return values
        totals = self.sum(values * self.cell_volume)
        return np.divide(
            totals, self.volume, out=np.full(self.count, totals.sum() / self.volume.sum()), where=self.active
        )

    def find_typical_cells(self, values: NDArray) -> NDArray:
        """Return the cell of each block whose value is nearest to the block's average."""
        blocks = self.block_by_cell[self.cells]
        distance = np.abs(values[self.cells] - self.mean(values)[blocks])
        order = np.lexsort((-self.cell_volume[self.cells], distance.round(_TIE_DECIMALS)))
        found, first = np.unique(blocks[order], return_index=True)
        typical = np.full(self.count, self.cells[0])
        typical[found] = self.cells[order[first]]
        return typical

    def compute_plane_volumes(self, axis: int) -> tuple[NDArray, NDArray]:
        """Return the pore volume by block and by plane of cells in it, and each cell's plane within its block."""
        blocks = self.block_by_cell[self.cells]
        lowest = np.full(self.count, self.position[axis].max())
        np.minimum.at(lowest, blocks, self.position[axis, self.cells])
        plane = self.position[axis] - lowest[self.block_by_cell]
        volumes = np.zeros((self.count, plane[self.cells].max() + 1))
        np.add.at(volumes, (blocks, plane[self.cells]), self.cell_volume[self.cells])
        return volumes, plane


def _compute_inner_resistances(blocks: _BlockAverager, connections: CellConnectionList) -> NDArray:
    """Return the resistance from each block's mean pressure to its two faces, with shape (3 axes, 2 sides, blocks).

    The faces between two planes of a block's cells conduct in parallel, and the planes in series. A plane counts by
    the share of the block's pore volume that lies behind it.
    """
    first, second = blocks.block_by_cell[connections.cells]
    resistances = np.zeros((3, 2, blocks.count))
    for axis in range(3):
        volumes, plane = blocks.compute_plane_volumes(axis)
        planes = plane[connections.cells]
        is_inside = (first == second) & (connections.axis == axis) & (planes[0] != planes[1])
        conductance = np.zeros(volumes.shape)
        np.add.at(conductance, (first[is_inside], planes.min(0)[is_inside]), connections.transmissibility[is_inside])
        resistance = np.divide(1, conductance, out=np.zeros(volumes.shape), where=conductance > 0)
        behind = volumes.cumsum(1) / np.where(blocks.active, blocks.volume, 1.0)[:, None]
        resistances[axis] = ((1 - behind) * resistance).sum(1), (behind * resistance).sum(1)
    return np.maximum(resistances, 0)


def _connect_blocks(blocks: _BlockAverager, connections: CellConnectionList) -> tuple[NDArray, NDArray]:
    """Return the pairs of connected blocks, lower index first, and their transmissibilities."""
    inner = _compute_inner_resistances(blocks, connections)
    ends = blocks.block_by_cell[connections.cells]
    is_between_blocks = (ends[0] != ends[1]) & (ends >= 0).all(0)
    ends = ends[:, is_between_blocks]
    axis = connections.axis[is_between_blocks]
    fine_transmissibility = connections.transmissibility[is_between_blocks]
    positions = blocks.position[axis, connections.cells[:, is_between_blocks]]
    is_forward = positions[1] >= positions[0]
    # The connections through one face of a block share its inner resistance, in proportion to their own conductance.
    resistance_ratio = np.ones(len(fine_transmissibility))
    faces = [(axis, side.astype(int), end) for side, end in zip((is_forward, ~is_forward), ends, strict=True)]
    face_total = np.zeros(inner.shape)
    for face in faces:
        np.add.at(face_total, face, fine_transmissibility)
    for face in faces:
        resistance_ratio += inner[face] * face_total[face]
    keys, pair = np.unique(ends.min(0).astype(np.int64) * blocks.count + ends.max(0), return_inverse=True)
    return np.stack(np.divmod(keys, blocks.count)), np.bincount(
        pair, fine_transmissibility / resistance_ratio, len(keys)
    )


def _lay_out_connections(partition: Partition, pairs: NDArray, values: NDArray) -> tuple[NDArray, NDArray]:
    """Return the values of the pairs of neighbouring blocks by axis and first block, and a mask of the other pairs."""
    faces = np.zeros((3, math.prod(partition.shape)))
    is_nnc = np.ones(len(values), bool)
    for axis, stride in compute_strides(partition.shape).items():
        is_along_axis = is_nnc & (pairs[1] - pairs[0] == stride)
        faces[axis, pairs[0, is_along_axis]] = values[is_along_axis]
        is_nnc &= ~is_along_axis
    return faces, is_nnc


def _upscale_multipliers(reservoir: Reservoir, partition: Partition, blocks: _BlockAverager) -> NDArray | None:
    """Return the coarse grid's versions of the schedule's transmissibility multipliers, or None if there are none."""
    if reservoir.transmissibility_multipliers is None:
        return None
    connections = list_cell_connections(reservoir.grid, reservoir.rock.permeability)
    pairs, unchanged = _connect_blocks(blocks, connections)
    versions = []
    for multipliers in reservoir.transmissibility_multipliers:
        # A plane that is sealed altogether would count as no resistance within its block.
        changed = connections.transmissibility * np.maximum(multipliers[connections.face], _MIN_MULTIPLIER)
        factors = _connect_blocks(blocks, connections._replace(transmissibility=changed))[1] / unchanged
        faces, is_nnc = _lay_out_connections(partition, pairs, factors)
        versions.append(np.r_[faces.ravel(), factors[is_nnc]])
    return np.array(versions)


def _build_coarse_grid(reservoir: Reservoir, partition: Partition, blocks: _BlockAverager) -> ReservoirGrid:
    """Return the coarse grid, which has fixed transmissibilities and net volumes that equal its pore volumes."""
    pairs, values = _connect_blocks(blocks, list_cell_connections(reservoir.grid, reservoir.rock.permeability))
    faces, is_nnc = _lay_out_connections(partition, pairs, values)
    count = int(is_nnc.sum())
    nncs = NonNeighbourConnections(
        cells=pairs[:, is_nnc].astype(np.int32),
        axis=np.zeros(count, np.int32),
        geometry=np.zeros((2, count)),
        fixed_transmissibility=values[is_nnc],
    )
    return ReservoirGrid(
        shape=partition.shape,
        active=blocks.active,
        net_volume=np.where(blocks.active, blocks.volume, 1.0),
        depth=blocks.mean(reservoir.grid.depth),
        geometry=np.zeros((2, 3, blocks.count)),
        nncs=nncs,
        fixed_transmissibility=faces,
    )


def _upscale_well_indices(reservoir: Reservoir, blocks: _BlockAverager) -> NDArray:
    """Return each connection's factor, with the radial flow from its cell out to its block added in series."""
    completions = reservoir.completions
    permeability = reservoir.rock.permeability
    factor = np.asarray(jax.jit(compute_connection_factors)(completions, permeability))
    cell = completions.cell
    axis = completions.axis
    planes = np.stack([(blocks.compute_plane_volumes(along)[0] > 0).sum(1) for along in range(3)])
    block = blocks.block_by_cell[cell]
    cells_across = blocks.sum(np.ones(len(blocks.block_by_cell)))[block] / np.maximum(planes[axis, block], 1)
    permeability_across = np.sqrt(permeability[(axis + 1) % 3, cell] * permeability[(axis + 2) % 3, cell])
    kh = permeability_across * np.take_along_axis(completions.size, axis[None], 0)[0]
    # Peaceman's equivalent radius grows with the root of the area across the well.
    radial_resistance = np.log(np.maximum(cells_across, 1)) / 2 / (2 * np.pi * DARCY * np.maximum(kh, MIN_PERMEABILITY))
    return np.where((factor > 0) & (block >= 0), factor / (1 + factor * radial_resistance), 0.0)


def _upscale_wells(
    reservoir: Reservoir, controls: WellControls, blocks: _BlockAverager
) -> tuple[Completions, WellControls]:
    """Merge the connections that a well has in one block. A multiplier keeps track of those that are open."""
    factor = _upscale_well_indices(reservoir, blocks)
    block = blocks.block_by_cell[reservoir.completions.cell]
    paths = [list(dict.fromkeys(path[is_used].tolist())) for path, is_used in zip(block, factor > 0, strict=True)]
    # A well without any connection still needs a valid cell index.
    paths = [path or [int(np.argmax(blocks.active))] for path in paths]
    width = max(map(len, paths))
    cell = np.array([path + path[-1:] * (width - len(path)) for path in paths], np.int32)
    is_real = np.arange(width) < np.array([len(path) for path in paths])[:, None]
    # What each fine connection adds to each coarse connection of its well.
    parts = factor[:, :, None] * (block[:, :, None] == cell[:, None, :]) * is_real[:, None, :]
    total = parts.sum(1)
    opening = controls.is_connected * (1.0 if controls.multiplier is None else controls.multiplier)
    multiplier = np.einsum("twc,wcb->twb", opening, parts) / np.where(total > 0, total, 1.0)
    ones = np.ones(cell.shape)
    completions = Completions(
        cell=cell,
        axis=np.full(cell.shape, 2, np.int32),
        size=np.ones((3, *cell.shape)),
        radius=_PLACEHOLDER_RADIUS * ones,
        skin=np.zeros(cell.shape),
        factor=total,
        permeability_thickness=ones,
        drainage_radius=ones,
        reference_depth=reservoir.completions.reference_depth,
    )
    return completions, controls._replace(
        is_connected=multiplier > 0, multiplier=multiplier, economic=None, retests=None
    )


def _upscale_aquifers(aquifers: Aquifers, blocks: _BlockAverager, pressure: NDArray) -> Aquifers:
    """Merge the faces that an aquifer has on one block, and keep their excess over the initial pressure."""
    block = np.maximum(blocks.block_by_cell[aquifers.cell], 0)
    keys, face = np.unique(aquifers.aquifer.astype(np.int64) * blocks.count + block, return_inverse=True)
    aquifer, cell = np.divmod(keys, blocks.count)
    share = np.bincount(face, aquifers.share)
    excess = np.bincount(face, aquifers.share * (aquifers.pressure - pressure[aquifers.cell]))
    return aquifers._replace(
        aquifer=aquifer.astype(np.int32),
        cell=cell.astype(np.int32),
        share=share,
        pressure=blocks.mean(pressure)[cell] + excess / np.where(share > 0, share, 1.0),
    )


def _upscale_state(state: ReservoirState, blocks: _BlockAverager, connate: NDArray, typical: NDArray) -> ReservoirState:
    """Average a state over each block, whose connate water saturation becomes that of its `typical` cell."""
    to_typical = (1 - connate[typical]) / (1 - blocks.mean(connate))
    saturation = np.clip(connate[typical] + blocks.mean(state.saturation - connate) * to_typical, 0, 1)
    if len(state) <= GAS:
        return ReservoirState(blocks.mean(state.pressure), saturation)
    oil_weight = np.maximum(1 - state.saturation - state.gas_saturation, 0) + _TRACE_OF_OIL
    return ReservoirState(
        blocks.mean(state.pressure),
        saturation,
        np.minimum(blocks.mean(state.gas_saturation) * to_typical, 1 - saturation),
        blocks.mean(oil_weight * state.solution_gas) / blocks.mean(oil_weight),
    )


def upscale(reservoir: Reservoir, schedule: Schedule, partition: Partition) -> tuple[Reservoir, Schedule]:
    """Upscale a reservoir onto the blocks of a partition, and return the coarse reservoir and its schedule.

    Each block takes the tables, end points and region of its most typical cell, and keeps its share of mobile water.
    Closures of wells are left out, because a coarse model would close its wells at other times than the fine one.
    """
    fine: Reservoir = jax.device_get(replace(reservoir, surface_network=None))
    blocks = _BlockAverager(fine, partition)
    min_saturation, _ = fine.fluid.saturation_table.saturation_range()
    connate = np.broadcast_to(np.asarray(min_saturation), blocks.block_by_cell.shape)
    typical = blocks.find_typical_cells(connate)
    fluid = fine.fluid.select_cells(typical)  # type: ignore[arg-type]

    grid = _build_coarse_grid(fine, partition, blocks)
    rock = Rock(
        porosity=np.ones(blocks.count),
        permeability=np.ones((3, blocks.count)),
        compressibility=blocks.mean(fine.rock.compressibility),
        reference_pressure=blocks.mean(fine.rock.reference_pressure),
    )
    completions, controls = _upscale_wells(fine, schedule.controls, blocks)
    aquifers = None if fine.aquifers is None else _upscale_aquifers(fine.aquifers, blocks, fine.initial.pressure)
    auxiliary = fine.auxiliary_state
    if auxiliary is not None and schedule.controls.closes_wells:
        # The record of closures comes last. The time is stored only if something else needs it.
        auxiliary = auxiliary[: -count_closure_values(schedule.controls)]
        auxiliary = auxiliary if len(auxiliary) > 1 else None
    thresholds = fine.threshold_pressures
    layout = arrange_cells(grid, completions)
    coarse = Reservoir(
        grid=grid,
        rock=rock,
        fluid=fluid,
        completions=completions,
        initial=_upscale_state(fine.initial, blocks, connate, typical),
        layout=layout,
        multigrid_levels=build_multigrid_levels(grid, rock.permeability, completions, layout),
        aquifers=aquifers,
        vfp_tables=fine.vfp_tables,
        threshold_pressures=None if thresholds is None else thresholds._replace(region=thresholds.region[typical]),
        transmissibility_multipliers=_upscale_multipliers(fine, partition, blocks),
    )
    coarse = replace(jax.device_put(coarse), auxiliary_state=auxiliary, surface_network=reservoir.surface_network)
    return coarse, schedule._replace(controls=controls)
