"""JIT wrappers for the forward, tangent and adjoint programs, with hooks for a disk cache and for batched runs."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache, partial, wraps
from typing import Any, NamedTuple, TypeVar

import jax

from reservoir.transfers import send_and_call
from reservoir.vectorisation import separate

Result = TypeVar("Result")
ProgramStore = Callable[[str, Callable, tuple, dict], Any]
"""A cache that runs a program, given a name for the function, the function, its arguments and the compiler options."""

_DISABLED_PASSES = "cse_barrier_expander,tree_reduction_rewriter"
"""The first pass would undo `materialise`. The second would split sums into stages, which makes them far slower."""
_CPU_OPTIONS = {
    # Inner products stay in XLA, since the library that would take them over needs longer to start than they take.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The other scheduler reuses buffers sooner, so more of them stay in the cache.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
    # The highest level unrolls the loop over the members of a batch, which then is not vectorised.
    "xla_backend_optimization_level": 2,
}
_QUICK_COMPILATION = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
"""The options that halve the time to compile. The code is up to 70 % slower, which a small grid hardly feels."""
_MAX_SMALL_GRID_CELLS = 1000
"""Up to this many cells, a grid counts as small. On larger ones, faster code soon repays its compilation."""
_MAX_SINGLE_THREAD_CELLS = 30_000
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


def choose_cpu_options(cell_count: int, *, one_thread: bool) -> dict[str, Any]:
    """Return XLA's options for a program on a CPU. Its kernels share the cores if that pays, unless `one_thread`."""
    is_threaded = not one_thread and cell_count > _MAX_SINGLE_THREAD_CELLS
    passes = _DISABLED_PASSES if is_threaded else f"{_DISABLED_PASSES},cpu-parallel-task-assigner"
    options = _CPU_OPTIONS | {"xla_disable_hlo_passes": passes}
    return options | _QUICK_COMPILATION if cell_count <= _MAX_SMALL_GRID_CELLS else options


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

    def for_accelerator(self) -> "ProgramCall":
        """Return the call of the same program in the form that suits a GPU."""
        model, *others = self.arguments
        return self._replace(arguments=(replace(model, is_on_accelerator=True), *others))

    def run(self, *, one_thread: bool = False) -> Any:
        """Run the JIT-compiled simulator function on JAX's default device, and return its outputs.

        On a CPU the function uses one thread if `one_thread` is set, or if the grid is too small to gain from more.
        """
        is_on_cpu = jax.default_backend() == "cpu"
        options = choose_cpu_options(len(self.arguments[0].active), one_thread=one_thread) if is_on_cpu else {}
        arguments = jax.tree.map(separate, (self if is_on_cpu else self.for_accelerator()).arguments)
        store = _store
        if store is None:
            program = partial(_jit_with_options(self.function, tuple(options.items())), **self.static)
            return send_and_call(program, *arguments)
        name = f"{self.function.__name__}{self.static}"
        return send_and_call(
            lambda *each: store(name, partial(self.function, **self.static), each, options), *arguments
        )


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
