"""How near the simulator's main kernels come to the memory's bandwidth, on a model too large for the caches."""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

import reservoir
import resopt
from reservoir.linear.amg_cycle import make_stale_coarse_solver, refresh_coarse_solver
from reservoir.linear.cpr import build_cpr_preconditioner
from reservoir.solver.jacobian import linearise
from reservoir.solver.residual import compute_residual, prepare_time_step
from resopt.api.wrapper import unwrap

_REPEATS = 10


def _seconds(function: Callable[[Any, Any], Any], data: Any, x: Any) -> float:
    """Of one `x = function(data, x)`, inside a compiled loop as in the simulator."""
    loop = jax.jit(lambda data, x: lax.fori_loop(0, _REPEATS, lambda _, x: function(data, x), x))
    times = []
    for _ in range(4):
        started = time.perf_counter()
        jax.block_until_ready(loop(data, x))
        times.append(time.perf_counter() - started)
    return min(times[1:]) / _REPEATS


def print_kernels(model: resopt.Model) -> None:
    """The bytes are the least that a kernel could move: each of its inputs and outputs once, and once a sweep."""
    data, controls = unwrap(model).reservoir, unwrap(model).schedule.at(0).controls
    coefficients, state, cells = reservoir.discretise(data), data.initial, len(data.grid.active)
    step, bhp = jax.jit(prepare_time_step)(coefficients, state, jnp.zeros(0), controls, 1.0), controls.limits[:, 0]

    def system(given: tuple, state: reservoir.ReservoirState) -> Any:
        return linearise(*given, state, bhp, jnp.zeros(len(bhp), jnp.int32), jnp.float32).matrix

    def nudged(given: tuple, state: reservoir.ReservoirState) -> reservoir.ReservoirState:
        return reservoir.ReservoirState(
            *(x + 1e-30 * r for x, r in zip(state, compute_residual(*given, state, bhp).cells, strict=True))
        )

    def assembled(given: tuple, matrix: Any) -> Any:
        return system(given, state._replace(pressure=state.pressure + 1e-30 * matrix.diagonal[0][0]))

    def preconditioned(given: tuple, x: tuple) -> tuple:
        return tuple(1 + 0 * z for z in build_cpr_preconditioner(*given, transposed=False)(x))

    matrix, hierarchy = jax.jit(system)((coefficients, step), state), coefficients.hierarchy
    coarse = jax.jit(refresh_coarse_solver)(hierarchy.levels, matrix, make_stale_coarse_solver(hierarchy.levels))
    ones, large = (jnp.ones(cells, jnp.float32),) * 2, jnp.ones(30_000_000)
    bandwidth = 3 * large.nbytes / _seconds(lambda a, x: a + 0.5 * x, large, large + 1)
    kernels = {
        "Matrix times vector": (4 * 32, lambda a, x: tuple(jnp.minimum(y, 1) for y in a @ x), matrix, ones),
        "Preconditioner": (4 * (14 + 3 * 16 + 2 * 18), preconditioned, (hierarchy, matrix, coarse), ones),
        "Residual": (8 * 19, nudged, (coefficients, step), state),
        "Jacobian": (8 * 15 + 4 * 28, assembled, (coefficients, step), matrix),
    }
    print(
        f"\nA triad streams {bandwidth / 1e9:.1f} GB/s."
        "\n\n| Kernel | Time | Bytes a cell | Of that bandwidth |\n|---|---|---|---|"
    )
    for name, (size, *arguments) in kernels.items():
        seconds = _seconds(*arguments)
        print(f"| {name} | {1e3 * seconds:.0f} ms | {size} | {size * cells / seconds / bandwidth:.0%} |", flush=True)
