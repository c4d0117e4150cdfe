"""What a grid's geometry comes to, whichever way it is given. Lengths are in metres, and arrays flat."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Connections(NamedTuple):
    """Pairs of cells that share a face. The face is on the forward side of the first."""

    cells: NDArray
    """Two rows."""
    axis: NDArray
    halves: NDArray
    """Area over distance to the face, from each of the two."""

    def where(self, kept: NDArray) -> "Connections":
        """Some of them."""
        return Connections(*(values[..., kept] for values in self))


def joined(parts: list[Connections]) -> Connections:
    """All in one list."""
    none = Connections(np.zeros((2, 0), np.int32), np.zeros(0, np.int8), np.zeros((2, 0)))
    return Connections(*(np.concatenate(values, axis=-1) for values in zip(none, *parts, strict=True)))


def along(axis: int, first: NDArray, second: NDArray, halves: NDArray) -> Connections:
    """Connections that all have one direction."""
    return Connections(np.stack([first, second]).astype(np.int32), np.full(len(first), axis, np.int8), halves)


class Shapes(NamedTuple):
    """Every cell's shape, and how it meets those beside it."""

    volume: NDArray
    depth: NDArray
    size: NDArray
    """Along i, j and k."""
    tilt: NDArray
    """How much deeper the cell lies at its forward side than at its back, along i and j."""
    lateral: Connections
    vertical: NDArray
    """Area over distance to its top face, and to its bottom face."""
    gap: NDArray
    """The widest empty space between it and the cell below."""


def block_shapes(size: NDArray, depth: NDArray, active: NDArray) -> Shapes:
    """Blocks of these sizes, indexed k, j, i, each of which meets its next neighbours whole."""
    volume, index, lateral = size.prod(0), np.arange(depth.size).reshape(depth.shape), []
    halves = (2 * volume / np.where(size > 0, size, 1.0) ** 2).reshape(3, -1)
    size, depth, active = size.reshape(3, -1), depth.ravel(), active.ravel()
    for axis in range(2):
        sides = np.stack([index[(slice(None),) * (2 - axis) + (side,)].ravel() for side in (slice(-1), slice(1, None))])
        first, second = sides = sides[:, active[sides].all(0)]
        # Between dipping blocks the path is longer and meets the face at an angle.
        run = size[axis][sides].sum(0) ** 2 / 4 + 1e-30
        lateral.append(
            along(axis, first, second, halves[axis][sides] * run / (run + (depth[first] - depth[second]) ** 2))
        )
    flat = np.zeros((2, len(depth)))
    return Shapes(volume.ravel(), depth, size, flat, joined(lateral), np.stack([halves[2]] * 2), flat[0])
