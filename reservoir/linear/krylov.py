"""The generalised conjugate residual method (GCR) in single precision, and iterative refinement for more digits.

GCR minimises the residual as GMRES does, and allows the preconditioner to change from one iteration to the next.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from reservoir.arrays import add_scaled, divide_or_zero, materialise, set_span, take_span
from reservoir.linear.block_matrix import BlockMatrix
from reservoir.linear.blocks import BlockVector
from reservoir.vectorisation import max_over_members

Preconditioner = Callable[[BlockVector, Array | int], tuple[BlockVector, BlockVector]]
"""A function of a residual and an iteration's number. It returns an approximate solution, and the matrix times that."""

PLAIN_ITERATIONS = 8
"""The iterations in which the preconditioner keeps its first strength, so that their loops can have fixed lengths."""
_MAX_ITERATIONS = 60
"""The limit on one solve. It bounds the time that is spent on a system that will not converge."""
_KEPT_DIRECTIONS = 5
"""The latest search directions to which a new one is made orthogonal. Most solves need fewer, and each takes memory."""
_SINGLE_PRECISION_REDUCTION = 1e-4
"""The most that one round of refinement asks the residual to fall by, which single precision can be trusted with."""
_MAX_REFINEMENTS = 8
"""The limit on the rounds of refinement, which is more than double precision needs if each round succeeds."""
_NEGLIGIBLE_ENTRY = 1e-15
"""Entries of a normalised residual below this are set to zero, since denormal numbers in their squares are slow."""
_ROUNDING_LEVEL = 1e-11
"""The residual, relative to the right-hand side, below which refinement is not asked to go."""
_TOLERANCE_SLACK = 1e-5
"""The relative margin on the tolerance that keeps single-precision rounding from causing one more round."""


class LinearSolution(NamedTuple):
    """The result of an iterative linear solve."""

    x: BlockVector
    reduction: Array
    """The norm of the final residual over the norm of the first."""
    iterations: Array
    """The number of applications of the preconditioner."""


def _weighted_dot(a: BlockVector, b: BlockVector, weight: float) -> Array:
    """Return the inner product of two vectors whose first entries are both multiplied by `weight`."""
    total = weight**2 * jnp.vdot(a[0], b[0])
    for a_part, b_part in zip(a[1:], b[1:], strict=True):
        total = total + jnp.vdot(a_part, b_part)
    return total


def _weighted_norm(vector: BlockVector, weight: float) -> Array:
    """Return the Euclidean norm of a vector whose first entries are multiplied by `weight`."""
    return jnp.sqrt(_weighted_dot(vector, vector, weight))


class _KrylovState(NamedTuple):
    """The variables that pass from one iteration of GCR to the next. All vectors are flat."""

    x: Array
    residual: Array
    directions: Array
    """The kept search directions, end to end."""
    images: Array
    """The matrix times each of those directions. The images are orthonormal."""
    squared_norm: Array
    """The squared norm of the residual, which starts at one."""
    iterations: Array
    """The iterations that this solve has needed."""
    loop_count: Array
    """The iterations that the loop has made, which are more in a batch or in a fixed block."""


def solve_by_gcr(
    precondition: Preconditioner, b: BlockVector, tolerance: Array, weight: float = 1.0, iterations_per_test: int = 1
) -> LinearSolution:
    """Solve a linear system by right-preconditioned, truncated GCR in single precision, starting from zero.

    Args:
        precondition: The approximate inverse of the matrix, which also supplies the products with the matrix.
        b: The right-hand side.
        tolerance: The factor by which the norm of the residual has to fall.
        weight: The factor on the first equation of every cell in that norm.
        iterations_per_test: The iterations between two tests of convergence, at each of which a GPU waits for the host.
            Above one, the loops within the first `PLAIN_ITERATIONS` have fixed lengths as well. The solution is the
            same, since the iterations after convergence change nothing.
    """
    size = len(b) * len(b[0])

    def join(vector: BlockVector, first_weight: float) -> Array:
        return jnp.concatenate([vector[0] * first_weight, *vector[1:]])

    def split(flat: Array, first_weight: float) -> BlockVector:
        first, *others = jnp.split(flat, len(b))
        return first * (1 / first_weight), *others

    def is_unconverged(state: _KrylovState) -> Array:
        return state.squared_norm > tolerance**2

    def iterate(state: _KrylovState, *, is_fixed: bool = False) -> _KrylovState:
        kept_count = jnp.minimum(state.loop_count, _KEPT_DIRECTIONS)

        def orthogonalise(index: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            kept = take_span((state.directions, state.images), index * size, size)
            overlap = jnp.vdot(kept[1], pair[1])
            return add_scaled(pair, kept, -(overlap * (index < kept_count) if is_fixed else overlap))

        direction, image = precondition(split(state.residual, weight), 0 if is_fixed else state.loop_count)
        pair = (join(direction, 1.0), join(image, weight))
        pair = lax.fori_loop(0, _KEPT_DIRECTIONS if is_fixed else kept_count, orthogonalise, pair)
        scale = divide_or_zero(jnp.float32(1), jnp.sqrt(jnp.vdot(pair[1], pair[1])))
        is_active = is_unconverged(state)
        length = jnp.where(is_active, jnp.vdot(pair[1], state.residual) * scale**2, 0)
        residual = materialise(state.residual - length * pair[1])
        oldest = state.loop_count % _KEPT_DIRECTIONS * size
        directions, images = set_span((state.directions, state.images), oldest, (scale * pair[0], scale * pair[1]))
        x = state.x + length * pair[0]
        counts = (state.iterations + is_active, state.loop_count + 1)
        return _KrylovState(x, residual, directions, images, jnp.vdot(residual, residual), *counts)

    def iterate_fixed_block(state: _KrylovState) -> _KrylovState:
        return lax.fori_loop(0, iterations_per_test, lambda _, each: iterate(each, is_fixed=True), state)

    def goes_on(max_iterations: int, state: _KrylovState) -> Array:
        return max_over_members(is_unconverged(state)) & (state.loop_count < max_iterations)

    b_norm = _weighted_norm(b, weight)
    residual = join(b, weight) * divide_or_zero(jnp.ones(()), b_norm)
    residual = jnp.where(jnp.abs(residual) < _NEGLIGIBLE_ENTRY, 0, residual).astype(jnp.float32)
    # No direction is read before it is written. The two fill values differ so that XLA does not copy one array.
    directions, images = (jnp.full(_KEPT_DIRECTIONS * size, value, jnp.float32) for value in (0, 1))
    # The residual is normalised, so it starts with a norm of one unless the right-hand side is zero.
    unit = (b_norm != 0).astype(jnp.float32)
    initial = _KrylovState(jnp.zeros_like(residual), residual, directions, images, unit, jnp.int32(0), jnp.int32(0))
    if iterations_per_test > 1:
        initial = lax.while_loop(partial(goes_on, PLAIN_ITERATIONS), iterate_fixed_block, initial)
    final = lax.while_loop(partial(goes_on, _MAX_ITERATIONS), iterate, initial)
    x = split(final.x.astype(float) * b_norm, 1.0)
    return LinearSolution(x, jnp.sqrt(final.squared_norm).astype(float), final.iterations)


def solve_with_refinement(
    matrix: BlockMatrix,
    precondition: Preconditioner,
    b: BlockVector,
    guess: BlockVector,
    trend: BlockVector | None,
    tolerance: Array,
    weight: float,
    iterations_per_test: int = 1,
) -> LinearSolution:
    """Solve `matrix @ x = b` by iterative refinement: residuals in double precision, corrections by `solve_by_gcr`.

    Args:
        matrix: The matrix in double precision.
        precondition: An approximate inverse of the matrix.
        b: The right-hand side.
        guess: The solution to start from.
        trend: A direction along which the guess is first moved to minimise the residual, or None.
        tolerance: The factor by which the norm of the guess's residual has to fall. A guess that is nearly exact
            already is improved only down to the rounding of `b`.
        weight: The factor on the first equation of every cell in that norm.
        iterations_per_test: The setting of `solve_by_gcr`.
    """
    rounding_norm = _ROUNDING_LEVEL * _weighted_norm(b, weight) / tolerance
    trend_image = None if trend is None else matrix @ trend

    def refine(carry: tuple[LinearSolution, Array, Array]) -> tuple[LinearSolution, Array, Array]:
        (x, _, iterations), reference_norm, rounds = carry
        residual = add_scaled(b, matrix @ x, -1)
        reference_norm = jnp.where(
            rounds == 0, jnp.maximum(_weighted_norm(residual, weight), rounding_norm), reference_norm
        )
        if trend is not None and trend_image is not None:
            overlap = _weighted_dot(trend_image, residual, weight)
            length = divide_or_zero(overlap, _weighted_dot(trend_image, trend_image, weight))
            x = add_scaled(x, trend, length)
            residual = add_scaled(residual, trend_image, -length)
        norm = _weighted_norm(residual, weight)
        needed_reduction = jnp.where(norm > 0, tolerance * reference_norm / norm, 1.0)
        round_tolerance = jnp.maximum(needed_reduction, _SINGLE_PRECISION_REDUCTION)
        correction = solve_by_gcr(precondition, residual, round_tolerance, weight, iterations_per_test)
        refined = LinearSolution(
            x=add_scaled(x, correction.x),
            reduction=divide_or_zero(correction.reduction * norm, reference_norm),
            iterations=iterations + correction.iterations,
        )
        return refined, reference_norm, rounds + 1

    def is_unfinished(carry: tuple[LinearSolution, Array, Array]) -> Array:
        solution, _, rounds = carry
        return (solution.reduction > tolerance * (1 + _TOLERANCE_SLACK)) & (rounds < _MAX_REFINEMENTS)

    initial = LinearSolution(guess, jnp.full((), jnp.inf), jnp.int32(0))
    solution, _, _ = lax.while_loop(is_unfinished, refine, (initial, jnp.zeros(()), jnp.int32(0)))
    return solution
