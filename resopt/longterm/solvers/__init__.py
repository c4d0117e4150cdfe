"""TODO."""

from resopt.longterm.solvers.lbfgs import MEMORY, bfgs_matrix, damped
from resopt.longterm.solvers.multipliers import TEST_MOVE, fit_multipliers
from resopt.longterm.solvers.sqp import AIM, LAST_STRENGTH, Search
from resopt.longterm.solvers.sqp_iterate import FIRST_STRENGTH, Iterate, augmented_lagrangian, with_idle_controls_acting

__all__ = [
    "AIM",
    "FIRST_STRENGTH",
    "LAST_STRENGTH",
    "MEMORY",
    "TEST_MOVE",
    "Iterate",
    "Search",
    "augmented_lagrangian",
    "bfgs_matrix",
    "damped",
    "fit_multipliers",
    "with_idle_controls_acting",
]
