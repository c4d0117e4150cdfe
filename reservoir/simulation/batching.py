"""Many simulations at once, on threads or batched over devices.

Each run is driven by a thread of its own, and its code is written as if it were alone. The calls of the simulator's
programs are intercepted, which allows them to be batched or cancelled.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from reservoir.solver import ProgramCall, are_calls_intercepted, choose_cpu_options, intercept_calls

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUEUED_RUNS_PER_THREAD = 4
"""The runs that may be submitted ahead for each thread. More keep threads busy, but let unread results pile up."""


class BatchLayout(NamedTuple):
    """How simultaneous runs are spread over threads or devices."""

    runs: int
    """The number of runs that share each device, or without devices the number of threads."""
    devices: tuple[Any, ...] = ()
    """The JAX devices over which runs are batched. Without any, runs are plain threads, which suits a CPU best."""

    @property
    def width(self) -> int:
        """The total number of runs that are under way at once."""
        return self.runs * max(len(self.devices), 1)


def batch_program(function: Callable, static: dict[str, Any], layout: BatchLayout) -> Callable:
    """Return a program for arrays with a leading axis of runs, sharded over the devices and vectorised on each."""

    def run_one(*arguments: Any) -> Any:
        return function(*arguments, **static)

    def run_batch_of_one(*arguments: Any) -> Any:
        return jax.tree.map(lambda x: x[None], run_one(*jax.tree.map(lambda x: x[0], arguments)))

    device_mesh = jax.sharding.Mesh(np.array(layout.devices), ("runs",))
    by_run = jax.sharding.PartitionSpec("runs")
    on_device = run_batch_of_one if layout.runs == 1 else jax.vmap(run_one)
    return jax.shard_map(on_device, mesh=device_mesh, in_specs=by_run, out_specs=by_run, check_vma=False)


@cache
def _jit_batched(function: Callable, static: tuple, layout: BatchLayout, cell_count: int) -> Callable:
    """Return the one jitted and batched form of a program for these static arguments and this layout."""
    options = choose_cpu_options(cell_count, one_thread=True) if layout.devices[0].platform == "cpu" else None
    return jax.jit(batch_program(function, dict(static), layout), compiler_options=options)


class _CallSignature(NamedTuple):
    """What calls of a program must have in common to be batched: the function, and the arguments' shapes and types."""

    function: Callable
    static: tuple
    structure: Any
    shapes: tuple


def _get_signature(call: ProgramCall) -> _CallSignature:
    """Return the function, the static arguments, and the structure, shapes and types of a call's other arguments."""
    leaves, structure = jax.tree.flatten(call.arguments)
    shapes = tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)
    return _CallSignature(call.function, tuple(call.static.items()), structure, shapes)


class _CallBatcher:
    """A barrier that lets simulations on separate threads share one vectorised call of a compiled JAX function.

    Each simulation waits here at its next call. Once all wait, the calls of the same function and shapes run together.
    """

    def __init__(self, layout: BatchLayout, run_count: int) -> None:
        self._layout = layout
        self._running_count = run_count
        self._lock = threading.Lock()
        self._waiting: dict[int, tuple[ProgramCall, Future]] = {}
        self._last_signature: _CallSignature | None = None

    def call(self, run: int, call: ProgramCall) -> Any:
        """Queue a run's call, wait until a batch has included it, and return its result."""
        future: Future = Future()
        with self._lock:
            self._waiting[run] = (call, future)
            self._run_batch_if_ready()
        return future.result()

    def leave(self) -> None:
        """Note that a run has ended, so that the other runs no longer wait for it."""
        with self._lock:
            self._running_count -= 1
            self._run_batch_if_ready()

    def _run_batch_if_ready(self) -> None:
        """Run one batch of calls with the same signature if every unfinished run is waiting. The lock must be held."""
        if not self._waiting or len(self._waiting) < self._running_count:
            return
        runs_by_signature: dict[_CallSignature, list[int]] = {}
        for run, (call, _) in sorted(self._waiting.items()):
            runs_by_signature.setdefault(_get_signature(call), []).append(run)
        # Runs that are behind go on first, and so catch up with the runs that have turned to another program.
        signature = self._last_signature
        if signature is None or signature not in runs_by_signature:
            signature = max(runs_by_signature, key=lambda key: len(runs_by_signature[key]))
        self._last_signature = signature
        calls, futures = zip(*map(self._waiting.pop, runs_by_signature[signature]), strict=True)
        try:
            # Copies fill the spare places, so that there is one program whatever the number of runs.
            padded = [calls[place % len(calls)].arguments for place in range(self._layout.width)]
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
            cell_count = len(calls[0].arguments[0].active)
            program = _jit_batched(signature.function, signature.static, self._layout, cell_count)
            results = jax.device_get(program(*stacked))
            for place, future in enumerate(futures):
                future.set_result(jax.tree.map(lambda x, place=place: np.array(x[place]), results))
        except Exception as error:
            for future in futures:
                if not future.done():
                    future.set_exception(error)


def run_batched(function: Callable[[Item], Result], items: Sequence[Item], layout: BatchLayout) -> Iterator[Result]:
    """Call a function that simulates on each item, many at once as `layout` says, and yield the results in order.

    If the caller stops reading early, the unfinished runs end at their next call of a simulator program.
    """
    abandoned = threading.Event()

    def run(index: int, batcher: _CallBatcher | None) -> Result:
        def intercept(call: ProgramCall) -> Any:
            if abandoned.is_set():
                raise CancelledError
            if batcher is None:
                return call.run(one_thread=layout.runs > 1)
            return batcher.call(index, call)

        try:
            with intercept_calls(intercept):
                return function(items[index])
        finally:
            if batcher is not None:
                batcher.leave()

    # The runs of a batch wait for each other, so each batch needs all threads, and must end before the next starts.
    max_pending = 0 if layout.devices else _QUEUED_RUNS_PER_THREAD * layout.width
    with ThreadPoolExecutor(layout.width) as threads:
        pending: deque[Future] = deque()
        try:
            for first in range(0, len(items), layout.width):
                chunk = range(first, min(first + layout.width, len(items)))
                batcher = _CallBatcher(layout, len(chunk)) if layout.devices else None
                pending.extend(threads.submit(run, index, batcher) for index in chunk)
                while len(pending) > max_pending:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            abandoned.set()
            threads.shutdown(wait=False, cancel_futures=not layout.devices)


def thread_map(function: Callable[..., Result], *arguments: Iterable) -> list[Result]:
    """Map a function over its arguments on a pool of threads, and return the results as a list.

    Within a batched or background run, which shares the machine already, the calls are made in turn on this thread.
    """
    if are_calls_intercepted():
        return list(map(function, *arguments))
    with ThreadPoolExecutor() as threads:
        return list(threads.map(function, *arguments))


@contextmanager
def run_in_background(function: Callable[[], Result], *, at_once: bool = False) -> Iterator["Future[Result]"]:
    """Run a function on another thread while the body of the `with` statement runs, and give the body its future.

    If the body ends before it has taken the result, as after Ctrl-C, the function ends at its next call of a simulator
    program. With `at_once`, or within a batched or background run, the function runs on this thread before the body.
    """
    if at_once or are_calls_intercepted():
        finished: Future[Result] = Future()
        try:
            finished.set_result(function())
        except Exception as error:
            finished.set_exception(error)
        yield finished
        return
    abandoned = threading.Event()

    def intercept(call: ProgramCall) -> Any:
        if abandoned.is_set():
            raise CancelledError
        return call.run()

    def run() -> Result:
        with intercept_calls(intercept):
            return function()

    thread = ThreadPoolExecutor(1)
    try:
        yield thread.submit(run)
    finally:
        abandoned.set()
        thread.shutdown(wait=False)
