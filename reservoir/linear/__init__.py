"""The sparse block Jacobian and its linear solver, for any number of unknowns in a cell.

- `blocks`: arithmetic on n x n blocks that are stored as nested tuples of arrays.
- `block_matrix`: the Jacobian of the cells' equations, with the wells eliminated.
- `well_coupling`: the low-rank term by which cells depend on each other through wells.
- `krylov`: GCR in single precision, and iterative refinement in double precision.
- `cpr`: the constrained pressure residual preconditioner, whose two stages follow.
- `amg_setup` and `amg_cycle`: the aggregates and the cycle of the multigrid for the pressure equation.
- `line_relaxation`: red-black Gauss-Seidel over the vertical lines of cells.

The only assumptions about the physics are that a cell's first unknown is the pressure, and that the sum of its
equations is a pressure equation.
"""

from reservoir.linear.amg_cycle import STALE_AGE, CoarseSolver, make_stale_coarse_solver, refresh_coarse_solver
from reservoir.linear.amg_setup import MultigridLevel, build_multigrid_levels
from reservoir.linear.block_matrix import BlockMatrix, SparsityPattern
from reservoir.linear.blocks import Block, BlockVector, transpose_block
from reservoir.linear.cpr import build_cpr_preconditioner
from reservoir.linear.krylov import LinearSolution, solve_by_gcr, solve_with_refinement
from reservoir.linear.well_coupling import BHP_COLUMN, WellCoupling, WellInteraction

__all__ = [
    "BHP_COLUMN",
    "STALE_AGE",
    "Block",
    "BlockMatrix",
    "BlockVector",
    "CoarseSolver",
    "LinearSolution",
    "MultigridLevel",
    "SparsityPattern",
    "WellCoupling",
    "WellInteraction",
    "build_cpr_preconditioner",
    "build_multigrid_levels",
    "make_stale_coarse_solver",
    "refresh_coarse_solver",
    "solve_by_gcr",
    "solve_with_refinement",
    "transpose_block",
]
