"""Rectangular grids in the unit box, refined until interpolation on them meets a tolerance (Silva, section 3.4.2).

The error is measured midway between knots, along a sample of the grid's lines, and each axis is refined for its own
error.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from resopt.milp import list_grid_points

_MAX_TEST_LINES = 24
"""The error along an axis is measured on so many grid lines, which trades its accuracy against the cost of sampling."""
_MAX_ROUNDS = 7
"""The most grids that are sampled for a function. Each round can halve the intervals once."""
_MAX_GRADING = 2.5
"""No interval between knots is more than this many times as long as its neighbour."""
_ERROR_SPREAD = 8
"""An interval is halved only if its error is within this factor of the worst, so that points go where needed most."""


class WeightedSamples(NamedTuple):
    """The values of a function at some points, each with a weight. Both arrays have the shape (points, outputs)."""

    values: NDArray
    weights: NDArray
    """The factor that turns a difference in each value into a relative error. It is zero where errors do not matter."""


class SampledGrid(NamedTuple):
    """A function of the unit box, sampled on a rectangular grid."""

    knots: list[NDArray]
    """The grid's coordinates along each axis."""
    values: NDArray
    """The function's values, with one axis for each input and the outputs in the last axis."""
    weights: NDArray
    """The error weight of each value."""
    error: float
    """The relative interpolation error in the worst interval, as a root mean square over the tested lines."""


BatchSampler = Callable[[Sequence[tuple[int, NDArray]]], list[WeightedSamples]]
"""A callable that samples several functions at once. It is given pairs of a function's number and its points."""


def _midpoints(knots: NDArray) -> NDArray:
    """Return the midpoints between neighbours along the first axis."""
    return (knots[1:] + knots[:-1]) / 2


def _choose_test_lines(grid: SampledGrid, axis: int) -> tuple[NDArray, NDArray]:
    """Draw grid lines along an axis on which errors matter, and return their values and the points between knots.

    The values have the shape (knots, lines, outputs), and the points (intervals * lines, inputs).
    """

    def by_line(array: NDArray) -> NDArray:
        """Rearrange an array over the grid into the shape (knots, lines, last axis)."""
        on_grid = array.reshape(*grid.values.shape[:-1], -1)
        return np.moveaxis(on_grid, axis, 0).reshape(len(grid.knots[axis]), -1, array.shape[-1])

    weights = by_line(grid.weights)
    matters = weights.any((0, 2)) | ~weights.any()
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(matters))[:_MAX_TEST_LINES]
    points = by_line(list_grid_points(grid.knots))[:, chosen]
    return by_line(grid.values)[:, chosen], _midpoints(points).reshape(-1, len(grid.knots))


def _grade_knots(knots: NDArray) -> NDArray:
    """Halve each interval that is far longer than its neighbour. A cubic spline would swing wildly across it."""
    while True:
        lengths = np.diff(knots)
        shorter_neighbour = np.minimum(np.r_[np.inf, lengths[:-1]], np.r_[lengths[1:], np.inf])
        is_long = lengths > _MAX_GRADING * shorter_neighbour
        if not is_long.any():
            return knots
        knots = np.sort(np.r_[knots, _midpoints(knots)[is_long]])


def _halve_worst_intervals(
    knots: list[NDArray], errors: list[NDArray], tolerance: float, max_points: int
) -> list[NDArray]:
    """Return the knots of each axis with the worst intervals halved, as far as a grid of `max_points` allows."""
    knots = list(knots)
    threshold = max(tolerance, max(axis_errors.max() for axis_errors in errors) / _ERROR_SPREAD)
    intervals = [
        (error, axis, midpoint)
        for axis, axis_errors in enumerate(errors)
        for error, midpoint in zip(axis_errors, _midpoints(knots[axis]), strict=True)
    ]
    for error, axis, midpoint in sorted(intervals, reverse=True):
        if error > threshold:
            finer = list(knots)
            finer[axis] = _grade_knots(np.unique(np.append(knots[axis], midpoint)))
            if math.prod(map(len, finer)) <= max_points:
                knots = finer
    return knots


def _memoise(sample: BatchSampler) -> BatchSampler:
    """Return a sampler that computes each point once. Most points of a finer grid have been sampled before."""
    known: dict[int, dict[bytes, NDArray]] = defaultdict(dict)

    def sample_once(requests: Sequence[tuple[int, NDArray]]) -> list[WeightedSamples]:
        new: dict[int, dict[bytes, NDArray]] = defaultdict(dict)
        for function, points in requests:
            for point in points:
                if point.tobytes() not in known[function]:
                    new[function][point.tobytes()] = point
        if new:
            missing = [(function, np.array(list(points.values()))) for function, points in new.items()]
            for function, samples in zip(new, sample(missing), strict=True):
                known[function] |= zip(new[function], np.stack(samples, axis=1), strict=True)
        results = []
        for function, points in requests:
            values, weights = np.stack([known[function][point.tobytes()] for point in points], axis=1)
            results.append(WeightedSamples(values, weights))
        return results

    return sample_once


def _sample_grids(sample: BatchSampler, knots: dict[int, list[NDArray]]) -> dict[int, SampledGrid]:
    """Sample each function, given by its number, on the grid of its knots. The errors are left at zero."""
    found = sample([(function, list_grid_points(axes)) for function, axes in knots.items()])
    grids = {}
    for (function, axes), samples in zip(knots.items(), found, strict=True):
        shape = (*map(len, axes), -1)
        grids[function] = SampledGrid(axes, samples.values.reshape(shape), samples.weights.reshape(shape), error=0.0)
    return grids


def _measure_errors(sample: BatchSampler, grids: dict[int, SampledGrid], degree: int) -> dict[int, list[NDArray]]:
    """Return, for each function and axis, the interpolation error in each interval between knots.

    The error is that of the worst output, as a root mean square over the tested lines on which it is not zero.
    """
    lines = [
        (function, grid.knots[axis], *_choose_test_lines(grid, axis))
        for function, grid in grids.items()
        for axis in range(len(grid.knots))
    ]
    found = sample([(function, midpoints) for function, *_, midpoints in lines])
    errors: dict[int, list[NDArray]] = {function: [] for function in grids}
    for (function, knots, values, _), exact in zip(lines, found, strict=True):
        interpolated = make_interp_spline(knots, values, min(degree, len(knots) - 1))(_midpoints(knots))
        shape = interpolated.shape
        by_line = (np.abs(interpolated - exact.values.reshape(shape)) * exact.weights.reshape(shape)).max(-1)
        errors[function].append(np.sqrt((by_line**2).sum(1) / np.maximum((by_line > 0).sum(1), 1)))
    return errors


def refine_grids(
    sample: BatchSampler, knot_counts: Sequence[Sequence[int]], degree: int, tolerance: float, max_points: int
) -> list[SampledGrid]:
    """Refine a grid for each of several functions, until its interpolation error meets a tolerance or it is full.

    Args:
        sample: The functions.
        knot_counts: For each function, the number of evenly spaced knots to start with along each axis.
        degree: The degree of the interpolating splines: 1 or 3.
        tolerance: The relative error to aim for.
        max_points: The most points that refinement may give one grid.
    """
    pending = {function: [np.linspace(0, 1, count) for count in counts] for function, counts in enumerate(knot_counts)}
    grids: dict[int, SampledGrid] = {}
    sample = _memoise(sample)
    for _ in range(_MAX_ROUNDS):
        latest = _sample_grids(sample, pending)
        pending = {}
        for function, errors in _measure_errors(sample, latest, degree).items():
            grid = latest[function]
            grids[function] = grid._replace(error=max(axis_errors.max() for axis_errors in errors))
            finer = _halve_worst_intervals(grid.knots, errors, tolerance, max_points)
            if sum(map(len, finer)) > sum(map(len, grid.knots)):
                pending[function] = finer
        if not pending:
            break
    return [grids[function] for function in range(len(knot_counts))]
