"""What all solvers share: their options, their record of progress, and their answer."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from numpy.typing import NDArray

from reservoir import Numerics, State
from resopt.problem.control_problem import TOLERANCE

FEASIBLE = TOLERANCE / 2
"""A plan with no greater violation than this stays feasible in a simulation with other numerical tolerances."""

Memory = dict[str, NDArray]
"""What a solver has learnt beside the plan and the multipliers."""


class Options(NamedTuple):
    """The study's solver table."""

    intervals: int | None = None
    coarse_periods: tuple[int, ...] | None = None
    tolerance: float = 1e-4
    max_iterations: int = 1000
    max_seconds: float | None = None
    coarse_model: bool | None = None
    """Whether to search on a coarse model. None leaves that to the size of the grid."""
    coarse_cells: int | None = None

    @property
    def numerics(self) -> Numerics:
        """Tight enough for the simulator's noise to stay well below the tolerance."""
        return Numerics(tolerance=min(max(50 * self.tolerance, 1e-6), 5e-3))


class Iteration(NamedTuple):
    """One line of progress."""

    objective: float
    violation: float
    periods: int
    seconds: float


class Answer(NamedTuple):
    """A solver's plan. Whether it honours the limits is decided afterwards, by a plain simulation."""

    plan: NDArray
    converged: bool
    reason: str
    multipliers: NDArray | None = None
    """By row: what the objective gains for each unit by which the row may rise."""
    slopes: NDArray | None = None
    """By period and control: what the objective gains per unit, net of what the limits take back."""


class Checkpoint(NamedTuple):
    """Where a solve can be taken up again."""

    stage: int
    """The number of periods being solved for; for the greedy strategy, the number that are done."""
    plan: NDArray
    multipliers: NDArray
    history: list[Iteration]
    memory: Memory | None = None
    best: NDArray | None = None
    """The best plan so far, on the periods of its own stage."""
    dropped: dict[str, str] | None = None
    """The realisations that have failed, and why."""
    answer: Answer | None = None
    """Once the search has converged."""
    solver: str = ""
    """The solver and the settings that gave it."""


@dataclass
class Monitor:
    """Counts iterations and time across all stages of a solve."""

    options: Options = field(default_factory=Options)
    report: Callable[[Checkpoint], None] = lambda _: None
    history: list[Iteration] = field(default_factory=list)
    started: float = field(default_factory=time.monotonic)
    stage_end: float = math.inf
    """The length of the history at which the present stage must end."""
    best: NDArray | None = None
    """The plan of greatest objective that honours the limits, or else the one that breaks them least."""
    announce: Callable[[str], None] = lambda _: None
    """Tells the user what the solver is doing between two iterations."""
    is_warm_start: bool = False
    """Whether the search starts from the plan of an earlier result, which is likely to be near the optimum."""
    runs: Counter[str] = field(default_factory=Counter)
    """The full model's "simulations" and "adjoint_runs" in this process."""

    def __post_init__(self) -> None:
        self._first_guesses: dict[bytes, State] = {}
        self._earlier = len(self.history)
        self._earlier_seconds = self.history[-1].seconds if self.history else 0.0

    def record(
        self,
        objective: float,
        violation: float,
        plan: NDArray,
        multipliers: NDArray,
        stage: int | None = None,
        *,
        memory: Memory | None = None,
        supersedes: bool = False,
    ) -> None:
        """Note an iteration. If it `supersedes` the others, its plan is the best whatever its figures."""

        def rank(iteration: Iteration) -> tuple[float, float]:
            return max(iteration.violation, FEASIBLE), -iteration.objective

        seconds = self._earlier_seconds + time.monotonic() - self.started
        self.history.append(Iteration(objective, violation, len(plan), seconds))
        if supersedes or self.best is None or min(self.history, key=rank) is self.history[-1]:
            self.best = plan.copy()
        stage = len(plan) if stage is None else stage
        self.report(Checkpoint(stage, plan.copy(), multipliers, list(self.history), memory, self.best))

    def keep_first_guesses(self, plan: NDArray, changes: State | None) -> None:
        """Keep how the cells' state changes in each step of a plan, while that plan is the last or the best.

        The final simulation starts Newton's method from these changes. From other first guesses it might cut a time
        step that the search did not, and so break a limit that the search has met.
        """
        best = None if self.best is None else self.best.tobytes()
        self._first_guesses = {key: kept for key, kept in self._first_guesses.items() if key == best}
        if changes is not None:
            self._first_guesses[plan.tobytes()] = changes

    def first_guesses(self, plan: NDArray) -> State | None:
        """Return the changes that have been kept for a plan, if there are any."""
        return self._first_guesses.get(plan.tobytes())

    def best_feasible_objective(self) -> float:
        """Return the greatest objective of the iterations that honour the limits, or minus infinity if none does."""
        return max((past.objective for past in self.history if past.violation <= FEASIBLE), default=-math.inf)

    def out_of_time(self) -> bool:
        """Whether this run's time is up."""
        return self.options.max_seconds is not None and time.monotonic() - self.started > self.options.max_seconds

    def out_of_iterations(self) -> bool:
        """Return whether this run has had all the iterations that the user allows."""
        return len(self.history) - max(self._earlier, 1) >= self.options.max_iterations

    def exhausted(self) -> str | None:
        """The reason to stop early, if there is one."""
        if self.out_of_iterations():
            return "max_iterations was reached"
        if len(self.history) >= self.stage_end:
            return "the stage's iterations are spent"
        return "max_seconds was reached" if self.out_of_time() else None
