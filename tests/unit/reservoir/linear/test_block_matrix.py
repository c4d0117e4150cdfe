"""The block matrix with 3 x 3 blocks against the dense matrix that it stands for."""

import jax
import numpy as np
from helpers.block_systems import CELLS, make_block_system


def test_the_product_includes_neighbours_nncs_wells_and_their_coupling():
    matrix, dense = make_block_system(3)
    x = np.random.default_rng(0).normal(size=(3, CELLS))
    multiply = jax.jit(
        lambda matrix, x: (matrix @ x, matrix.transpose() @ x), compiler_options={"xla_backend_optimization_level": 0}
    )
    product, transposed_product = multiply(matrix, tuple(x))
    np.testing.assert_allclose(np.ravel(product), dense @ x.ravel(), atol=1e-12)
    np.testing.assert_allclose(np.ravel(transposed_product), x.ravel() @ dense, atol=1e-12)
