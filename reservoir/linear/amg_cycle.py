"""The solve phase of aggregation multigrid for the pressure equation, with Notay's K-cycle on the coarse levels."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jaxtyping import Array, Float

from reservoir.arrays import divide_or_zero, gather, materialise, scatter_add
from reservoir.linear.amg_setup import MultigridLevel
from reservoir.linear.block_matrix import BlockMatrix

STALE_AGE = 2**30
"""An age of a `CoarseSolver` so high that the next solve rebuilds it."""
_JACOBI_DAMPING = 0.8
"""The weight of the Jacobi smoother on the coarse levels. Undamped, it would not reduce the roughest errors."""
_KRYLOV_STEPS = 2
"""The conjugate gradient steps on each intermediate level. Two is Notay's choice for the K-cycle."""
_SHORT_SOLVE_ITERATIONS = 4
"""A solve with k times this many iterations ages the coarse solver k times faster per iteration."""
_COARSEST_REGULARISATION = 1e-8
"""The relative increase of the coarsest matrix's diagonal, which keeps sealed incompressible regions regular."""
_MIN_REBUILD_AGE = 50
"""The age, in Krylov iterations, that pays for summing the coarse matrices again."""
_INVERSION_WORK_PER_ITERATION = 40
"""Inverting n unknowns adds n^3 / (this number times the cells) iterations to the age that pays for a rebuild."""
_MAX_REBUILD_AGE = 400
"""The age at which the coarse solver is rebuilt whatever that costs, since stale matrices slow the convergence."""


class CoarseSolver(NamedTuple):
    """The pressure matrices of the coarse multigrid levels, which are reused for many solves before a rebuild."""

    matrices: tuple[Float[Array, " entries"], ...]
    """For each level but the coarsest: the diagonal, and then a row for each row of the level's `neighbours`."""
    well_factors: Float[Array, "2 connections"]
    """The factors of the term of rank one by which each wellbore joins its cells, however far apart those are."""
    coarsest_inverse: Float[Array, "unknowns unknowns"]
    """The dense inverse of the coarsest level's matrix."""
    age: Array
    """The Krylov iterations since the matrices were built, with those of long solves counted several times."""

    def record_solve(self, iterations: Array) -> "CoarseSolver":
        """Return the solver aged by one solve. A long solve suggests stale matrices, and so counts for more."""
        return self._replace(age=self.age + iterations * jnp.maximum(iterations // _SHORT_SOLVE_ITERATIONS, 1))


def make_stale_coarse_solver(levels: tuple[MultigridLevel, ...]) -> CoarseSolver:
    """Return a coarse solver of zeros with the right shapes, marked so that the first solve rebuilds it."""
    size = levels[-1].unknown_count
    matrices = tuple(jnp.zeros(level.entry_count, jnp.float32) for level in levels[:-1])
    well_factors = jnp.zeros((2, len(levels[0].well_unknowns)), jnp.float32)
    return CoarseSolver(matrices, well_factors, jnp.zeros((size, size), jnp.float32), jnp.int32(STALE_AGE))


@sequential_vmap
def _invert_dense(matrix: Array) -> Array:
    """Invert a dense matrix, and under `vmap` do so for one run at a time.

    On a CPU, batched LAPACK calls would wait for ever for threads that the other devices hold.
    """
    return jnp.linalg.inv(matrix)


def _build_coarse_solver(levels: tuple[MultigridLevel, ...], matrix: BlockMatrix) -> CoarseSolver:
    """Sum the pressure entries of a matrix onto each coarse level (the Galerkin product), and invert the coarsest."""
    entries = jnp.concatenate(matrix.extract_pressure_entries())
    matrices = []
    for level in levels:
        entries = scatter_add(jnp.zeros(level.entry_count + 1), level.entry_positions, entries)[:-1]
        matrices.append(entries)
    size = levels[-1].unknown_count
    well_factors = matrix.extract_well_pressure_factors()
    by_well = jnp.zeros((2, size, levels[-1].well_count))
    left, right = by_well.at[:, levels[-1].well_unknowns, levels[-1].well].add(well_factors).at[:, -1].set(0)
    coarsest = entries.reshape(size, size) + left @ right.T
    # The rows of unused unknowns are empty, and sealed incompressible regions are singular.
    scale = jnp.abs(jnp.diagonal(coarsest))
    regularised = coarsest + jnp.diag(jnp.where(scale > 0, _COARSEST_REGULARISATION * scale, 1.0))
    inverse = _invert_dense(regularised) * (scale > 0)
    return CoarseSolver(
        matrices=tuple(entries.astype(jnp.float32) for entries in matrices[:-1]),
        well_factors=well_factors.astype(jnp.float32),
        coarsest_inverse=inverse.astype(jnp.float32),
        age=jnp.int32(0),
    )


@custom_vmap
def _holds_in_any_run(condition: Array) -> Array:
    """Return the condition, or under `vmap` a single Boolean that says whether it holds in any run of the batch.

    A branch on each run's own condition would always compute both alternatives.
    """
    return condition


_holds_in_any_run.def_vmap(lambda _size, _batched, conditions: (_holds_in_any_run(conditions.any(0)), False))


def refresh_coarse_solver(
    levels: tuple[MultigridLevel, ...], matrix: BlockMatrix, coarse_solver: CoarseSolver, is_active: Array | bool = True
) -> CoarseSolver:
    """Rebuild the coarse solver from `matrix` if it has served several times the work of a rebuild, or else keep it.

    A member of a batch that is not active keeps its coarse solver in any case.
    """
    cell_count = len(levels[0].parent)
    inversion_cost = len(coarse_solver.coarsest_inverse) ** 3 // (_INVERSION_WORK_PER_ITERATION * cell_count)
    rebuild_age = min(_MAX_REBUILD_AGE, _MIN_REBUILD_AGE + inversion_cost)
    is_stale = _holds_in_any_run(is_active & (coarse_solver.age >= rebuild_age))
    return lax.cond(is_stale, lambda: _build_coarse_solver(levels, matrix), lambda: coarse_solver)


def compute_coarse_correction(
    levels: tuple[MultigridLevel, ...], coarse_solver: CoarseSolver, fine_residual: Array, depth: int = 0
) -> Array:
    """Compute the multigrid correction of the pressure for a residual on the level above `levels[depth]`.

    The residual is summed over each aggregate, the coarse system is solved, and each aggregate's value is copied back
    to its members. The coarsest level is solved exactly, and the others by a K-cycle that recurses into this function.
    """
    level = levels[depth]
    b = scatter_add(jnp.zeros(level.unknown_count, fine_residual.dtype), level.parent, fine_residual)
    if depth == len(coarse_solver.matrices):
        return gather(coarse_solver.coarsest_inverse @ b, level.parent)
    diagonal, *off_diagonals = coarse_solver.matrices[depth].reshape(-1, len(b))
    left, right = coarse_solver.well_factors
    jacobi_weights = divide_or_zero(jnp.float32(_JACOBI_DAMPING), diagonal)

    def multiply(x: Array) -> Array:
        x = materialise(x)
        pairs = zip(off_diagonals, level.neighbours, strict=True)
        y = sum((entries * gather(x, columns) for entries, columns in pairs), diagonal * x)
        by_well = scatter_add(jnp.zeros(level.well_count, x.dtype), level.well, right * gather(x, level.well_unknowns))
        return scatter_add(y, level.well_unknowns, left * gather(by_well, level.well))

    def take_krylov_step(_: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        """Take a step of flexible conjugate gradients, which keeps convergence independent of the number of levels."""
        x, residual, previous_direction, previous_image = carry
        direction = jacobi_weights * residual
        direction += compute_coarse_correction(levels, coarse_solver, residual - multiply(direction), depth + 1)
        direction += jacobi_weights * (residual - multiply(direction))
        image = multiply(direction)
        overlap = divide_or_zero(jnp.vdot(direction, previous_image), jnp.vdot(previous_direction, previous_image))
        direction = direction - overlap * previous_direction
        image = image - overlap * previous_image
        length = divide_or_zero(jnp.vdot(direction, residual), jnp.vdot(direction, image))
        return x + length * direction, residual - length * image, direction, image

    zero = jnp.zeros_like(b)
    solution, *_ = lax.fori_loop(0, _KRYLOV_STEPS, take_krylov_step, (zero, b, zero, zero))
    return gather(solution, level.parent)
