"""The stencil matrix, the CPR preconditioner and the Krylov solver with three unknowns in a cell, against NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers.block_systems import CELLS, NNC_CELLS, SHAPE, WELL_CELLS, make_block_system

import reservoir
from reservoir.linear.amg_cycle import make_stale_coarse_solver, refresh_coarse_solver
from reservoir.linear.block_matrix import find_opposite_blocks
from reservoir.linear.blocks import cast_floats
from reservoir.linear.cpr import build_cpr_preconditioner
from reservoir.linear.krylov import solve_with_refinement

UNKNOWNS = 3


@pytest.mark.parametrize("transposed", [False, True])
def test_a_system_with_three_unknowns_in_a_cell_is_solved(transposed):
    matrix, dense = make_block_system(UNKNOWNS)
    cells = np.arange(CELLS)
    is_face_open = np.stack([cells % 3 < 2, cells < 0, cells < 3])
    nncs = reservoir.NonNeighbourConnections(NNC_CELLS, np.zeros(1, int), np.ones((2, 1)))
    grid = reservoir.ReservoirGrid(
        SHAPE, cells >= 0, np.ones(CELLS), np.zeros(CELLS), np.stack([is_face_open] * 2) * 1.0, nncs
    )
    hierarchy = reservoir.build_multigrid_hierarchy(grid, np.ones((3, CELLS)), WELL_CELLS)
    b = np.random.default_rng(0).normal(size=(UNKNOWNS, CELLS))

    @jax.jit
    def solve(hierarchy, matrix, b):
        if transposed:
            matrix = matrix.transpose(find_opposite_blocks(matrix.neighbours))
        coarse_solver = refresh_coarse_solver(hierarchy.levels, matrix, make_stale_coarse_solver(hierarchy.levels))
        precondition = build_cpr_preconditioner(hierarchy, matrix, coarse_solver, transposed=transposed)
        guess = jax.tree.map(jnp.zeros_like, b)
        return solve_with_refinement(cast_floats(matrix, float), matrix, precondition, b, guess, None, 1e-10, 2.0)

    expected = np.linalg.solve(dense.T if transposed else dense, b.ravel())
    # The dense form of the wells' coupling was multiplied out in single precision.
    np.testing.assert_allclose(np.ravel(solve(hierarchy, matrix, tuple(b)).x), expected, atol=1e-6)
