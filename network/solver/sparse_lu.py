"""Sparse Gaussian elimination of a linear system that has a block of unknowns at each junction.

The order is fixed beforehand, and rows are not exchanged. None need be: a junction's pivot is the conductance of its
branches, or its throughput, with the junctions that are still to come held fixed. The pivots' signs then tell of the
flow's stability.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from network.topology import EliminationOrder


def _read(values: Array, places: Array) -> Array:
    """Return `values[places]`, with zero for a place of -1."""
    return values.at[places].get(mode="fill", fill_value=0, wrap_negative_indices=False)


def _add(values: Array, places: Array, additions: Array) -> Array:
    """Return `values` with `additions` added at `places`, skipping a place of -1."""
    return values.at[places].add(additions, mode="drop", wrap_negative_indices=False)


class SparseFactors(NamedTuple):
    """A matrix after elimination. In a front's matrix [[A, B], [C, D]], the block A is the eliminated junction's."""

    rows: Float[Array, "rounds width size front size"]
    """The first row of blocks of each front, which has become [1 / A, -B / A]."""
    columns: Float[Array, "rounds width front-1 size size"]
    """The rest of each front's first column of blocks, which has become C / A."""
    pivots: Float[Array, "rounds width size"]
    """The pivots of each front's own junction. Their product over all junctions is the matrix's determinant."""

    def solve(self, order: EliminationOrder, right_side: Float[Array, "junctions size *columns"]) -> Array:
        """Return the solution of the linear system, in the shape of `right_side`."""

        def eliminate(values: Array, this_round: tuple[Array, Array]) -> tuple[Array, None]:
            fronts, columns = this_round
            own = _read(values, fronts[:, 0])
            return _add(values, fronts[:, 1:], -(columns[..., None] * own[:, None, None]).sum(3)), None

        def substitute(solution: Array, this_round: tuple[Array, Array, Array]) -> tuple[Array, None]:
            fronts, rows, own = this_round
            known = jnp.concatenate([own[:, None], _read(solution, fronts[:, 1:])], axis=1)
            return _add(solution, fronts[:, 0], (rows[..., None] * known[:, None]).sum((2, 3))), None

        values = right_side.reshape(*right_side.shape[:2], -1)
        values, _ = lax.scan(eliminate, values, (order.fronts, self.columns))
        rounds = (order.fronts, self.rows, _read(values, order.fronts[..., 0]))
        solution, _ = lax.scan(substitute, jnp.zeros_like(values), rounds, reverse=True)
        return solution.reshape(right_side.shape)


def factorise_sparse(
    order: EliminationOrder,
    diagonal: Float[Array, "junctions size"],
    branch_blocks: Float[Array, "branches 2 2 size size"],
) -> SparseFactors:
    """Factorise the sum of a diagonal matrix and of the blocks that each branch adds for the pairs of its ends."""
    count, size = diagonal.shape
    _, width, front = order.fronts.shape
    indices = jnp.arange(front * size)
    is_own = jnp.arange(front) == 0
    is_in_row_or_column = (is_own[:, None] | is_own)[..., None, None]

    def eliminate_round(blocks: Array, places: Array) -> tuple[Array, SparseFactors]:
        """Eliminate the first junction of each front, and add -C B / A to the blocks among its neighbours."""
        is_padding = places[:, 0, 0] < 0

        def exchange(matrices: Array, index: Array) -> tuple[Array, Array]:
            """Solve one equation of each front for its unknown, and put the result into the others (Gauss-Jordan)."""
            pivot = jnp.where(is_padding, -1.0, matrices[:, index, index])
            is_pivot = indices == index
            row = jnp.where(is_pivot, 1.0, -matrices[:, index]) / pivot[:, None]
            column = jnp.where(is_pivot, 1.0, matrices[:, :, index])
            rest = jnp.where(is_pivot[:, None] | is_pivot, 0.0, matrices)
            return rest + column[..., None] * row[:, None], pivot

        matrices = jnp.where(is_in_row_or_column, _read(blocks, places), 0.0)
        matrices = matrices.swapaxes(2, 3).reshape(width, front * size, front * size)
        matrices, pivots = lax.scan(exchange, matrices, jnp.arange(size))
        matrices = matrices.reshape(width, front, size, front, size)
        factors = SparseFactors(rows=matrices[:, 0], columns=matrices[:, 1:, :, 0], pivots=pivots.T)
        return _add(blocks, places[:, 1:, 1:], matrices[:, 1:, :, 1:].swapaxes(2, 3)), factors

    blocks = jnp.pad(diagonal[..., None] * jnp.eye(size), ((0, order.block_count - count), (0, 0), (0, 0)))
    _, factors = lax.scan(eliminate_round, _add(blocks, order.branch_blocks, branch_blocks), order.front_blocks)
    return factors
