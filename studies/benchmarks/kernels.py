"""Compare the simulator's main kernels with the memory's bandwidth, on a model too large for the caches."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from common import print_header, print_row
from jax import lax

import reservoir
import resopt
from reservoir import ReservoirState
from reservoir.linear import (
    BlockMatrix,
    BlockVector,
    build_cpr_preconditioner,
    make_stale_coarse_solver,
    refresh_coarse_solver,
)
from reservoir.solver import choose_cpu_options, prepare_time_step
from reservoir.solver.flux import compute_outflow
from reservoir.solver.jacobian import differentiate_cells, linearise
from reservoir.solver.residual import compute_cell_properties, compute_residual
from resopt.api.wrapper import unwrap

_REPEATS = 10
"""The calls of a kernel in one compiled loop, which share the cost of starting the loop."""
_TRIAD_LENGTH = 30_000_000
"""An array of so many doubles takes 240 MB, which is too large for the caches."""
_NEGLIGIBLE = 1e-30
"""The weight of a kernel's output in its next input. It changes no value, but keeps the call inside the loop."""


class Kernel(NamedTuple):
    """A computation to time, in the form `x = function(data, x)`."""

    bytes_per_cell: int
    """The least that the kernel could move: each input and output once, and once in each smoothing pass."""
    function: Callable[[Any, Any], Any]
    data: Any
    first_x: Any


def _time_call(function: Callable[[Any, Any], Any], data: Any, x: Any) -> float:
    """Return the seconds that one `x = function(data, x)` takes inside a compiled loop, as in the simulator."""
    options = choose_cpu_options(_TRIAD_LENGTH, one_thread=False) if jax.default_backend() == "cpu" else None
    loop = jax.jit(
        lambda data, x: lax.fori_loop(0, _REPEATS, lambda _, x: function(data, x), x), compiler_options=options
    )
    times = []
    for _ in range(4):
        started = time.perf_counter()
        jax.block_until_ready(loop(data, x))
        times.append(time.perf_counter() - started)
    # The first run compiles.
    return min(times[1:]) / _REPEATS


def _measure_bandwidth() -> float:
    """Return the memory's bandwidth in bytes a second, from a triad that reads two large arrays and writes one."""
    large = jnp.ones(_TRIAD_LENGTH)
    return 3 * large.nbytes / _time_call(lambda a, x: a + 0.5 * x, large, large + 1)


def _build_kernels(model: resopt.Model) -> dict[str, Kernel]:
    """Return the kernels of a Newton iteration, by name, for a step of one day from the model's initial state."""
    data = unwrap(model).reservoir
    controls = unwrap(model).schedule.at(0).controls
    discrete_model = reservoir.discretise(data)
    initial = jax.device_put(discrete_model.pack(data.initial))
    step = jax.jit(prepare_time_step)(discrete_model, initial, jnp.zeros(0), controls, 1.0)
    bhp = controls.limits[:, reservoir.ControlMode.BHP]
    mode = jnp.full(len(bhp), reservoir.ControlMode.BHP, jnp.int32)

    def assemble_matrix(setup: tuple, state: ReservoirState) -> BlockMatrix:
        """Return the cells' Jacobian at a state. `setup` is the discrete model and the time step."""
        discrete_model, step = setup
        terms = differentiate_cells(discrete_model, step, state, jnp.float32)
        return linearise(discrete_model, step, state, terms, bhp, mode).matrix

    def repeat_residual(setup: tuple, state: ReservoirState) -> ReservoirState:
        """Evaluate the residual, and return a state that depends on it."""
        discrete_model, step = setup
        cells = compute_cell_properties(discrete_model, state)
        outflow = compute_outflow(discrete_model, cells.phases, [], float).total
        residual = compute_residual(discrete_model, step, state, cells, outflow, bhp).cells
        return ReservoirState(*(x + _NEGLIGIBLE * r for x, r in zip(state, residual, strict=True)))

    def repeat_assembly(setup: tuple, blocks: tuple) -> tuple:
        """Assemble the Jacobian at a state that depends on the previous Jacobian's diagonal and faces."""
        change = _NEGLIGIBLE * blocks[0][0][0]
        matrix = assemble_matrix(setup, ReservoirState(*(values + change for values in initial)))
        return matrix.diagonal, matrix.by_row

    def repeat_preconditioner(setup: tuple, x: BlockVector) -> BlockVector:
        """Apply the CPR preconditioner, and return ones that depend on the result and on its product."""
        solution, image = build_cpr_preconditioner(*setup)(x, jnp.int32(0))
        return tuple(1 + 0 * (first + second) for first, second in zip(solution, image, strict=True))

    setup = (discrete_model, step)
    matrix = jax.jit(assemble_matrix)(setup, initial)
    levels = discrete_model.multigrid_levels
    coarse_solver = jax.jit(refresh_coarse_solver)(levels, matrix, make_stale_coarse_solver(levels))
    ones = (jnp.ones(len(discrete_model.active), jnp.float32),) * 2
    return {
        "Residual": Kernel(8 * 19 + 4 * 6, repeat_residual, setup, initial),
        "Jacobian": Kernel(8 * 19 + 4 * 36, repeat_assembly, setup, (matrix.diagonal, matrix.by_row)),
        # Two sweeps and the first half product, and the factorisation of the lines, which a solve needs once.
        "Factorisation and preconditioner": Kernel(
            4 * (2 * 38 + 8 + 28), repeat_preconditioner, (levels, matrix, coarse_solver), ones
        ),
    }


def print_kernels(model: resopt.Model) -> None:
    """Print each kernel's time on a model, and the share of the memory's bandwidth that the kernel reaches."""
    kernels = _build_kernels(model)
    bandwidth = _measure_bandwidth()
    cell_count = len(unwrap(model).reservoir.layout.is_active)
    print(f"\nA triad streams {bandwidth / 1e9:.1f} GB/s.")
    print_header("Kernel", "Time", "Bytes a cell", "Of that bandwidth")
    for name, kernel in kernels.items():
        seconds = _time_call(kernel.function, kernel.data, kernel.first_x)
        share = kernel.bytes_per_cell * cell_count / seconds / bandwidth
        print_row([name, f"{1e3 * seconds:.0f} ms", str(kernel.bytes_per_cell), f"{share:.0%}"])
