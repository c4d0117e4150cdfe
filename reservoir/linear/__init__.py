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

from reservoir.linear.amg_cycle import STALE_AGE, CoarseSolver, make_stale_coarse_solver, refresh_coarse_solver
from reservoir.linear.amg_setup import MultigridHierarchy, build_multigrid_hierarchy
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
from reservoir.linear.cpr import build_cpr_preconditioner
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
    "build_cpr_preconditioner",
    "build_multigrid_hierarchy",
    "build_well_coupling",
    "cast_floats",
    "find_opposite_blocks",
    "gather",
    "make_stale_coarse_solver",
    "refresh_coarse_solver",
    "scatter_add",
    "shift_to_neighbours",
    "solve_with_refinement",
    "transpose_block",
]
