"""The control points of a spline over part of its box, whose convex hull holds all of its values there."""

import math
from functools import lru_cache
from itertools import chain, product, repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline

from resopt.daily.problem import Piece

Box = tuple[tuple[float, float], ...]
_SPANS = (12, 12)
"""The least number of spans along the first axes, the rate and the gas, which bend most. More make a tighter hull."""


class Hull(NamedTuple):
    """Of a piece that is on."""

    points: NDArray
    """The switch and the outputs, by control point, the last axis running fastest."""
    places: list[NDArray]
    """By axis, where the control points lie."""
    breaks: list[NDArray]
    extremes: NDArray
    """By side and variable."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the control points."""
        return tuple(map(len, self.places))


@lru_cache(20_000)
def _restriction(knots: tuple[float, ...], degree: int, span: tuple[float, float], spans: int) -> tuple[NDArray, ...]:
    """The matrix that takes coefficients to those of the same spline on a span, their places, and its breaks."""
    breaks = np.unique([*span, *(knot for knot in knots if span[0] + 1e-9 < knot < span[1] - 1e-9)])
    while degree > 1 and (long := np.diff(breaks) > 1.5 * (span[1] - span[0]) / spans).any():
        breaks = np.sort(np.r_[breaks, (breaks[1:] + breaks[:-1])[long] / 2])
    new = np.pad(breaks, degree, "edge")
    places = np.clip(np.convolve(new[1:-1], np.ones(degree) / degree, "valid"), *span)
    bases = (BSpline.design_matrix(places, own, degree).toarray() for own in (new, np.array(knots)))
    return np.linalg.solve(*bases), places, breaks


@lru_cache(1500)
def hull_of(piece: Piece, box: Box) -> Hull:
    """By knot insertion."""
    spline, places, breaks = piece.spline, list[NDArray](), list[NDArray]()
    points = spline.c
    for knots, degree, span, spans in zip(spline.t, spline.k, box, chain(_SPANS, repeat(1)), strict=False):
        matrix, own, edges = _restriction(tuple(knots.tolist()), int(degree), span, spans)
        points, places, breaks = np.tensordot(points, matrix, (0, 1)), [*places, own], [*breaks, edges]
    points = np.vstack([np.ones(points[0].size), points.reshape(len(points), -1)]).T
    return Hull(points, places, breaks, np.array([points.min(0), points.max(0)]))


class Vertices(NamedTuple):
    """The points of which a relaxation mixes a piece: the switch and the outputs of each, and its place in the box."""

    points: NDArray
    places: NDArray


@lru_cache(200)
def _neighbours(shape: tuple[int, ...]) -> NDArray:
    """Return the two ends of every edge of a grid, and of every diagonal of its faces, as flat indices."""
    numbers, pairs = np.arange(math.prod(shape)).reshape(shape), []
    for offset in product((-1, 0, 1), repeat=len(shape)):
        if offset > (0,) * len(shape) and np.count_nonzero(offset) <= 2:
            first = tuple(slice(max(-step, 0), size - max(step, 0)) for step, size in zip(offset, shape, strict=True))
            second = tuple(slice(max(step, 0), size - max(-step, 0)) for step, size in zip(offset, shape, strict=True))
            pairs.append([numbers[first].ravel(), numbers[second].ravel()])
    return np.hstack(pairs)


@lru_cache(1500)
def _net(piece: Piece, box: Box, output: int, sign: int) -> tuple[Vertices, NDArray]:
    """Return all control points, and at each `sign` times an output: its own or the spline's, whichever is more."""
    hull = hull_of(piece, box)
    places = np.stack(np.meshgrid(*hull.places, indexing="ij"), axis=-1).reshape(-1, len(box))
    heights = np.maximum(sign * hull.points[:, 1 + output], sign * piece.spline(places)[:, output])
    return Vertices(hull.points, places), heights


@lru_cache(1500)
def vertices_of(piece: Piece, box: Box, output: int, sign: int, least: float) -> Vertices:
    """Return the net of control points, cut off where `sign` times one output is below `least`.

    In the whole hull, a well could make up for too little pressure at a high rate by much pressure at a low one, and a
    pipe likewise for too much. The net follows the spline to second order in its spacing, and so does the cut.
    """
    whole, heights = _net(piece, box, output, sign)
    is_kept = heights >= least
    if is_kept.all() or not is_kept.any():
        return whole
    ends = _neighbours(hull_of(piece, box).shape)
    first, second = ends[:, is_kept[ends[0]] != is_kept[ends[1]]]
    share = ((least - heights[first]) / (heights[second] - heights[first]))[:, None]
    return Vertices(*(np.vstack([own[is_kept], own[first] + share * (own[second] - own[first])]) for own in whole))


def trimmed(hull: Hull, margins: NDArray) -> Box | None:
    """The box without the outer spans in which some function is below zero throughout; None if that is all.

    `margins` has the control points of those functions, by function.
    """
    met, box = margins >= 0, []
    for axis, breaks in enumerate(hull.breaks):
        along = met.reshape(len(met), math.prod(hull.shape[:axis]), hull.shape[axis], -1).any(1).any(-1)
        count = len(breaks) - 1
        sums = np.cumsum(along, axis=1)
        kept = np.flatnonzero((sums[:, -count:] > (sums - along)[:, :count]).all(0))
        if not len(kept):
            return None
        box.append((float(breaks[kept[0]]), float(breaks[kept[-1] + 1])))
    return tuple(box)
