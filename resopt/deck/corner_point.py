"""The geometry of corner-point cells, whose corners lie on straight pillars, and their overlaps across faults.

Vectors have x, y and z on their first axis. A pillar is four numbers on a first axis: its x and y at depth zero, and
then the change of x and of y with depth. Corner depths are laid out as ZCORN, with shape (2 nk, 2 nj, 2 ni).
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from resopt.deck.cell_geometry import CellGeometry, SharedFaces, concatenate_connections, connect_along_axis

MAX_CONTACTS = 100_000_000
"""The most pairs of cells that may face each other along one axis. Scrambled depths would exhaust the memory."""

_CONTACTS_PER_CHUNK = 100_000
"""How many overlaps are computed at once, which trades the memory of temporary arrays against Python's overhead."""


class TangledGridError(ValueError):
    """More than `MAX_CONTACTS` pairs of cells face each other, which suggests that ZCORN is in the wrong order."""


def _locate_on_pillars(pillars: NDArray, depth: NDArray) -> NDArray:
    """Return the points (x, y, z) at which pillars reach the given depths."""
    x, y, x_slope, y_slope = pillars
    return np.stack([x + x_slope * depth, y + y_slope * depth, depth])


def _cross(a: NDArray, b: NDArray) -> NDArray:
    """Return the cross product of vectors whose components are on the first axis."""
    return np.stack([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def _compute_half_factor(area: NDArray, to_face: NDArray) -> NDArray:
    """Return the geometric factor |A . d| / (d . d) of a half-transmissibility, in m.

    A is the face's area vector, and d is the vector from the cell's centre to the face. The factor is zero if d is.
    """
    distance_squared = (to_face * to_face).sum(0)
    return np.abs((area * to_face).sum(0)) / np.where(distance_squared > 0, distance_squared, np.inf)


def _make_depths_monotonic(depths: NDArray, active: NDArray) -> NDArray:
    """Return corner depths that never decrease down a pillar.

    The corners of inactive cells are often rubbish, so they are moved between those of the active cells.
    """
    active = active.repeat(2, 0).repeat(2, 1).repeat(2, 2)
    deepest_above = np.maximum.accumulate(np.where(active, depths, -np.inf))
    shallowest_below = np.minimum.accumulate(np.where(active, depths, np.inf)[::-1])[::-1]
    clipped = np.maximum(np.minimum(depths, np.where(active, np.inf, shallowest_below)), deepest_above)
    return np.maximum.accumulate(clipped)


def _count_shallower(columns: NDArray, depths: NDArray, *, include_equal: bool) -> NDArray:
    """Count, for each depth, the values of its column that are smaller.

    This is `np.searchsorted` for many columns at once, by bisection. Both arrays are indexed by layer and column, and
    `columns` is sorted along its first axis.
    """
    count = np.zeros(depths.shape, np.int32)
    for bit in reversed(range(len(columns).bit_length())):
        step = 1 << bit
        value = np.take_along_axis(columns, np.minimum(count + step, len(columns)) - 1, axis=0)
        is_shallower = value <= depths if include_equal else value < depths
        count += step * ((count + step <= len(columns)) & is_shallower)
    return count


def _find_zero_crossing(values: NDArray) -> NDArray:
    """Return where a linear function is zero, given its values at 0 and 1. A constant function gives 0."""
    change = values[0] - values[1]
    return values[0] / np.where(change != 0, change, np.inf)


def _compute_overlap_area(pillars: NDArray, tops: NDArray, bottoms: NDArray) -> NDArray:
    """Return the area vector of the overlap of two cell faces between the same two pillars.

    The depths `tops` and `bottoms` are indexed by face, pillar and contact. Between the pillars every edge is straight,
    so the overlap is a polygon of at most six corners.
    """
    # The faces overlap from `start` to `stop`, as fractions of the way from the first pillar to the second.
    start = np.zeros(tops.shape[-1])
    stop = np.ones(tops.shape[-1])
    for height in (bottoms[0] - tops[1], bottoms[1] - tops[0]):
        crossing = _find_zero_crossing(height)
        start = np.maximum(start, np.where(height[0] < 0, np.where(height[1] > 0, crossing, 1), 0))
        stop = np.minimum(stop, np.where(height[1] < 0, np.where(height[0] > 0, crossing, 0), 1))
    # The outline runs along the deeper of the tops, and back along the shallower of the bottoms.
    corners = []
    for edges, pick_inner, begin, end in ((tops, np.maximum, start, stop), (bottoms, np.minimum, stop, start)):
        kink = np.clip(_find_zero_crossing(edges[0] - edges[1]), start, stop)
        for fraction in (begin, kink, end):
            depth = pick_inner(*(edges[:, 0] + fraction * (edges[:, 1] - edges[:, 0])))
            on_first = _locate_on_pillars(pillars[0], depth)
            on_second = _locate_on_pillars(pillars[1], depth)
            corners.append((1 - fraction) * on_first + fraction * on_second)
    diagonals = [corner - corners[0] for corner in corners[1:]]
    area = sum(_cross(a, b) for a, b in itertools.pairwise(diagonals))
    return np.where(start < stop, area / 2, 0.0)


def _gather_edge_depths(depths: NDArray) -> NDArray:
    """Return the depths of the top or bottom edges on both sides of every inner face along the last axis.

    `depths` holds the tops or the bottoms, with shape (nk, 2 nj, 2 ni). The result is indexed by side (the cell behind
    the face, then the cell ahead), pillar, layer and pair of pillars.
    """
    behind = depths[:, :, 1:-1:2]
    ahead = depths[:, :, 2::2]
    return np.array([[side[:, pillar::2].reshape(len(depths), -1) for pillar in (0, 1)] for side in (behind, ahead)])


def _list_contacts(tops: NDArray, bottoms: NDArray, is_behind_active: NDArray) -> tuple[NDArray, NDArray]:
    """List the pairs of cell faces whose ranges of depth may overlap, from edges as `_gather_edge_depths` gives them.

    Returns:
        For each contact, the flat index (by layer and pair of pillars) of the face behind, and the layer ahead.

    Raises:
        TangledGridError: There are more than `MAX_CONTACTS` contacts.
    """
    tops_behind, tops_ahead = tops
    bottoms_behind, bottoms_ahead = bottoms
    first_layer = np.minimum(
        *(_count_shallower(bottoms_ahead[pillar], tops_behind[pillar], include_equal=True) for pillar in (0, 1))
    )
    stop_layer = np.maximum(
        *(_count_shallower(tops_ahead[pillar], bottoms_behind[pillar], include_equal=False) for pillar in (0, 1))
    )
    counts = np.where(is_behind_active, np.maximum(stop_layer - first_layer, 0), 0).ravel()
    if counts.sum() > MAX_CONTACTS:
        raise TangledGridError
    face = np.repeat(np.arange(len(counts)), counts)
    first_contact = np.cumsum(counts) - counts
    return face, first_layer.ravel()[face] + np.arange(len(face)) - first_contact[face]


def _find_lateral_connections(
    axis: int, pillars: NDArray, depths: NDArray, active: NDArray, to_face: NDArray
) -> SharedFaces:
    """Return the connections along i (axis 0) or j (axis 1) between all active cells whose faces overlap.

    `to_face` is the vector from each cell's centre to the centre of its face on that axis.
    """
    index = np.arange(active.size).reshape(active.shape)
    is_active = active.ravel()
    if axis == 1:
        pillars, depths, index = (values.swapaxes(-1, -2) for values in (pillars, depths, index))
    tops = _gather_edge_depths(depths[0::2])
    bottoms = _gather_edge_depths(depths[1::2])
    pillar_pairs = np.stack([pillars[:, :-1, 1:-1].reshape(4, -1), pillars[:, 1:, 1:-1].reshape(4, -1)])
    cells_behind = index[..., :-1].reshape(len(index), -1)
    cells_ahead = index[..., 1:].reshape(len(index), -1)
    faces, layers_ahead = _list_contacts(tops, bottoms, is_active[cells_behind])
    parts = []
    for start in range(0, len(faces), _CONTACTS_PER_CHUNK):
        chunk = slice(start, start + _CONTACTS_PER_CHUNK)
        layer, pair = np.divmod(faces[chunk], cells_behind.shape[1])
        layer_ahead = layers_ahead[chunk]
        top = np.stack([tops[0][:, layer, pair], tops[1][:, layer_ahead, pair]])
        bottom = np.stack([bottoms[0][:, layer, pair], bottoms[1][:, layer_ahead, pair]])
        area = _compute_overlap_area(pillar_pairs[..., pair], top, bottom)
        first = cells_behind[layer, pair]
        second = cells_ahead[layer_ahead, pair]
        half_factors = np.stack([_compute_half_factor(area, to_face[:, cells]) for cells in (first, second)])
        connections = connect_along_axis(axis, first, second, half_factors)
        parts.append(connections.select(is_active[second] & (half_factors > 0).all(0)))
    return concatenate_connections(parts)


def _compute_trilinear_terms(pillars: NDArray, depths: NDArray) -> NDArray:
    """Return the vector coefficients of each cell's trilinear map, with shape (7, 3, cells).

    A point of a cell is a sum of terms in 1, u, v, w, uv, uw, vw and uvw, where u, v and w run from -1 to 1 along i, j
    and k. The last term is left out, since no volume or area here depends on it.
    """
    nk, nj, ni = (size // 2 for size in depths.shape)
    terms = np.zeros((7, 3, nk * nj * ni))
    for k, j, i in itertools.product((0, 1), repeat=3):
        corner = _locate_on_pillars(pillars[:, None, j : j + nj, i : i + ni], depths[k::2, j::2, i::2])
        eighth = corner.reshape(3, -1) / 8
        u, v, w = (2 * side - 1 for side in (i, j, k))
        for term, sign in zip(terms, (1, u, v, w, u * v, u * w, v * w), strict=True):
            term += sign * eighth
    return terms


def compute_mean_thickness(depths: NDArray) -> NDArray:
    """Return each cell's vertical thickness, averaged over its four pillars and indexed k, j, i."""
    nk, nj, ni = (size // 2 for size in depths.shape)
    return (depths[1::2] - depths[::2]).reshape(nk, nj, 2, ni, 2).mean((2, 4))


def compute_corner_point_geometry(coordinates: NDArray, depths: NDArray, active: NDArray) -> CellGeometry:
    """Compute the volumes, depths and shared faces of corner-point cells.

    Args:
        coordinates: COORD in m, indexed by j, i, the pillar's end (top, bottom) and the component (x, y, z).
        depths: ZCORN in m, with shape (2 nk, 2 nj, 2 ni).
        active: Whether each cell is active, indexed k, j, i.

    Raises:
        TangledGridError: Far too many cells face each other.
    """
    _, nj, ni = active.shape
    top, bottom = np.moveaxis(coordinates, (2, 3), (0, 1))
    slope = (bottom[:2] - top[:2]) / np.where(bottom[2] != top[2], bottom[2] - top[2], np.inf)
    pillars = np.concatenate([top[:2] - slope * top[2], slope])
    depths = _make_depths_monotonic(depths, active)

    # Each coefficient is named after its term, so u, v and w lead from a cell's centre to the centres of three faces.
    centre, u, v, w, uv, uw, vw = _compute_trilinear_terms(pillars, depths)
    warping = (u * _cross(uv, uw) + uv * _cross(v, vw) + uw * _cross(vw, w)).sum(0) / 3
    signed_volume = 8 * ((u * _cross(v, w)).sum(0) + warping)
    thickness = compute_mean_thickness(depths).ravel()
    gap_below = np.zeros(active.shape)
    gap_below[:-1] = (depths[2::2] - depths[1:-1:2]).reshape(-1, nj, 2, ni, 2).max((2, 4))
    lateral = []
    if ni > 1:
        lateral.append(_find_lateral_connections(0, pillars, depths, active, u))
    if nj > 1:
        lateral.append(_find_lateral_connections(1, pillars, depths, active, v))
    vertical = [_compute_half_factor(4 * _cross(u + side * uw, v + side * vw), w) for side in (-1, 1)]
    return CellGeometry(
        volume=np.where(thickness > 0, np.abs(signed_volume), 0.0),
        depth=centre[2].copy(),
        size=np.stack([2 * np.hypot(*u[:2]), 2 * np.hypot(*v[:2]), thickness]),
        tilt=2 * np.stack([u[2], v[2]]),
        lateral_connections=concatenate_connections(lateral),
        vertical_half_factors=np.stack(vertical),
        gap_below=gap_below.ravel(),
    )
