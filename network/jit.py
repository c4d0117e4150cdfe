"""Compiling programs that are over long before optimising their code would be."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

_ON_A_CPU = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}


def hasty(function: Callable) -> Callable:
    """Like `jax.jit`, but not for use within another JAX transformation."""

    @cache
    def compiled(backend: str) -> Callable:
        return jax.jit(function, compiler_options=_ON_A_CPU if backend == "cpu" else None)

    def run(*arguments: Any) -> Any:
        return compiled(jax.default_backend())(*arguments)

    return run
