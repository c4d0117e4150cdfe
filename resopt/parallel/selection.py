"""The choice of an executor for a study: this process, Dask workers on this machine, or the user's Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from resopt.core.errors import InputError
from resopt.parallel.executor import Executor, SimulationSize, choose_layout, count_cores
from resopt.problem import ControlProblem


@contextmanager
def open_executor(
    problem: ControlProblem, count: int, workers: int | None, scheduler: str | None
) -> Iterator[Executor]:
    """Open an executor for the realisations or sweep cases of a study, and close it when the context ends.

    Without `workers` or `scheduler`, the executor uses this process's cores or devices.

    Args:
        problem: A problem of the size of those to be run, from which the memory of one run is estimated.
        count: The number of realisations or sweep cases.
        workers: The number of Dask workers to start on this machine.
        scheduler: The address of the scheduler of a running Dask cluster.

    Raises:
        InputError: Dask is not installed, the scheduler cannot be reached, or the cluster has another resopt.
    """
    size = SimulationSize(cells=len(problem.reservoir.layout.is_active), steps=len(problem.time))
    if workers is None and scheduler is None:
        yield Executor(choose_layout(size.cells, size.steps, count, count_cores()))
        return
    try:
        # Dask is optional, and slow to import.
        from resopt.parallel.dask_executor import open_dask_executor
    except ModuleNotFoundError as error:
        raise InputError(
            f'workers need {error.name}, which is not installed; in resopt\'s folder, run pip install ".[cluster]"'
        ) from None
    with open_dask_executor(size, count, workers, scheduler) as executor:
        yield executor
