"""JIT wrappers for the forward, tangent and adjoint programs, with hooks for a disk cache and for batched runs."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from typing import Any, NamedTuple, TypeVar

import jax

Result = TypeVar("Result")
ProgramStore = Callable[[str, Callable, tuple, dict], Any]
"""A cache that runs a program, given a name for the function, the function, its arguments and the compiler options."""

_CPU_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": ""}
"""Keeps inner products in XLA, since the library that would take them over needs longer to start than they take."""
SINGLE_THREAD_OPTIONS = _CPU_OPTIONS | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""The compiler options with which every kernel runs on one thread of a CPU."""
_MAX_SINGLE_THREAD_CELLS = 50_000
"""Up to this many cells, waking a second thread takes longer than the kernel that it would share."""

_store: ProgramStore | None = None
_interceptor: ContextVar[Callable[["ProgramCall"], Any] | None] = ContextVar("interceptor", default=None)


def use_program_store(store: ProgramStore | None) -> None:
    """Run all programs through the cache `store` from here on, or for None compile them in this process.

    A program that is traced as part of a larger JAX function does not use the store.
    """
    global _store
    _store = store


@contextmanager
def intercept_calls(interceptor: Callable[["ProgramCall"], Any]) -> Iterator[None]:
    """Hand this thread's calls of programs to `interceptor`, which returns their results, within a `with` block."""
    token = _interceptor.set(interceptor)
    try:
        yield
    finally:
        _interceptor.reset(token)


def are_calls_intercepted() -> bool:
    """Return whether this thread's calls of programs are intercepted, as they are in a batched or background run."""
    return _interceptor.get() is not None


@cache
def _jit_with_options(function: Callable, options: tuple) -> Callable:
    """Return the one jitted form of a function for these compiler options, with keyword-only arguments static."""
    static = inspect.getfullargspec(function).kwonlyargs
    return jax.jit(function, static_argnames=static, compiler_options=dict(options) or None)


class ProgramCall(NamedTuple):
    """A pending call of one of the simulator's programs: the function, not yet jitted, and its arguments."""

    function: Callable
    arguments: tuple
    """The traced arguments, of which the first is the `DiscreteModel`."""
    static: dict[str, Any]
    """The keyword arguments, each value of which needs a compilation of its own."""

    def run(self, *, one_thread: bool = False) -> Any:
        """Run the JIT-compiled simulator function on JAX's default device, and return its outputs.

        On a CPU the function uses one thread if `one_thread` is set, or if the grid is too small to gain from more.
        """
        model = self.arguments[0]
        if jax.default_backend() != "cpu":
            options = {}
        elif one_thread or len(model.active) <= _MAX_SINGLE_THREAD_CELLS:
            options = SINGLE_THREAD_OPTIONS
        else:
            options = _CPU_OPTIONS
        if _store is None:
            return _jit_with_options(self.function, tuple(options.items()))(*self.arguments, **self.static)
        name = f"{self.function.__name__}{self.static}"
        return _store(name, partial(self.function, **self.static), self.arguments, options)


def jit_program(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile a function like `jax.jit`, but let the program store and an interceptor take over its calls.

    The function's first argument is the `DiscreteModel`. Its keyword-only arguments are static.
    """

    @wraps(function)
    def call(*arguments: Any, **static: Any) -> Any:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return _jit_with_options(function, ())(*arguments, **static)
        run = _interceptor.get() or ProgramCall.run
        return run(ProgramCall(function, arguments, static))

    return call
