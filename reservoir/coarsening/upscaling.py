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
    CellConnections,
    Completions,
    Grid,
    Links,
    Rock,
    cell_connections,
    connection_factors,
    strides,
)
from reservoir.linear import coarsen
from reservoir.model import Aquifers, Controls, Reservoir, State
from reservoir.solver import Schedule


class _Blocks:
    """Sums and pore-volume averages over the cells of each block."""

    def __init__(self, reservoir: Reservoir, partition: Partition) -> None:
        self.count = math.prod(partition.shape)
        self.of_cell = partition.block
        self.cells = np.flatnonzero(partition.block >= 0)
        self.cell_volume = reservoir.grid.net_volume * reservoir.rock.porosity
        self.volume = self.sum(self.cell_volume)
        self.active = self.volume > 0
        self.position = np.stack(np.unravel_index(np.arange(len(self.of_cell)), reservoir.grid.shape[::-1])[::-1])
        """The i, j and k of every cell."""

    def sum(self, values: NDArray) -> NDArray:
        return np.bincount(self.of_cell[self.cells], values[self.cells], self.count)

    def mean(self, values: NDArray) -> NDArray:
        """Average over each block. An inactive block takes the field's average, so that its state is physical."""
        if np.ndim(values) == 0:
            return values
        totals = self.sum(values * self.cell_volume)
        return np.divide(
            totals, self.volume, out=np.full(self.count, totals.sum() / self.volume.sum()), where=self.active
        )

    def typical_cells(self, values: NDArray) -> NDArray:
        """Return the cell of each block whose value is nearest to the block's average."""
        blocks = self.of_cell[self.cells]
        distance = np.abs(values[self.cells] - self.mean(values)[blocks])
        order = np.lexsort((-self.cell_volume[self.cells], distance.round(6)))
        found, first = np.unique(blocks[order], return_index=True)
        typical = np.full(self.count, self.cells[0])
        typical[found] = self.cells[order[first]]
        return typical

    def plane_volumes(self, axis: int) -> tuple[NDArray, NDArray]:
        """Return the pore volume by block and by plane of cells in it, and each cell's plane within its block."""
        blocks = self.of_cell[self.cells]
        lowest = np.full(self.count, self.position[axis].max())
        np.minimum.at(lowest, blocks, self.position[axis, self.cells])
        plane = self.position[axis] - lowest[self.of_cell]
        volumes = np.zeros((self.count, plane[self.cells].max() + 1))
        np.add.at(volumes, (blocks, plane[self.cells]), self.cell_volume[self.cells])
        return volumes, plane


def _inner_resistances(blocks: _Blocks, connections: CellConnections) -> NDArray:
    """Return the resistance from each block's mean pressure to its two faces, with shape (3 axes, 2 sides, blocks).

    The faces between two planes of a block's cells conduct in parallel, and the planes in series. A plane counts by
    the share of the block's pore volume that lies behind it.
    """
    first, second = blocks.of_cell[connections.cells]
    resistances = np.zeros((3, 2, blocks.count))
    for axis in range(3):
        volumes, plane = blocks.plane_volumes(axis)
        planes = plane[connections.cells]
        inside = (first == second) & (connections.axis == axis) & (planes[0] != planes[1])
        conductance = np.zeros(volumes.shape)
        np.add.at(conductance, (first[inside], planes.min(0)[inside]), connections.transmissibility[inside])
        resistance = np.divide(1, conductance, out=np.zeros(volumes.shape), where=conductance > 0)
        behind = volumes.cumsum(1) / np.where(blocks.active, blocks.volume, 1.0)[:, None]
        resistances[axis] = ((1 - behind) * resistance).sum(1), (behind * resistance).sum(1)
    return np.maximum(resistances, 0)


def _block_connections(blocks: _Blocks, connections: CellConnections) -> tuple[NDArray, NDArray]:
    """Return the pairs of connected blocks, lower index first, and their transmissibilities."""
    inner = _inner_resistances(blocks, connections)
    ends = blocks.of_cell[connections.cells]
    between = (ends[0] != ends[1]) & (ends >= 0).all(0)
    ends, axis, fine = ends[:, between], connections.axis[between], connections.transmissibility[between]
    positions = blocks.position[axis, connections.cells[:, between]]
    forward = positions[1] >= positions[0]
    # The connections through one face of a block share its inner resistance, in proportion to their own conductance.
    slowing = np.ones(len(fine))
    faces = [(axis, side.astype(int), end) for side, end in zip((forward, ~forward), ends, strict=True)]
    face_total = np.zeros(inner.shape)
    for face in faces:
        np.add.at(face_total, face, fine)
    for face in faces:
        slowing += inner[face] * face_total[face]
    keys, pair = np.unique(ends.min(0).astype(np.int64) * blocks.count + ends.max(0), return_inverse=True)
    return np.stack(np.divmod(keys, blocks.count)), np.bincount(pair, fine / slowing, len(keys))


def _coarse_grid(reservoir: Reservoir, partition: Partition, blocks: _Blocks) -> Grid:
    """The coarse grid has a porosity of one, and states its transmissibilities outright."""
    pairs, values = _block_connections(blocks, cell_connections(reservoir.grid, reservoir.rock.permeability))
    faces = np.zeros((3, blocks.count))
    is_link = np.ones(len(values), bool)
    for axis, stride in strides(partition.shape).items():
        along = is_link & (pairs[1] - pairs[0] == stride)
        faces[axis, pairs[0, along]] = values[along]
        is_link &= ~along
    count = int(is_link.sum())
    links = Links(pairs[:, is_link].astype(np.int32), np.zeros(count, np.int32), np.zeros((2, count)), values[is_link])
    volume = np.where(blocks.active, blocks.volume, 1.0)
    depth = blocks.mean(reservoir.grid.depth)
    return Grid(partition.shape, blocks.active, volume, depth, np.zeros((2, 3, blocks.count)), links, faces)


def _well_indices(reservoir: Reservoir, blocks: _Blocks) -> NDArray:
    """Return each connection's factor, with the radial flow from its cell out to its block added in series."""
    completions, permeability = reservoir.completions, reservoir.rock.permeability
    factor = np.asarray(jax.jit(connection_factors)(completions, permeability))
    cell, axis = completions.cell, completions.axis
    planes = np.stack([(blocks.plane_volumes(along)[0] > 0).sum(1) for along in range(3)])
    block = blocks.of_cell[cell]
    cells_across = blocks.sum(np.ones(len(blocks.of_cell)))[block] / np.maximum(planes[axis, block], 1)
    across = np.sqrt(permeability[(axis + 1) % 3, cell] * permeability[(axis + 2) % 3, cell])
    capacity = across * np.take_along_axis(completions.size, axis[None], 0)[0]
    # Peaceman's equivalent radius grows with the root of the area across the well.
    radial = np.log(np.maximum(cells_across, 1)) / 2 / (2 * np.pi * DARCY * np.maximum(capacity, 1e-30))
    return np.where((factor > 0) & (block >= 0), factor / (1 + factor * radial), 0.0)


def _coarse_wells(reservoir: Reservoir, controls: Controls, blocks: _Blocks) -> tuple[Completions, Controls]:
    """Merge the connections that a well has in one block. A multiplier keeps track of those that are open."""
    factor, block = _well_indices(reservoir, blocks), blocks.of_cell[reservoir.completions.cell]
    paths = [list(dict.fromkeys(own[used].tolist())) for own, used in zip(block, factor > 0, strict=True)]
    paths = [path or [int(np.argmax(blocks.active))] for path in paths]
    width = max(map(len, paths))
    cell = np.array([path + path[-1:] * (width - len(path)) for path in paths], np.int32)
    is_real = np.arange(width) < np.array([len(path) for path in paths])[:, None]
    parts = factor[:, :, None] * (block[:, :, None] == cell[:, None, :]) * is_real[:, None, :]
    total = parts.sum(1)
    opening = controls.connected * (1.0 if controls.multiplier is None else controls.multiplier)
    multiplier = np.einsum("twc,wcb->twb", opening, parts) / np.where(total > 0, total, 1.0)
    ones = np.ones(cell.shape)
    completions = Completions(
        cell=cell,
        axis=np.full(cell.shape, 2, np.int32),
        size=np.ones((3, *cell.shape)),
        radius=0.1 * ones,
        skin=0 * ones,
        factor=total,
        capacity=ones,
        drainage_radius=ones,
        reference_depth=reservoir.completions.reference_depth,
    )
    return completions, controls._replace(connected=multiplier > 0, multiplier=multiplier, economic=None)


def _coarse_aquifers(aquifers: Aquifers, blocks: _Blocks, pressure: NDArray) -> Aquifers:
    """Merge the faces that an aquifer has on one block, and keep their excess over the initial pressure."""
    block = np.maximum(blocks.of_cell[aquifers.cell], 0)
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


def upscale(reservoir: Reservoir, schedule: Schedule, partition: Partition) -> tuple[Reservoir, Schedule]:
    """Return the coarse reservoir and its schedule.

    Each block takes the tables and end points of its most typical cell, and keeps its share of mobile water. Economic
    limits are left out, because a coarse model would close its wells at other times than the fine one.
    """
    fine: Reservoir = jax.device_get(replace(reservoir, surface=None))
    blocks = _Blocks(fine, partition)
    connate = np.broadcast_to(np.asarray(fine.fluid.table.ends()[0]), blocks.of_cell.shape)
    typical = blocks.typical_cells(connate)
    mobile_share = blocks.mean(fine.initial.saturation - connate) / (1 - blocks.mean(connate))
    saturation = np.clip(connate[typical] + mobile_share * (1 - connate[typical]), 0, 1)

    grid = _coarse_grid(fine, partition, blocks)
    compression = (blocks.mean(values) for values in (fine.rock.compressibility, fine.rock.reference_pressure))
    rock = Rock(np.ones(blocks.count), np.ones((3, blocks.count)), *compression)
    completions, controls = _coarse_wells(fine, schedule.controls, blocks)
    aquifers, memory = None, None
    if fine.aquifers is not None:
        aquifers = _coarse_aquifers(fine.aquifers, blocks, fine.initial.pressure)
        # The time and the aquifers' depletion come first; the rest records economic closures.
        memory = None if fine.memory is None else fine.memory[: 1 + len(aquifers.capacity)]
    coarse = Reservoir(
        grid=grid,
        rock=rock,
        fluid=fine.fluid.in_cells(typical),  # type: ignore[arg-type]
        completions=completions,
        initial=State(blocks.mean(fine.initial.pressure), saturation),
        hierarchy=coarsen(grid, rock.permeability, completions.cell),
        aquifers=aquifers,
        lift=fine.lift,
    )
    return replace(jax.device_put(coarse), memory=memory, surface=reservoir.surface), schedule._replace(
        controls=controls
    )
