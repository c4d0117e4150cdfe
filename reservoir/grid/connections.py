"""The connections between cells as one flat list, in NumPy, for the set-up work that is done on the host."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir.grid.grid import Grid, in_series, strides


class CellConnections(NamedTuple):
    """Every pair of cells that can exchange fluid, each listed once. Non-neighbour connections come first."""

    cells: NDArray
    """The two cells of each connection, with shape (2, connections)."""
    transmissibility: NDArray
    """In cP m3 / (day bar), and always above zero."""
    axis: NDArray
    """The grid direction of the flow: 0, 1 or 2 for i, j or k."""
    is_neighbour: NDArray
    """True where the second cell directly follows the first along the axis."""


def cell_connections(grid: Grid, permeability: NDArray) -> CellConnections:
    """List the connections of a grid of NumPy arrays, given the permeability in mD by direction and cell."""

    def transmissibility(halves: NDArray, stated: NDArray | None) -> NDArray:
        return in_series(*halves) + (0 if stated is None else stated)

    cells = np.arange(len(grid.active), dtype=np.int32)
    links = grid.links
    pairs = [links.cells]
    values = [transmissibility(links.geometry * permeability[links.axis, links.cells], links.stated)]
    axes = [links.axis]
    for axis, stride in strides(grid.shape).items():
        pairs.append(np.stack([cells, (cells + stride) % len(cells)]))
        halves = grid.geometry[:, axis] * permeability[axis][pairs[-1]]
        values.append(transmissibility(halves, None if grid.stated is None else grid.stated[axis]))
        axes.append(np.full(len(cells), axis, np.int8))
    all_values = np.concatenate(values)
    is_open = all_values > 0
    is_neighbour = np.arange(len(all_values)) >= len(links.axis)
    return CellConnections(
        np.concatenate(pairs, axis=1)[:, is_open],
        all_values[is_open],
        np.concatenate(axes)[is_open],
        is_neighbour[is_open],
    )
