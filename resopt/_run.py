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
from resopt._batch import Batch
from resopt._display import as_result
from resopt._errors import InputError, Interrupted, SimulationError
from resopt._mappings import make_room
from resopt._model import Model
from resopt._progress import Show, display
from resopt._search import Errand, check_solvable, optimize_study, remedy, simulate_study
from resopt.control._pool import Pool, open_pool
from resopt.daily._steady import steady_state
from resopt.io._checkpoint import Journal
from resopt.io._earlier_plan import read_earlier_plan
from resopt.io._fingerprint import fingerprint
from resopt.io._lock import exclusive
from resopt.io.network._study import NetworkStudy
from resopt.io.plants._study import PlantStudy
from resopt.io.study._file import AnyStudy
from resopt.io.study._study import Study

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
    study: Study, workers: int | None, scheduler: str | None, *, progress: bool
) -> Iterator[tuple[Pool, Show]]:
    count = len(study._ensemble.models) if study._ensemble else len(study._cases)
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
        with open_pool(study._problem, count, workers, scheduler) as pool:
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
    if isinstance(source, NetworkStudy | PlantStudy) and (workers, scheduler) != (None, None):
        raise InputError("workers share out realisations or cases, and this study has none; run without")
    if isinstance(source, NetworkStudy):
        return steady_state(source)
    if isinstance(source, PlantStudy):
        from resopt.daily.plants._optimize import optimize_plants

        with display(enabled=progress) as show:
            return optimize_plants(source, None, show, swings=False)
    study = source if isinstance(source, Study) else Study(source)
    try:
        with _running(study, workers, scheduler, progress=progress) as (pool, show):
            if study._cases:
                return Batch(study).run(pool, show)
            return simulate_study(study, pool, show, as_deck=study is not source)
    except ConvergenceError as error:
        cause = remedy(error, study, "check the tables and the wells' limits")
        raise SimulationError(f"{study.model.source}: {cause}") from None


def check_optimizable(study: AnyStudy, solver: str | None, *, resume: bool) -> None:
    """Raises `InputError` if `optimize` would."""
    if isinstance(study, Study):
        if not study._cases:
            check_solvable(study, solver)
        return
    if resume:
        raise InputError(f"{study._source}: {_NOT_RESUMED}; run without")
    # The solvers of these are slow to import.
    if isinstance(study, NetworkStudy):
        from resopt.daily._method import method_of

        method_of(study, solver)
    else:
        from resopt.daily.plants._optimize import plant_method

        plant_method(study, solver)


def _optimize_steady(
    study: NetworkStudy | PlantStudy, solver: str | None, workers: int | None, show: Show
) -> xr.Dataset:
    if isinstance(study, NetworkStudy):
        from resopt.daily._optimize import optimize_daily

        return optimize_daily(study, solver, workers, show)
    from resopt.daily.plants._optimize import optimize_plants

    if workers is not None:
        raise InputError(f"{study._source}: plants are solved in this process; run without workers")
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
    if isinstance(study, NetworkStudy | PlantStudy):
        if resume or checkpoint is not None or scheduler is not None:
            raise InputError(f"{study._source}: {_NOT_RESUMED}, or takes a checkpoint or a scheduler; run without")
        if start is not None:
            raise InputError(f"{study._source}: {_NOT_STARTED}; run without")
        _check_workers(workers)
        with threadpool_limits(1, "blas"), display(enabled=progress) as show:
            return _optimize_steady(study, solver, workers, show)
    if not isinstance(study, Study):
        raise InputError(f"optimize needs a Study, not {type(study).__name__}; build one, or use load_study")
    if resume and checkpoint is None:
        raise InputError("there is no checkpoint to resume from; give its path as checkpoint")
    path = Path(checkpoint) if checkpoint else None
    if path and path.exists() and any(file.exists() and path.samefile(file) for file in study._inputs) and not resume:
        raise InputError(f"{path}: is an input, and the checkpoint would replace it; choose another name")
    earlier = None if start is None else read_earlier_plan(start)
    with exclusive(path) if path else nullcontext():
        if study._cases:
            (batch := Batch(study)).prepare(solver, path, earlier, resume=resume)
        else:
            name = check_solvable(study, solver)
            journal = Journal(path, fingerprint(study, name)) if path else None
            report = journal.write if journal else lambda _: None
            resumed = journal.read() if journal and resume else None
            errand = Errand(name, resumed, report, start=None if earlier is None else earlier.on_periods_of(study))
        with _running(study, workers, scheduler, progress=progress) as (pool, show):
            return batch.run(pool, show) if study._cases else optimize_study(study, errand, pool, show)
