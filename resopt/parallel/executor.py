"""Where the members of an ensemble or a batch are run."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

import jax

import reservoir
from reservoir import Layout
from resopt.core.errors import InputError
from resopt.core.memory import available_memory
from resopt.problem import Problem

Result = TypeVar("Result")
_BYTES_PER_CELL = 2600
"""What a forward run or an adjoint works in."""
_SHARE_OF_MEMORY = 0.6


class WorkerLostError(Exception):
    """In place of the result of a task that every worker died of."""


class Mailbox(Protocol):
    """How a task tells the main process of its progress."""

    def send(self, key: int, value: Any) -> None:
        """Deliver a value."""

    def last(self, key: int) -> Any:
        """What an earlier attempt at the same task last sent, or None."""


class Pool:
    """The cores or devices of this process."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def map(
        self, task: Callable[[Any, Any, Any], Result], shared: Any, members: Sequence, jobs: Sequence
    ) -> Iterator[Result | WorkerLostError]:
        """`task(shared, member, job)` for each member, in order.

        `shared` and the members may be large: they are sent only once. A task may be run more than once.
        """
        return reservoir.together(lambda pair: task(shared, *pair), list(zip(members, jobs, strict=True)), self.layout)

    def mailbox(self, receive: Callable[[int, Any], None]) -> Mailbox:
        """For tasks to take along. `receive` is called in this process, while `map` is under way."""
        return _Direct(receive)


class _Direct:
    def __init__(self, receive: Callable[[int, Any], None]) -> None:
        self._receive = receive

    def send(self, key: int, value: Any) -> None:
        self._receive(key, value)

    def last(self, key: int) -> Any:
        return None


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def layout_for(cells: int, steps: int, count: int, threads: int) -> Layout:
    """As many of `count` runs at once as the cores or devices can use, and as the memory holds."""
    devices, working = tuple(jax.local_devices()), _BYTES_PER_CELL * cells + 2**26
    room = _SHARE_OF_MEMORY * available_memory()
    most = max(1, min(count, int(room // (working + min(reservoir.BUDGET, 16 * cells * steps)))))
    devices = devices[:most]
    if devices[0].platform == "cpu":
        # Under `vmap` every run waits for the slowest in each loop, which on a CPU gains nothing in return.
        return Layout(min(threads, most)) if len(devices) == 1 else Layout(1, devices)
    room = _SHARE_OF_MEMORY * (devices[0].memory_stats() or {}).get("bytes_limit", 0)
    runs = max(1, min(int(room // working), -(-most // len(devices))))
    chunks = -(-count // (runs * len(devices)))
    return Layout(-(-count // (chunks * len(devices))), devices)


@contextmanager
def open_pool(problem: Problem, count: int, workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    """For `count` runs like the problem's."""
    size = (len(problem.reservoir.grid.active), len(problem.time))
    if workers is None and scheduler is None:
        yield Pool(layout_for(*size, count, cores()))
        return
    try:
        from resopt.parallel.dask_executor import open_cluster
    except ModuleNotFoundError as error:
        raise InputError(
            f'workers need {error.name}, which is not installed; in resopt\'s folder, run pip install ".[cluster]"'
        ) from None
    with open_cluster(size, count, workers, scheduler) as pool:
        yield pool
