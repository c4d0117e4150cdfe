"""Grids that are refined until interpolation on them meets a tolerance (Silva, section 3.4.2).

The error is measured midway between knots, along a sample of the grid's lines, and each axis is refined for its own.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from resopt.milp import lattice

_LINES, _ROUNDS = 24, 7
_GRADING = 2.5
"""No interval between knots is more than this many times as long as its neighbour."""


class Samples(NamedTuple):
    """By point and output."""

    values: NDArray
    weights: NDArray
    """What makes a difference in each a relative error."""


class Grid(NamedTuple):
    """A function of the unit box."""

    knots: list[NDArray]
    values: NDArray
    weights: NDArray
    error: float


Sampler = Callable[[Sequence[tuple[int, NDArray]]], list[Samples]]
"""Of several functions at once: each is given by its number, with its points."""


def _middles(knots: NDArray) -> NDArray:
    return (knots[1:] + knots[:-1]) / 2


def _lines(grid: Grid, axis: int) -> tuple[NDArray, NDArray]:
    """The values along some lines that matter, and the points midway between their knots."""
    count = len(grid.knots[axis])
    values, weights, points = (
        np.moveaxis(each.reshape(*grid.values.shape[:-1], -1), axis, 0).reshape(count, -1, each.shape[-1])
        for each in (grid.values, grid.weights, lattice(grid.knots))
    )
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(weights.any((0, 2)) | ~weights.any()))[:_LINES]
    return values[:, chosen], _middles(points[:, chosen]).reshape(-1, len(grid.knots))


def _graded(knots: NDArray) -> NDArray:
    """Halve each interval that is far longer than its neighbour. A cubic spline would swing wildly across it."""
    while True:
        lengths = np.diff(knots)
        shortest = np.minimum(np.r_[np.inf, lengths[:-1]], np.r_[lengths[1:], np.inf])
        if not (is_long := lengths > _GRADING * shortest).any():
            return knots
        knots = np.sort(np.r_[knots, _middles(knots)[is_long]])


def _finer(knots: list[NDArray], errors: list[NDArray], tolerance: float, most: int) -> list[NDArray]:
    """With the worst intervals halved, as far as `most` points allow."""
    knots, worst = list(knots), max(each.max() for each in errors)
    wanted = [
        (error, axis, middle)
        for axis, own in enumerate(errors)
        for error, middle in zip(own, _middles(knots[axis]), strict=True)
    ]
    for error, axis, middle in sorted(wanted, reverse=True):
        if error > max(tolerance, worst / 8):
            finer = _graded(np.unique(np.append(knots[axis], middle)))
            if math.prod(len(finer if i == axis else own) for i, own in enumerate(knots)) <= most:
                knots[axis] = finer
    return knots


def _remembering(sample: Sampler) -> Sampler:
    """Return a sampler that computes each point once. Most points of a finer grid have been sampled before."""
    known: dict[int, dict[bytes, NDArray]] = defaultdict(dict)

    def remembered(wanted: Sequence[tuple[int, NDArray]]) -> list[Samples]:
        new: dict[int, dict[bytes, NDArray]] = defaultdict(dict)
        for index, points in wanted:
            new[index] |= {key: point for point in points if (key := point.tobytes()) not in known[index]}
        asked = [(index, np.array(list(points.values()))) for index, points in new.items() if points]
        for (index, _), found in zip(asked, sample(asked) if asked else [], strict=True):
            known[index] |= zip(new[index], np.stack(found, axis=1), strict=True)
        rows = ([known[index][point.tobytes()] for point in points] for index, points in wanted)
        return [Samples(*np.stack(own, axis=1)) for own in rows]

    return remembered


def refined(sample: Sampler, counts: Sequence[Sequence[int]], degree: int, tolerance: float, most: int) -> list[Grid]:
    """From even grids with `counts` knots, for splines of a degree."""
    ahead = {index: [np.linspace(0, 1, count) for count in own] for index, own in enumerate(counts)}
    grids: dict[int, Grid] = {}
    sample = _remembering(sample)
    for _ in range(_ROUNDS):
        for (index, knots), found in zip(
            ahead.items(), sample([(i, lattice(own)) for i, own in ahead.items()]), strict=True
        ):
            values, weights = (each.reshape(*map(len, knots), -1) for each in found)
            grids[index] = Grid(knots, values, weights, 0.0)
        lines = {
            (index, axis): _lines(grids[index], axis) for index, knots in ahead.items() for axis in range(len(knots))
        }
        errors: dict[int, list[NDArray]] = {index: [] for index in ahead}
        for ((index, axis), (values, _)), found in zip(
            lines.items(), sample([(key[0], own[1]) for key, own in lines.items()]), strict=True
        ):
            along = grids[index].knots[axis]
            guess = make_interp_spline(along, values, min(degree, len(along) - 1))(_middles(along))
            by_line = (np.abs(guess - found.values.reshape(guess.shape)) * found.weights.reshape(guess.shape)).max(-1)
            errors[index].append(np.sqrt((by_line**2).sum(1) / np.maximum((by_line > 0).sum(1), 1)))
        for index, own in errors.items():
            grids[index] = grids[index]._replace(error=max(each.max() for each in own))
        ahead = {index: _finer(grids[index].knots, own, tolerance, most) for index, own in errors.items()}
        if not (
            ahead := {i: knots for i, knots in ahead.items() if sum(map(len, knots)) > sum(map(len, grids[i].knots))}
        ):
            break
    return [grids[index] for index in range(len(counts))]
