"""Arithmetic on n x n blocks against NumPy. The functions are generic, so NumPy arrays need no compilation."""

import numpy as np
import pytest

from reservoir.linear.blocks import invert_block, multiply_blocks, multiply_vector, transpose_block

CELLS = 5
pytestmark = pytest.mark.parametrize("size", [2, 3])


def make_matrices(size, seed=0):
    """Return a well-conditioned matrix for each cell."""
    return np.random.default_rng(seed).normal(size=(CELLS, size, size)) + 4 * np.eye(size)


def to_block(matrices):
    return tuple(tuple(row) for row in np.moveaxis(matrices, 0, -1))


def to_matrices(block):
    return np.moveaxis(np.array(block), -1, 0)


def test_a_block_times_a_vector(size):
    matrices = make_matrices(size)
    x = np.random.default_rng(1).normal(size=(size, CELLS))
    np.testing.assert_allclose(multiply_vector(to_block(matrices), tuple(x)), np.einsum("cij,jc->ic", matrices, x))


def test_entries_that_a_vector_leaves_out_count_as_zero(size):
    matrices = make_matrices(size)
    np.testing.assert_array_equal(multiply_vector(to_block(matrices), (np.ones(CELLS),)), matrices[:, :, 0].T)


def test_the_product_of_two_blocks(size):
    a = make_matrices(size)
    b = make_matrices(size, seed=1)
    np.testing.assert_allclose(to_matrices(multiply_blocks(to_block(a), to_block(b))), a @ b)


def test_the_transpose_of_a_block(size):
    matrices = make_matrices(size)
    np.testing.assert_array_equal(to_matrices(transpose_block(to_block(matrices))), matrices.swapaxes(1, 2))


def test_the_inverse_of_a_block(size):
    matrices = make_matrices(size)
    np.testing.assert_allclose(to_matrices(invert_block(to_block(matrices))), np.linalg.inv(matrices))
