"""Many runs at once. Each is driven by a thread of its own, and is written as if it were alone."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from reservoir.solver import Call, compilation

Item = TypeVar("Item")
Result = TypeVar("Result")


class Layout(NamedTuple):
    """How many runs share each device. Without devices they are only so many threads, which suits a CPU best."""

    runs: int
    devices: tuple[Any, ...] = ()

    @property
    def width(self) -> int:
        """The runs that are under way at once."""
        return self.runs * max(len(self.devices), 1)


def batched(function: Callable, static: dict[str, Any], layout: Layout) -> Callable:
    """A program with a leading axis of runs on every array: mapped on each device, and sharded over them."""

    def single(*arguments: Any) -> Any:
        return function(*arguments, **static)

    def alone(*arguments: Any) -> Any:
        return jax.tree.map(lambda x: x[None], single(*jax.tree.map(lambda x: x[0], arguments)))

    mesh, runs = jax.sharding.Mesh(np.array(layout.devices), ("runs",)), jax.sharding.PartitionSpec("runs")
    on_device = alone if layout.runs == 1 else jax.vmap(single)
    return jax.shard_map(on_device, mesh=mesh, in_specs=runs, out_specs=runs, check_vma=False)


@cache
def _compiled(function: Callable, static: tuple, layout: Layout) -> Callable:
    options = compilation.ONE_THREAD if layout.devices[0].platform == "cpu" else None
    return jax.jit(batched(function, dict(static), layout), compiler_options=options)


class _Lockstep:
    """Holds the threads' calls until all are waiting, then makes one call of those that are alike."""

    def __init__(self, layout: Layout, runs: int) -> None:
        self._layout, self._running, self._lock = layout, runs, threading.Lock()
        self._waiting: dict[int, tuple[Call, Future]] = {}
        self._last: tuple = ()

    def call(self, run: int, call: Call) -> Any:
        answer: Future = Future()
        with self._lock:
            self._waiting[run] = (call, answer)
            self._serve()
        return answer.result()

    def leave(self) -> None:
        with self._lock:
            self._running -= 1
            self._serve()

    def _serve(self) -> None:
        if not self._waiting or len(self._waiting) < self._running:
            return
        kinds: dict[tuple, list[int]] = {}
        for run, (call, _) in sorted(self._waiting.items()):
            leaves, tree = jax.tree.flatten(call.arguments)
            shapes = tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)
            kinds.setdefault((call.function, tuple(call.static.items()), tree, shapes), []).append(run)
        # Runs that are behind go on first, and so catch up with those that have turned to another program.
        self._last = self._last if self._last in kinds else max(kinds, key=lambda kind: len(kinds[kind]))
        (function, static, *_), runs = self._last, kinds[self._last]
        calls, answers = zip(*map(self._waiting.pop, runs), strict=True)
        try:
            # Copies fill the spare places, so that there is one program whatever the number of runs.
            padded = [calls[place % len(calls)].arguments for place in range(self._layout.width)]
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
            results = jax.device_get(_compiled(function, static, self._layout)(*stacked))
            for place, answer in enumerate(answers):
                answer.set_result(jax.tree.map(lambda x, place=place: np.array(x[place]), results))
        except Exception as error:
            for answer in answers:
                if not answer.done():
                    answer.set_exception(error)


def together(function: Callable[[Item], Result], items: Sequence[Item], layout: Layout) -> Iterator[Result]:
    """The function's results, in order. If the caller leaves early, runs end at their next call of a program."""
    abandoned = threading.Event()

    def run(index: int, lockstep: _Lockstep | None) -> Result:
        def route(call: Call) -> Any:
            if abandoned.is_set():
                raise CancelledError
            return call.run(one_thread=layout.runs > 1) if lockstep is None else lockstep.call(index, call)

        try:
            with compilation.routed(route):
                return function(items[index])
        finally:
            if lockstep is not None:
                lockstep.leave()

    with ThreadPoolExecutor(layout.width) as threads:
        pending: deque[Future] = deque()
        try:
            for first in range(0, len(items), layout.width):
                chunk = range(first, min(first + layout.width, len(items)))
                lockstep = _Lockstep(layout, len(chunk)) if layout.devices else None
                pending.extend(threads.submit(run, index, lockstep) for index in chunk)
                # Results that nobody has taken must not pile up.
                while len(pending) > (0 if lockstep else 4 * layout.width):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            abandoned.set()
            threads.shutdown(wait=False, cancel_futures=not layout.devices)


def side_by_side(function: Callable[..., Result], *arguments: Iterable) -> list[Result]:
    """`map` with a thread for each call, unless this run is one of many, which keep the machine busy already."""
    if compilation.is_routed():
        return list(map(function, *arguments))
    with ThreadPoolExecutor() as threads:
        return list(threads.map(function, *arguments))


@contextmanager
def in_background(function: Callable[[], Result], *, at_once: bool = False) -> Iterator["Future[Result]"]:
    """Run a function on one other thread while the body of the `with` statement runs.

    If the body ends before it has taken the result, as after Ctrl-C, the function ends at its next call of a program.
    With `at_once`, or in a run that is one of many, the function is called on this thread before the body.
    """
    if at_once or compilation.is_routed():
        finished: Future[Result] = Future()
        try:
            finished.set_result(function())
        except Exception as error:
            finished.set_exception(error)
        yield finished
        return
    abandoned = threading.Event()

    def route(call: Call) -> Any:
        if abandoned.is_set():
            raise CancelledError
        return call.run()

    def run() -> Result:
        with compilation.routed(route):
            return function()

    thread = ThreadPoolExecutor(1)
    try:
        yield thread.submit(run)
    finally:
        abandoned.set()
        thread.shutdown(wait=False)
