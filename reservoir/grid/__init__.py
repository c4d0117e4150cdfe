"""The geometry of the grid, the rock, and the transmissibilities and well indices that follow from them.

- `grid`: the logical box with its non-neighbour connections, the rock, and two-point transmissibilities.
- `completions`: the connections of wells, and Peaceman's connection factors.
- `layout`: the order in which the simulator stores the active cells and the wells' connections.
- `connections`: all cell-to-cell connections as one list in NumPy, for set-up work.
"""

from reservoir.grid.completions import MIN_PERMEABILITY, Completions, compute_connection_factors
from reservoir.grid.connections import CellConnectionList, list_cell_connections
from reservoir.grid.grid import (
    GridShape,
    NonNeighbourConnections,
    ReservoirGrid,
    Rock,
    combine_in_series,
    compute_face_transmissibility,
    compute_nnc_transmissibility,
    compute_strides,
)
from reservoir.grid.layout import (
    ABOVE,
    BELOW,
    FACE_COUNT,
    HORIZONTAL_FACES,
    CellLayout,
    arrange_cells,
    choose_list_length,
)

__all__ = [
    "ABOVE",
    "BELOW",
    "FACE_COUNT",
    "HORIZONTAL_FACES",
    "MIN_PERMEABILITY",
    "CellConnectionList",
    "CellLayout",
    "Completions",
    "GridShape",
    "NonNeighbourConnections",
    "ReservoirGrid",
    "Rock",
    "arrange_cells",
    "choose_list_length",
    "combine_in_series",
    "compute_connection_factors",
    "compute_face_transmissibility",
    "compute_nnc_transmissibility",
    "compute_strides",
    "list_cell_connections",
]
