"""The stencil matrix with 3 x 3 blocks against the dense matrix that it stands for."""

import jax
import numpy as np
from helpers.block_systems import CELLS, make_block_system


def test_the_product_includes_neighbours_nncs_wells_and_their_coupling():
    matrix, dense = make_block_system(3)
    x = np.random.default_rng(0).normal(size=(3, CELLS)).astype(np.float32)
    multiply = jax.jit(lambda matrix, x: matrix @ x, compiler_options={"xla_backend_optimization_level": 0})
    np.testing.assert_allclose(np.ravel(multiply(matrix, tuple(x))), dense @ x.ravel(), atol=1e-5)
