"""Simulating and optimising."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import wraps
from pathlib import Path
from typing import ParamSpec

import scipy.linalg  # noqa: F401  (loads the BLAS that JAX uses, so that its threads can be limited)
import xarray as xr
from threadpoolctl import threadpool_limits

from reservoir import ConvergenceError
from resopt.api.model import Model
from resopt.api.notebook import as_result
from resopt.api.studies import AnyStudy
from resopt.api.wrapper import unwrap
from resopt.core.errors import InputError, Interrupted, SimulationError
from resopt.core.file_lock import exclusive
from resopt.core.mmap_guard import make_room
from resopt.core.progress import Show, display
from resopt.longterm import (
    Batch,
    Errand,
    Journal,
    check_solvable,
    fingerprint,
    optimize_study,
    read_earlier_plan,
    remedy,
    simulate_study,
)
from resopt.parallel import Pool, open_pool
from resopt.problem import ModelData
from resopt.steady_state import steady_state
from resopt.study import LongTermStudyData, NetworkStudyData, PlantStudyData, StudyData, build_longterm_study

Arguments = ParamSpec("Arguments")
_NOT_RESUMED = "only a long-horizon search can be resumed"
_NOT_STARTED = "only a long-horizon search can start from an earlier result"


def _giving_result(run: Callable[Arguments, xr.Dataset]) -> Callable[Arguments, xr.Dataset]:
    @wraps(run)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> xr.Dataset:
        make_room()
        try:
            return as_result(run(*arguments, **keywords))
        except Interrupted as interrupt:
            interrupt.result = as_result(interrupt.result)
            raise

    return wrapped


def _check_workers(workers: int | None) -> None:
    if workers is not None and (isinstance(workers, bool) or not hasattr(workers, "__index__") or workers < 1):
        raise InputError(f"workers is {workers!r}; give a whole number from 1")


@contextmanager
def _running(
    study: LongTermStudyData, workers: int | None, scheduler: str | None, *, progress: bool
) -> Iterator[tuple[Pool, Show]]:
    count = len(study.ensemble.models) if study.ensemble else len(study.cases)
    if workers is not None and scheduler is not None:
        raise InputError("workers start a cluster here, and a scheduler has its own; give one of the two")
    _check_workers(workers)
    if not count and (workers, scheduler) != (None, None):
        raise InputError(
            "workers share out realisations or cases, and there are none; run without, or add an [ensemble]"
        )
    # Idle BLAS threads spin and take the cores from XLA, which measures twice as slow.
    with threadpool_limits(1, "blas"), display(enabled=progress) as show:
        show("compiling" if (workers, scheduler) == (None, None) else "waiting for workers")
        with open_pool(study.problem, count, workers, scheduler) as pool:
            yield pool, show


@_giving_result
def simulate(
    source: Model | AnyStudy,
    *,
    progress: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Simulate a model's own schedule, a study's starting plan with its network, prices and limits, or a network.

    Plants are run as in current practice.
    A study is simulated on exactly its steps, as it is optimised, in every realisation and every case of a sweep.
    For `workers` and `scheduler`, see `optimize`. Raises `SimulationError` if a step does not converge, or a
    network has no steady state.
    """
    return simulate_contents(unwrap(source), progress=progress, workers=workers, scheduler=scheduler)


def simulate_contents(
    source: ModelData | StudyData, *, progress: bool, workers: int | None, scheduler: str | None
) -> xr.Dataset:
    if isinstance(source, NetworkStudyData | PlantStudyData) and (workers, scheduler) != (None, None):
        raise InputError("workers share out realisations or cases, and this study has none; run without")
    if isinstance(source, NetworkStudyData):
        return steady_state(source)
    if isinstance(source, PlantStudyData):
        from resopt.plants import optimize_plants

        with display(enabled=progress) as show:
            return optimize_plants(source, None, show, swings=False)
    study = source if isinstance(source, LongTermStudyData) else build_longterm_study(source, {})
    try:
        with _running(study, workers, scheduler, progress=progress) as (pool, show):
            if study.cases:
                return Batch(study).run(pool, show)
            return simulate_study(study, pool, show, as_deck=study is not source)
    except ConvergenceError as error:
        cause = remedy(error, study, "check the tables and the wells' limits")
        raise SimulationError(f"{study.model.source}: {cause}") from None


def check_optimizable(study: StudyData, solver: str | None, *, resume: bool) -> None:
    """Raises `InputError` if `optimize` would."""
    if isinstance(study, LongTermStudyData):
        if not study.cases:
            check_solvable(study, solver)
        return
    if resume:
        raise InputError(f"{study.source}: {_NOT_RESUMED}; run without")
    # The solvers of these are slow to import.
    if isinstance(study, NetworkStudyData):
        from resopt.daily import method_of

        method_of(study, solver)
    else:
        from resopt.plants import plant_method

        plant_method(study, solver)


def _optimize_steady(
    study: NetworkStudyData | PlantStudyData, solver: str | None, workers: int | None, show: Show
) -> xr.Dataset:
    if isinstance(study, NetworkStudyData):
        from resopt.daily import optimize_daily

        return optimize_daily(study, solver, workers, show)
    from resopt.plants import optimize_plants

    if workers is not None:
        raise InputError(f"{study.source}: plants are solved in this process; run without workers")
    return optimize_plants(study, solver, show)


@_giving_result
def optimize(
    study: AnyStudy,
    *,
    solver: str | None = None,
    start: xr.Dataset | str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Find the study's best plan. See `attrs["status"]` of the result: optimal, feasible, infeasible or failed.

    `solver` overrides the study's. `start` is an earlier result, or the path of its folder, whose plan a long-horizon
    search starts from; prices, limits and periods may have changed since. The file `checkpoint` is rewritten at every
    iteration, and with `resume` the search goes on from it. After Ctrl-C, the `KeyboardInterrupt` has the best plan so
    far as its `result`.

    Realisations and cases use this process's cores or devices; or so many Dask `workers` on this machine; or the Dask
    cluster at the address `scheduler`. A daily study's clusters use so many `workers`, by default one for each core.
    """
    return optimize_contents(
        unwrap(study),
        solver=solver,
        start=start,
        checkpoint=checkpoint,
        resume=resume,
        progress=progress,
        workers=workers,
        scheduler=scheduler,
    )


def optimize_contents(
    study: StudyData,
    *,
    solver: str | None,
    start: xr.Dataset | str | os.PathLike[str] | None,
    checkpoint: str | os.PathLike[str] | None,
    resume: bool,
    progress: bool,
    workers: int | None,
    scheduler: str | None,
) -> xr.Dataset:
    if isinstance(study, NetworkStudyData | PlantStudyData):
        if resume or checkpoint is not None or scheduler is not None:
            raise InputError(f"{study.source}: {_NOT_RESUMED}, or takes a checkpoint or a scheduler; run without")
        if start is not None:
            raise InputError(f"{study.source}: {_NOT_STARTED}; run without")
        _check_workers(workers)
        with threadpool_limits(1, "blas"), display(enabled=progress) as show:
            return _optimize_steady(study, solver, workers, show)
    if not isinstance(study, LongTermStudyData):
        raise InputError(f"optimize needs a Study, not {type(study).__name__}; build one, or use load_study")
    if resume and checkpoint is None:
        raise InputError("there is no checkpoint to resume from; give its path as checkpoint")
    path = Path(checkpoint) if checkpoint else None
    if path and path.exists() and any(file.exists() and path.samefile(file) for file in study.inputs) and not resume:
        raise InputError(f"{path}: is an input, and the checkpoint would replace it; choose another name")
    earlier = None if start is None else read_earlier_plan(start)
    with exclusive(path) if path else nullcontext():
        if study.cases:
            (batch := Batch(study)).prepare(solver, path, earlier, resume=resume)
        else:
            name = check_solvable(study, solver)
            journal = Journal(path, fingerprint(study, name)) if path else None
            report = journal.write if journal else lambda _: None
            resumed = journal.read() if journal and resume else None
            errand = Errand(name, resumed, report, start=None if earlier is None else earlier.on_periods_of(study))
        with _running(study, workers, scheduler, progress=progress) as (pool, show):
            return batch.run(pool, show) if study.cases else optimize_study(study, errand, pool, show)
