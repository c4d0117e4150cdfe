"""Multi-start optimisation: independent searches from many starting plans, of which the best gives the result."""

import threading
import time
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from reservoir import ConvergenceError, ReservoirState
from resopt.core.progress import ShowProgress, show_nothing
from resopt.longterm.final_simulation import PlanSimulation
from resopt.longterm.formulation import EnsembleRunner
from resopt.longterm.history import simulate_history_with_progress
from resopt.longterm.search import LongTermSearch, SolveRequest, classify_plan, rank_plan
from resopt.longterm.solver_registry import expand_stage_plan
from resopt.parallel import Executor, Mailbox, make_serial_executor
from resopt.problem import (
    Checkpoint,
    ControlProblem,
    SolverResult,
    rank_iteration,
)
from resopt.results import StartSummary, make_start_dataset
from resopt.study import LongTermStudyData

_SECONDS_BETWEEN_CHECKPOINTS = 2.0
"""The checkpoint holds all starts, so writing it at every iteration of every start would slow a small study down."""


def draw_starting_plans(problem: ControlProblem, count: int) -> list[NDArray]:
    """Return plans whose controls are constant in time, and spread over their ranges by a scrambled Halton sequence.

    Constant controls hold every limit on change. A greater count gives the same plans first, so that a search can be
    resumed with more starts.
    """
    from scipy.stats import qmc  # It is slow to import.

    lower, upper = (problem.get_control_field(side) for side in ("lower", "upper"))
    shares = qmc.Halton(len(lower), seed=0).random(count)
    return [np.tile(lower + share * (upper - lower), (len(problem.start), 1)) for share in shares]


class _StartJob(NamedTuple):
    """The instructions for the search from one starting plan, which may be sent to a worker."""

    start: int
    """The index of the start. Start 0 is the study's own plan, or that of an earlier result."""
    solver: str
    plan: NDArray | None
    """The starting plan, or None for the study's own."""
    resumed: Checkpoint | None
    mailbox: Mailbox
    """The channel that takes each iteration's checkpoint to the main process."""
    began: float
    """The time at which the whole optimisation began, on the clock of `time.time`, which all machines share."""


class _StartOutcome(NamedTuple):
    """Where the search from one starting plan has ended. The figures are those of a plain simulation of its plan."""

    solver_result: SolverResult
    objective: float
    violation: float
    dropped_count: int
    """The number of realisations that had been dropped when the plan was simulated."""
    first_guesses: ReservoirState | None
    run_counts: Counter[str]

    @property
    def rank(self) -> tuple[float, float]:
        """The `rank_plan` of the outcome, in which a violation that is NaN counts as the largest."""
        return rank_plan(np.nan_to_num(self.violation, nan=np.inf), self.objective)


def _search_from_start(
    study: LongTermStudyData, _: None, job: _StartJob, ensemble: EnsembleRunner | None = None
) -> _StartOutcome | ConvergenceError | None:
    """Search from one starting plan. Return the error if a simulation fails, or None if no time is left to begin.

    The first three arguments are those of an executor's task.
    """
    request = SolveRequest(
        solver=job.solver,
        # A task that is repeated after its worker died goes on from the last checkpoint that it sent.
        resumed=job.mailbox.last(job.start) or job.resumed,
        report=partial(job.mailbox.send, job.start),
        start=job.plan,
        is_start_drawn=job.start > 0,
    )
    search = LongTermSearch(study, request, make_serial_executor(), show_nothing, ensemble)
    monitor = search.monitor
    monitor.started -= max(time.time() - job.began, 0.0)
    if job.start > 0 and request.resumed is None and monitor.is_out_of_time():
        return None
    try:
        solver_result, simulation = search.choose_plan(search.solve())
    except ConvergenceError as error:
        # An ensemble's error names its realisations. Any other has to be plain, since it may come from a worker.
        return ConvergenceError(str(error)) if ensemble is None else error
    return _StartOutcome(
        solver_result=solver_result,
        objective=simulation.objective,
        violation=simulation.worst_violation.fraction,
        dropped_count=search.count_dropped(),
        first_guesses=jax.tree.map(np.asarray, monitor.first_guesses(solver_result.plan)),
        run_counts=monitor.run_counts,
    )


class MultiStartSearch(LongTermSearch):
    """An optimisation from `starts` starting plans. Its history, checkpoint and result are those of the best start.

    The starts run side by side, unless the study has an ensemble: then they run in turn, and the realisations of each
    run side by side.
    """

    def __init__(self, study: LongTermStudyData, request: SolveRequest, executor: Executor, show: ShowProgress) -> None:
        super().__init__(study, request, executor, show)
        self._executor = executor
        self._start_count = study.settings.solver.starts
        resumed = request.resumed
        # The checkpoint of a search with one start goes on as the first of many.
        self._checkpoints: dict[int, Checkpoint] = dict(resumed.starts or {0: resumed}) if resumed else {}
        self._outcomes: dict[int, _StartOutcome | Exception | None] = {}
        self._best_start = 0
        self._lock = threading.Lock()
        self._last_written = -np.inf

    def _follow_start(self, start: int) -> None:
        """Make one start's history and plans those of the whole search."""
        self._best_start = start
        if start in self._checkpoints:
            checkpoint = self._checkpoints[start]
            self.last_checkpoint = checkpoint._replace(starts=dict(self._checkpoints))
            self.monitor.history = list(checkpoint.history)
            self.monitor.best_plan = checkpoint.best_plan

    def _write_checkpoint(self) -> None:
        """Pass on the checkpoint of all starts, if there is one yet."""
        if self.last_checkpoint is not None:
            self._request.report(self.last_checkpoint._replace(starts=dict(self._checkpoints)))
            self._last_written = time.monotonic()

    def _receive_from_start(self, start: int, checkpoint: Checkpoint) -> None:
        """Keep a start's latest checkpoint, and follow the start that has found the best plan so far."""
        with self._lock:
            self._checkpoints[start] = checkpoint
            ranks = {key: min(map(rank_iteration, each.history)) for key, each in self._checkpoints.items()}
            self._follow_start(min(ranks, key=ranks.__getitem__))
            if time.monotonic() - self._last_written > _SECONDS_BETWEEN_CHECKPOINTS:
                self._write_checkpoint()
            done = f"{len(self._outcomes)} of {self._start_count} starts done"
            self._show(f"{done}; start {start + 1}: iteration {len(checkpoint.history) - 1}")

    def _run_starts(self) -> Iterable[_StartOutcome | Exception | None]:
        """Search from every starting plan, and yield the outcomes in order."""
        study = self._study
        executor = self._executor if self.ensemble is None else make_serial_executor()
        mailbox = executor.open_mailbox(self._receive_from_start)
        began = time.time() - (time.monotonic() - self.monitor.started)
        plans = [self._request.start, *draw_starting_plans(study.problem, self._start_count - 1)]
        jobs = [
            _StartJob(start, self._request.solver, plan, self._checkpoints.get(start), mailbox, began)
            for start, plan in enumerate(plans)
        ]
        if self.ensemble is not None:
            return (_search_from_start(study, None, job, self.ensemble) for job in jobs)
        simulate_history_with_progress(study, self._show)
        return executor.map(_search_from_start, study, [None] * len(jobs), jobs)

    def _list_finished(self) -> dict[int, _StartOutcome]:
        """Return the outcomes of the starts that have ended with a plan."""
        return {start: outcome for start, outcome in self._outcomes.items() if isinstance(outcome, _StartOutcome)}

    def _collect_outcomes(self) -> None:
        """Run all starts and keep their outcomes, with the large first guesses of the best one alone."""
        try:
            for start, outcome in enumerate(self._run_starts()):
                self._outcomes[start] = outcome
                finished = self._list_finished()
                for other in sorted(finished, key=lambda key: finished[key].rank)[1:]:
                    self._outcomes[other] = finished[other]._replace(first_guesses=None)
        finally:
            with self._lock:
                self._write_checkpoint()

    def _simulate_outdated(self) -> None:
        """Simulate again the plans of the starts that ended before a realisation was dropped, so that all compare."""
        for start, outcome in self._list_finished().items():
            if outcome.dropped_count < self.count_dropped():
                solver_result = SolverResult(outcome.solver_result.plan, False, "realisations were dropped afterwards")
                simulation = self.simulate(solver_result)
                self._outcomes[start] = outcome._replace(
                    solver_result=solver_result,
                    objective=simulation.objective,
                    violation=simulation.worst_violation.fraction,
                )

    def solve(self) -> SolverResult:
        """Search from every starting plan, and return the solver's result of the best start.

        Raises:
            ConvergenceError: The search has failed from every starting plan. The error is that of the first.
        """
        if self._request.finalise_only:
            return super().solve()
        self._collect_outcomes()
        self._simulate_outdated()
        finished = self._list_finished()
        if not finished:
            error = self._outcomes[0]
            raise error if isinstance(error, ConvergenceError) else ConvergenceError(str(error))
        self._follow_start(min(finished, key=lambda start: finished[start].rank))
        self._write_checkpoint()
        best = finished[self._best_start]
        self.monitor.run_counts = sum((outcome.run_counts for outcome in finished.values()), Counter())
        self.monitor.keep_first_guesses(best.solver_result.plan, best.first_guesses)
        return best.solver_result

    def _summarise_start(self, start: int, best_plan: NDArray) -> StartSummary:
        """Return what the result says about one start, given the plan that the result reports."""
        problem = self._study.problem
        outcome = self._outcomes.get(start)
        checkpoint = self._checkpoints.get(start)
        if checkpoint is None:
            return StartSummary("failed" if isinstance(outcome, Exception) else "not run")
        first = checkpoint.history[0]
        summary = StartSummary("failed", first.objective, first.violation, len(checkpoint.history) - 1)
        if isinstance(outcome, Exception):
            return summary
        if outcome is None:
            status = "interrupted"
            objective, violation, *_ = min(checkpoint.history, key=rank_iteration)
            plan = expand_stage_plan(checkpoint.plan if checkpoint.best_plan is None else checkpoint.best_plan, problem)
        else:
            status = classify_plan(outcome.violation, is_optimal=outcome.solver_result.converged)
            objective = outcome.objective
            violation = outcome.violation
            plan = outcome.solver_result.plan
        spans = problem.get_control_field("upper") - problem.get_control_field("lower")
        shares = (plan - best_plan)[:, spans > 0] / spans[spans > 0]
        distance = np.sqrt(np.average(np.mean(shares**2, 1), weights=problem.period_lengths)) if shares.size else 0.0
        return summary._replace(status=status, objective=objective, violation=violation, distance=float(distance))

    def finish(self, solver_result: SolverResult, start_simulation: PlanSimulation | None) -> xr.Dataset:
        """Return the complete result of the best start, with a summary of every start."""
        result = super().finish(solver_result, start_simulation)
        summaries = [self._summarise_start(start, solver_result.plan) for start in range(self._start_count)]
        starts = make_start_dataset(summaries, self._best_start)
        return result.merge(starts).assign_attrs(result.attrs | starts.attrs)
