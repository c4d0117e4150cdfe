"""The connections between cells as one flat list, in NumPy, for the set-up work that is done on the host."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir.grid.grid import ReservoirGrid, combine_in_series, compute_strides


class CellConnectionList(NamedTuple):
    """Every pair of cells that can exchange fluid, each listed once. Non-neighbour connections come first."""

    cells: NDArray
    """The two cells of each connection, with shape (2, connections)."""
    transmissibility: NDArray
    """The transmissibility, in cP m3 / (day bar). It is always above zero."""
    axis: NDArray
    """The grid direction of the flow: 0, 1 or 2 for i, j or k."""
    is_neighbour: NDArray
    """True where the second cell directly follows the first along the axis."""
    face: NDArray
    """The index among each cell's face along i, then along j, then along k, and last the non-neighbour connections."""


def list_cell_connections(grid: ReservoirGrid, permeability: NDArray) -> CellConnectionList:
    """List the open connections between the cells of a NumPy grid, for a permeability in mD of shape (3, cells)."""

    def combine(halves: NDArray, fixed: NDArray | None) -> NDArray:
        return combine_in_series(*halves) + (0 if fixed is None else fixed)

    cells = np.arange(len(grid.active), dtype=np.int32)
    nncs = grid.nncs
    pairs = [nncs.cells]
    values = [combine(nncs.geometry * permeability[nncs.axis, nncs.cells], nncs.fixed_transmissibility)]
    axes = [nncs.axis]
    faces = [3 * len(cells) + np.arange(len(nncs.axis), dtype=np.int32)]
    for axis, stride in compute_strides(grid.shape).items():
        pairs.append(np.stack([cells, (cells + stride) % len(cells)]))
        halves = grid.geometry[:, axis] * permeability[axis][pairs[-1]]
        values.append(
            combine(halves, None if grid.fixed_transmissibility is None else grid.fixed_transmissibility[axis])
        )
        axes.append(np.full(len(cells), axis, np.int8))
        faces.append(axis * len(cells) + cells)
    all_values = np.concatenate(values)
    is_open = all_values > 0
    is_neighbour = np.arange(len(all_values)) >= len(nncs.axis)
    return CellConnectionList(
        cells=np.concatenate(pairs, axis=1)[:, is_open],
        transmissibility=all_values[is_open],
        axis=np.concatenate(axes)[is_open],
        is_neighbour=is_neighbour[is_open],
        face=np.concatenate(faces)[is_open],
    )
