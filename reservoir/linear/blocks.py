"""Arithmetic on small dense blocks, one for each cell, and on the pytrees that hold them.

A block is n x n nested tuples of arrays, where n is the number of unknowns in a cell. The loops over rows and columns
run while JAX traces, so the compiled code is the written-out formula on flat arrays.
"""

import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

BlockVector = tuple[Array, ...]
"""A vector with one array for each unknown or equation of a cell. The pressure, or the pressure equation, is first."""
Block = tuple[BlockVector, ...]
"""The rows of an n x n block. Each entry is an array with a value for every cell."""
PyTree = TypeVar("PyTree")


def add_scaled(a: PyTree, b: PyTree, weight: Any = 1) -> PyTree:
    """Return a + weight * b, leaf by leaf, for two pytrees of the same structure."""
    return jax.tree.map(lambda x, y: x + weight * y, a, b)


def add_up(terms: Iterable[Array]) -> Array:
    """Add arrays from left to right. Unlike `sum`, this traces no addition of a leading zero."""
    return reduce(operator.add, terms)


def cast_floats(tree: PyTree, dtype: Any) -> PyTree:
    """Convert the floating-point leaves of a pytree to another precision, and leave the other leaves as they are."""
    return jax.tree.map(lambda x: x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree)


def gather(tree: PyTree, cells: Array) -> PyTree:
    """Index every leaf of a pytree by `cells`, which must be within bounds and not negative."""
    return jax.tree.map(lambda x: x.at[cells].get(mode="promise_in_bounds", wrap_negative_indices=False), tree)


def scatter_add(tree: PyTree, cells: Array, values: Any) -> PyTree:
    """Add `values` to the entries `cells` of every leaf of a pytree. Values for a repeated cell accumulate."""
    return jax.tree.map(
        lambda x, v: x.at[cells].add(v, mode="promise_in_bounds", wrap_negative_indices=False), tree, values
    )


def multiply_vector(block: Block | Array, x: BlockVector) -> BlockVector:
    """Multiply each cell's block by that cell's part of a vector.

    The vector may be shorter than the block is wide. The entries that it leaves out at the end count as zero.
    """
    return tuple(add_up(block[row][column] * x[column] for column in range(len(x))) for row in range(len(block)))


def transpose_block(block: Block) -> Block:
    """Swap the rows and the columns of each cell's block."""
    return tuple(zip(*block, strict=True))


def multiply_blocks(a: Block, b: Block) -> Block:
    """Return the matrix product of two blocks, cell by cell."""
    return tuple(multiply_vector(transpose_block(b), row) for row in a)


def _remove_row_and_column(block: Block, row: int, column: int) -> Block:
    """Return the smaller block that is left when one row and one column are struck out."""
    return tuple(entries[:column] + entries[column + 1 :] for index, entries in enumerate(block) if index != row)


def _compute_determinant(block: Block) -> Array:
    """Compute the determinant of each cell's block, by Laplace expansion along the first row."""
    if len(block) == 1:
        return block[0][0]
    determinant = block[0][0] * _compute_determinant(_remove_row_and_column(block, 0, 0))
    for column in range(1, len(block)):
        term = block[0][column] * _compute_determinant(_remove_row_and_column(block, 0, column))
        determinant = determinant - term if column % 2 else determinant + term
    return determinant


def invert_block(block: Block) -> Block:
    """Invert each cell's block by Cramer's rule, which needs no pivoting and suits blocks of two or three rows."""
    scale = 1 / _compute_determinant(block)

    def compute_cofactor(row: int, column: int) -> Array:
        minor = _compute_determinant(_remove_row_and_column(block, row, column))
        return -minor if (row + column) % 2 else minor

    indices = range(len(block))
    return tuple(tuple(compute_cofactor(column, row) * scale for column in indices) for row in indices)
