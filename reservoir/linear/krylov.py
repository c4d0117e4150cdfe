"""Preconditioned BiCGStab in single precision, and iterative refinement in double precision for more digits."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from reservoir.linear.block_matrix import StencilMatrix
from reservoir.linear.blocks import BlockVector, add_scaled

Preconditioner = Callable[[BlockVector], BlockVector]
"""A function that applies an approximate inverse of a matrix to a vector."""

_MAX_HALF_ITERATIONS = 200
"""The limit on one BiCGStab solve. It bounds the time that is spent on a system that will not converge."""
_SINGLE_PRECISION_REDUCTION = 1e-3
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
    """The number of applications of the preconditioner, which is two for each textbook BiCGStab iteration."""


def divide_or_zero(numerator: Array, denominator: Array) -> Array:
    """Divide two arrays, and return zero wherever the denominator is zero."""
    return jnp.where(denominator == 0, 0, numerator / denominator)


def _weighted_dot(a: BlockVector, b: BlockVector, weight: float) -> Array:
    """Return the inner product of two vectors whose first (pressure) entries are both multiplied by `weight`."""
    total = weight**2 * jnp.vdot(a[0], b[0])
    for a_part, b_part in zip(a[1:], b[1:], strict=True):
        total = total + jnp.vdot(a_part, b_part)
    return total


def _weighted_norm(vector: BlockVector, weight: float) -> Array:
    """Return the Euclidean norm of a vector whose first (pressure) entries are multiplied by `weight`."""
    return jnp.sqrt(_weighted_dot(vector, vector, weight))


class _BiCGStabState(NamedTuple):
    """The variables that pass from one half iteration of BiCGStab to the next. All vectors but `x` are flat."""

    x: BlockVector
    residual: Array
    direction: Array
    """The vector to precondition next: the search direction in a first half, and the residual in a second."""
    previous_direction: Array
    previous_image: Array
    """The matrix times the preconditioned previous direction."""
    rho: Array
    """The inner product of the shadow residual with the residual at the start of the full iteration."""
    previous_projection: Array
    """The inner product of the shadow residual with `previous_image`."""
    squared_norm: Array
    """The squared norm of the residual, which starts at one."""
    half_iterations: Array


def bicgstab(
    matrix: StencilMatrix, precondition: Preconditioner, b: BlockVector, tolerance: Array, weight: float = 1.0
) -> LinearSolution:
    """Solve `matrix @ x = b` by right-preconditioned BiCGStab in single precision, starting from zero.

    One pass of the loop is half a textbook iteration, so the preconditioner is compiled once, and the loop can end
    after either half.

    Args:
        matrix: The matrix, in single precision.
        precondition: An approximate inverse of the matrix.
        b: The right-hand side.
        tolerance: The factor by which the norm of the residual has to fall.
        weight: The factor on the first equation of every cell in that norm.
    """
    cell_count = len(b[0])

    def flatten(vector: BlockVector) -> Array:
        """Join the parts of a vector into one weighted array in single precision."""
        parts = (vector[0] * weight, *vector[1:])
        return jnp.concatenate(
            [jnp.where(jnp.abs(part) < _NEGLIGIBLE_ENTRY, 0, part).astype(jnp.float32) for part in parts]
        )

    def take_part(flat: Array, index: int) -> Array:
        return flat[index * cell_count : (index + 1) * cell_count]

    def unflatten(flat: Array) -> BlockVector:
        """Split a flat array into its parts, and take the weight out again."""
        return take_part(flat, 0) * (1 / weight), *(take_part(flat, index) for index in range(1, len(b)))

    b_norm = _weighted_norm(b, weight)
    shadow = flatten(jax.tree.map(lambda part: part * divide_or_zero(jnp.ones(()), b_norm), b))

    def run_half_iteration(state: _BiCGStabState) -> _BiCGStabState:
        is_stabilising = state.half_iterations % 2 == 1
        preconditioned = precondition(unflatten(state.direction))
        image = flatten(matrix @ preconditioned)
        projection = jnp.vdot(shadow, image)
        omega = divide_or_zero(jnp.vdot(image, state.residual), jnp.vdot(image, image))
        alpha = divide_or_zero(state.rho, projection)
        length = jnp.where(is_stabilising, omega, alpha)
        residual = state.residual - length * image
        # The first half leaves the residual orthogonal to the shadow residual, which gives rho and beta for free.
        beta = jnp.where(is_stabilising, -divide_or_zero(projection, state.previous_projection), 0)
        rho = jnp.where(is_stabilising, -length * projection, state.rho)
        next_direction = residual + beta * (state.previous_direction - length * state.previous_image)
        return _BiCGStabState(
            x=add_scaled(state.x, preconditioned, length),
            residual=residual,
            direction=next_direction,
            previous_direction=state.direction,
            previous_image=image,
            rho=rho,
            previous_projection=projection,
            squared_norm=jnp.vdot(residual, residual),
            half_iterations=state.half_iterations + 1,
        )

    def is_unfinished(state: _BiCGStabState) -> Array:
        return (state.squared_norm > tolerance**2) & (state.half_iterations < _MAX_HALF_ITERATIONS)

    zero = jnp.zeros_like(shadow)
    # The residual is normalised, so it starts with a norm of one unless the right-hand side is zero.
    unit = (b_norm != 0).astype(jnp.float32)
    initial = _BiCGStabState(
        x=tuple(take_part(zero, index) for index in range(len(b))),
        residual=shadow,
        direction=shadow,
        previous_direction=zero,
        previous_image=zero,
        rho=unit,
        previous_projection=unit,
        squared_norm=unit,
        half_iterations=jnp.int32(0),
    )
    final = lax.while_loop(is_unfinished, run_half_iteration, initial)
    x = jax.tree.map(lambda part: part.astype(float) * b_norm, final.x)
    return LinearSolution(x, jnp.sqrt(final.squared_norm).astype(float), final.half_iterations)


def solve_with_refinement(
    matrix: StencilMatrix,
    single_precision_matrix: StencilMatrix,
    precondition: Preconditioner,
    b: BlockVector,
    guess: BlockVector,
    trend: BlockVector | None,
    tolerance: Array,
    weight: float,
) -> LinearSolution:
    """Solve `matrix @ x = b` by iterative refinement: residuals in double precision, corrections by `bicgstab`.

    Args:
        matrix: The matrix in double precision.
        single_precision_matrix: The same matrix in single precision.
        precondition: An approximate inverse of the matrix.
        b: The right-hand side.
        guess: The solution to start from.
        trend: A direction along which the guess is first moved to minimise the residual, or None.
        tolerance: The factor by which the norm of the guess's residual has to fall. A guess that is nearly exact
            already is improved only down to the rounding of `b`.
        weight: The factor on the first equation of every cell in that norm.
    """
    first_residual = add_scaled(b, matrix @ guess, -1)
    reference_norm = jnp.maximum(
        _weighted_norm(first_residual, weight), _ROUNDING_LEVEL * _weighted_norm(b, weight) / tolerance
    )
    if trend is not None:
        image = matrix @ trend
        length = divide_or_zero(_weighted_dot(image, first_residual, weight), _weighted_dot(image, image, weight))
        guess = add_scaled(guess, trend, length)
        first_residual = add_scaled(first_residual, image, -length)

    def refine(carry: tuple[LinearSolution, Array]) -> tuple[LinearSolution, Array]:
        solution, rounds = carry
        residual = lax.cond(rounds == 0, lambda: first_residual, lambda: add_scaled(b, matrix @ solution.x, -1))
        norm = _weighted_norm(residual, weight)
        needed_reduction = jnp.where(norm > 0, tolerance * reference_norm / norm, 1.0)
        round_tolerance = jnp.maximum(needed_reduction, _SINGLE_PRECISION_REDUCTION)
        correction = bicgstab(single_precision_matrix, precondition, residual, round_tolerance, weight)
        refined = LinearSolution(
            x=add_scaled(solution.x, correction.x),
            reduction=divide_or_zero(correction.reduction * norm, reference_norm),
            iterations=solution.iterations + correction.iterations,
        )
        return refined, rounds + 1

    def is_unfinished(carry: tuple[LinearSolution, Array]) -> Array:
        solution, rounds = carry
        return (solution.reduction > tolerance * (1 + _TOLERANCE_SLACK)) & (rounds < _MAX_REFINEMENTS)

    initial = LinearSolution(guess, jnp.full((), jnp.inf), jnp.int32(0))
    solution, _ = lax.while_loop(is_unfinished, refine, (initial, jnp.int32(0)))
    return solution
