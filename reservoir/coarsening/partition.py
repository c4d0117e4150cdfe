"""The division of a grid into the blocks of a coarse model.

Neighbouring planes of cells are merged, starting where a simulated flood shows the least difference between them
(Ward's criterion). The coarse grid is therefore fine where fronts move, coarse in an aquifer, and keeps apart the
layers that flood at different speeds. A block that a sealing fault or a shale cuts in two then becomes two blocks.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir.grid import CellConnectionList, GridShape, list_cell_connections
from reservoir.model import Reservoir

_SATURATION_PER_WELL_SPACING = 0.3
"""Cells one well spacing apart count as differing by this saturation, since a front may come between them."""
_SATURATION_OVER_THICKNESS = 0.1
"""The top and the bottom layer count as differing by this saturation, since gravity may separate their fluids."""
_WATER_ZONE_WEIGHT = 0.05
"""A cell without oil counts this much beside a cell full of oil, because it only carries pressure."""
_MIN_OIL_SATURATION_SCALE = 0.1
"""The oil saturation that stands for a full cell if none holds more, so that a field without oil has weights."""
_SHARED_BLOCK_PENALTY = 10.0
"""Putting two wells into one block costs this many times an average merge."""
_BARRIER_RATIO = 0.02
"""A face is a barrier if its transmissibility is below this share of the faces before and after it."""
_MAX_EXTRA_BLOCKS = 0.25
"""Barriers may add this share to the number of blocks. Smaller pieces stay with the rest of their block."""


class Partition(NamedTuple):
    """The assignment of every cell of a fine grid to a block of a coarse grid."""

    shape: GridShape
    """The coarse box along i, j and k. Blocks that a barrier has split off take places that are otherwise inactive."""
    block: NDArray
    """For each cell, the index of its block in the coarse box, or -1 if the cell is inactive."""
    planes: tuple[NDArray, ...]
    """For i, j and k, the coarse plane that each plane of cells belongs to."""

    @property
    def block_count(self) -> int:
        """The number of coarse blocks that hold at least one active cell."""
        return len(np.unique(self.block[self.block >= 0]))

    def adapt_to_reservoir(self, reservoir: Reservoir) -> "Partition":
        """Return this partition for another realisation, or a similar one if that has another grid or active cells."""
        grid = reservoir.grid
        if tuple(map(len, self.planes)) == grid.shape and np.array_equal(self.block >= 0, grid.active):
            return self
        planes = []
        for coarse_planes, size in zip(self.planes, grid.shape, strict=True):
            resampled = coarse_planes[np.arange(size) * len(coarse_planes) // size]
            _, renumbered = np.unique(resampled, return_inverse=True)
            planes.append(renumbered)
        return _split_at_barriers(jax.device_get(reservoir), planes)


def choose_partition(reservoir: Reservoir, saturations: NDArray, blocks: int) -> Partition:
    """Divide a reservoir into a box of about `blocks` blocks, inactive ones included.

    `saturations` holds the water saturation of every cell at a few times of one simulation.
    """
    reservoir = jax.device_get(reservoir)
    merger = _PlaneMerger(reservoir, saturations)
    while merger.weight.size > max(blocks, 1):
        merger.merge_cheapest()
    return _split_at_barriers(reservoir, merger.planes[::-1])


class _PlaneMerger:
    """The coarse box while neighbouring planes of cells are merged one pair at a time. Axes are in the order k, j, i.

    Attributes:
        weight: The importance of each block, which is mostly its oil-filled pore volume.
        features: The weighted mean, in each block, of the saturations over time and of the scaled position.
        well: The index of a well that each block holds, or -1.
        planes: For each axis, the coarse plane that each plane of cells belongs to.
    """

    def __init__(self, reservoir: Reservoir, saturations: NDArray) -> None:
        grid = reservoir.grid
        well_cells = reservoir.completions.cell
        box = grid.shape[::-1]
        oil = np.where(grid.active, 1 - reservoir.initial.saturation, 0.0)
        pore_volume = np.where(grid.active, grid.net_volume * reservoir.rock.porosity, 0.0)
        water_zone_weight = _WATER_ZONE_WEIGHT * max(oil.max(), _MIN_OIL_SATURATION_SCALE)
        self.weight = (pore_volume * (water_zone_weight + oil)).reshape(box)

        columns = self.weight.sum(0)
        # The spacing is measured in cells, over the area that holds most of the weight.
        area = columns.sum() ** 2 / np.sum(columns**2)
        spacing = max(np.sqrt(area / len(well_cells)), 1.0)
        k, j, i = np.indices(box)
        saturation_per_cell = _SATURATION_PER_WELL_SPACING / spacing
        history = np.where(grid.active, np.vstack([reservoir.initial.saturation, saturations]), 0.0)
        features = [
            *history.reshape(-1, *box) / np.sqrt(len(history)),
            saturation_per_cell * i,
            saturation_per_cell * j,
        ]
        self.features = np.stack([*features, _SATURATION_OVER_THICKNESS * k / box[0]], axis=-1)

        self.well = np.full(box, -1)
        is_padding = reservoir.completions.factor == 0
        self.well.flat[well_cells[~is_padding]] = np.nonzero(~is_padding)[0]
        self.planes = [np.arange(size) for size in box]

    def _view_along(self, axis: int) -> list[NDArray]:
        """Return writable views of the weights, the features and the wells, with `axis` moved to the front."""
        return [np.moveaxis(values, axis, 0) for values in (self.weight, self.features, self.well)]

    def _compute_merge_costs(self, axis: int) -> NDArray:
        """Return the variance that each merge along an axis adds, relative to the share of the blocks that it saves."""
        weight, features, well = self._view_along(axis)
        total = weight[:-1] + weight[1:]
        difference = np.diff(features, axis=0)
        distance = np.einsum("...f,...f->...", difference, difference)
        cost = (weight[:-1] * weight[1:] / np.where(total > 0, total, 1.0) * distance).sum((1, 2))
        joins_wells = ((well[:-1] >= 0) & (well[1:] >= 0) & (well[:-1] != well[1:])).any((1, 2))
        return len(weight) * (cost + _SHARED_BLOCK_PENALTY * cost.mean() * joins_wells)

    def merge_cheapest(self) -> None:
        """Merge the two neighbouring planes, along any axis, whose merger adds the least variance."""
        costs = {axis: self._compute_merge_costs(axis) for axis in range(3) if self.weight.shape[axis] > 1}
        axis = min(costs, key=lambda axis: costs[axis].min())
        first = int(np.argmin(costs[axis]))
        weight, features, well = self._view_along(axis)
        weight[first] += weight[first + 1]
        share = weight[first + 1] / np.where(weight[first] > 0, weight[first], 1.0)
        features[first] += share[..., None] * (features[first + 1] - features[first])
        well[first] = np.maximum(well[first], well[first + 1])
        self.weight = np.delete(self.weight, first + 1, axis)
        self.features = np.delete(self.features, first + 1, axis)
        self.well = np.delete(self.well, first + 1, axis)
        self.planes[axis] = self.planes[axis] - (self.planes[axis] > first)


def _is_barrier(connections: CellConnectionList, cell_count: int) -> NDArray:
    """Mark the faces that hinder the flow far more than the rock on both sides does."""
    max_transmissibility = np.zeros((3, cell_count))
    for side in connections.cells:
        np.maximum.at(max_transmissibility, (connections.axis, side), connections.transmissibility)
    of_rock = max_transmissibility[connections.axis, connections.cells].min(0)
    return connections.transmissibility < _BARRIER_RATIO * of_rock


def _split_at_barriers(reservoir: Reservoir, planes: list[NDArray]) -> Partition:
    """Return the partition by these coarse planes, with a separate block for each piece that a barrier cuts off."""
    from scipy.sparse import coo_array  # It is slow to import.
    from scipy.sparse.csgraph import connected_components

    grid = reservoir.grid
    cell_count = len(grid.active)
    ni, nj, nk = (int(coarse_planes[-1]) + 1 for coarse_planes in planes)
    k, j, i = np.meshgrid(*planes[::-1], indexing="ij")
    unsplit_block = np.ravel_multi_index((k, j, i), (nk, nj, ni)).ravel()
    connections = list_cell_connections(grid, reservoir.rock.permeability)
    first, second = connections.cells
    is_joined = (unsplit_block[first] == unsplit_block[second]) & ~_is_barrier(connections, cell_count)
    graph = coo_array((np.ones(is_joined.sum()), (first[is_joined], second[is_joined])), (cell_count, cell_count))
    _, component = connected_components(graph, directed=False)
    _, piece = np.unique(component[grid.active], return_inverse=True)

    # The largest piece of each block keeps the block's place, and the next largest pieces get new places.
    piece_block = np.zeros(piece.max() + 1, int)
    piece_block[piece] = unsplit_block[grid.active]
    by_volume = np.argsort(-np.bincount(piece, (grid.net_volume * reservoir.rock.porosity)[grid.active]))
    occupied, largest = np.unique(piece_block[by_volume], return_index=True)
    split_off = np.delete(by_volume, largest)[: int(_MAX_EXTRA_BLOCKS * len(occupied))]
    # Rows are added along j, where each adds few places, until every piece has a place.
    missing_places = len(occupied) + len(split_off) - ni * nj * nk
    rows = nj + max(0, math.ceil(missing_places / (ni * nk)))
    place = np.ravel_multi_index(np.unravel_index(piece_block, (nk, nj, ni)), (nk, rows, ni))
    place[split_off] = np.setdiff1d(np.arange(nk * rows * ni), place)[: len(split_off)]
    block = np.full(cell_count, -1, np.int32)
    block[grid.active] = place[piece]
    return Partition((ni, rows, nk), block, tuple(planes))
