"""JIT compilation with XLA's optimisations off, for functions that take less time to run than to optimise."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

_UNOPTIMISED_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}
"""The XLA options that shorten compilation on a CPU, at the price of slower code."""


def jit_unoptimised(function: Callable) -> Callable:
    """Return `function` JIT-compiled without XLA's code optimisation on a CPU, and as usual on other devices.

    JAX accepts compiler options only for an outermost program, so the result must not be called inside another JAX
    transformation (`jit`, `grad`, `vmap`). The result takes positional arguments only.
    """

    @cache
    def compile_for(backend: str) -> Callable:
        return jax.jit(function, compiler_options=_UNOPTIMISED_CPU_OPTIONS if backend == "cpu" else None)

    def run(*arguments: Any) -> Any:
        return compile_for(jax.default_backend())(*arguments)

    return run
