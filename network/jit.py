"""JIT compilation with few of XLA's optimisations, for functions that take less time to run than to optimise."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax


def _jit_at_level(function: Callable, optimisation_level: int) -> Callable:
    """Return `function` JIT-compiled at an optimisation level of XLA on a CPU, and as usual on other devices.

    JAX accepts compiler options only for an outermost program, so the result must not be called inside another JAX
    transformation (`jit`, `grad`, `vmap`). The result takes positional arguments only.
    """
    # XLA's older code generator takes half the time.
    options = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": optimisation_level}

    @cache
    def compile_for(backend: str) -> Callable:
        return jax.jit(function, compiler_options=options if backend == "cpu" else None)

    def run(*arguments: Any) -> Any:
        return compile_for(jax.default_backend())(*arguments)

    return run


def jit_unoptimised(function: Callable) -> Callable:
    """JIT-compile an outermost function as fast as possible, at the price of code that is several times slower."""
    return _jit_at_level(function, 0)


def jit_quickly(function: Callable) -> Callable:
    """JIT-compile an outermost function in about half the usual time, to code that is a little slower."""
    return _jit_at_level(function, 1)
