"""The division of a grid into the blocks of a coarse model.

Neighbouring planes of cells are merged, starting where a simulated flood shows the least difference between them
(Ward's criterion). The coarse grid is therefore fine where fronts move, coarse in an aquifer, and keeps apart the
layers that flood at different speeds. A block that a sealing fault or a shale cuts in two then becomes two blocks.
"""

from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir.grid import CellConnections, Shape, cell_connections
from reservoir.model import Reservoir

_SATURATION_PER_WELL_SPACING = 0.3
"""Cells one well spacing apart count as differing by this saturation, since a front may come between them."""
_SATURATION_OVER_THICKNESS = 0.1
"""The same for the top and the bottom layer."""
_WATER_ZONE_WEIGHT = 0.05
"""A cell without oil counts this much beside a cell full of oil, because it only carries pressure."""
_SHARED_BLOCK_PENALTY = 10.0
"""Putting two wells into one block costs this many times an average merge."""
_BARRIER = 0.02
"""A face is a barrier if its transmissibility is below this share of the faces before and after it."""
_MAX_EXTRA_BLOCKS = 0.25
"""Barriers may add this share to the number of blocks. Smaller pieces stay with the rest of their block."""


class Partition(NamedTuple):
    """The coarse block of every cell of a grid."""

    shape: Shape
    """The coarse box along i, j and k. Blocks that a barrier has split off take places that are otherwise inactive."""
    block: NDArray
    """For each cell, the index of its block in the coarse box, or -1 if the cell is inactive."""
    planes: tuple[NDArray, ...]
    """For i, j and k, the coarse plane that each plane of cells belongs to."""

    @property
    def block_count(self) -> int:
        """The number of active blocks."""
        return len(np.unique(self.block[self.block >= 0]))

    def on_grid_of(self, reservoir: Reservoir) -> "Partition":
        """Return this partition for another realisation, or one with like planes if that has other active cells."""
        grid = reservoir.grid
        if tuple(map(len, self.planes)) == grid.shape and np.array_equal(self.block >= 0, grid.active):
            return self
        planes = [own[np.arange(size) * len(own) // size] for own, size in zip(self.planes, grid.shape, strict=True)]
        return _split_at_barriers(jax.device_get(reservoir), [np.unique(own, return_inverse=True)[1] for own in planes])


def choose_partition(reservoir: Reservoir, saturations: NDArray, blocks: int) -> Partition:
    """Divide a reservoir into a box of about `blocks` blocks, inactive ones included.

    `saturations` holds the water saturation of every cell at a few times of one simulation.
    """
    reservoir = jax.device_get(reservoir)
    slabs = _Slabs(reservoir, saturations)
    while slabs.weight.size > max(blocks, 1):
        slabs.merge_cheapest()
    return _split_at_barriers(reservoir, slabs.planes[::-1])


class _Slabs:
    """The blocks that merging has made so far. Arrays are indexed by k, j and i."""

    def __init__(self, reservoir: Reservoir, saturations: NDArray) -> None:
        grid, cells = reservoir.grid, reservoir.completions.cell
        box = grid.shape[::-1]
        oil = np.where(grid.active, 1 - reservoir.initial.saturation, 0.0)
        pore_volume = np.where(grid.active, grid.net_volume * reservoir.rock.porosity, 0.0)
        self.weight = (pore_volume * (_WATER_ZONE_WEIGHT * max(oil.max(), 0.1) + oil)).reshape(box)

        columns = self.weight.sum(0)
        # The spacing is measured in cells, over the area that holds most of the weight.
        area = columns.sum() ** 2 / np.sum(columns**2)
        spacing = max(np.sqrt(area / len(cells)), 1.0)
        k, j, i = np.indices(box)
        areal = _SATURATION_PER_WELL_SPACING / spacing
        history = np.where(grid.active, np.vstack([reservoir.initial.saturation, saturations]), 0.0)
        features = [*history.reshape(-1, *box) / np.sqrt(len(history)), areal * i, areal * j]
        self.mean = np.stack([*features, _SATURATION_OVER_THICKNESS * k / box[0]], axis=-1)

        self.well = np.full(box, -1)
        """A well that each block holds, or -1."""
        is_padding = reservoir.completions.factor == 0
        self.well.flat[cells[~is_padding]] = np.nonzero(~is_padding)[0]
        self.planes = [np.arange(size) for size in box]

    def _along(self, axis: int) -> list[NDArray]:
        return [np.moveaxis(values, axis, 0) for values in (self.weight, self.mean, self.well)]

    def _costs(self, axis: int) -> NDArray:
        """Return the variance that each merge along an axis adds, relative to the share of the blocks that it saves."""
        weight, mean, well = self._along(axis)
        total = weight[:-1] + weight[1:]
        difference = np.diff(mean, axis=0)
        distance = np.einsum("...f,...f->...", difference, difference)
        cost = (weight[:-1] * weight[1:] / np.where(total > 0, total, 1.0) * distance).sum((1, 2))
        joins_wells = ((well[:-1] >= 0) & (well[1:] >= 0) & (well[:-1] != well[1:])).any((1, 2))
        return len(weight) * (cost + _SHARED_BLOCK_PENALTY * cost.mean() * joins_wells)

    def merge_cheapest(self) -> None:
        """Merge the two neighbouring planes that differ least."""
        costs = {axis: self._costs(axis) for axis in range(3) if self.weight.shape[axis] > 1}
        axis = min(costs, key=lambda axis: costs[axis].min())
        first = int(np.argmin(costs[axis]))
        weight, mean, well = self._along(axis)
        weight[first] += weight[first + 1]
        share = weight[first + 1] / np.where(weight[first] > 0, weight[first], 1.0)
        mean[first] += share[..., None] * (mean[first + 1] - mean[first])
        well[first] = np.maximum(well[first], well[first + 1])
        self.weight, self.mean, self.well = (np.delete(x, first + 1, axis) for x in (self.weight, self.mean, self.well))
        self.planes[axis] = self.planes[axis] - (self.planes[axis] > first)


def _is_barrier(connections: CellConnections, cell_count: int) -> NDArray:
    """Mark the faces that hinder the flow far more than the rock on both sides does."""
    best = np.zeros((3, cell_count))
    for side in connections.cells:
        np.maximum.at(best, (connections.axis, side), connections.transmissibility)
    return connections.transmissibility < _BARRIER * best[connections.axis, connections.cells].min(0)


def _split_at_barriers(reservoir: Reservoir, planes: list[NDArray]) -> Partition:
    """Give each connected piece of a block its own place in the coarse box."""
    from scipy.sparse import coo_array  # It is slow to import.
    from scipy.sparse.csgraph import connected_components

    grid, cell_count = reservoir.grid, len(reservoir.grid.active)
    ni, nj, nk = (int(own[-1]) + 1 for own in planes)
    k, j, i = np.meshgrid(*planes[::-1], indexing="ij")
    home = np.ravel_multi_index((k, j, i), (nk, nj, ni)).ravel()
    connections = cell_connections(grid, reservoir.rock.permeability)
    first, second = connections.cells
    joined = (home[first] == home[second]) & ~_is_barrier(connections, cell_count)
    graph = coo_array((np.ones(joined.sum()), (first[joined], second[joined])), (cell_count, cell_count))
    _, piece = np.unique(connected_components(graph, directed=False)[1][grid.active], return_inverse=True)

    piece_home = np.zeros(piece.max() + 1, int)
    piece_home[piece] = home[grid.active]
    by_volume = np.argsort(-np.bincount(piece, (grid.net_volume * reservoir.rock.porosity)[grid.active]))
    homes, largest = np.unique(piece_home[by_volume], return_index=True)
    split_off = np.delete(by_volume, largest)[: int(_MAX_EXTRA_BLOCKS * len(homes))]
    # Rows are added along j, where each adds few places, until every piece has a place.
    lacking = len(homes) + len(split_off) - ni * nj * nk
    rows = nj + max(0, -(-lacking // (ni * nk)))
    place = np.ravel_multi_index(np.unravel_index(piece_home, (nk, nj, ni)), (nk, rows, ni))
    place[split_off] = np.setdiff1d(np.arange(nk * rows * ni), place)[: len(split_off)]
    block = np.full(cell_count, -1, np.int32)
    block[grid.active] = place[piece]
    return Partition((ni, rows, nk), block, tuple(planes))
