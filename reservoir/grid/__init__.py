"""The geometry of the grid, the rock, and the transmissibilities and well indices that follow from them.

- `grid`: the logical box with its non-neighbour connections, the rock, and two-point transmissibilities.
- `completions`: the connections of wells, and Peaceman's connection factors.
- `connections`: all cell-to-cell connections as one list in NumPy, for set-up work.
"""

from reservoir.grid.completions import MIN_PERMEABILITY, Completions, connection_factors
from reservoir.grid.connections import CellConnectionList, list_cell_connections
from reservoir.grid.grid import (
    Grid,
    Links,
    Rock,
    Shape,
    compute_face_transmissibility,
    compute_nnc_transmissibility,
    compute_strides,
    in_series,
    shift,
)

__all__ = [
    "MIN_PERMEABILITY",
    "CellConnectionList",
    "Completions",
    "Grid",
    "Links",
    "Rock",
    "Shape",
    "compute_face_transmissibility",
    "compute_nnc_transmissibility",
    "compute_strides",
    "connection_factors",
    "in_series",
    "list_cell_connections",
    "shift",
]
