"""TODO."""

from reservoir.grid.completions import Completions, connection_factors
from reservoir.grid.connections import CellConnections, cell_connections
from reservoir.grid.grid import (
    Grid,
    Links,
    Rock,
    Shape,
    face_transmissibility,
    in_series,
    link_transmissibility,
    shifted,
    strides,
)

__all__ = [
    "CellConnections",
    "Completions",
    "Grid",
    "Links",
    "Rock",
    "Shape",
    "cell_connections",
    "connection_factors",
    "face_transmissibility",
    "in_series",
    "link_transmissibility",
    "shifted",
    "strides",
]
