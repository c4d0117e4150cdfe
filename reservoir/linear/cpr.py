"""A two-stage (CPR) preconditioner: multigrid for the pressure, then exact solves along each column."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from reservoir.linear.amg_cycle import CoarseSolver, correction
from reservoir.linear.amg_setup import Hierarchy
from reservoir.linear.block_matrix import Block, Matrix, Pair, Tree, inverse, neighbours_of, plus, product, times

_CHEBYSHEV = (0.55, 1.6, 0.85)
"""Weights that make three Jacobi sweeps damp the errors which the coarse levels cannot see."""


def _column_solver(matrix: Matrix) -> Callable[[Pair], Pair]:
    """Block-tridiagonal elimination down every column at once."""
    (a, b), (c, d) = matrix.diagonal
    # The second term keeps a sealed incompressible cell invertible.
    diagonal = ((a + 1e-12 * jnp.abs(d), b), (c, d))
    if matrix.layer is None:
        pivots = inverse(diagonal)
        return lambda r: times(pivots, r)

    def in_layers(tree: Tree) -> Tree:
        return jax.tree.map(lambda values: values.reshape(matrix.shape[2], -1), tree)

    def eliminate(above: Block, layer: Any) -> tuple[Block, Any]:
        middle, lower, upper = layer
        pivot = inverse(plus(middle, product(lower, above), -1))
        upper = product(pivot, upper)
        return upper, (pivot, product(pivot, lower), upper)

    def substitute(previous: Pair, layer: tuple[Pair, Block]) -> tuple[Pair, Pair]:
        x = plus(layer[0], times(layer[1], previous), -1)
        return x, x

    zero = (jnp.zeros(matrix.layer, a.dtype), jnp.zeros(matrix.layer, a.dtype))
    bands = in_layers((diagonal, matrix.neighbours[-matrix.layer], matrix.neighbours[matrix.layer]))
    _, (pivots, lower, upper) = lax.scan(eliminate, (zero, zero), bands)

    def solve(r: Pair) -> Pair:
        _, y = lax.scan(substitute, zero, (times(pivots, in_layers(r)), lower))
        _, x = lax.scan(substitute, zero, (y, upper), reverse=True)
        return jax.tree.map(jnp.ravel, x)

    return solve


def preconditioner(
    hierarchy: Hierarchy, matrix: Matrix, coarse: CoarseSolver, *, transposed: bool
) -> Callable[[Pair], Pair]:
    """An approximate inverse of `matrix`. For a transposed matrix the stages run in reverse."""
    columns = _column_solver(matrix)
    sideways = [distance for distance in matrix.neighbours if abs(distance) != matrix.layer]
    # Aggregates that keep within columns leave nothing that one sweep does not remove.
    sweeps = jnp.where(hierarchy.in_columns, 1, len(_CHEBYSHEV))
    weights = jnp.where(hierarchy.in_columns, 1, jnp.array(_CHEBYSHEV, jnp.float32))

    def relax(r: Pair) -> Pair:
        def less_neighbours(x: Pair) -> Pair:
            rest = r
            for distance, beyond in neighbours_of(x, sideways).items():
                rest = plus(rest, times(matrix.neighbours[distance], beyond), -1)
            return matrix.plus_links(rest, (-x[0], -x[1]))

        def sweep(index: Array, x: Pair) -> Pair:
            return plus(x, plus(columns(less_neighbours(x)), x, -1), weights[index])

        return lax.fori_loop(1, sweeps, sweep, columns((weights[0] * r[0], weights[0] * r[1])))

    def correct(r: Pair) -> Array:
        return correction(hierarchy.levels, coarse, r[0])

    def coarse_first(r: Pair) -> Pair:
        pressure = correct(r)
        rest = relax(plus(r, matrix.apply((pressure,)), -1))
        return rest[0] + pressure, rest[1]

    def coarse_last(r: Pair) -> Pair:
        x = relax(r)
        return x[0] + correct(plus(r, matrix @ x, -1)), x[1]

    return coarse_last if transposed else coarse_first
