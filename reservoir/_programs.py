"""The simulator's large programs: how they are compiled, and the store that may save their tracing."""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar

import jax

Result = TypeVar("Result")
Store = Callable[[str, Callable, tuple, dict], Any]
"""Given a name for a function, the function, its arguments and the compiler's options, it returns the result."""

_ON_CPU = {"xla_cpu_experimental_ynn_fusion_type": ""}
"""The library to which XLA would hand inner products takes longer to set about them than they take."""
_SMALL = 6000
_ONE_THREAD = _ON_CPU | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""Up to `_SMALL` cells, waking a second thread takes longer than the kernel that it would share."""

_store: Store | None = None


def use_store(store: Store | None) -> None:
    """Have all programs run through `store`, unless they are part of a larger one."""
    global _store
    _store = store


def program(function: Callable[..., Result]) -> Callable[..., Result]:
    """Like `jax.jit`, for a function of the model's coefficients and more. Keyword-only arguments are static."""
    jit = partial(jax.jit, function, static_argnames=inspect.getfullargspec(function).kwonlyargs)
    choices: tuple[dict, ...] = ({}, _ON_CPU, _ONE_THREAD)
    compiled = [jit(compiler_options=options or None) for options in choices]

    @wraps(function)
    def call(*arguments: Any, **static: Any) -> Any:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return compiled[0](*arguments, **static)
        choice = 0 if jax.default_backend() != "cpu" else 1 if len(arguments[0].active) > _SMALL else 2
        if _store is None:
            return compiled[choice](*arguments, **static)
        return _store(f"{function.__name__}{static}", partial(function, **static), arguments, choices[choice])

    return call
