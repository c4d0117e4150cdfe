"""Cells whose corners slide on straight pillars, and the faces that they share across faults."""

import itertools

import numpy as np
from numpy.typing import NDArray

from resopt.deck.cell_geometry import Connections, Shapes, along, joined

MAX_CONTACTS = 100_000_000
_CHUNK = 100_000


class TangledGridError(ValueError):
    """Far too many cells face each other."""


def _on_pillars(pillars: NDArray, depth: NDArray) -> NDArray:
    """Points, with x, y and z first. `pillars` has the x and y at depth zero, then their slopes."""
    return np.stack([pillars[0] + pillars[2] * depth, pillars[1] + pillars[3] * depth, depth])


def _cross(a: NDArray, b: NDArray) -> NDArray:
    return np.stack([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def _half(area: NDArray, reach: NDArray) -> NDArray:
    """Area over distance, for a face's area vector and the vector to it from the cell's centre."""
    square = (reach * reach).sum(0)
    return np.abs((area * reach).sum(0)) / np.where(square > 0, square, np.inf)


def _in_order(depths: NDArray, active: NDArray) -> NDArray:
    """Corners that never rise down a pillar. Those of inactive cells, often rubbish, give way to the others."""
    active = active.repeat(2, 0).repeat(2, 1).repeat(2, 2)
    above = np.maximum.accumulate(np.where(active, depths, -np.inf))
    below = np.minimum.accumulate(np.where(active, depths, np.inf)[::-1])[::-1]
    return np.maximum.accumulate(np.maximum(np.minimum(depths, np.where(active, np.inf, below)), above))


def _count_above(column: NDArray, depths: NDArray, *, or_level: bool) -> NDArray:
    """How many of each column's rising values are less than each depth."""
    count, step = np.zeros(depths.shape, np.int32), 1 << len(column).bit_length()
    while step := step // 2:
        value = np.take_along_axis(column, np.minimum(count + step, len(column)) - 1, axis=0)
        count += step * ((count + step <= len(column)) & (value <= depths if or_level else value < depths))
    return count


def _overlap(pillars: NDArray, tops: NDArray, bottoms: NDArray) -> NDArray:
    """The area vector of what two faces between the same two pillars share.

    Depths are indexed by face, pillar and contact. Between the pillars every edge is straight, so
    the overlap is a polygon of at most six corners.
    """

    def root(values: NDArray) -> NDArray:
        change = values[0] - values[1]
        return values[0] / np.where(change != 0, change, np.inf)

    start, stop = np.zeros(tops.shape[-1]), np.ones(tops.shape[-1])
    for room in (bottoms[0] - tops[1], bottoms[1] - tops[0]):
        start = np.maximum(start, np.where(room[0] < 0, np.where(room[1] > 0, root(room), 1), 0))
        stop = np.minimum(stop, np.where(room[1] < 0, np.where(room[0] > 0, root(room), 0), 1))
    corners = []
    for edges, inner, ends in ((tops, np.maximum, (start, stop)), (bottoms, np.minimum, (stop, start))):
        for share in (ends[0], np.clip(root(edges[0] - edges[1]), start, stop), ends[1]):
            depth = inner(*(edges[:, 0] + share * (edges[:, 1] - edges[:, 0])))
            corners.append((1 - share) * _on_pillars(pillars[0], depth) + share * _on_pillars(pillars[1], depth))
    sides = [corner - corners[0] for corner in corners[1:]]
    return sum(_cross(a, b) for a, b in itertools.pairwise(sides)) * (start < stop) / 2


def _lateral(axis: int, pillars: NDArray, depths: NDArray, active: NDArray, reach: NDArray) -> Connections:
    index = np.arange(active.size).reshape(active.shape)
    if axis:
        pillars, depths, index = (values.swapaxes(-1, -2) for values in (pillars, depths, index))
    layers = len(index)
    # By the cell behind or ahead of the face, by pillar, and by layer and pair of pillars.
    tops, bottoms = (
        np.array(
            [
                [
                    depths[end::2, side::2, ahead : depths.shape[2] - 2 + ahead : 2].reshape(layers, -1)
                    for side in (0, 1)
                ]
                for ahead in (1, 2)
            ]
        )
        for end in (0, 1)
    )
    pillars = np.stack([pillars[:, :-1, 1:-1].reshape(4, -1), pillars[:, 1:, 1:-1].reshape(4, -1)])
    behind, ahead = index[..., :-1].reshape(layers, -1), index[..., 1:].reshape(layers, -1)
    first = np.minimum(*(_count_above(bottoms[1, side], tops[0, side], or_level=True) for side in (0, 1)))
    stop = np.maximum(*(_count_above(tops[1, side], bottoms[0, side], or_level=False) for side in (0, 1)))
    counts = (np.maximum(stop - first, 0) * active.ravel()[behind]).ravel()
    if counts.sum() > MAX_CONTACTS:
        raise TangledGridError
    own = np.repeat(np.arange(len(counts)), counts)
    other = first.ravel()[own] + np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
    parts = []
    for at in range(0, len(own), _CHUNK):
        layer, pair = np.divmod(own[at : at + _CHUNK], behind.shape[1])
        facing = other[at : at + _CHUNK]
        top, bottom = (np.stack([edges[0][:, layer, pair], edges[1][:, facing, pair]]) for edges in (tops, bottoms))
        area, cells = _overlap(pillars[..., pair], top, bottom), (behind[layer, pair], ahead[facing, pair])
        found = along(axis, *cells, np.stack([_half(area, reach[:, side]) for side in cells]))
        parts.append(found.where(active.ravel()[cells[1]] & (found.halves > 0).all(0)))
    return joined(parts)


def corner_shapes(coordinates: NDArray, depths: NDArray, active: NDArray) -> Shapes:
    """From COORD, indexed j, i, end, axis; and ZCORN and the active cells, indexed k, j, i."""
    top, bottom = np.moveaxis(coordinates, (2, 3), (0, 1))
    slope = (bottom[:2] - top[:2]) / np.where(bottom[2] != top[2], bottom[2] - top[2], np.inf)
    pillars, depths = np.concatenate([top[:2] - slope * top[2], slope]), _in_order(depths, active)
    _, nj, ni = active.shape

    # A cell is the sum of terms in 1, u, v, w, uv, uw and vw (and uvw, which nothing here needs), each from -1 to 1.
    terms = np.zeros((7, 3, active.size))
    for k, j, i in itertools.product((0, 1), repeat=3):
        corner = _on_pillars(pillars[:, None, j : j + nj, i : i + ni], depths[k::2, j::2, i::2]).reshape(3, -1) / 8
        u, v, w = 2 * i - 1, 2 * j - 1, 2 * k - 1
        for term, sign in zip(terms, (1, u, v, w, u * v, u * w, v * w), strict=True):
            term += sign * corner
    centre, a, b, c, ab, ac, bc = terms
    volume = 8 * ((a * _cross(b, c)).sum(0) + (a * _cross(ab, ac) + ab * _cross(b, bc) + ac * _cross(bc, c)).sum(0) / 3)
    thickness = (depths[1::2] - depths[::2]).reshape(-1, nj, 2, ni, 2).mean((2, 4)).ravel()
    gap = np.zeros(active.shape)
    gap[:-1] = (depths[2::2] - depths[1:-1:2]).reshape(-1, nj, 2, ni, 2).max((2, 4))
    return Shapes(
        volume=np.abs(volume) * (thickness > 0),
        depth=centre[2].copy(),
        size=np.stack([2 * np.hypot(*a[:2]), 2 * np.hypot(*b[:2]), thickness]),
        tilt=2 * np.stack([a[2], b[2]]),
        lateral=joined(
            [_lateral(axis, pillars, depths, active, (a, b)[axis]) for axis in (0, 1) if (ni, nj)[axis] > 1]
        ),
        vertical=np.stack([_half(4 * _cross(a + side * ac, b + side * bc), c) for side in (-1, 1)]),
        gap=gap.ravel(),
    )
