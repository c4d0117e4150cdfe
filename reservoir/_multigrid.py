"""Aggregation multigrid for the pressure equation, with Notay's Krylov cycle on the coarse levels."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir._hierarchy import Level
from reservoir._krylov import ratio
from reservoir._matrix import Matrix, gather, scatter

_DAMPING = 0.8
"""Of Jacobi's smoother."""
_KRYLOV_STEPS = 2


class CoarseSolver(NamedTuple):
    """Recent coarse pressure matrices, and the Krylov iterations that they have served."""

    matrices: tuple[Float[Array, "width+1 unknowns"], ...]
    """The diagonal, then a row for each of `Level.columns`."""
    inverse: Float[Array, "unknowns unknowns"]
    """Of the last."""
    uses: Array

    def served(self, iterations: Array) -> "CoarseSolver":
        """After a solve. A long one suggests that the matrices are stale, and counts for more."""
        long = 4 if self.matrices else 8
        return self._replace(uses=self.uses + iterations * jnp.maximum(iterations // long, 1))


def stale_coarse_solver(levels: tuple[Level, ...]) -> CoarseSolver:
    """A placeholder that the first solve replaces."""
    *shapes, (_, size) = (level.columns.shape for level in levels)
    matrices = tuple(jnp.zeros((width + 1, unknowns), jnp.float32) for width, unknowns in shapes)
    return CoarseSolver(matrices, jnp.zeros((size, size), jnp.float32), jnp.int32(2**30))


def _coarsened(levels: tuple[Level, ...], matrix: Matrix) -> CoarseSolver:
    entries, matrices = matrix.pressure_entries().astype(float), []
    for level in levels:
        width, size = level.columns.shape
        entries = scatter(jnp.zeros(size * (width + 1 if width else size) + 1), level.places, entries)[:-1]
        matrices.append(entries.reshape(-1, size))
    # Unused unknowns are empty, and sealed incompressible ones singular.
    scale = jnp.abs(jnp.diagonal(matrices[-1]))
    inverse = jnp.linalg.inv(matrices[-1] + jnp.diag(jnp.where(scale > 0, 1e-8 * scale, 1.0))) * (scale > 0)
    return CoarseSolver(tuple(m.astype(jnp.float32) for m in matrices[:-1]), inverse.astype(jnp.float32), jnp.int32(0))


def refreshed(levels: tuple[Level, ...], matrix: Matrix, coarse: CoarseSolver) -> CoarseSolver:
    """A new coarse solver once the old one has served for several times the work of making it."""
    worth = min(150, 16 + len(coarse.inverse) ** 3 // (40 * len(levels[0].parent)))
    return lax.cond(coarse.uses >= worth, lambda: _coarsened(levels, matrix), lambda: coarse)


def correction(levels: tuple[Level, ...], coarse: CoarseSolver, residual: Array, depth: int = 0) -> Array:
    """The correction that the levels from `depth` down give for a residual on the level above them."""
    level = levels[depth]
    b = scatter(jnp.zeros(level.columns.shape[1], residual.dtype), level.parent, residual)
    if depth == len(coarse.matrices):
        return gather(coarse.inverse @ b, level.parent)
    diagonal, *rows = coarse.matrices[depth]
    weights = ratio(jnp.float32(_DAMPING), diagonal)

    def times(x: Array) -> Array:
        return sum((row * gather(x, columns) for row, columns in zip(rows, level.columns, strict=True)), diagonal * x)

    def improve(_: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        """A step of flexible conjugate gradients, which keeps the count flat however many levels there are."""
        x, r, last, last_image = carry
        z = weights * r
        z += correction(levels, coarse, r - times(z), depth + 1)
        z += weights * (r - times(z))
        image = times(z)
        overlap = ratio(jnp.vdot(z, last_image), jnp.vdot(last, last_image))
        z, image = z - overlap * last, image - overlap * last_image
        length = ratio(jnp.vdot(z, r), jnp.vdot(z, image))
        return x + length * z, r - length * image, z, image

    zero = jnp.zeros_like(b)
    return gather(lax.fori_loop(0, _KRYLOV_STEPS, improve, (zero, b, zero, zero))[0], level.parent)
