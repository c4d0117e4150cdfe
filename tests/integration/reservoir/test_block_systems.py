"""The block matrix, the CPR preconditioner and the Krylov solver with three unknowns in a cell, against NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers.block_systems import CELLS, COMPLETIONS, GRID, LAYOUT, make_block_system

import reservoir
from reservoir.arrays import cast_floats
from reservoir.linear import (
    build_cpr_preconditioner,
    make_stale_coarse_solver,
    refresh_coarse_solver,
    solve_with_refinement,
)
from reservoir.solver import choose_cpu_options

UNKNOWNS = 3


@pytest.mark.parametrize("transposed", [False, True])
def test_a_system_with_three_unknowns_in_a_cell_is_solved(transposed):
    matrix, dense = make_block_system(UNKNOWNS)
    dense = dense.T if transposed else dense
    levels = reservoir.build_multigrid_levels(GRID, np.ones((3, 18)), COMPLETIONS, LAYOUT)
    b = np.random.default_rng(0).normal(size=(UNKNOWNS, CELLS))

    def solve(levels, matrix, b):
        coarse_solver = refresh_coarse_solver(levels, matrix, make_stale_coarse_solver(levels))
        precondition = build_cpr_preconditioner(levels, matrix, coarse_solver)
        solution = solve_with_refinement(matrix, precondition, b, jax.tree.map(jnp.zeros_like, b), None, 1e-10, 2.0)
        return solution.x, [precondition(cast_floats(b, jnp.float32), jnp.int32(iteration)) for iteration in (0, 30)]

    program = jax.jit(solve, compiler_options=choose_cpu_options(CELLS, one_thread=True))
    x, (cheap, strong) = program(levels, matrix.transpose() if transposed else matrix, tuple(b))
    np.testing.assert_allclose(np.ravel(x), np.linalg.solve(dense, b.ravel()), atol=1e-10)
    # The preconditioner's own product with the matrix is the true one, and late in a solve it is nearly exact.
    np.testing.assert_allclose(np.ravel(cheap[1]), dense @ np.ravel(cheap[0]), atol=1e-5)
    assert np.abs(strong[1] - b).max() < 1e-5 < np.abs(cheap[1] - b).max()
