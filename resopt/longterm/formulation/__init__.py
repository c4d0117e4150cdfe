"""The long-term problem in the form that the optimisers see: functions of the controls alone.

The simulator eliminates the reservoir's states, which leaves the reduced problem

    maximise f(x)  subject to  c(x) <= 0  and  0 <= x <= upper_bounds,

where x holds the scaled controls of all control periods.

Modules:
    reduced_problem: The abstract `ReducedProblem`, which is all that a solver relies on, and the scaling of x.
    multiple_shooting: `Shooting`, the reduced problem of one reservoir, by single or multiple shooting.
    inactive_controls: The controls that have no effect in a period, or that lie at a kink.
    constraint_jacobian: The Jacobian of c by forward sensitivities, stored in low-rank factors.
    robust: `RobustProblem`, the reduced problem of an ensemble under a risk measure.
    realisations: `EnsembleRunner`, which runs tasks on realisations and keeps track of those that fail.
    forward: The plain forward simulation from which all reported figures come.

To add a formulation, subclass `ReducedProblem` and implement its abstract methods. Every `NlpSolver` can then solve it.
"""

from resopt.longterm.formulation.forward import DECK_NUMERICS, ForwardRun, IncompleteRunError, run_forward
from resopt.longterm.formulation.multiple_shooting import Shooting, split_into_intervals
from resopt.longterm.formulation.realisations import EnsembleRunner, RealisationError, RealisationsDroppedError
from resopt.longterm.formulation.reduced_problem import (
    ConstraintJacobian,
    ImplicitMatrix,
    ReducedPoint,
    ReducedProblem,
    ShootingPoint,
    multiply_transposed,
)
from resopt.longterm.formulation.robust import (
    GradientWeights,
    RealisationJob,
    RealisationRun,
    RobustPoint,
    RobustProblem,
)

__all__ = [
    "DECK_NUMERICS",
    "ConstraintJacobian",
    "EnsembleRunner",
    "ForwardRun",
    "GradientWeights",
    "ImplicitMatrix",
    "IncompleteRunError",
    "RealisationError",
    "RealisationJob",
    "RealisationRun",
    "RealisationsDroppedError",
    "ReducedPoint",
    "ReducedProblem",
    "RobustPoint",
    "RobustProblem",
    "Shooting",
    "ShootingPoint",
    "multiply_transposed",
    "run_forward",
    "split_into_intervals",
]
