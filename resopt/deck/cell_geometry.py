"""The cell volumes, depths and shared faces to which every kind of grid is reduced, and their values for blocks.

Lengths are in metres. Cells are numbered as in a deck, with i fastest.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

K_AXIS = 2
"""The number of the vertical axis. Axis 0 is i, and axis 1 is j."""

_TINY_SQUARED_LENGTH = 1e-30
"""Keeps the dip correction from dividing zero by zero between blocks of no width, in m2."""


class SharedFaces(NamedTuple):
    """Connections between pairs of cells that share a face, which is on the positive side of the first cell."""

    cells: NDArray
    """The flat indices of the two cells, with shape (2, connections)."""
    axis: NDArray
    """The direction of each connection: 0, 1 or 2 for i, j or k."""
    half_factors: NDArray
    """The face's area over its distance from each cell's centre in m, with shape (2, connections).

    A half-transmissibility is proportional to this geometric factor times the cell's permeability.
    """

    def select(self, mask: NDArray) -> "SharedFaces":
        """Return the connections for which a Boolean mask is true."""
        return SharedFaces(self.cells[..., mask], self.axis[..., mask], self.half_factors[..., mask])


def concatenate_connections(parts: list[SharedFaces]) -> SharedFaces:
    """Join any number of sets of cell connections into one set, in order."""
    empty = SharedFaces(np.zeros((2, 0), np.int32), np.zeros(0, np.int8), np.zeros((2, 0)))
    return SharedFaces(*(np.concatenate(values, axis=-1) for values in zip(empty, *parts, strict=True)))


def connect_along_axis(axis: int, first: NDArray, second: NDArray, half_factors: NDArray) -> SharedFaces:
    """Return the connections from the cells `first` to the cells `second`, all in the direction of one axis."""
    cells = np.stack([first, second]).astype(np.int32)
    return SharedFaces(cells, np.full(len(first), axis, np.int8), half_factors)


class CellGeometry(NamedTuple):
    """The shape of every cell, and the faces that it shares with the cells beside it. The last axis is the cell."""

    volume: NDArray
    """The bulk volume in m3."""
    depth: NDArray
    """The depth of the centre."""
    size: NDArray
    """The extent along i, j and k, with shape (3, cells)."""
    tilt: NDArray
    """How much deeper the cell's positive side lies than its negative side, along i and j, with shape (2, cells)."""
    lateral_connections: SharedFaces
    """The connections along i and j between active cells, those across faults included."""
    vertical_half_factors: NDArray
    """Area over distance from the centre, for the top face and for the bottom face, with shape (2, cells)."""
    gap_below: NDArray
    """The widest empty space between the cell and the cell below."""


def compute_block_geometry(size: NDArray, depth: NDArray, active: NDArray) -> CellGeometry:
    """Compute the geometry of a block-centred grid in which each cell meets its next neighbours whole (OLDTRAN).

    Args:
        size: DX, DY and DZ, indexed by axis, k, j and i.
        depth: The depths of the centres, indexed k, j, i.
        active: Whether each cell is active, indexed k, j, i.
    """
    volume = size.prod(0)
    index = np.arange(depth.size).reshape(depth.shape)
    half_factors = (2 * volume / np.where(size > 0, size, 1.0) ** 2).reshape(3, -1)
    size = size.reshape(3, -1)
    depth = depth.ravel()
    active = active.ravel()
    lateral = []
    for axis in range(2):
        pairs = np.stack(list_neighbour_pairs(index, axis))
        pairs = pairs[:, active[pairs].all(0)]
        first, second = pairs
        # Between dipping blocks the path is longer and meets the face at an angle.
        horizontal_squared = size[axis][pairs].sum(0) ** 2 / 4 + _TINY_SQUARED_LENGTH
        distance_squared = horizontal_squared + (depth[first] - depth[second]) ** 2
        corrected = half_factors[axis][pairs] * horizontal_squared / distance_squared
        lateral.append(connect_along_axis(axis, first, second, corrected))
    return CellGeometry(
        volume=volume.ravel(),
        depth=depth,
        size=size,
        tilt=np.zeros((2, len(depth))),
        lateral_connections=concatenate_connections(lateral),
        vertical_half_factors=np.stack([half_factors[K_AXIS]] * 2),
        gap_below=np.zeros(len(depth)),
    )


def list_neighbour_pairs(index: NDArray, axis: int) -> tuple[NDArray, NDArray]:
    """Return each cell that has a next neighbour along an axis, and that neighbour. `index` is indexed k, j, i."""
    return np.delete(index, -1, 2 - axis).ravel(), np.delete(index, 0, 2 - axis).ravel()
