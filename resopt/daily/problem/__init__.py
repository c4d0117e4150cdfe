"""The daily mixed-integer nonlinear program (MINLP), free of physics and of any algorithm.

- `problem` defines the variables, constraints and objective, and the ways to restrict or relax them.
- `solver_interface` defines the protocol that a daily solver follows, its result, and a pool of solutions.
"""

from resopt.daily.problem.problem import (
    NO_LABEL,
    SHARED_BY_CLUSTERS,
    DailyPoint,
    DailyProblem,
    JunctionLinks,
    LinearConstraints,
    OutputBounds,
    RouteSurrogate,
)
from resopt.daily.problem.solver_interface import DailySolver, DailySolverResult, SolutionPool

__all__ = [
    "NO_LABEL",
    "SHARED_BY_CLUSTERS",
    "DailyPoint",
    "DailyProblem",
    "DailySolver",
    "DailySolverResult",
    "JunctionLinks",
    "LinearConstraints",
    "OutputBounds",
    "RouteSurrogate",
    "SolutionPool",
]
