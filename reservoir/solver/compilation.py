"""The simulator's large programs: how they are compiled, and who else may have a say in running them."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from typing import Any, NamedTuple, TypeVar

import jax

Result = TypeVar("Result")
Store = Callable[[str, Callable, tuple, dict], Any]
"""Given a name for a function, the function, its arguments and the compiler's options, it returns the result."""

_ON_CPU = {"xla_cpu_experimental_ynn_fusion_type": ""}
"""The library to which XLA would hand inner products takes longer to set about them than they take."""
_SMALL = 50_000
ONE_THREAD = _ON_CPU | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""Up to `_SMALL` cells, waking a second thread takes longer than the kernel that it would share."""

_store: Store | None = None
_route: ContextVar[Callable[["Call"], Any] | None] = ContextVar("route", default=None)


def use_store(store: Store | None) -> None:
    """Have all programs run through `store`, unless they are part of a larger one."""
    global _store
    _store = store


@contextmanager
def routed(route: Callable[["Call"], Any]) -> Iterator[None]:
    """Hand this thread's calls of programs to `route`."""
    token = _route.set(route)
    try:
        yield
    finally:
        _route.reset(token)


def is_routed() -> bool:
    """Whether this thread's calls are handed on."""
    return _route.get() is not None


@cache
def _jitted(function: Callable, options: tuple) -> Callable:
    static = inspect.getfullargspec(function).kwonlyargs
    return jax.jit(function, static_argnames=static, compiler_options=dict(options) or None)


class Call(NamedTuple):
    """A program with its arguments."""

    function: Callable
    arguments: tuple
    static: dict[str, Any]

    def run(self, *, one_thread: bool = False) -> Any:
        """On the default device."""
        function, arguments, static = self
        small = one_thread or len(arguments[0].active) <= _SMALL
        options = {} if jax.default_backend() != "cpu" else ONE_THREAD if small else _ON_CPU
        if _store is None:
            return _jitted(function, tuple(options.items()))(*arguments, **static)
        return _store(f"{function.__name__}{static}", partial(function, **static), arguments, options)


def program(function: Callable[..., Result]) -> Callable[..., Result]:
    """Like `jax.jit`, for a function of the model's coefficients and more. Keyword-only arguments are static."""

    @wraps(function)
    def call(*arguments: Any, **static: Any) -> Any:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return _jitted(function, ())(*arguments, **static)
        return (_route.get() or Call.run)(Call(function, arguments, static))

    return call
