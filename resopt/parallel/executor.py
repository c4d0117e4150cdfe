"""The executor that runs realisations, sweep cases or starts in this process, and the runs that fit at once."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import jax

import reservoir
from reservoir import BatchLayout
from resopt.core.memory import available_memory

TaskResult = TypeVar("TaskResult")

_WORKING_BYTES_PER_CELL = 2600
"""The working memory of a forward or an adjoint run, for each grid cell."""
_WORKING_BYTES_PER_RUN = 2**26
"""An allowance for the working memory of a run that does not grow with the grid."""
_DEVICE_BYTES_PER_RUN = 2**22
"""The part of that allowance that a member of a batch needs on a GPU, mostly for its coarsest pressure matrix."""
_MAX_BATCH = 512
"""The most members of one batch, each of which is driven by a thread of the host."""
_STATE_BYTES_PER_CELL = 16
"""The memory that the adjoint stores for each cell and report step: a pressure and a saturation in double precision."""
_MEMORY_FRACTION = 0.6
"""The fraction of the available memory that the runs may plan to use. The rest allows for errors in the estimate."""


class SimulationSize(NamedTuple):
    """The dimensions of one simulation, from which its memory is estimated."""

    cells: int
    """The number of cells that the simulator stores."""
    steps: int
    """The number of report steps."""


class WorkerLostError(Exception):
    """The error that an executor returns, in place of a task's result, if every worker that ran the task died."""


class Mailbox(Protocol):
    """A channel through which running tasks send their progress, such as checkpoints, to the main process."""

    def send(self, key: int, value: Any) -> None:
        """Send a value to the main process. `key` identifies the task that sends it."""

    def last(self, key: int) -> Any:
        """Return the last value that an earlier attempt at the task `key` sent, or None if there is none."""


class Executor:
    """An executor that runs tasks on the cores or devices of this process. It is the base of the Dask executor too.

    Args:
        layout: The number of runs that are under way at once, and the devices that they share.
    """

    def __init__(self, layout: BatchLayout) -> None:
        self.layout = layout

    def map(
        self, task: Callable[[Any, Any, Any], TaskResult], shared: Any, items: Sequence, jobs: Sequence
    ) -> Iterator[TaskResult | WorkerLostError]:
        """Run `task(shared, item, job)` for each item and its job, and yield the results in order.

        Args:
            task: The function to run. It may be run more than once for an item, if a worker dies.
            shared: An argument that all calls have in common. It may be large, since workers receive it only once.
            items: A lasting argument for each call, such as a realisation's model. Workers receive each only once.
            jobs: A small argument for each call, such as a plan, which is sent every time.
        """
        pairs = list(zip(items, jobs, strict=True))
        return reservoir.run_batched(lambda pair: task(shared, *pair), pairs, self.layout)

    def resize(self, size: SimulationSize, count: int) -> "Executor":
        """Return the executor for `count` simulations of another size. Only a GPU's batches follow the size."""
        if not self.layout.devices or self.layout.devices[0].platform == "cpu":
            return self
        return Executor(choose_layout(size.cells, size.steps, count, 1))

    def open_mailbox(self, receive: Callable[[int, Any], None]) -> Mailbox:
        """Return a mailbox to put in the jobs of the next `map`.

        While that `map` runs, `receive(key, value)` is called in this process for each value that a task sends.
        """
        return _LocalMailbox(receive)


def make_serial_executor() -> Executor:
    """Return an executor that runs one task at a time in this process."""
    return Executor(BatchLayout(1))


class _LocalMailbox:
    """The mailbox of tasks that run in the main process, which calls the receiver directly."""

    def __init__(self, receive: Callable[[int, Any], None]) -> None:
        self._receive = receive

    def send(self, key: int, value: Any) -> None:
        """Pass a value to the receiver at once, in the calling thread."""
        self._receive(key, value)

    def last(self, key: int) -> Any:
        """Return None, since a task in the main process is never attempted twice."""
        return None


def count_cores() -> int:
    """Return the number of CPU cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def choose_layout(cells: int, steps: int, count: int, threads: int) -> BatchLayout:
    """Choose how many simulations run at once: as many as the cores or devices can use and the memory can hold.

    Args:
        cells: The number of grid cells of one simulation.
        steps: The number of report steps of one simulation.
        count: The number of simulations to run.
        threads: The largest number of threads to use on a CPU.
    """
    grid_bytes = _WORKING_BYTES_PER_CELL * cells + min(
        reservoir.DEFAULT_TAPE_BUDGET, _STATE_BYTES_PER_CELL * cells * steps
    )
    devices = tuple(jax.local_devices())[: max(count, 1)]
    if devices[0].platform == "cpu":
        # A single run stays in a core's cache and a batch does not, so on a CPU a batch gains nothing.
        max_runs = max(
            1, min(count, int(_MEMORY_FRACTION * available_memory() // (grid_bytes + _WORKING_BYTES_PER_RUN)))
        )
        return BatchLayout(min(threads, max_runs))
    device_bytes = _MEMORY_FRACTION * min((device.memory_stats() or {}).get("bytes_limit", 0) for device in devices)
    max_runs_per_device = max(1, min(int(device_bytes // (grid_bytes + _DEVICE_BYTES_PER_RUN)), _MAX_BATCH))
    count = max(count, 1)
    # The runs are spread evenly over the fewest batches that hold them, so that the last batch is not nearly empty.
    batches = math.ceil(count / (max_runs_per_device * len(devices)))
    return BatchLayout(math.ceil(count / (batches * len(devices))), devices)
