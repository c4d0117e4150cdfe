"""Time stepping with step cutting, a fixed number of substeps at a time."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from reservoir.linear import CoarseSolver, Pair, Tree, plus, stale_coarse_solver
from reservoir.model import Coefficients, Controls, Demand, State, no_demand
from reservoir.solver.compilation import program
from reservoir.solver.newton import Numerics, solve_step
from reservoir.solver.residual import begin, remember
from reservoir.solver.timestep_control import Pace, first_pace, next_pace

MAX_CUTS = 12


class Schedule(NamedTuple):
    """Report steps (days) and the controls in each."""

    lengths: Float[Any, " steps"]
    controls: Controls

    def at(self, steps: Any) -> "Schedule":
        """The schedule of some steps."""
        return jax.tree.map(lambda values: values[steps], self)

    @property
    def uptime(self) -> Float[Any, "steps wells"]:
        """The share of each step in which each well flows."""
        efficiency = self.controls.efficiency
        return np.ones(self.controls.injector.shape) if efficiency is None else efficiency


class Cursor(NamedTuple):
    """Where a run stands, with all that it needs to go on."""

    state: State
    memory: Float[Array, " memory"]
    imbalance: Pair
    """What Newton's method left unbalanced. The next step makes it good, so errors do not add up."""
    trend: Float[Array, " cells"]
    """Saturation change per day, for the next first guess."""
    step: Array
    elapsed: Array
    """Days done of the current report step."""
    pace: Pace
    retreat: Array
    """The longest substep that recent failures allow."""
    failures: Array
    """Failed attempts in a row."""
    coarse: CoarseSolver
    work: Int[Array, " 3"]
    """Newton iterations, linear iterations and cuts so far."""
    demand: Demand | None


class Segment(NamedTuple):
    """The substeps really taken, in the first `taken` slots: all that their derivatives need."""

    taken: Array
    states: State
    """The state before the first substep, then after each."""
    memories: Float[Array, "slots+1 memory"]
    bhp: Float[Array, "slots wells"]
    mode: Int[Array, "slots wells"]
    outputs: Float[Array, "slots wells 5"]
    step: Int[Array, " slots"]
    length: Float[Array, " slots"]
    ends_step: Bool[Array, " slots"]
    demand: Demand | None
    """Of the network, where each converged."""


def row(tree: Tree, index: Array) -> Tree:
    """One entry along the leading axis of every leaf."""
    return jax.tree.map(
        lambda x: lax.dynamic_index_in_dim(x, index, keepdims=False, allow_negative_indices=False), tree
    )


def with_row(tree: Tree, index: Array, values: Tree) -> Tree:
    """The tree with one entry along the leading axis replaced."""
    return jax.tree.map(
        lambda x, v: lax.dynamic_update_index_in_dim(x, v, index, 0, allow_negative_indices=False), tree, values
    )


@jax.jit
def start(model: Coefficients, state: State, memory: Array, step: int, numerics: Numerics) -> Cursor:
    """A cursor at the beginning of a report step."""
    zero = jnp.zeros_like(state.pressure)
    return Cursor(
        state=state,
        memory=memory,
        imbalance=(zero, zero),
        trend=zero,
        step=jnp.int32(step),
        elapsed=jnp.zeros(()),
        pace=first_pace(numerics.first_step),
        retreat=jnp.float64(jnp.inf),
        failures=jnp.int32(0),
        coarse=stale_coarse_solver(model.hierarchy.levels),
        work=jnp.zeros(3, jnp.int32),
        demand=no_demand(model.surface),
    )


def _attempt(
    model: Coefficients, schedule: Schedule, hints: State | None, first: Array, numerics: Numerics, carry: tuple
) -> tuple[Cursor, Segment]:
    cursor, segment = carry
    report_length, controls = row(schedule, cursor.step - first)
    remaining = report_length - cursor.elapsed
    longest = jnp.minimum(numerics.max_step, numerics.longest_share * report_length)
    allowed = jnp.minimum(jnp.minimum(cursor.pace.length, cursor.retreat), longest)
    # Leave no sliver at the end of a report step.
    last = 1.05 * allowed > remaining
    length = jnp.where(last, remaining, jnp.where(1.5 * allowed > remaining, remaining / 2, allowed))

    step = begin(model, cursor.state, cursor.memory, controls, length)
    step = step._replace(content=plus(step.content, cursor.imbalance, -1)).with_demand(cursor.demand)
    saturation = cursor.state.saturation
    change = State(jnp.zeros(()), jnp.clip(cursor.trend * length, -0.1, 0.1))
    if hints is not None:
        hint, whole = row(hints, cursor.step - first), length == report_length
        change = jax.tree.map(lambda new, old: jnp.where(whole & ~jnp.isnan(new), new, old), hint, change)
    guess = State(cursor.state.pressure + change.pressure, jnp.clip(saturation + change.saturation, 0, 1))
    point = solve_step(model, step, guess, cursor.coarse, numerics)
    converged = point.error == 0
    finished = converged & last

    def if_converged(new: Tree, old: Tree) -> Tree:
        return jax.tree.map(lambda a, b: jnp.where(converged, a, b), new, old)

    # A failed attempt writes its slot too, and the next one overwrites it.
    slot = segment.taken
    records = with_row(
        segment[3:],
        slot,
        (point.bhp, point.residual.mode, point.residual.outputs, cursor.step, length, last, point.demand),
    )
    memory = remember(model, step, point.state, point.bhp)
    reached = with_row((segment.states, segment.memories), slot + 1, (point.state, memory))
    segment = Segment(slot + converged, *reached, *records)
    pressure, moved = (model.active * p for p in (point.state.pressure, point.state.pressure - cursor.state.pressure))
    swing = jnp.vdot(moved, moved) / jnp.vdot(pressure, pressure)
    pace = next_pace(cursor.pace, length, swing, point.iterations, cursor.failures, controls)
    cursor = Cursor(
        state=if_converged(point.state, cursor.state),
        memory=if_converged(memory, cursor.memory),
        imbalance=if_converged(jax.tree.map(lambda r: r * length, point.residual.cells), cursor.imbalance),
        trend=if_converged((point.state.saturation - saturation) / length, jnp.zeros_like(saturation)),
        step=cursor.step + finished,
        elapsed=jnp.where(finished, 0.0, cursor.elapsed + converged * length),
        pace=if_converged(pace, cursor.pace),
        retreat=jnp.where(finished, jnp.inf, if_converged(2 * cursor.retreat, length / 3)),
        failures=if_converged(jnp.int32(0), cursor.failures + 1),
        coarse=point.coarse._replace(uses=if_converged(point.coarse.uses, jnp.int32(2**30))),
        work=cursor.work + jnp.stack([point.iterations, point.linear_iterations, (~converged).astype(jnp.int32)]),
        demand=if_converged(point.demand, no_demand(model.surface)),
    )
    return cursor, segment


@program
def advance(
    model: Coefficients,
    schedule: Schedule,
    hints: State | None,
    cursor: Cursor,
    stop: int,
    numerics: Numerics,
    *,
    slots: int,
) -> tuple[Cursor, Segment]:
    """Take substeps until `slots` are done, report step `stop` is reached, or the run fails.

    `schedule` starts at the cursor's report step, so the program does not depend on the run's length.
    `hints` holds the change of state that is expected in each of its steps, or NaN.
    """
    wells = len(model.well_cells)
    empty = Segment(
        taken=jnp.int32(0),
        states=jax.tree.map(lambda values: jnp.broadcast_to(values, (slots + 1, len(values))), cursor.state),
        memories=jnp.broadcast_to(cursor.memory, (slots + 1, len(cursor.memory))),
        bhp=jnp.zeros((slots, wells)),
        mode=jnp.zeros((slots, wells), jnp.int32),
        outputs=jnp.zeros((slots, wells, schedule.controls.outputs)),
        step=jnp.zeros(slots, jnp.int32),
        length=jnp.zeros(slots),
        ends_step=jnp.zeros(slots, bool),
        demand=jax.tree.map(lambda values: jnp.zeros((slots, *values.shape), values.dtype), cursor.demand),
    )
    return lax.while_loop(
        lambda carry: (carry[1].taken < slots) & (carry[0].step < stop) & (carry[0].failures <= MAX_CUTS),
        partial(_attempt, model, schedule, hints, cursor.step, numerics),
        (cursor, empty),
    )
