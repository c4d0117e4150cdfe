"""Simulating or optimising every case of a parameter sweep over a long-term study."""

import hashlib
import time
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from reservoir import ConvergenceError
from resopt.core.errors import InputError, Interrupted
from resopt.core.mmap_guard import clear_caches_if_needed
from resopt.core.progress import ShowProgress, show_nothing
from resopt.longterm.checkpoint import CheckpointFile
from resopt.longterm.final_simulation import add_result_attributes
from resopt.longterm.fingerprints import compute_fingerprint
from resopt.longterm.optimize import (
    build_failed_result,
    check_solvable,
    describe_simulation_failure,
    optimize_study,
    simulate_study,
)
from resopt.longterm.search import SolveRequest
from resopt.longterm.warm_start import EarlierPlan
from resopt.parallel import Executor, Mailbox, WorkerLostError, make_serial_executor
from resopt.problem import Checkpoint
from resopt.results import combine_sweep_cases, compute_sweep_attrs
from resopt.study import LongTermStudyData, describe_sweep_case

_FILE_NAME_DIGITS = 16
"""The number of hexadecimal digits of the digest that names a case's checkpoint file. Stored sweeps depend on it."""


class _CaseJob(NamedTuple):
    """The instructions for running one sweep case, which may be sent to a worker."""

    case: int
    """The index of the sweep case, from zero."""
    solver: str | None = None
    """The solver's name. Without a solver, the case is only simulated."""
    resumed: Checkpoint | None = None
    """The checkpoint to resume from."""
    mailbox: Mailbox | None = None
    """The channel that takes each iteration's checkpoint to the main process."""
    finalise_only: bool = False
    """Whether to search no further, and only make a result of the checkpoint's best plan."""
    start: NDArray | None = None
    """A plan from an earlier result, to start from in place of the case's own."""


def _drop_cell_states(result: xr.Dataset) -> xr.Dataset:
    """Return a result without the cells' states, which are too large to keep for every sweep case."""
    return result.drop_dims(["state_time", "i", "j", "k"], errors="ignore")


def _run_case(
    study: LongTermStudyData,
    _: None,
    job: _CaseJob,
    executor: Executor | None = None,
    show: ShowProgress = show_nothing,
) -> xr.Dataset:
    """Simulate or optimise one sweep case, and return its result without cell states. A failure is a result too.

    The first three arguments are those of an executor's task. `executor` runs the case's own realisations.
    """
    clear_caches_if_needed()
    case = study.build_sweep_case(job.case)
    executor = executor or make_serial_executor()
    if job.solver is None or job.mailbox is None:
        try:
            result = simulate_study(case, executor, show)
        except ConvergenceError as error:
            result = build_failed_result(
                case, describe_simulation_failure(error, case, "check the tables and the wells' limits")
            )
    else:
        request = SolveRequest(
            solver=job.solver,
            # A task that is repeated after its worker died goes on from the last checkpoint that it sent.
            resumed=job.mailbox.last(job.case) or job.resumed,
            report=partial(job.mailbox.send, job.case),
            finalise_only=job.finalise_only,
            start=job.start,
        )
        result = optimize_study(case, request, executor, show)
    return _drop_cell_states(result)


def _show_for_case(show: ShowProgress, index: int, text: str) -> None:
    """Show a line of progress with the number of its sweep case in front."""
    show(f"case {index + 1}: {text}")


class SweepRunner:
    """The runner of all cases of a sweep, which gathers their results into one dataset with a dimension "case".

    The cases are optimised if `prepare` has been called, and otherwise only simulated. They run in parallel, unless the
    study has an ensemble: then the cases run in turn, and each case's realisations run in parallel.
    """

    def __init__(self, study: LongTermStudyData) -> None:
        self._study = study
        self._started = time.monotonic()
        self._case_count = len(study.sweep_cases)
        self._solvers: list[str] = []
        # These are all by the index of the case.
        self._results: dict[int, xr.Dataset] = {}
        self._checkpoint_files: dict[int, CheckpointFile] = {}
        self._checkpoints: dict[int, Checkpoint] = {}
        self._starting_plans: dict[int, NDArray] = {}

    def prepare(
        self, solver: str | None, checkpoint: Path | None, earlier: EarlierPlan | None, *, resume: bool
    ) -> None:
        """Set the sweep up for optimisation: check every case's solver, and choose its starting point.

        Args:
            solver: The solver for all cases, or None for each case's own.
            checkpoint: The checkpoint file of the whole sweep. Each case has a file in the folder "<stem>-cases".
            earlier: The plan of an earlier result, from which every case starts.
            resume: Whether the cases that have a checkpoint go on from it.

        Raises:
            InputError: A case cannot be optimised, or the checkpoints cannot be read or written.
        """
        study = self._study
        if solver is not None and any("solver.name" in case for case in study.sweep_cases):
            raise InputError(f"{study.source}: the sweep chooses the solvers; do not name a solver as well")
        indices = range(self._case_count)
        self._solvers = [check_solvable(study.build_sweep_case(index), solver) for index in indices]
        if earlier is not None:
            self._starting_plans = {
                index: earlier.build_starting_plan(study.build_sweep_case(index)) for index in indices
            }
        if checkpoint is not None:
            self._open_checkpoint_files(checkpoint, resume=resume)

    def _open_checkpoint_files(self, path: Path, *, resume: bool) -> None:
        """Write the sweep's own checkpoint, which only identifies the study, and open a checkpoint for each case.

        A case's file is named by a digest of the case, so a resumed sweep finds it after cases are added or removed.
        """
        study = self._study
        sweep_file = CheckpointFile(path, compute_fingerprint(study, ""))
        if resume:
            sweep_file.read()
        sweep_file.write(Checkpoint(stage=0, plan=study.problem.start, multipliers=np.zeros(0), history=[]))
        folder = path.with_name(f"{path.stem}-cases")
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be made ({error.strerror}); choose another place") from None
        for index, case in enumerate(study.sweep_cases):
            digests = compute_fingerprint(study.build_sweep_case(index), self._solvers[index])
            identity = repr((digests.outline, digests.details, describe_sweep_case(case)))
            case_path = folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:_FILE_NAME_DIGITS]}.npz"
            self._checkpoint_files[index] = CheckpointFile(case_path, digests)
            if resume and case_path.exists():
                self._checkpoints[index] = self._checkpoint_files[index].read()

    def store_checkpoint(self, index: int, checkpoint: Checkpoint) -> None:
        """Keep the latest checkpoint of the sweep case with this index, and write it to the case's file if any."""
        self._checkpoints[index] = checkpoint
        if self._checkpoint_files:
            self._checkpoint_files[index].write(checkpoint)

    def _open_mailbox(self, executor: Executor, show: ShowProgress) -> Mailbox:
        """Return the channel through which the cases send their checkpoints to this runner."""
        if self._study.ensemble is not None:
            # The cases run in this process, and show their own progress.
            return make_serial_executor().open_mailbox(self.store_checkpoint)

        def store_and_show(index: int, checkpoint: Checkpoint) -> None:
            self.store_checkpoint(index, checkpoint)
            iteration = len(checkpoint.history) - 1
            show(f"{len(self._results)} of {self._case_count} done; case {index + 1}: iteration {iteration}")

        return executor.open_mailbox(store_and_show)

    def _make_jobs(
        self, indices: Iterable[int], executor: Executor, show: ShowProgress, *, finalise_only: bool
    ) -> list[_CaseJob]:
        """Return a job for each of the sweep cases with these indices."""
        if not self._solvers:
            return [_CaseJob(index) for index in indices]
        mailbox = self._open_mailbox(executor, show)
        return [
            _CaseJob(
                case=index,
                solver=self._solvers[index],
                resumed=self._checkpoints.get(index),
                mailbox=mailbox,
                finalise_only=finalise_only,
                start=self._starting_plans.get(index),
            )
            for index in indices
        ]

    def _run_cases(
        self, indices: Iterable[int], executor: Executor, show: ShowProgress, *, finalise_only: bool = False
    ) -> None:
        """Run the sweep cases with these indices, and keep each result as it arrives."""
        study = self._study
        jobs = self._make_jobs(indices, executor, show, finalise_only=finalise_only)
        results: Iterator[xr.Dataset | WorkerLostError]
        if study.ensemble is None:
            results = executor.map(_run_case, study, [None] * len(jobs), jobs)
        else:
            results = (_run_case(study, None, job, executor, partial(_show_for_case, show, job.case)) for job in jobs)
        for job, result in zip(jobs, results, strict=True):
            if isinstance(result, Exception):
                self._results[job.case] = build_failed_result(study, str(result))
            else:
                self._results[job.case] = result
            show(f"{len(self._results)} of {self._case_count} cases done")

    def run(self, executor: Executor, show: ShowProgress) -> xr.Dataset:
        """Run all sweep cases, and return the sweep's result.

        Raises:
            Interrupted: Ctrl-C ended the sweep. The exception holds a result with the best plan so far of every case.
            KeyboardInterrupt: Ctrl-C came before any case had a plan to report.
        """
        try:
            self._run_cases(range(self._case_count), executor, show)
        except KeyboardInterrupt as interrupt:
            if isinstance(interrupt, Interrupted):
                # Results arrive in order, so the interrupted case is the first that has none.
                self._results[len(self._results)] = _drop_cell_states(interrupt.result)
            if not (self._results or self._checkpoints):
                raise
            show("interrupted; simulating the best plans so far")
            unfinished = sorted(set(self._checkpoints) - set(self._results))
            self._run_cases(unfinished, executor, show, finalise_only=True)
            raise Interrupted(self._gather_results()) from None
        return self._gather_results()

    def _gather_results(self) -> xr.Dataset:
        """Return the results of all cases as one dataset, in which a case that never ran counts as failed."""
        study = self._study
        results = [
            self._results.get(index, build_failed_result(study, "interrupted before it began"))
            for index in range(self._case_count)
        ]
        # The warnings on the deck are the same in every case, and the sweep's result lists them once.
        model_warnings = {text for model in study.models for text in model.warnings}
        warnings = [
            f"case {number}: {text}"
            for number, result in enumerate(results, 1)
            for text in result.attrs.get("warnings", "").splitlines()
            if text not in model_warnings
        ]
        gathered = combine_sweep_cases(study.sweep_cases, results)
        return add_result_attributes(gathered, study, self._started, warnings, **compute_sweep_attrs(gathered))
