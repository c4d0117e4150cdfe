"""Every case of a sweep."""

import hashlib
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from reservoir import ConvergenceError, Layout
from resopt.core.errors import InputError, Interrupted
from resopt.core.mmap_guard import make_room
from resopt.core.progress import Show, quiet
from resopt.longterm.checkpoint import Journal
from resopt.longterm.final_simulation import stamped
from resopt.longterm.fingerprints import fingerprint
from resopt.longterm.optimize import Errand, check_solvable, failure, optimize_study, remedy, simulate_study
from resopt.longterm.warm_start import EarlierPlan
from resopt.parallel import Mailbox, Pool
from resopt.problem import Checkpoint
from resopt.results import sweep
from resopt.study import LongTermStudyData, described


class _Job(NamedTuple):
    """Without a solver, the case is only simulated."""

    case: int
    solver: str | None = None
    resumed: Checkpoint | None = None
    mailbox: Mailbox | None = None
    wind_up: bool = False
    start: NDArray | None = None


def _run_case(study: LongTermStudyData, _: None, job: _Job, pool: Pool | None = None, show: Show = quiet) -> xr.Dataset:
    make_room()
    case, pool = study.sweep_case(job.case), pool or Pool(Layout(1))
    if job.solver is None or job.mailbox is None:
        try:
            result = simulate_study(case, pool, show)
        except ConvergenceError as error:
            result = failure(case, remedy(error, case, "check the tables and the wells' limits"))
    else:
        resumed, report = job.mailbox.last(job.case) or job.resumed, partial(job.mailbox.send, job.case)
        result = optimize_study(case, Errand(job.solver, resumed, report, job.wind_up, job.start), pool, show)
    return _without_cells(result)


def _without_cells(result: xr.Dataset) -> xr.Dataset:
    return result.drop_dims(["state_time", "i", "j", "k"], errors="ignore")


class Batch:
    """The cases run side by side; or in turn, if each has an ensemble to share out."""

    def __init__(self, study: LongTermStudyData) -> None:
        self._study, self._started, self._count = study, time.monotonic(), len(study.cases)
        self._results: dict[int, xr.Dataset] = {}
        self._solvers: list[str] = []
        self._journals: dict[int, Journal] = {}
        self._reached: dict[int, Checkpoint] = {}
        self._starts: dict[int, NDArray] = {}

    def prepare(
        self, solver: str | None, checkpoint: Path | None, earlier: EarlierPlan | None, *, resume: bool
    ) -> None:
        """For optimising. `checkpoint` stands for the whole batch, and each case has a file in a folder beside it."""
        study = self._study
        if solver is not None and any("solver.name" in case for case in study.cases):
            raise InputError(f"{study.source}: the sweep chooses the solvers; do not name one as well")
        self._solvers = [check_solvable(study.sweep_case(index), solver) for index in range(self._count)]
        if earlier is not None:
            self._starts = {index: earlier.on_periods_of(study.sweep_case(index)) for index in range(self._count)}
        if checkpoint is None:
            return
        journal, folder = Journal(checkpoint, fingerprint(study, "")), checkpoint.with_name(f"{checkpoint.stem}-cases")
        if resume:
            journal.read()
        journal.write(Checkpoint(0, study.problem.start, np.zeros(0), []))
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be made ({error.strerror}); choose another place") from None
        for index, case in enumerate(study.cases):
            known = fingerprint(study.sweep_case(index), self._solvers[index])
            path = folder / f"{hashlib.sha256(repr((*known, described(case))).encode()).hexdigest()[:16]}.npz"
            self._journals[index] = Journal(path, known)
            if resume and path.exists():
                self._reached[index] = self._journals[index].read()

    def _receive(self, index: int, reached: Checkpoint) -> None:
        self._reached[index] = reached
        if self._journals:
            self._journals[index].write(reached)

    def _run(self, cases: Iterable[int], pool: Pool, show: Show, *, wind_up: bool = False) -> None:
        study, in_turn = self._study, self._study.ensemble is not None

        def receive(index: int, reached: Checkpoint) -> None:
            self._receive(index, reached)
            show(f"{len(self._results)} of {self._count} done; case {index + 1}: iteration {len(reached.history) - 1}")

        jobs = [_Job(index) for index in cases]
        if self._solvers:
            mailbox = (Pool(Layout(1)) if in_turn else pool).mailbox(self._receive if in_turn else receive)
            jobs = [
                _Job(i, self._solvers[i], self._reached.get(i), mailbox, wind_up, self._starts.get(i)) for i, *_ in jobs
            ]
        if in_turn:
            results: Iterable[Any] = (
                _run_case(study, None, job, pool, lambda text, job=job: show(f"case {job.case + 1}: {text}"))  # type: ignore[misc]
                for job in jobs
            )
        else:
            results = pool.map(_run_case, study, [None] * len(jobs), jobs)
        for job, result in zip(jobs, results, strict=True):
            self._results[job.case] = failure(study, str(result)) if isinstance(result, Exception) else result
            show(f"{len(self._results)} of {self._count} cases done")

    def run(self, pool: Pool, show: Show) -> xr.Dataset:
        """Ctrl-C is passed on as `Interrupted`, with what every case has reached."""
        try:
            self._run(range(self._count), pool, show)
        except KeyboardInterrupt as interrupt:
            if isinstance(interrupt, Interrupted):
                self._results[len(self._results)] = _without_cells(interrupt.result)
            if not (self._results or self._reached):
                raise
            show("interrupted; simulating the best plans so far")
            self._run(sorted(set(self._reached) - set(self._results)), pool, show, wind_up=True)
            raise Interrupted(self._gathered()) from None
        return self._gathered()

    def _gathered(self) -> xr.Dataset:
        study = self._study
        results = [self._results.get(i, failure(study, "interrupted before it began")) for i in range(self._count)]
        told = {text for model in study.models for text in model.warnings}
        remarks = [
            f"case {number}: {text}"
            for number, result in enumerate(results, 1)
            for text in result.attrs.get("warnings", "").splitlines()
            if text not in told
        ]
        batch = sweep.gather(study.cases, results)
        return stamped(batch, study, self._started, remarks, **sweep.verdict(batch))
