"""The one mechanism for simulations that can run side by side: threads on a CPU, and batches on a GPU.

Each run is driven by a thread of its own, and its code is written as if it were alone. The calls of the simulator's
programs are intercepted, which allows them to be batched or cancelled.
"""

import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import jax

from reservoir.simulation.call_batcher import CallBatcher
from reservoir.solver import ProgramCall, are_calls_intercepted, intercept_calls

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUEUED_RUNS_PER_THREAD = 4
"""The runs that may be submitted ahead for each thread. More keep threads busy, but let unread results pile up."""


class BatchLayout(NamedTuple):
    """How simultaneous runs are spread over threads or devices."""

    runs: int
    """The number of runs in each device's batch, or without devices the number of threads."""
    devices: tuple[Any, ...] = ()
    """The JAX devices, each of which runs batches of its own. Without any, runs are plain threads, as suits a CPU."""
    imitates_gpu: bool = False
    """Whether CPU devices run the form of the programs that a GPU would, so that it can be tested and counted."""

    @property
    def width(self) -> int:
        """The total number of runs that are under way at once."""
        return self.runs * max(len(self.devices), 1)


_batch_layout: ContextVar[BatchLayout | None] = ContextVar("batch_layout", default=None)
_runs_that_fit: dict[BatchLayout, int] = {}
"""The smaller batch that is used in place of each layout's own, after a device has run out of memory."""


@contextmanager
def use_batches(layout: BatchLayout) -> Iterator[None]:
    """Make `run_side_by_side` use these devices within a `with` block, as it uses a GPU of its own accord."""
    token = _batch_layout.set(layout)
    try:
        yield
    finally:
        _batch_layout.reset(token)


def runs_in_batches() -> bool:
    """Return whether this thread's simulations are on a device that runs many of them as one batch."""
    return _batch_layout.get() is not None or jax.default_backend() != "cpu"


def has_room_for_batch() -> bool:
    """Return whether `run_side_by_side` would run its items as a batch, in which a further member costs little."""
    return runs_in_batches() and not are_calls_intercepted()


def cached_simulation(method: Callable[[Any], Result]) -> Result:
    """Make a cached property of a method that may call the simulator's programs.

    In Python 3.11, `functools.cached_property` has one lock for all objects. A member that waited for its batch while
    holding that lock would keep the other members from ever arriving.
    """
    name = f"_cached_{method.__qualname__}"

    def get(owner: Any) -> Result:
        if name not in vars(owner):
            vars(owner)[name] = method(owner)
        return vars(owner)[name]

    return cast(Result, property(get, lambda owner, value: setattr(owner, name, value), doc=method.__doc__))


def _run_intercepted(
    function: Callable[[], Result], run_call: Callable[[ProgramCall], Any], abandoned: threading.Event
) -> Result:
    """Run a function whose calls of programs go to `run_call`, or raise `CancelledError` once the run is abandoned."""

    def intercept(call: ProgramCall) -> Any:
        if abandoned.is_set():
            raise CancelledError
        return run_call(call)

    with intercept_calls(intercept):
        return function()


def _is_out_of_memory(error: BaseException | None) -> bool:
    """Return whether an error says that a device could not allocate its arrays."""
    return isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)


def _run_on_device(
    runs: list[tuple[Callable, Future]], layout: BatchLayout, device: Any, abandoned: threading.Event
) -> None:
    """Do some runs as a batch and fill in their futures. If memory runs out, repeat them in smaller batches."""
    is_accelerator = layout.imitates_gpu or device.platform != "cpu"

    def run_member(batcher: CallBatcher, member: int, function: Callable) -> Any:
        try:
            with use_batches(layout):
                return _run_intercepted(function, partial(batcher.call, member), abandoned)
        finally:
            batcher.leave()

    while runs:
        width = _runs_that_fit.get(layout, layout.runs)
        batch = runs[:width]
        runs = runs[width:]
        batcher = CallBatcher(device, width, len(batch), is_accelerator=is_accelerator)
        with ThreadPoolExecutor(len(batch)) as threads:
            attempts = [threads.submit(run_member, batcher, member, run) for member, (run, _) in enumerate(batch)]
        for (function, future), attempt in zip(batch, attempts, strict=True):
            error = attempt.exception()
            if error is None:
                future.set_result(attempt.result())
            elif _is_out_of_memory(error) and width > 1:
                _runs_that_fit[layout] = (width + 1) // 2
                runs.append((function, future))
            else:
                future.set_exception(error)
        # The errors' tracebacks hold the arrays of the batch that failed.
        del attempts, attempt, error, batcher


def _run_on_free_device(
    runs: list[tuple[Callable, Future]], layout: BatchLayout, devices: queue.SimpleQueue, abandoned: threading.Event
) -> None:
    """Borrow one of the free devices for some runs. Whatever happens, no run's future is left without an outcome."""
    device = devices.get()
    try:
        _run_on_device(runs, layout, device, abandoned)
    except Exception as error:
        for _, future in runs:
            if not future.done():
                future.set_exception(error)
    finally:
        devices.put(device)


def run_batched(function: Callable[[Item], Result], items: Sequence[Item], layout: BatchLayout) -> Iterator[Result]:
    """Call a function that simulates on each item, many at once as `layout` says, and yield the results in order.

    Neighbouring items share a batch, which takes as long as its slowest member. An item is run again if its batch runs
    out of memory. If the caller stops reading early, the unfinished runs end at their next call of a program.
    """
    abandoned = threading.Event()
    free_devices: queue.SimpleQueue = queue.SimpleQueue()
    for device in layout.devices:
        free_devices.put(device)
    threads = ThreadPoolExecutor(len(layout.devices) or layout.runs)

    def submit(functions: list[Callable]) -> list[Future]:
        if not layout.devices:
            run_call = partial(ProgramCall.run, one_thread=layout.runs > 1)
            return [threads.submit(_run_intercepted, each, run_call, abandoned) for each in functions]
        runs: list[tuple[Callable, Future]] = [(each, Future()) for each in functions]
        threads.submit(_run_on_free_device, runs, layout, free_devices, abandoned)
        return [future for _, future in runs]

    max_pending = layout.width if layout.devices else _QUEUED_RUNS_PER_THREAD * layout.width
    pending: deque[Future] = deque()
    with threads:
        try:
            for first in range(0, len(items), layout.runs):
                pending.extend(submit([partial(function, item) for item in items[first : first + layout.runs]]))
                while len(pending) > max_pending:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            abandoned.set()
            threads.shutdown(wait=False, cancel_futures=True)


def run_side_by_side(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Call a function that simulates on a few items at once, on threads or as one batch, and return the results.

    Within a batched or background run, which shares the machine already, the calls are made in turn on this thread.
    """
    if are_calls_intercepted() or len(items) < 2:
        return list(map(function, items))
    layout = _batch_layout.get() or BatchLayout(1, (jax.devices()[0],) if runs_in_batches() else ())
    return list(run_batched(function, items, layout._replace(runs=len(items))))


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
    thread = ThreadPoolExecutor(1)
    try:
        yield thread.submit(_run_intercepted, function, ProgramCall.run, abandoned)
    finally:
        abandoned.set()
        thread.shutdown(wait=False)
