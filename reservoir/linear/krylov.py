"""BiCGStab in single precision, refined in double precision where more digits are wanted."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from reservoir.linear.block_matrix import Matrix, Pair, plus

_MAX_ITERATIONS = 200
_SINGLE_PRECISION_GAIN = 1e-3
_MAX_REFINEMENTS = 8


class Solution(NamedTuple):
    """A solution, the factor by which its residual fell, and the preconditioner applications spent."""

    x: Pair
    reduction: Array
    iterations: Array


def ratio(numerator: Array, denominator: Array) -> Array:
    """Zero where the denominator is."""
    return jnp.where(denominator == 0, 0, numerator / denominator)


def _inner(a: Pair, b: Pair, weight: float) -> Array:
    return weight**2 * jnp.vdot(a[0], b[0]) + jnp.vdot(a[1], b[1])


def _norm(r: Pair, weight: float) -> Array:
    return jnp.sqrt(_inner(r, r, weight))


def bicgstab(
    matrix: Matrix, precondition: Callable[[Pair], Pair], b: Pair, tolerance: Array, weight: float = 1.0
) -> Solution:
    """Solve from zero until the residual, with its first entries times `weight`, has fallen by `tolerance`.

    One pass of the loop is half a textbook iteration, so the preconditioner is compiled once and
    the loop can end after either half.
    """

    def joined(r: Pair) -> Array:
        # Entries whose squares would be denormal are dropped: they are slow.
        parts = (r[0] * weight, r[1])
        return jnp.concatenate([jnp.where(jnp.abs(part) < 1e-15, 0, part).astype(jnp.float32) for part in parts])

    size = _norm(b, weight)
    shadow = joined(jax.tree.map(lambda v: v * ratio(jnp.ones(()), size), b))
    cells = len(b[0])

    def half(carry: tuple) -> tuple:
        x, r, direction, last_direction, last_image, rho, last_projection, _, count = carry
        stabilising = count % 2 == 1
        z = precondition((direction[:cells] * (1 / weight), direction[cells:]))
        image = joined(matrix @ z)
        projection = jnp.vdot(shadow, image)
        length = jnp.where(stabilising, ratio(jnp.vdot(image, r), jnp.vdot(image, image)), ratio(rho, projection))
        r = r - length * image
        # The first half leaves the residual orthogonal to the shadow, which gives rho and beta for free.
        beta = jnp.where(stabilising, -ratio(projection, last_projection), 0)
        rho = jnp.where(stabilising, -length * projection, rho)
        following = r + beta * (last_direction - length * last_image)
        return plus(x, z, length), r, following, direction, image, rho, projection, jnp.vdot(r, r), count + 1

    zero, start = jnp.zeros_like(shadow), (size != 0).astype(jnp.float32)
    x, *_, square, count = lax.while_loop(
        lambda carry: (carry[-2] > tolerance**2) & (carry[-1] < _MAX_ITERATIONS),
        half,
        ((zero[:cells], zero[cells:]), shadow, shadow, zero, zero, start, start, start, jnp.int32(0)),
    )
    return Solution(jax.tree.map(lambda v: v.astype(float) * size, x), jnp.sqrt(square).astype(float), count)


def refine(
    matrix: Matrix,
    single: Matrix,
    precondition: Callable[[Pair], Pair],
    b: Pair,
    guess: Pair,
    trend: Pair | None,
    tolerance: Array,
    weight: float,
) -> Solution:
    """Improve `guess` until its double-precision residual has fallen by `tolerance`, first along any `trend`.

    A guess that is nearly exact already is improved only down to the rounding of `b`.
    """
    left = plus(b, matrix @ guess, -1)
    first = jnp.maximum(_norm(left, weight), 1e-11 * _norm(b, weight) / tolerance)
    if trend is not None:
        image = matrix @ trend
        length = ratio(_inner(image, left, weight), _inner(image, image, weight))
        guess, left = plus(guess, trend, length), plus(left, image, -length)

    def improve(carry: tuple) -> tuple:
        x, _, count, rounds = carry
        r = lax.cond(rounds == 0, lambda: left, lambda: plus(b, matrix @ x, -1))
        size = _norm(r, weight)
        wanted = jnp.where(size > 0, tolerance * first / size, 1.0)
        step = bicgstab(single, precondition, r, jnp.maximum(wanted, _SINGLE_PRECISION_GAIN), weight)
        return plus(x, step.x), ratio(step.reduction * size, first), count + step.iterations, rounds + 1

    x, reduction, count, _ = lax.while_loop(
        lambda carry: (carry[1] > tolerance * (1 + 1e-5)) & (carry[3] < _MAX_REFINEMENTS),
        improve,
        (guess, jnp.full((), jnp.inf), jnp.int32(0), jnp.int32(0)),
    )
    return Solution(x, reduction, count)
