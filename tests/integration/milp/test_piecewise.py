"""Piecewise-linear encodings, against direct interpolation."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from resopt.core.deadline import Deadline
from resopt.milp import MilpModel, add_piecewise_function
from resopt.milp.piecewise import PIECEWISE_ENCODINGS, chain_simplices, list_cells

CASES = [(name, cells) for name, formulation in PIECEWISE_ENCODINGS.items() for cells in formulation.cells]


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
        program = MilpModel()
        switch, outputs = (
            program.add_variables(1, on, on, integer=True)[0],
            program.add_variables(1 + len(shape), -np.inf),
        )
        add_piecewise_function(
            program, np.concatenate([values[..., None], grid], axis=-1), switch, outputs, name, cells
        )
        program.add_equations((on * np.eye(len(shape)), outputs[1:]), to=on * point)
        found = program.maximise(([sign], outputs[:1]), Deadline(np.inf), solver="scip" if name == "sos2" else "highs")
        expected = on_simplex(values, point) if cells == "simplices" else on_hypercube(values, point, sign)
        assert found.points[0][outputs[0]] == pytest.approx(on * expected, abs=1e-5)


@given(st.lists(st.integers(2, 4), min_size=1, max_size=4))
def test_the_chain_has_every_simplex_once(shape):
    chain = chain_simplices(cells := list_cells(tuple(shape), "simplices"))
    assert len(cells) == math.prod(n - 1 for n in shape) * math.factorial(len(shape))
    assert sorted(map(sorted, chain.tolist())) == sorted(map(sorted, cells.tolist()))
    assert (chain[1:, 0] == chain[:-1, -1]).all()
