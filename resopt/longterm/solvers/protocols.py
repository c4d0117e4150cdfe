"""The two forms of a long-term solver: one for a whole study, and one for a single nonlinear programme (NLP)."""

from typing import Protocol

from numpy.typing import NDArray

from resopt.longterm.formulation import EnsembleRunner, ReducedPoint, ReducedProblem
from resopt.problem import Checkpoint, ControlProblem, SolverMonitor, SolverResult, SolverState


class LongTermSolver(Protocol):
    """A function that optimises a whole long-term problem, from its starting plan or from a checkpoint.

    Every entry of `SOLVERS` has this form.
    """

    def __call__(
        self,
        problem: ControlProblem,
        monitor: SolverMonitor,
        resumed: Checkpoint | None,
        realisations: EnsembleRunner | None,
    ) -> SolverResult:
        """Search for the plan with the greatest objective within the limits.

        Args:
            problem: The problem, whose starting plan may break the limits.
            monitor: Holds the user's options. The solver records every iteration there, which writes the checkpoint,
                and must stop when the monitor's iterations or time are spent.
            resumed: The checkpoint to go on from, or None for a fresh start. A fresh start records the starting plan
                as its first iteration.
            realisations: The ensemble, or None for a study of one reservoir.

        Returns:
            A plan on the problem's own control periods, with the reason for stopping. A separate simulation decides
            afterwards whether the plan is feasible.

        Raises:
            ConvergenceError: A simulation failed that the search cannot do without, such as the starting plan's.
            RealisationsDroppedError: Realisations were dropped, so the caller must call the solver again.
        """


class NlpSolver(Protocol):
    """A function that finds a local optimum of one reduced problem, on fixed control periods.

    The objective is maximised. The constraints hold where they are at most zero, and the scaled variables lie between
    zero and `reduced.upper_bounds`.

    `solve_in_stages` in the solver registry makes a `LongTermSolver` of it, and so gives it ensembles, the refinement
    of control periods and the resuming of checkpoints.
    """

    def __call__(
        self,
        reduced: ReducedProblem,
        start: ReducedPoint,
        multipliers: NDArray,
        monitor: SolverMonitor,
        tolerance: float,
        restart_state: SolverState | None = None,
    ) -> SolverResult:
        """Improve a point of a reduced problem.

        Args:
            reduced: The objective and the constraints, with their derivatives.
            start: The evaluated starting point, which may break the limits.
            multipliers: A first estimate of each constraint's Lagrange multiplier, in the objective's unit, or zeros.
            monitor: The solver records every iteration there, and must stop when its iterations or time are spent.
            tolerance: The gain, as a share of the objective, below which progress counts as none.
            restart_state: The named arrays that a solver recorded with the iteration that is being resumed, or None.
                They may come from another solver. Their names are part of the checkpoint's format.

        Returns:
            A plan on the reduced problem's control periods. A converged result also has the shadow prices of the
            constraints and of the controls' bounds.

        Raises:
            ConvergenceError: A simulation failed that the search cannot do without.
        """
