"""The control points of a route's spline over a box of its inputs.

A B-spline lies within the convex hull of its control points, so the hull is a linear relaxation of the spline. Knot
insertion restricts the spline to a smaller box, and draws the control points closer to it (Grimstad et al., 2016).

The results are cached, since a branch-and-bound meets the same boxes at many nodes. The sizes of the caches trade
memory against repeated work.
"""

import math
from functools import lru_cache
from itertools import chain, product, repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline

from resopt.daily.problem import RouteSurrogate

InputBox = tuple[tuple[float, float], ...]
"""The lower and upper end of each input of a route, within the unit box."""

_TARGET_SPANS = (12, 12)
"""The number of knot spans aimed at along the first two axes, the rate and the gas, along which a spline bends most.
More make a tighter hull, and a larger linear program."""
_MAX_SPAN_RATIO = 1.5
"""A knot span is halved if it is longer than this multiple of the length aimed at."""
_KNOT_TOLERANCE = 1e-9
"""A knot this close to an end of the box is dropped, since so short a span would make a singular matrix."""


class ControlNet(NamedTuple):
    """The control points of a route's spline over a box, which enclose the route's variables while it flows."""

    points: NDArray
    """A row for each control point, with the last axis running fastest: the binary, which is 1, and the outputs."""
    abscissae: list[NDArray]
    """The input coordinates of the control points along each axis (the Greville abscissae)."""
    breakpoints: list[NDArray]
    """The distinct knots along each axis, including the ends of the box."""
    extremes: NDArray
    """The minimum and the maximum of each column of `points`, with the shape (2, 1 + outputs)."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of control points along each axis."""
        return tuple(map(len, self.abscissae))


class HullVertices(NamedTuple):
    """The points whose convex combinations stand for one route in the linear relaxation."""

    points: NDArray
    """A row for each vertex: the binary, which is 1, and the outputs."""
    inputs: NDArray
    """A row for each vertex, with its coordinates in the unit box."""


def unit_box(surrogate: RouteSurrogate) -> InputBox:
    """Return the box that covers all inputs of a route's surrogate."""
    return ((0.0, 1.0),) * len(surrogate.knots)


@lru_cache(20_000)
def _insert_knots(
    knots: tuple[float, ...], degree: int, interval: tuple[float, float], target_spans: int
) -> tuple[NDArray, NDArray, NDArray]:
    """Restrict a spline of one variable to an interval, and refine it to about `target_spans` knot spans.

    Returns:
        The matrix that takes the old coefficients to the new ones, the new abscissae, and the new breakpoints.
    """
    low, high = interval
    inner_knots = [knot for knot in knots if low + _KNOT_TOLERANCE < knot < high - _KNOT_TOLERANCE]
    breakpoints = np.unique([low, high, *inner_knots])
    while degree > 1:
        is_long = np.diff(breakpoints) > _MAX_SPAN_RATIO * (high - low) / target_spans
        if not is_long.any():
            break
        breakpoints = np.sort(np.r_[breakpoints, (breakpoints[1:] + breakpoints[:-1])[is_long] / 2])
    new_knots = np.pad(breakpoints, degree, "edge")
    abscissae = np.clip(np.convolve(new_knots[1:-1], np.ones(degree) / degree, "valid"), low, high)
    new_basis = BSpline.design_matrix(abscissae, new_knots, degree).toarray()
    old_basis = BSpline.design_matrix(abscissae, np.array(knots), degree).toarray()
    return np.linalg.solve(new_basis, old_basis), abscissae, breakpoints


@lru_cache(1500)
def compute_control_net(surrogate: RouteSurrogate, box: InputBox) -> ControlNet:
    """Compute by knot insertion the control points of a route's spline over a box of its inputs."""
    spline = surrogate.spline
    coefficients = spline.c
    abscissae = []
    breakpoints = []
    target_spans = chain(_TARGET_SPANS, repeat(1))
    for knots, degree, interval, spans in zip(spline.t, spline.k, box, target_spans, strict=False):
        matrix, axis_abscissae, axis_breakpoints = _insert_knots(tuple(knots.tolist()), int(degree), interval, spans)
        # Each product moves the first axis to the end, so the outputs come first once all inputs are done.
        coefficients = np.tensordot(coefficients, matrix, (0, 1))
        abscissae.append(axis_abscissae)
        breakpoints.append(axis_breakpoints)
    points = np.vstack([np.ones(coefficients[0].size), coefficients.reshape(len(coefficients), -1)]).T
    return ControlNet(points, abscissae, breakpoints, np.array([points.min(0), points.max(0)]))


@lru_cache(200)
def _neighbour_pairs(shape: tuple[int, ...]) -> NDArray:
    """Return the two ends of every edge of a grid, and of every diagonal of its faces, as two rows of flat indices."""
    indices = np.arange(math.prod(shape)).reshape(shape)
    pairs = []
    for offset in product((-1, 0, 1), repeat=len(shape)):
        if offset > (0,) * len(shape) and np.count_nonzero(offset) <= 2:
            first = tuple(slice(max(-step, 0), size - max(step, 0)) for step, size in zip(offset, shape, strict=True))
            second = tuple(slice(max(step, 0), size - max(-step, 0)) for step, size in zip(offset, shape, strict=True))
            pairs.append([indices[first].ravel(), indices[second].ravel()])
    return np.hstack(pairs)


@lru_cache(1500)
def _vertices_with_heights(
    surrogate: RouteSurrogate, box: InputBox, output: int, sign: int
) -> tuple[HullVertices, NDArray]:
    """Return all control points over a box, and the height of each.

    The height is `sign` times one output, taken from the control point or from the spline, whichever gives more.
    """
    net = compute_control_net(surrogate, box)
    inputs = np.stack(np.meshgrid(*net.abscissae, indexing="ij"), axis=-1).reshape(-1, len(box))
    heights = np.maximum(sign * net.points[:, 1 + output], sign * surrogate.spline(inputs)[:, output])
    return HullVertices(net.points, inputs), heights


@lru_cache(1500)
def compute_hull_vertices(
    surrogate: RouteSurrogate, box: InputBox, output: int, sign: int, minimum: float
) -> HullVertices:
    """Return the control points over a box, with the net cut off where `sign` times one output is below `minimum`.

    New vertices are placed where the net's edges cross the cut. In the uncut hull, a well could make up for too little
    pressure at a high rate by much pressure at a low one, and a pipe likewise for too much. The net follows the spline
    to second order in its spacing, and so does the cut. If nothing would be left, the net is not cut.
    """
    uncut, heights = _vertices_with_heights(surrogate, box, output, sign)
    is_kept = heights >= minimum
    if is_kept.all() or not is_kept.any():
        return uncut
    pairs = _neighbour_pairs(compute_control_net(surrogate, box).shape)
    first, second = pairs[:, is_kept[pairs[0]] != is_kept[pairs[1]]]
    share = ((minimum - heights[first]) / (heights[second] - heights[first]))[:, None]

    def cut(rows: NDArray) -> NDArray:
        """Return the rows that are kept, followed by those interpolated at the crossings."""
        return np.vstack([rows[is_kept], rows[first] + share * (rows[second] - rows[first])])

    return HullVertices(cut(uncut.points), cut(uncut.inputs))


def trim_box(net: ControlNet, margins: NDArray) -> InputBox | None:
    """Shrink a net's box by dropping the outer knot spans in which some margin is negative throughout.

    Args:
        net: The control points of a spline over a box.
        margins: A row for each spline function that must not be negative, with its value at each control point.

    Returns:
        The smaller box, or None if no part of the box is left.
    """
    is_met = margins >= 0
    box = []
    for axis, breakpoints in enumerate(net.breakpoints):
        by_axis = is_met.reshape(len(is_met), math.prod(net.shape[:axis]), net.shape[axis], -1)
        is_met_in_layer = by_axis.any(1).any(-1)
        # A span depends on degree + 1 layers of control points, and is kept if each margin is met in one of them.
        span_count = len(breakpoints) - 1
        met_so_far = np.cumsum(is_met_in_layer, axis=1)
        met_before: NDArray = met_so_far - is_met_in_layer
        kept = np.flatnonzero((met_so_far[:, -span_count:] > met_before[:, :span_count]).all(0))
        if not len(kept):
            return None
        box.append((float(breakpoints[kept[0]]), float(breakpoints[kept[-1] + 1])))
    return tuple(box)
