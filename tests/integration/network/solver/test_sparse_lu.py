"""Sparse elimination against a dense solve."""

import jax
import numpy as np
import pytest

import network
from network.solver.sparse_lu import factorise_sparse
from network.topology import BranchEnds, plan_eliminations


@pytest.mark.parametrize(("count", "branches", "size"), [(1, 2, 4), (40, 70, 4), (25, 90, 1)])
def test_the_solution_its_transpose_and_the_determinant_are_those_of_the_dense_matrix(count, branches, size):
    """The random branches include parallel ones, ones back to their own inlet, and ones at terminals (-1)."""
    random = np.random.default_rng(count)
    ends = random.integers(-1, count, (branches, 2))
    blocks = random.normal(size=(branches, 2, 2, size, size))
    diagonal = random.choice([-20.0, 20.0], (count, size))
    right_side = random.normal(size=(count, size))
    dense = np.zeros((count + 1, count + 1, size, size))
    np.add.at(dense, (ends[:, :, None], ends[:, None]), blocks)
    dense = dense[:-1, :-1].swapaxes(1, 2).reshape(count * size, -1) + np.diag(diagonal.ravel())
    (order,) = plan_eliminations([BranchEnds(*ends.T, count)])

    @network.jit_unoptimised
    def solve(order, diagonal, blocks, right_side):
        factors = factorise_sparse(order, diagonal, blocks)
        solution, transpose = jax.vjp(lambda values: factors.solve(order, values), right_side)
        return solution, *transpose(right_side), factors.pivots

    solution, transposed, pivots = jax.device_get(solve(order, diagonal, blocks, right_side))
    np.testing.assert_allclose(solution.ravel(), np.linalg.solve(dense, right_side.ravel()), atol=1e-12)
    np.testing.assert_allclose(transposed.ravel(), np.linalg.solve(dense.T, right_side.ravel()), atol=1e-12)
    assert pivots[order.fronts[..., 0] >= 0].prod() == pytest.approx(np.linalg.det(dense))
