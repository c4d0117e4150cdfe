"""The constrained pressure residual (CPR) preconditioner.

One stage corrects the pressure by algebraic multigrid. The other relaxes all unknowns by red-black line Gauss-Seidel.
"""

from jaxtyping import Array

from reservoir.arrays import add_scaled, add_up, materialise
from reservoir.linear.amg_cycle import CoarseSolver, compute_coarse_correction
from reservoir.linear.amg_setup import MultigridLevel
from reservoir.linear.block_matrix import BlockMatrix
from reservoir.linear.blocks import BlockVector
from reservoir.linear.krylov import PLAIN_ITERATIONS, Preconditioner
from reservoir.linear.line_relaxation import LineRelaxation

_DOUBLING_ITERATIONS = (0, PLAIN_ITERATIONS, 14, 20, 26)
"""The Krylov iterations at which the relaxation sweeps double. Two sweeps save more iterations than they cost."""


def build_cpr_preconditioner(
    levels: tuple[MultigridLevel, ...], matrix: BlockMatrix, coarse_solver: CoarseSolver
) -> Preconditioner:
    """Build the CPR preconditioner of a matrix, which grows stronger the longer a solve takes.

    Args:
        levels: The aggregates of the pressure multigrid.
        matrix: The Jacobian or its transpose.
        coarse_solver: The coarse pressure matrices, which may come from an earlier, similar matrix.
    """
    relaxation = LineRelaxation(matrix)

    def precondition(b: BlockVector, iteration: Array | int) -> tuple[BlockVector, BlockVector]:
        sweeps = 1 << sum(iteration >= first for first in _DOUBLING_ITERATIONS)
        state = relaxation.start(b)
        if matrix.is_transposed:
            # The transposed pressure equation holds only once the transport equations have been relaxed.
            state = relaxation.sweep(state, sweeps)
            correction = compute_coarse_correction(levels, coarse_solver, state.residual[0])
            x = add_scaled(state.x, matrix.apply_pressure_weights((correction,) * len(b)))
        else:
            x = (compute_coarse_correction(levels, coarse_solver, add_up(matrix.apply_pressure_weights(b))),)
        state = relaxation.sweep(relaxation.restart(state, materialise(x)), sweeps)
        return state.x, add_scaled(b, state.residual, -1)

    return precondition
