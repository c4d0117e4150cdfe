"""A pool of Dask workers. Tasks keep no state, so Dask can repeat those of a worker that dies."""

import contextlib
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
from resopt.parallel.executor import Mailbox, Pool, Result, WorkerLostError, cores, layout_for

_LOOPBACK = "127.0.0.1"
_PATIENCE = 15
"""Seconds to wait for a scheduler."""
_POLL = 0.25


class _Setup(distributed.WorkerPlugin):
    """For the workers of a cluster of our own."""

    def __init__(self, prepare: Callable[[], None] | None) -> None:
        self._prepare = prepare

    def setup(self, worker: distributed.Worker) -> None:
        # Ctrl-C reaches every process of the terminal, and the workers still have the best plan to simulate.
        for number in (signal.SIGINT, signal.SIGTERM):
            with contextlib.suppress(ValueError):
                signal.signal(number, signal.SIG_IGN)
        if self._prepare:
            self._prepare()


def _unpack(packed: bytes) -> Any:
    # Arrays travel as bytes: a scheduler that unpacked them would need JAX in 64 bits too.
    return cloudpickle.loads(packed)


def _probe(size: tuple[int, int], count: int) -> tuple[str, Any]:
    return importlib.metadata.version("resopt"), layout_for(*size, count, 1).width


def _run_chunk(size: tuple[int, int, int], task: Callable, jobs: bytes, shared: Any, *members: Any) -> bytes:
    threadpool_limits(1, "blas")
    _Relay.worker = distributed.get_worker()
    return cloudpickle.dumps(list(Pool(layout_for(*size, 1)).map(task, shared, members, _unpack(jobs))))


class _Relay:
    """A mailbox on the scheduler."""

    worker: distributed.Worker
    """That of this process. Dask tells it only to its own threads, and members run in ours."""

    def __init__(self) -> None:
        self.name = f"resopt-{uuid.uuid4().hex}"

    def send(self, key: int, value: Any) -> None:
        client, packed = self.worker.client, cloudpickle.dumps((key, value))
        if not client.get_metadata([self.name, "open"], False):
            raise CancelledError
        client.set_metadata([self.name, str(key)], packed)
        distributed.Queue(self.name, client).put(packed)

    def last(self, key: int) -> Any:
        packed = self.worker.client.get_metadata([self.name, str(key)], None)
        return packed and _unpack(packed)[1]


class Cluster(Pool):
    """Each task is a chunk of members: one for a worker on a CPU, and as many as fit for a worker with a GPU."""

    def __init__(self, client: distributed.Client, size: tuple[int, int], count: int) -> None:
        self.client = client
        self._held: dict[int, tuple[Any, distributed.Future]] = {}
        self._inbox: tuple[distributed.Queue, Callable[[int, Any], None]] | None = None
        ours = importlib.metadata.version("resopt")
        try:
            theirs, width = client.submit(_probe, size, count, pure=False).result()
        except Exception as error:
            theirs = f"none that works ({str(error).strip().splitlines()[0]})"
        if theirs != ours:
            raise InputError(
                f"this is resopt {ours}, and the cluster has {theirs}; install the same on all its machines"
            )
        self._size = (*size, width)

    def _hold(self, value: Any) -> distributed.Future:
        """Unlike scattered data, the result of a task outlives its worker."""
        if id(value) not in self._held:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._held[id(value)] = (value, self.client.submit(_unpack, cloudpickle.dumps(value), pure=False))
        return self._held[id(value)][1]

    def _deliver(self) -> None:
        if self._inbox is not None:
            queue, receive = self._inbox
            for packed in queue.get(batch=True):
                receive(*_unpack(packed))

    def _results(self, future: distributed.Future, count: int) -> list:
        while not future.done():
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=_POLL)
            self._deliver()
        self._deliver()
        try:
            return _unpack(future.result())
        except distributed.KilledWorker:
            return [WorkerLostError("every worker that ran it died, perhaps for lack of memory")] * count

    def map(
        self, task: Callable[[Any, Any, Any], Result], shared: Any, members: Sequence, jobs: Sequence
    ) -> Iterator[Result | WorkerLostError]:
        """See `Pool`."""
        width, pending = self._size[-1], deque[tuple[distributed.Future, int]]()
        try:
            for first in range(0, len(members), width):
                held = [self._hold(value) for value in (shared, *members[first : first + width])]
                packed = cloudpickle.dumps(jobs[first : first + width])
                future = self.client.submit(_run_chunk, self._size, task, packed, *held, pure=False, priority=-first)
                pending.append((future, len(held) - 1))
            while pending:
                yield from self._results(*pending.popleft())
        except (OSError, distributed.client.FutureCancelledError, distributed.client.ClosedClientError) as error:
            raise SimulationError(f"the scheduler was lost ({error}); start it again, and resume") from None
        finally:
            pending.clear()
            self._close_mailbox()

    def mailbox(self, receive: Callable[[int, Any], None]) -> Mailbox:
        """It closes with the next `map`, and then ends the tasks that still use it."""
        relay = _Relay()
        self.client.set_metadata([relay.name, "open"], True)
        self._inbox = (distributed.Queue(relay.name, self.client), receive)
        return relay

    def _close_mailbox(self) -> None:
        if self._inbox is not None:
            with contextlib.suppress(OSError):
                self.client.set_metadata([self._inbox[0].name], {})
                self._inbox[0].close()
            self._inbox = None


def _local_cluster(workers: int) -> distributed.LocalCluster:
    share = str(max(1, cores() // workers))
    environment = {"JAX_PLATFORMS": "cpu", "NPROC": share, "MALLOC_TRIM_THRESHOLD_": str(2**30)}
    environment["MALLOC_MMAP_THRESHOLD_"] = str(2**25)
    with dask.config.set(
        {"distributed.nanny.pre-spawn-environ": environment, "distributed.worker.profile.enabled": False}
    ):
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
def open_cluster(size: tuple[int, int], count: int, workers: int | None, scheduler: str | None) -> Iterator[Cluster]:
    """A cluster on this machine that listens on loopback alone, or else the user's, which is left running."""
    from resopt.parallel.compilation_cache import cache_for_workers

    with contextlib.ExitStack() as stack:
        if workers is None:
            try:
                client = stack.enter_context(distributed.Client(scheduler, timeout=_PATIENCE, set_as_default=False))
            except (OSError, ValueError, RuntimeError):
                raise InputError(
                    f'there is no Dask scheduler at "{scheduler}"; start one, and give its address like tcp://host:8786'
                ) from None
        else:
            # Dask gives its workers their environment by changing ours.
            stack.callback(os.environ.update, dict(os.environ))
            stack.callback(os.environ.clear)
            cluster = stack.enter_context(_local_cluster(workers))
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            client.register_plugin(_Setup(cache_for_workers()))
        yield Cluster(client, size, count)
