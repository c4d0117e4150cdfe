"""TODO."""

from reservoir.linear.amg_cycle import CoarseSolver, refreshed, stale_coarse_solver
from reservoir.linear.amg_setup import Hierarchy, coarsen
from reservoir.linear.block_matrix import (
    Block,
    Matrix,
    Pair,
    Tree,
    cast,
    facing,
    flipped,
    gather,
    neighbours_of,
    plus,
    scatter,
)
from reservoir.linear.cpr import preconditioner
from reservoir.linear.krylov import Solution, bicgstab, refine
from reservoir.linear.well_coupling import Coupling, couple

__all__ = [
    "Block",
    "CoarseSolver",
    "Coupling",
    "Hierarchy",
    "Matrix",
    "Pair",
    "Solution",
    "Tree",
    "bicgstab",
    "cast",
    "coarsen",
    "couple",
    "facing",
    "flipped",
    "gather",
    "neighbours_of",
    "plus",
    "preconditioner",
    "refine",
    "refreshed",
    "scatter",
    "stale_coarse_solver",
]
