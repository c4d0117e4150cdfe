"""The workflows that run the reservoir simulator: those of a long-term study and of a model alone."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

import xarray as xr
from jax.typing import ArrayLike
from threadpoolctl import threadpool_limits

from reservoir import ConvergenceError
from resopt.api.evaluate import evaluate_longterm_study
from resopt.api.workflow_base import GivenControls, RunOptions, StudyWorkflow, Workflow
from resopt.core.errors import InputError, SimulationError
from resopt.core.file_lock import lock_exclusively
from resopt.core.progress import ShowProgress
from resopt.longterm import (
    CheckpointFile,
    EarlierPlan,
    IncompleteRunError,
    SolveRequest,
    SweepRunner,
    build_incomplete_result,
    check_solvable,
    compute_fingerprint,
    describe_simulation_failure,
    optimize_study,
    read_earlier_plan,
    simulate_study,
)
from resopt.parallel import Executor, open_executor
from resopt.problem import ModelData, Outcome
from resopt.study import LongTermStudyData, build_longterm_study


@contextmanager
def _start_executor(study: LongTermStudyData, options: RunOptions, show: ShowProgress) -> Iterator[Executor]:
    """Yield the executor that runs a study's realisations, sweep cases or starts, with BLAS limited to one thread.

    Raises:
        InputError: `workers` or `scheduler` is invalid, or the study has nothing to share out.
    """
    task_count = len(study.ensemble.models) if study.ensemble else len(study.sweep_cases)
    if not task_count and study.settings.solver.starts > 1:
        task_count = study.settings.solver.starts
    if options.workers is not None and options.scheduler is not None:
        raise InputError("workers start a cluster here, and a scheduler has its own; give one of the two")
    options.check_worker_count()
    if options.is_distributed and not task_count:
        raise InputError(
            "workers share out realisations, sweep cases or starts, and there are none; leave out workers and"
            " scheduler, or add an [ensemble], a [sweep] or starts in [solver]"
        )
    # Idle BLAS threads spin and take the cores from XLA, which measures twice as slow.
    with threadpool_limits(1, "blas"):
        show("waiting for workers" if options.is_distributed else "compiling")
        with open_executor(study.problem, task_count, options.workers, options.scheduler) as executor:
            yield executor


def _simulate_reservoir(
    study: LongTermStudyData, options: RunOptions, show: ShowProgress, *, is_bare_model: bool
) -> xr.Dataset:
    """Simulate a study's starting plan, in every realisation and every sweep case.

    The report steps of a bare model are divided into time steps as a deck's are. A study keeps exactly its own steps.

    Raises:
        SimulationError: A time step does not converge.
    """
    try:
        with _start_executor(study, options, show) as executor:
            if study.sweep_cases:
                return SweepRunner(study).run(executor, show)
            return simulate_study(study, executor, show, as_deck=is_bare_model)
    except ConvergenceError as error:
        cause = describe_simulation_failure(error, study, "check the tables and the wells' limits")
        failure = SimulationError(f"{study.model.source}: {cause}")
        if isinstance(error, IncompleteRunError):
            failure.result = build_incomplete_result(study, error)
        raise failure from None


def _optimize_reservoir(
    study: LongTermStudyData,
    options: RunOptions,
    checkpoint: Path | None,
    earlier_plan: EarlierPlan | None,
    show: ShowProgress,
) -> xr.Dataset:
    """Optimise a study or each case of its sweep, from an earlier plan or a checkpoint if there is one."""
    if study.sweep_cases:
        sweep = SweepRunner(study)
        sweep.prepare(options.solver, checkpoint, earlier_plan, resume=options.resume)
        with _start_executor(study, options, show) as executor:
            return sweep.run(executor, show)

    solver_name = check_solvable(study, options.solver)
    checkpoint_file = CheckpointFile(checkpoint, compute_fingerprint(study, solver_name)) if checkpoint else None
    write_checkpoint = checkpoint_file.write if checkpoint_file else lambda _: None
    resumed = checkpoint_file.read() if checkpoint_file and options.resume else None
    start = None if earlier_plan is None else earlier_plan.build_starting_plan(study)
    request = SolveRequest(solver_name, resumed, write_checkpoint, start=start)
    with _start_executor(study, options, show) as executor:
        return optimize_study(study, request, executor, show)


class ModelWorkflow(Workflow):
    """The operations on a reservoir model without a study, which can only be simulated on its own schedule."""

    public_name = "Model"

    def __init__(self, model: ModelData) -> None:
        self._model = model

    @property
    def source(self) -> str:
        """The path of the deck, or a name for a model that has none."""
        return self._model.source

    @property
    def input_files(self) -> Collection[Path]:
        """The deck and the files that the deck includes."""
        return self._model.files

    @property
    def deck_warnings(self) -> Sequence[str]:
        """The warnings that were issued while the deck was read."""
        return self._model.warnings

    def simulate(self, options: RunOptions, show: ShowProgress) -> xr.Dataset:
        """Simulate the model's own schedule, as a study with no prices, controls or limits."""
        study = build_longterm_study(self._model, {})
        return study.run_on_enough_phases(lambda each: _simulate_reservoir(each, options, show, is_bare_model=True))


class LongTermWorkflow(StudyWorkflow[LongTermStudyData]):
    """The operations on a long-term study of a reservoir, with any ensemble or sweep."""

    public_name = "Study"
    is_resumable = True

    @property
    def deck_warnings(self) -> Sequence[str]:
        """The warnings that were issued while the decks of the model and of its realisations were read."""
        return [text for model in self._study.models for text in model.warnings]

    @property
    def study_warnings(self) -> Sequence[str]:
        """The warnings about the study's own tables, such as a control that replaces recorded history."""
        return self._study.warnings

    def simulate(self, options: RunOptions, show: ShowProgress) -> xr.Dataset:
        """Simulate the starting plan on the study's steps, with the study's network, prices and limits."""
        return self._study.run_on_enough_phases(
            lambda each: _simulate_reservoir(each, options, show, is_bare_model=False)
        )

    def check_optimizable(self, options: RunOptions) -> None:
        """Raise `InputError` if the solver cannot take the study. A sweep's cases are checked only later."""
        if not self._study.sweep_cases:
            check_solvable(self._study, options.solver)

    def optimize(self, options: RunOptions, show: ShowProgress) -> xr.Dataset:
        """Optimise the study or each case of its sweep, and hold a lock on the checkpoint file meanwhile."""
        checkpoint = self._validate_checkpoint_path(options)
        earlier_plan = None if options.start is None else read_earlier_plan(options.start)
        with lock_exclusively(checkpoint) if checkpoint else nullcontext():
            return self._study.choose_phases_for_search().run_on_enough_phases(
                lambda study: _optimize_reservoir(study, options, checkpoint, earlier_plan, show)
            )

    def evaluate(self, controls: GivenControls, porosity: ArrayLike | None, permeability: ArrayLike | None) -> Outcome:
        """Simulate a plan differentiably, on the model's rock or on the given one, and return the outcome."""
        return evaluate_longterm_study(self._study, controls, porosity, permeability)

    def require_longterm_study(self) -> LongTermStudyData:
        """Return the study's internal data, since a long-term study can be verified."""
        return self._study

    def _validate_checkpoint_path(self, options: RunOptions) -> Path | None:
        """Return the path of the checkpoint file, or None if the run is to have no checkpoint.

        Raises:
            InputError: `resume` comes without a checkpoint, or the checkpoint would replace one of the study's inputs.
        """
        if options.resume and options.checkpoint is None:
            raise InputError("there is no checkpoint to resume from; give its path as checkpoint")
        if not options.checkpoint:
            return None
        path = Path(options.checkpoint)
        is_input = path.exists() and any(file.exists() and path.samefile(file) for file in self.input_files)
        if is_input and not options.resume:
            raise InputError(f"{path}: is an input, and the checkpoint would replace it; choose another name")
        return path
