"""The sparse block Jacobian and its linear solver, for any number of unknowns in a cell.

- `blocks`: arithmetic on n x n blocks that are stored as nested tuples of arrays.
- `block_matrix`: the Jacobian in stencil storage, with the wells eliminated.
- `well_coupling`: the low-rank term by which wells in a group or a network depend on each other.
- `krylov`: BiCGStab in single precision, and iterative refinement in double precision.
- `cpr`: the constrained pressure residual preconditioner.
- `amg_setup` and `amg_cycle`: the aggregates and the cycle of the multigrid for the pressure equation.

The only assumption about the physics is that a cell's first unknown is the pressure, and its first equation a pressure
equation.
"""

from reservoir.linear.amg_cycle import STALE_AGE, CoarseSolver, refreshed, stale_coarse_solver
from reservoir.linear.amg_setup import MultigridHierarchy, coarsen
from reservoir.linear.block_matrix import StencilMatrix, find_opposite_blocks, shift_to_neighbours
from reservoir.linear.blocks import (
    Block,
    BlockVector,
    PyTree,
    add_scaled,
    add_up,
    cast_floats,
    gather,
    scatter_add,
    transpose_block,
)
from reservoir.linear.cpr import preconditioner
from reservoir.linear.krylov import LinearSolution, bicgstab, solve_with_refinement
from reservoir.linear.well_coupling import WellCoupling, build_well_coupling

__all__ = [
    "STALE_AGE",
    "Block",
    "BlockVector",
    "CoarseSolver",
    "LinearSolution",
    "MultigridHierarchy",
    "PyTree",
    "StencilMatrix",
    "WellCoupling",
    "add_scaled",
    "add_up",
    "bicgstab",
    "build_well_coupling",
    "cast_floats",
    "coarsen",
    "find_opposite_blocks",
    "gather",
    "preconditioner",
    "refreshed",
    "scatter_add",
    "shift_to_neighbours",
    "solve_with_refinement",
    "stale_coarse_solver",
    "transpose_block",
]
