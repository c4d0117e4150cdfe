"""The executor that runs tasks on Dask workers. Tasks keep no state, so Dask can repeat those of a worker that dies."""

import contextlib
import copy
import importlib.metadata
import logging
import os
import signal
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle
import dask
import distributed
from threadpoolctl import threadpool_limits

from resopt.core.errors import InputError, SimulationError
from resopt.parallel import compilation_cache
from resopt.parallel.executor import (
    Executor,
    Mailbox,
    SimulationSize,
    TaskResult,
    WorkerLostError,
    choose_layout,
    count_cores,
)

_LOOPBACK = "127.0.0.1"
"""The only address on which a local cluster listens, since a Dask worker runs any code that it is sent."""
CONNECT_TIMEOUT_SECONDS = 15
"""The time to wait for the user's scheduler to answer before its address is reported as wrong."""
_POLL_SECONDS = 0.25
"""The interval at which the mailbox is emptied while a task runs. A shorter one asks the scheduler more often."""
_MALLOC_TRIM_BYTES = 2**30
"""The free memory that a worker's allocator keeps for reuse. A low value has it fetch the same memory over and over."""
_MALLOC_MMAP_BYTES = 2**25
"""The size from which a worker's allocator maps an array separately. Smaller arrays reuse the memory that it keeps."""


class _LocalWorkerPlugin(distributed.WorkerPlugin):
    """The set-up of each worker in a cluster that resopt has started: it ignores Ctrl-C, and enables the disk cache."""

    def __init__(self, enable_cache: Callable[[], None] | None) -> None:
        self._enable_cache = enable_cache

    def setup(self, worker: distributed.Worker) -> None:
        """Prepare the worker's process. Dask calls this method when a worker starts or restarts."""
        # Ctrl-C reaches every process of the terminal, and the workers still have the best plan to simulate.
        for number in (signal.SIGINT, signal.SIGTERM):
            with contextlib.suppress(ValueError):
                signal.signal(number, signal.SIG_IGN)
        if self._enable_cache:
            self._enable_cache()


def _unpickle(pickled: bytes) -> Any:
    """Return the value in some pickled bytes.

    Values travel as bytes, since a scheduler that unpickled their arrays would need JAX in 64 bits too.
    """
    return cloudpickle.loads(pickled)


def _probe_worker(size: SimulationSize, count: int) -> tuple[str, int]:
    """Return, on a worker, its version of resopt and how many of `count` simulations it can run at once."""
    return importlib.metadata.version("resopt"), choose_layout(size.cells, size.steps, count, 1).width


def _run_chunk(
    size: SimulationSize, chunk_size: int, task: Callable, pickled_jobs: bytes, shared: Any, *items: Any
) -> bytes:
    """Run, on a worker, a task for each item of one chunk, and return the list of results as pickled bytes."""
    threadpool_limits(1, "blas")
    _SchedulerMailbox.worker = distributed.get_worker()
    executor = Executor(choose_layout(size.cells, size.steps, chunk_size, 1))
    return cloudpickle.dumps(list(executor.map(task, shared, items, _unpickle(pickled_jobs))))


class _SchedulerMailbox:
    """The mailbox of tasks on Dask workers: a queue on the scheduler, which also keeps each task's last value."""

    worker: distributed.Worker
    """The Dask worker of this process. Only Dask's own threads can look it up, and tasks run in resopt's threads."""

    def __init__(self) -> None:
        self.name = f"resopt-{uuid.uuid4().hex}"

    def send(self, key: int, value: Any) -> None:
        """Queue a value for the main process. If the mailbox has been closed, end the task with `CancelledError`."""
        client = self.worker.client
        pickled = cloudpickle.dumps((key, value))
        if not client.get_metadata([self.name, "open"], False):
            raise CancelledError
        client.set_metadata([self.name, str(key)], pickled)
        distributed.Queue(self.name, client).put(pickled)

    def last(self, key: int) -> Any:
        """Return the last value that an earlier attempt at the task `key` sent, or None if there is none."""
        pickled = self.worker.client.get_metadata([self.name, str(key)], None)
        if pickled is None:
            return None
        _, value = _unpickle(pickled)
        return value


class DaskExecutor(Executor):
    """An executor that sends items to Dask workers in chunks: of one item for a CPU, or of as many as fit on a GPU.

    Args:
        client: The connection to the cluster's scheduler.
        size: The dimensions of one simulation.
        count: The number of realisations or sweep cases.

    Raises:
        InputError: The workers do not have the same version of resopt as this process.
    """

    def __init__(self, client: distributed.Client, size: SimulationSize, count: int) -> None:
        self.client = client
        self._uploads: dict[int, tuple[Any, distributed.Future]] = {}
        self._inbox: tuple[distributed.Queue, Callable[[int, Any], None]] | None = None
        local_version = importlib.metadata.version("resopt")
        try:
            worker_version = self.fit_chunks(size, count)
        except Exception as error:
            worker_version = f"none that works ({str(error).strip().splitlines()[0]})"
        if worker_version != local_version:
            raise InputError(
                f"this is resopt {local_version}, and the cluster has {worker_version};"
                " install the same version on all the cluster's machines"
            )

    def resize(self, size: SimulationSize, count: int) -> "DaskExecutor":
        """Return an executor on the same cluster, with chunks that suit `count` simulations of another size."""
        resized = copy.copy(self)
        resized.fit_chunks(size, count)
        return resized

    def fit_chunks(self, size: SimulationSize, count: int) -> str:
        """Ask a worker how many of `count` simulations of this size it takes at once, and return its resopt version."""
        self._size = size
        worker_version, self._chunk_size = self.client.submit(_probe_worker, size, count, pure=False).result()
        return worker_version

    def _upload(self, value: Any) -> distributed.Future:
        """Send a value to the cluster, unless it has been sent already, and return the future that stands for it.

        The value is sent as the result of a task. Unlike scattered data, Dask can restore that if its worker dies.
        """
        if id(value) not in self._uploads:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                # The value is kept too, so that no other object can take its id.
                self._uploads[id(value)] = (value, self.client.submit(_unpickle, cloudpickle.dumps(value), pure=False))
        _, future = self._uploads[id(value)]
        return future

    def _deliver_messages(self) -> None:
        """Pass every value that is waiting in the open mailbox, if there is one, to the mailbox's receiver."""
        if self._inbox is not None:
            queue, receive = self._inbox
            for pickled in queue.get(batch=True):
                receive(*_unpickle(pickled))

    def _wait_for_chunk(self, future: distributed.Future, count: int) -> list:
        """Return the `count` results of one chunk, and deliver the mailbox's messages while waiting for them."""
        while not future.done():
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=_POLL_SECONDS)
            self._deliver_messages()
        self._deliver_messages()
        try:
            return _unpickle(future.result())
        except distributed.KilledWorker:
            return [WorkerLostError("every worker that ran it died, perhaps for lack of memory")] * count

    def map(
        self, task: Callable[[Any, Any, Any], TaskResult], shared: Any, items: Sequence, jobs: Sequence
    ) -> Iterator[TaskResult | WorkerLostError]:
        """Run `task(shared, item, job)` on the workers for each item and its job, and yield the results in order.

        Raises:
            SimulationError: The connection to the scheduler is lost.
        """
        pending: deque[tuple[distributed.Future, int]] = deque()
        try:
            for first in range(0, len(items), self._chunk_size):
                chunk = slice(first, first + self._chunk_size)
                shared_future = self._upload(shared)
                item_futures = [self._upload(item) for item in items[chunk]]
                arguments = (self._size, self._chunk_size, task, cloudpickle.dumps(jobs[chunk]), shared_future)
                # Earlier chunks have priority, since the results are yielded in order.
                future = self.client.submit(_run_chunk, *arguments, *item_futures, pure=False, priority=-first)
                pending.append((future, len(item_futures)))
            while pending:
                yield from self._wait_for_chunk(*pending.popleft())
        except (OSError, distributed.client.FutureCancelledError, distributed.client.ClosedClientError) as error:
            raise SimulationError(f"the scheduler was lost ({error}); start it again, and resume") from None
        finally:
            pending.clear()
            self._close_mailbox()

    def open_mailbox(self, receive: Callable[[int, Any], None]) -> Mailbox:
        """Return a mailbox on the scheduler. It closes when the next `map` ends, which ends the tasks that use it."""
        mailbox = _SchedulerMailbox()
        self.client.set_metadata([mailbox.name, "open"], True)
        self._inbox = (distributed.Queue(mailbox.name, self.client), receive)
        return mailbox

    def _close_mailbox(self) -> None:
        """Remove the open mailbox, if there is one, from the scheduler."""
        if self._inbox is not None:
            queue, _ = self._inbox
            with contextlib.suppress(OSError):
                self.client.set_metadata([queue.name], {})
                queue.close()
            self._inbox = None


def _start_local_cluster(workers: int) -> distributed.LocalCluster:
    """Start Dask workers on this machine that share its CPU cores equally and listen on the loopback address alone."""
    environment = {
        "JAX_PLATFORMS": "cpu",
        "NPROC": str(max(1, count_cores() // workers)),
        "MALLOC_TRIM_THRESHOLD_": str(_MALLOC_TRIM_BYTES),
        "MALLOC_MMAP_THRESHOLD_": str(_MALLOC_MMAP_BYTES),
    }
    settings = {"distributed.nanny.pre-spawn-environ": environment, "distributed.worker.profile.enabled": False}
    with dask.config.set(settings):
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )


@contextlib.contextmanager
def open_dask_executor(
    size: SimulationSize, count: int, workers: int | None, scheduler: str | None
) -> Iterator[DaskExecutor]:
    """Open an executor on a new local cluster of `workers` processes, or else on the cluster at `scheduler`.

    A local cluster is shut down when the context ends. The user's cluster is left running.

    Raises:
        InputError: The scheduler cannot be reached, or its workers have another version of resopt.
    """
    with contextlib.ExitStack() as stack:
        if workers is None:
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=CONNECT_TIMEOUT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError, RuntimeError):
                raise InputError(
                    f'there is no Dask scheduler at "{scheduler}"; start one, and give its address like tcp://host:8786'
                ) from None
        else:
            # Dask gives its workers their environment by changing this process's, which is restored afterwards.
            stack.callback(os.environ.update, dict(os.environ))
            stack.callback(os.environ.clear)
            cluster = stack.enter_context(_start_local_cluster(workers))
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            client.register_plugin(_LocalWorkerPlugin(compilation_cache.get_worker_cache_setup()))
        yield DaskExecutor(client, size, count)
