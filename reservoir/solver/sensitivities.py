"""Derivatives through a segment, by implicit differentiation of each converged substep.

Newton's and Krylov's loops are never differentiated. Controls are given slot by slot.
Each well keeps the mode that it ended
the substep in, and cut steps are followed as they were taken.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir.linear import (
    CoarseSolver,
    Pair,
    Solution,
    cast,
    plus,
    preconditioner,
    refine,
    refreshed,
    stale_coarse_solver,
)
from reservoir.model import Coefficients, Controls, Mode, State
from reservoir.solver.compilation import program
from reservoir.solver.jacobian import Linearisation, linearise
from reservoir.solver.newton import Numerics
from reservoir.solver.residual import Step, begin, remember, residual
from reservoir.solver.time_stepping import Segment, row, with_row

_BAR_PER_SATURATION = 1e4
"""The adjoint's two equations are per bar and per unit of saturation; this makes their residuals comparable."""

Parameters = list[Array | None]
"""A value for each leaf of `Coefficients` that is differentiated, None for the others."""


class Sweep(NamedTuple):
    """What passes from one segment's derivatives to the next's."""

    state: State
    """The state's tangent going forward, its cotangent going back."""
    memory: Array
    """Likewise."""
    guess: Pair
    """The last linear solution, from which the next starts."""
    coarse: CoarseSolver
    converged: Array
    iterations: Array


@jax.jit
def start_sweep(model: Coefficients, state: State, memory: Array) -> Sweep:
    """A sweep that starts from a tangent or cotangent of the state and the memory."""
    zero = jnp.zeros_like(state.pressure)
    return Sweep(
        state, memory, (zero, zero), stale_coarse_solver(model.hierarchy.levels), jnp.bool_(True), jnp.int32(0)
    )


def _with_parameters(model: Coefficients, parameters: Parameters | None) -> Coefficients:
    if parameters is None:
        return model
    leaves, structure = jax.tree.flatten(model)
    return jax.tree.unflatten(
        structure, [old if new is None else new for old, new in zip(leaves, parameters, strict=True)]
    )


class _Substep:
    """One substep's equations and results as functions of what they depend on."""

    def __init__(self, model: Coefficients, controls: Controls, segment: Segment, slot: Array, like: Any) -> None:
        self.model = model
        self.before, self.after = row(segment.states, slot), row(segment.states, slot + 1)
        self.bhp, self.mode, self.length, self.controls = row(
            (segment.bhp, segment.mode, segment.length, controls), slot
        )
        leaves = jax.tree.leaves(model)
        parameters = like and [None if given is None else leaf for leaf, given in zip(leaves, like, strict=True)]
        memory = row(segment.memories, slot) if segment.memories.size else jnp.zeros(0)
        self.inputs = (self.before, memory, self.controls.limits, parameters)
        self.known = self._begin(model, self.before, memory, self.controls).with_demand(row(segment.demand, slot))

    def _begin(self, model: Coefficients, before: State, memory: Array, controls: Controls) -> Step:
        step = begin(model, before, memory, controls, self.length)
        return step if step.wells.dead is None else step.with_dead(self.mode == Mode.STOPPED)

    def of_inputs(self, before: State, memory: Array, limits: Array, parameters: Parameters | None) -> tuple:
        model = _with_parameters(self.model, parameters)
        step = self._begin(model, before, memory, self.controls._replace(limits=limits)).with_demand(
            self.known.wells.demand
        )
        r = residual(model, step, self.after, self.bhp, self.mode)
        return r.cells, r.wells, (r.outputs, remember(model, step, self.after, self.bhp))

    def results(self, after: State, bhp: Array) -> tuple[Array, Array]:
        """The wells' outputs, and the memory that the substep leaves."""
        return residual(self.model, self.known, after, bhp, self.mode).outputs, remember(
            self.model, self.known, after, bhp
        )

    def system(self) -> Linearisation:
        return linearise(self.model, self.known, self.after, self.bhp, self.mode, jnp.float64)


def _solver(
    model: Coefficients, system: Linearisation, coarse: CoarseSolver, numerics: Numerics, *, transposed: bool
) -> tuple[Callable[..., tuple[Solution, Array]], CoarseSolver]:
    matrix = system.matrix
    weight = _BAR_PER_SATURATION if transposed else 1.0
    single = cast(matrix, jnp.float32)
    coarse = refreshed(model.hierarchy.levels, single, coarse)
    precondition = preconditioner(model.hierarchy, single, coarse, transposed=transposed)

    def solve(cells: Pair, wells: Array, guess: Pair, trend: Pair | None = None) -> tuple[Solution, Array]:
        b, tolerance = system.reduce(cells, wells), jnp.asarray(numerics.sensitivity_tolerance)
        solution = refine(matrix, single, precondition, b, guess, trend, tolerance, weight)
        return solution, system.recover(solution.x, wells)

    return solve, coarse


def _continued(
    sweep: Sweep, state: State, memory: Array, solution: Solution, coarse: CoarseSolver, numerics: Numerics
) -> Sweep:
    count = jnp.max(solution.iterations)
    converged = sweep.converged & jnp.all(solution.reduction <= 10 * numerics.sensitivity_tolerance)
    return Sweep(state, memory, solution.x, coarse.served(count), converged, sweep.iterations + count)


class Tangents(NamedTuple):
    """Tangents of a segment's results, by slot."""

    outputs: Float[Array, "slots *directions wells 5"]
    states: State
    """In the cells that were asked for."""


@program
def tangent(
    model: Coefficients,
    controls: Controls,
    segment: Segment,
    sweep: Sweep,
    limits: Float[Array, "*directions slots_or_1 wells 4"],
    parameters: Parameters | None,
    cells: Array | None,
    slots: tuple[Array, Array],
    numerics: Numerics,
) -> tuple[Sweep, Tangents]:
    """Push tangents forward through the range `slots`, many directions at once if they have an axis.

    `limits` holds the tangent of each slot's well limits, or one for all slots. `cells` picks, slot
    by slot, the cells whose tangents are returned; None returns all.
    """
    many = sweep.state.pressure.ndim == 2

    def substep(slot: Array, carry: tuple[Sweep, Tangents]) -> tuple[Sweep, Tangents]:
        sweep, results = carry
        here = _Substep(model, controls, segment, slot, parameters)
        solve, coarse = _solver(model, here.system(), sweep.coarse, numerics, transposed=False)

        def push(before: State, memory: Array, limits: Array) -> tuple[Solution, tuple[Array, Array]]:
            # Row indices clamp, so a single row of limits serves every slot.
            inputs = (before, memory, row(limits, slot), parameters)
            _, (cell_part, well_part, direct) = jax.jvp(here.of_inputs, here.inputs, inputs)
            solution, bhp = solve(jax.tree.map(jnp.negative, cell_part), -well_part, (*before,))
            _, indirect = jax.jvp(here.results, (here.after, here.bhp), (State(*solution.x), bhp))
            return solution, plus(direct, indirect)

        # One direction at a time stays in the cache, and each stops when it has converged.
        seeds = (sweep.state, sweep.memory, limits)
        solution, (outputs, memory) = lax.map(lambda x: push(*x), seeds) if many else push(*seeds)
        state = State(*solution.x)
        picked = state if cells is None else State(*(values[..., row(cells, slot)] for values in state))
        sweep = _continued(sweep, state, memory, solution, coarse, numerics)
        return sweep, with_row(results, slot, Tangents(outputs, picked))

    count, *each = segment.outputs.shape
    *directions, width = sweep.state.pressure.shape
    states = jnp.zeros((count, *directions, width if cells is None else cells.shape[1]))
    empty = Tangents(jnp.zeros((count, *directions, *each)), State(states, states))
    return lax.fori_loop(slots[0], slots[1], substep, (sweep, empty))


@program
def adjoint(
    model: Coefficients,
    controls: Controls,
    segment: Segment,
    sweep: Sweep,
    outputs: Float[Array, "slots wells 5"],
    states: State | None,
    parameters: Parameters | None,
    numerics: Numerics,
) -> tuple[Sweep, Float[Array, "slots wells 4"], Parameters | None]:
    """Pull the cotangents of each slot's outputs and state back through a segment.

    Returns the cotangents of each slot's well limits, and `parameters` with the segment's added.
    """

    def substep(done: Array, carry: tuple) -> tuple:
        sweep, limits, parameters, trend = carry
        slot = segment.taken - 1 - done
        here = _Substep(model, controls, segment, slot, parameters)
        solve, coarse = _solver(model, here.system().transposed(), sweep.coarse, numerics, transposed=True)
        seed = (row(outputs, slot), sweep.memory)
        by_state, by_bhp = jax.vjp(here.results, here.after, here.bhp)[1](seed)
        by_state = plus(by_state, sweep.state if states is None else plus(sweep.state, row(states, slot)))
        solution, wells = solve(jax.tree.map(jnp.negative, (*by_state,)), -by_bhp, sweep.guess, trend)
        trend = plus(solution.x, sweep.guess, -1)
        before, memory, by_limits, by_parameters = jax.vjp(here.of_inputs, *here.inputs)[1]((solution.x, wells, seed))
        sweep = _continued(sweep, before, memory, solution, coarse, numerics)
        return sweep, with_row(limits, slot, by_limits), plus(parameters, by_parameters), trend

    limits, trend = jax.tree.map(jnp.zeros_like, (controls.limits, sweep.guess))
    return lax.fori_loop(0, segment.taken, substep, (sweep, limits, parameters, trend))[:3]
