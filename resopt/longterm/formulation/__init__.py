"""TODO."""

from resopt.longterm.formulation.forward import DECK_NUMERICS, Forward, run_forward
from resopt.longterm.formulation.multiple_shooting import Shooting, Shot, shooting_intervals
from resopt.longterm.formulation.realisations import MemberError, Members, MembersLostError
from resopt.longterm.formulation.reduced_problem import Point, Reduced, RowDerivatives, Rows, transposed_times
from resopt.longterm.formulation.robust import Job, Robust, RobustPoint

__all__ = [
    "DECK_NUMERICS",
    "Forward",
    "Job",
    "MemberError",
    "Members",
    "MembersLostError",
    "Point",
    "Reduced",
    "Robust",
    "RobustPoint",
    "RowDerivatives",
    "Rows",
    "Shooting",
    "Shot",
    "run_forward",
    "shooting_intervals",
    "transposed_times",
]
