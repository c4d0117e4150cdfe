"""Aggregation multigrid for the pressure equation, with Notay's Krylov cycle on the coarse levels."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jaxtyping import Array, Float

from reservoir.linear.amg_setup import Level
from reservoir.linear.block_matrix import Matrix, gather, scatter
from reservoir.linear.krylov import ratio

_DAMPING = 0.8
"""Of Jacobi's smoother."""
_KRYLOV_STEPS = 2


class CoarseSolver(NamedTuple):
    """Recent coarse pressure matrices, and the Krylov iterations that they have served."""

    matrices: tuple[Float[Array, " entries"], ...]
    """The diagonal, a row for each of `Level.columns`, and the wells' blocks."""
    inverse: Float[Array, "unknowns unknowns"]
    """Of the last."""
    uses: Array

    def served(self, iterations: Array) -> "CoarseSolver":
        """After a solve. A long one suggests that the matrices are stale, and counts for more."""
        return self._replace(uses=self.uses + iterations * jnp.maximum(iterations // 4, 1))


def _entry_count(level: Level) -> int:
    (width, size), (wells, connections) = level.columns.shape, level.well_cells.shape
    return (width + 1) * size + wells * connections**2 if width else size**2


def stale_coarse_solver(levels: tuple[Level, ...]) -> CoarseSolver:
    """A placeholder that the first solve replaces."""
    size = levels[-1].columns.shape[1]
    matrices = tuple(jnp.zeros(_entry_count(level), jnp.float32) for level in levels[:-1])
    return CoarseSolver(matrices, jnp.zeros((size, size), jnp.float32), jnp.int32(2**30))


@sequential_vmap
def _inverse(matrix: Array) -> Array:
    """One run at a time: on a CPU, batched LAPACK calls wait for threads that the other devices hold, for ever."""
    return jnp.linalg.inv(matrix)


def _coarsened(levels: tuple[Level, ...], matrix: Matrix) -> CoarseSolver:
    entries, matrices = matrix.pressure_entries().astype(float), []
    for level in levels:
        entries = scatter(jnp.zeros(_entry_count(level) + 1), level.places, entries)[:-1]
        matrices.append(entries)
    last = entries.reshape(levels[-1].columns.shape[1], -1)
    # Unused unknowns are empty, and sealed incompressible ones singular.
    scale = jnp.abs(jnp.diagonal(last))
    inverse = _inverse(last + jnp.diag(jnp.where(scale > 0, 1e-8 * scale, 1.0))) * (scale > 0)
    return CoarseSolver(tuple(m.astype(jnp.float32) for m in matrices[:-1]), inverse.astype(jnp.float32), jnp.int32(0))


@custom_vmap
def _in_any_run(condition: Array) -> Array:
    """Under `vmap`, a branch on each run's own condition would always take both ways."""
    return condition


_in_any_run.def_vmap(lambda _size, _batched, conditions: (_in_any_run(conditions.any(0)), False))


def refreshed(levels: tuple[Level, ...], matrix: Matrix, coarse: CoarseSolver) -> CoarseSolver:
    """A new coarse solver once the old one has served for several times the work of making it."""
    worth = min(400, 16 + len(coarse.inverse) ** 3 // (40 * len(levels[0].parent)))
    return lax.cond(_in_any_run(coarse.uses >= worth), lambda: _coarsened(levels, matrix), lambda: coarse)


def correction(levels: tuple[Level, ...], coarse: CoarseSolver, residual: Array, depth: int = 0) -> Array:
    """The correction that the levels from `depth` down give for a residual on the level above them."""
    level = levels[depth]
    b = scatter(jnp.zeros(level.columns.shape[1], residual.dtype), level.parent, residual)
    if depth == len(coarse.matrices):
        return gather(coarse.inverse @ b, level.parent)
    bands, wells = jnp.split(coarse.matrices[depth], [level.columns.size + len(b)])
    (diagonal, *rows), wells = bands.reshape(-1, len(b)), wells.reshape(*level.well_cells.shape, -1)
    weights = ratio(jnp.float32(_DAMPING), diagonal)

    def times(x: Array) -> Array:
        y = sum((row * gather(x, columns) for row, columns in zip(rows, level.columns, strict=True)), diagonal * x)
        return scatter(y, level.well_cells, (wells * gather(x, level.well_cells)[:, None, :]).sum(-1))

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
