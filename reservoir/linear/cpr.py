"""The constrained pressure residual (CPR) preconditioner.

One stage corrects the pressure by algebraic multigrid. The other smooths all unknowns by line Jacobi iterations, which
solve exactly along each vertical column of cells.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from reservoir.linear.amg_cycle import CoarseSolver, compute_coarse_correction
from reservoir.linear.amg_setup import MultigridHierarchy
from reservoir.linear.block_matrix import StencilMatrix, shift_to_neighbours
from reservoir.linear.blocks import (
    Block,
    BlockVector,
    PyTree,
    add_scaled,
    invert_block,
    multiply_blocks,
    multiply_vector,
)
from reservoir.linear.krylov import Preconditioner

_CHEBYSHEV_WEIGHTS = (0.55, 1.6, 0.85)
"""Relaxation weights that make three Jacobi iterations damp the errors which the coarse levels cannot represent."""
_PRESSURE_REGULARISATION = 1e-12
"""The share of the second diagonal entry that is added to the first, to keep a sealed incompressible cell regular."""


def _regularise(block: Block) -> Block:
    """Return diagonal blocks with a slightly larger pressure entry, so that none of them is singular."""
    first_row, *other_rows = block
    pressure_entry = first_row[0] + _PRESSURE_REGULARISATION * jnp.abs(block[1][1])
    return (pressure_entry, *first_row[1:]), *other_rows


def _build_column_solver(matrix: StencilMatrix) -> Preconditioner:
    """Return a function that solves exactly with the diagonal blocks and the vertical neighbours of a matrix.

    That part of the matrix is block tridiagonal in each column of cells. The Thomas algorithm factorises all columns
    at once, layer by layer.
    """
    diagonal = _regularise(matrix.diagonal)
    stride = matrix.layer_stride
    if stride is None:
        inverse_diagonal = invert_block(diagonal)
        return lambda residual: multiply_vector(inverse_diagonal, residual)

    def split_into_layers(tree: PyTree) -> PyTree:
        return jax.tree.map(lambda values: values.reshape(matrix.shape[2], -1), tree)

    def eliminate(upper_above: Block, layer: tuple[Block, Block, Block]) -> tuple[Block, Any]:
        middle, lower, upper = layer
        inverse_pivot = invert_block(add_scaled(middle, multiply_blocks(lower, upper_above), -1))
        upper = multiply_blocks(inverse_pivot, upper)
        return upper, (inverse_pivot, multiply_blocks(inverse_pivot, lower), upper)

    def substitute(previous: BlockVector, layer: tuple[BlockVector, Block]) -> tuple[BlockVector, BlockVector]:
        right_side, off_diagonal = layer
        x = add_scaled(right_side, multiply_vector(off_diagonal, previous), -1)
        return x, x

    zero = tuple(jnp.zeros(stride, diagonal[0][0].dtype) for _ in diagonal)
    bands = split_into_layers((diagonal, matrix.neighbours[-stride], matrix.neighbours[stride]))
    _, (inverse_pivots, lower, upper) = lax.scan(eliminate, (zero,) * len(diagonal), bands)

    def solve(residual: BlockVector) -> BlockVector:
        _, y = lax.scan(substitute, zero, (multiply_vector(inverse_pivots, split_into_layers(residual)), lower))
        _, x = lax.scan(substitute, zero, (y, upper), reverse=True)
        return jax.tree.map(jnp.ravel, x)

    return solve


def build_cpr_preconditioner(
    hierarchy: MultigridHierarchy, matrix: StencilMatrix, coarse_solver: CoarseSolver, *, transposed: bool
) -> Preconditioner:
    """Build the CPR preconditioner: a function that applies an approximate inverse of `matrix` to a residual.

    Args:
        hierarchy: The aggregates of the pressure multigrid.
        matrix: The matrix, in single precision.
        coarse_solver: The coarse pressure matrices, which may come from an earlier, similar matrix.
        transposed: Whether `matrix` is a transposed Jacobian. The pressure correction then comes after the smoothing
            and not before it.
    """
    solve_columns = _build_column_solver(matrix)
    horizontal_offsets = [offset for offset in matrix.neighbours if abs(offset) != matrix.layer_stride]
    # Aggregates that keep within columns leave no error that a single undamped iteration does not remove.
    iteration_count = jnp.where(hierarchy.is_within_columns, 1, len(_CHEBYSHEV_WEIGHTS))
    weights = jnp.where(hierarchy.is_within_columns, 1, jnp.array(_CHEBYSHEV_WEIGHTS, jnp.float32))

    def smooth(residual: BlockVector) -> BlockVector:
        """Run the weighted line Jacobi iterations from zero."""

        def subtract_other_columns(x: BlockVector) -> BlockVector:
            rest = residual
            for offset, at_neighbour in shift_to_neighbours(x, horizontal_offsets).items():
                rest = add_scaled(rest, multiply_vector(matrix.neighbours[offset], at_neighbour), -1)
            return matrix.add_nnc_product(rest, tuple(-part for part in x))

        def iterate(index: Array, x: BlockVector) -> BlockVector:
            return add_scaled(x, add_scaled(solve_columns(subtract_other_columns(x)), x, -1), weights[index])

        return lax.fori_loop(1, iteration_count, iterate, solve_columns(tuple(weights[0] * part for part in residual)))

    def correct_pressure(residual: BlockVector) -> Array:
        return compute_coarse_correction(hierarchy.levels, coarse_solver, residual[0])

    def correct_then_smooth(residual: BlockVector) -> BlockVector:
        pressure = correct_pressure(residual)
        x = smooth(add_scaled(residual, matrix @ (pressure,), -1))
        return x[0] + pressure, *x[1:]

    def smooth_then_correct(residual: BlockVector) -> BlockVector:
        x = smooth(residual)
        return x[0] + correct_pressure(add_scaled(residual, matrix @ x, -1)), *x[1:]

    return smooth_then_correct if transposed else correct_then_smooth
