"""The records that all long-term solvers share: options, iteration history, checkpoint and result."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from numpy.typing import NDArray

from reservoir import Numerics, ReservoirState
from resopt.problem.control_problem import FEASIBILITY_TOLERANCE

_logger = logging.getLogger(__name__)

SEARCH_FEASIBILITY_TOLERANCE = FEASIBILITY_TOLERANCE / 2
"""The largest relative violation that counts as feasible during a search.

It is tighter than the tolerance for results, so that the plan stays feasible when it is simulated with other numerical
tolerances.
"""

_NEWTON_TOLERANCE_FACTOR = 50
"""The simulator's tolerance as a multiple of the optimiser's. A larger factor is faster, but the objective noisier."""
_MIN_NEWTON_TOLERANCE = 1e-6
"""The tightest simulator tolerance in a search, which bounds the cost of a simulation."""
_MAX_NEWTON_TOLERANCE = 5e-3
"""The loosest simulator tolerance in a search, which keeps simulations accurate under a loose optimiser tolerance."""

SolverState = dict[str, NDArray]
"""A solver's restart state beyond the plan and the multipliers, such as its curvature. Checkpoints store the keys."""


class LongTermSolverOptions(NamedTuple):
    """The settings of a long-term solver, from the study's `[solver]` table."""

    intervals: int | None = None
    """The number of multiple shooting intervals. None leaves the number to the solver."""
    coarse_periods: tuple[int, ...] | None = None
    """The smaller numbers of control periods to solve for before the study's own. None leaves them to the solver."""
    tolerance: float = 1e-4
    """The convergence tolerance, as a fraction of the objective."""
    max_iterations: int = 1000
    """The largest number of iterations in one run. A resumed run counts afresh."""
    max_seconds: float | None = None
    """The time limit of one run, in seconds of wall-clock time."""
    coarse_model: bool | None = None
    """Whether to search on a coarse model. None leaves that to the size of the grid."""
    coarse_cells: int | None = None
    """The number of cells that the coarse model should have. None leaves the number to the solver."""

    @property
    def numerics(self) -> Numerics:
        """The simulator's settings for the search, which keep its noise well below the optimiser's tolerance."""
        tolerance = _NEWTON_TOLERANCE_FACTOR * self.tolerance
        return Numerics(tolerance=min(max(tolerance, _MIN_NEWTON_TOLERANCE), _MAX_NEWTON_TOLERANCE))


class Iteration(NamedTuple):
    """The figures of one solver iteration, as one line of the search's history."""

    objective: float
    """The objective of the iteration's plan."""
    violation: float
    """The largest relative violation of any constraint."""
    periods: int
    """The number of control periods in the iteration's plan."""
    seconds: float
    """The wall-clock time since the search began, including the runs before it was resumed."""


class SolverResult(NamedTuple):
    """The plan that a long-term solver returns. A final simulation, not the solver, decides whether it is feasible."""

    plan: NDArray
    """The controls by control period and control, in internal units."""
    converged: bool
    """Whether the solver met its convergence test."""
    reason: str
    """The reason why the solver stopped, in words for the result's message."""
    multipliers: NDArray | None = None
    """The Lagrange multiplier of each constraint: the gain in the objective for each unit by which it may rise."""
    reduced_gradient: NDArray | None = None
    """The gradient of the Lagrangian, by control period and control, which prices the bounds of the controls."""

    @classmethod
    def from_plan(cls, plan: NDArray) -> "SolverResult":
        """Wrap a plan that no solver has produced, so that the plan can be simulated and reported."""
        return cls(plan, converged=False, reason="")


class Checkpoint(NamedTuple):
    """The state of a search after an iteration, from which the search can be resumed."""

    stage: int
    """The number of control periods being solved for, or 0 at the start. The greedy solver counts finished periods."""
    plan: NDArray
    """The last iteration's plan, on the control periods of its stage."""
    multipliers: NDArray
    """The last iteration's Lagrange multipliers. The array is empty if there are none yet."""
    history: list[Iteration]
    """All iterations so far. The first entry is the starting plan."""
    solver_state: SolverState | None = None
    """The solver's own restart state."""
    best_plan: NDArray | None = None
    """The best plan so far, on the control periods of the stage that found it."""
    dropped: dict[str, str] | None = None
    """The names of the realisations that have been dropped, each with the cause of its failure."""
    solver_result: SolverResult | None = None
    """The solver's result, once the search has converged."""
    solver_signature: str = ""
    """The solver's name and tolerance. A stored result is reused only by a run that has the same two."""
    starts: "dict[int, Checkpoint] | None" = None
    """In a multi-start: the checkpoint of each start that has begun, by index. The other fields are the best one's."""


def rank_iteration(iteration: Iteration) -> tuple[float, float]:
    """Return a sort key that puts feasible iterations first, by falling objective, and then the least violated."""
    return max(iteration.violation, SEARCH_FEASIBILITY_TOLERANCE), -iteration.objective


@dataclass
class SolverMonitor:
    """The bookkeeping of one search: it records iterations, keeps the best plan, and says when the budget is spent.

    One monitor serves all stages of a search, where a stage is a solve on one number of control periods.
    """

    options: LongTermSolverOptions = field(default_factory=LongTermSolverOptions)
    """The solver's settings, with the limits on iterations and time."""
    report: Callable[[Checkpoint], None] = lambda _: None
    """The callback that receives a checkpoint after every iteration."""
    history: list[Iteration] = field(default_factory=list)
    """All iterations so far, including those from before the search was resumed."""
    started: float = field(default_factory=time.monotonic)
    """The time at which this run began, on the clock of `time.monotonic`."""
    stage_end: float = math.inf
    """The length of the history at which the present stage must end."""
    best_plan: NDArray | None = None
    """The feasible plan with the greatest objective, or else the plan with the smallest violation."""
    announce: Callable[[str], None] = lambda _: None
    """The callback that tells the user what the solver is doing between two iterations."""
    is_warm_start: bool = False
    """Whether the search starts from an earlier result or a plan stated in full, which is likely near the optimum."""
    run_counts: Counter[str] = field(default_factory=Counter)
    """The numbers of "simulations" and "adjoint_runs" of the full model in this process."""

    def __post_init__(self) -> None:
        self._first_guesses: dict[bytes, ReservoirState] = {}
        self._earlier_iterations = len(self.history)
        self._earlier_seconds = self.history[-1].seconds if self.history else 0.0

    def record(
        self,
        objective: float,
        violation: float,
        plan: NDArray,
        multipliers: NDArray,
        stage: int | None = None,
        *,
        solver_state: SolverState | None = None,
        supersedes: bool = False,
    ) -> None:
        """Add an iteration to the history, log it at debug level, update the best plan, and report a checkpoint.

        Args:
            objective: The plan's objective.
            violation: The plan's largest relative violation.
            plan: The controls by control period and control.
            multipliers: The Lagrange multipliers to resume with.
            stage: The checkpoint's stage, by default the plan's number of control periods.
            solver_state: The solver's own restart state.
            supersedes: Whether the plan becomes the best plan whatever its objective and violation are.
        """
        seconds = self._earlier_seconds + time.monotonic() - self.started
        iteration = Iteration(objective=objective, violation=violation, periods=len(plan), seconds=seconds)
        self.history.append(iteration)
        _logger.debug(
            "iteration %d: objective %.10g, violation %.3g, %.2f seconds",
            len(self.history) - 1,
            objective,
            violation,
            seconds,
        )
        if supersedes or self.best_plan is None or min(self.history, key=rank_iteration) is iteration:
            self.best_plan = plan.copy()
        checkpoint = Checkpoint(
            stage=len(plan) if stage is None else stage,
            plan=plan.copy(),
            multipliers=multipliers,
            history=list(self.history),
            solver_state=solver_state,
            best_plan=self.best_plan,
        )
        self.report(checkpoint)

    def keep_first_guesses(self, plan: NDArray, changes: ReservoirState | None) -> None:
        """Keep the change of the cells' state in each step of a plan, while that plan is the last or the best.

        The final simulation starts Newton's method from these changes. From other first guesses it might cut a time
        step that the search did not, and so break a limit that the search has met.
        """
        best_key = None if self.best_plan is None else self.best_plan.tobytes()
        self._first_guesses = {key: kept for key, kept in self._first_guesses.items() if key == best_key}
        if changes is not None:
            self._first_guesses[plan.tobytes()] = changes

    def first_guesses(self, plan: NDArray) -> ReservoirState | None:
        """Return the first guesses for Newton's method that `keep_first_guesses` has kept for a plan, or None."""
        return self._first_guesses.get(plan.tobytes())

    def best_feasible_objective(self) -> float:
        """Return the greatest objective among the feasible iterations, or minus infinity if none is feasible."""
        return max(
            (past.objective for past in self.history if past.violation <= SEARCH_FEASIBILITY_TOLERANCE),
            default=-math.inf,
        )

    def is_out_of_time(self) -> bool:
        """Return whether this run has lasted longer than `max_seconds`."""
        return self.options.max_seconds is not None and time.monotonic() - self.started > self.options.max_seconds

    def is_out_of_iterations(self) -> bool:
        """Return whether this run has made `max_iterations`, not counting the starting plan or earlier runs."""
        return len(self.history) - max(self._earlier_iterations, 1) >= self.options.max_iterations

    def find_stop_reason(self) -> str | None:
        """Return the reason to stop before convergence, such as "max_seconds was reached", or None to go on."""
        if self.is_out_of_iterations():
            return "max_iterations was reached"
        if len(self.history) >= self.stage_end:
            return "the stage's iterations are spent"
        if self.is_out_of_time():
            return "max_seconds was reached"
        return None
