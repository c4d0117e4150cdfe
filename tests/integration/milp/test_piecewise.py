"""Piecewise-linear formulations, grids and hulls, against direct interpolation."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import linprog

from resopt.core.deadline import Clock
from resopt.daily.problem import Piece
from resopt.daily.solvers.convex_hull import hull_of, trimmed
from resopt.daily.solvers.iis import smallest_conflict
from resopt.daily.surrogate.adaptive_grid import Samples, refined
from resopt.milp import Program, add_function, lattice
from resopt.milp.piecewise import FORMULATIONS, cells_of, in_a_chain

CASES = [(name, cells) for name, formulation in FORMULATIONS.items() for cells in formulation.cells]


def on_simplex(values, point):
    """From the cell's corner of even indices, step along the axes in the order of the distance from it."""
    corner = np.floor(point).astype(int)
    corner += corner % 2
    distance, total = np.abs(point - corner), values[tuple(corner)]
    for axis in np.argsort(-distance):
        before = values[tuple(corner)]
        corner[axis] += 1 if point[axis] > corner[axis] else -1
        total += distance[axis] * (values[tuple(corner)] - before)
    return total


def on_hypercube(values, point, sign):
    corners = np.floor(point).astype(int) + np.array(list(itertools.product((0, 1), repeat=len(point))))
    found = linprog(-sign * values[tuple(corners.T)], A_eq=np.c_[corners, corners[:, 0] * 0 + 1].T, b_eq=[*point, 1])
    return -sign * found.fun


@pytest.mark.parametrize(("name", "cells"), CASES)
@pytest.mark.parametrize("shape", [(2,), (6,), (4, 3), (3, 2, 3), (2, 3, 2, 2)])
def test_a_formulation_allows_the_interpolated_value_and_no_other(name, cells, shape):
    random = np.random.default_rng(len(shape))
    values, grid = random.normal(size=shape), np.moveaxis(np.indices(shape), 0, -1)
    for point, on, sign in itertools.product(random.uniform(0, np.array(shape) - 1, (2, len(shape))), (1, 0), (1, -1)):
        program = Program()
        switch, outputs = program.variables(1, on, on, whole=True)[0], program.variables(1 + len(shape), -np.inf)
        add_function(program, np.concatenate([values[..., None], grid], axis=-1), switch, outputs, name, cells)
        program.equal((on * np.eye(len(shape)), outputs[1:]), to=on * point)
        found = program.maximise(([sign], outputs[:1]), Clock(np.inf), solver="scip" if name == "sos2" else "highs")
        expected = on_simplex(values, point) if cells == "simplices" else on_hypercube(values, point, sign)
        assert found.points[0][outputs[0]] == pytest.approx(on * expected, abs=1e-5)


@given(st.lists(st.integers(2, 4), min_size=1, max_size=4))
def test_the_chain_has_every_simplex_once(shape):
    chain = in_a_chain(cells := cells_of(tuple(shape), "simplices"))
    assert len(cells) == math.prod(n - 1 for n in shape) * math.factorial(len(shape))
    assert sorted(map(sorted, chain.tolist())) == sorted(map(sorted, cells.tolist()))
    assert (chain[1:, 0] == chain[:-1, -1]).all()


def test_a_grid_is_refined_where_it_errs_until_the_tolerance_is_met():
    def function(points):
        return np.sqrt(points[:, :1] + 0.02) + points[:, 1:]

    (grid,) = refined(
        lambda wanted: [Samples(function(p), np.ones((len(p), 1))) for _, p in wanted], [[3, 2]], 1, 1e-3, 999
    )
    points = np.random.default_rng(0).random((2000, 2))
    error = np.abs(RegularGridInterpolator(grid.knots, grid.values)(points) - function(points)).max()
    assert error == pytest.approx(grid.error, rel=0.1)
    assert 2e-4 < error < 1.02e-3
    assert len(grid.knots[1]) == 2
    assert np.diff(grid.knots[0])[0] < np.diff(grid.knots[0])[-1] / 4


@given(st.lists(st.integers(2, 7), min_size=1, max_size=4), st.integers(0, 99))
def test_control_points_hold_the_spline_and_trimming_loses_nothing(shape, seed):
    random = np.random.default_rng(seed)
    piece = Piece([np.linspace(0, 1, count) for count in shape], random.normal(size=(*shape, 2)))
    np.testing.assert_allclose(piece.spline(lattice(piece.knots)), piece.values.reshape(-1, 2), atol=1e-9)
    box = tuple(map(tuple, np.sort(random.random((len(shape), 2))).tolist()))
    hull = hull_of(piece, box)
    places = random.uniform(*np.array(box).T, (300, len(shape)))
    directions = random.normal(size=(2, 8))
    values = piece.spline(places)
    assert ((values @ directions).max(0) <= (hull.points[:, 1:] @ directions).max(0) + 1e-9).all()
    level = np.quantile(values[:, 0], 0.9)
    low, high = np.array(trimmed(hull, hull.points[None, :, 1] - level)).T
    assert ((low <= places) & (places <= high))[values[:, 0] >= level].all()
    assert trimmed(hull, hull.points[None, :, 1] - hull.extremes[1, 1] - 1e-9) is None


@given(st.lists(st.sets(st.integers(0, 11), min_size=1, max_size=4), min_size=1, max_size=3))
def test_a_conflict_has_no_limit_to_spare(conflicts):
    def impossible(kept):
        return any(conflict <= set(kept) for conflict in conflicts)

    found = smallest_conflict(range(12), impossible)
    assert impossible(found)
    assert not any(impossible(set(found) - {each}) for each in found)
