"""A whole run as one JAX function, for `jit`, `grad`, `jvp` and `vmap`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from reservoir.linear import plus
from reservoir.model import Coefficients, Output, Reservoir, State, discretise, first_memory
from reservoir.solver import Numerics, Schedule, Segment, adjoint, advance, start, start_sweep, tangent


class Run(NamedTuple):
    """Results by report step; NaN throughout if the run failed or needed more substeps than it had."""

    rates: Float[Array, "steps wells 5"]
    """By `Output`, at the end of the step."""
    volumes: Float[Array, "steps wells 3"]
    """Oil, water and injection during the step, surface m3."""
    states: State
    memory: Float[Array, " memory"]
    """At the end."""
    substeps: Array


def _linear(forward: Callable, backward: Callable, x: Any, like: Any) -> Any:
    """`forward(x)`, which JAX transposes by `backward`; `like` has the result's shape.

    `custom_linear_solve` is the one public operation that has a custom transpose and can be batched.
    (x, forward(x)) solves the unit triangular system with the right-hand side (x, 0). The system's
    matrix would serve only second derivatives, which `_first_order_only` refuses.
    """
    # JAX transposes the solve only if all of its right-hand side is linear in x.
    nothing = 0 * jax.tree.leaves(x)[0].ravel()[:1].sum()
    zero = jax.tree.map(lambda values: jnp.broadcast_to(nothing, values.shape), like)
    return lax.custom_linear_solve(
        lambda z: z,
        (x, zero),
        solve=lambda _, b: (b[0], plus(b[1], forward(b[0]))),
        transpose_solve=lambda _, c: (plus(c[0], backward(c[1])), c[1]),
        symmetric=True,
    )[1]


@jax.custom_jvp
def _first_order_only(values: Any) -> Any:
    return values


@_first_order_only.defjvp
def _refuse_second_order(primals: Any, tangents: Any) -> Any:
    raise TypeError("the simulator has first derivatives only; take second ones by differencing the gradient")


def _nan_unless(ok: Array, tree: Any) -> Any:
    return jax.tree.map(lambda values: jnp.where(ok, values, jnp.nan), tree)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrate(
    slots: int, model: Coefficients, initial: tuple[Array, Array, Array], schedule: Schedule, numerics: Numerics
) -> tuple[Segment, Array]:
    """The substeps from a pressure, saturation and memory, and the memory after them."""
    cursor = start(model, State(*initial[:2]), initial[2], 0, numerics)
    cursor, segment = advance(model, schedule, None, cursor, len(schedule.lengths), numerics, slots=slots)
    return segment, cursor.memory


def _integrate_jvp(slots: int, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    model, initial, schedule, numerics = _first_order_only(primals)

    def given(tangent: Any) -> Array | None:
        return None if isinstance(tangent, SymbolicZero) or tangent.dtype == jax.dtypes.float0 else tangent

    if any(given(leaf) is not None for leaf in jax.tree.leaves((tangents[2].lengths, tangents[2].controls[1:]))):
        raise TypeError("of a schedule, the simulator can be differentiated only with respect to the wells' limits")
    segment, memory = _integrate(slots, model, initial, schedule, numerics)
    controls = schedule.at(segment.step).controls

    def dense(x: tuple) -> tuple[State, Array, Array]:
        pairs = zip((*x[1], x[2]), (*initial, schedule.controls.limits), strict=True)
        pressure, saturation, memory, limits = (
            jnp.zeros_like(like) if given is None else given for given, like in pairs
        )
        return State(pressure, saturation), memory, limits

    def push(x: tuple) -> tuple[Array, State, Array]:
        state, memory, limits = dense(x)
        everything = (jnp.int32(0), segment.taken)
        sweep = start_sweep(model, state, memory)
        sweep, result = tangent(model, controls, segment, sweep, limits[segment.step], x[0], None, everything, numerics)
        return _nan_unless(sweep.converged, (result.outputs, result.states, sweep.memory))

    def pull(y: tuple[Array, State, Array]) -> tuple:
        zero = jax.tree.map(lambda x: jnp.zeros(x.shape), inputs)
        state, _, limits = dense(zero)
        sweep = start_sweep(model, state, y[2])
        sweep, by_slot, parameters = adjoint(model, controls, segment, sweep, y[0], y[1], zero[0], numerics)
        everything = (parameters, (*sweep.state, sweep.memory), limits.at[segment.step].add(by_slot))
        wanted = jax.tree.map(lambda a, b: None if a is None else b, zero, everything, is_leaf=lambda a: a is None)
        return _nan_unless(sweep.converged, wanted)

    inputs = (
        [given(leaf) for leaf in jax.tree.leaves(tangents[0])],
        tuple(map(given, tangents[1])),
        given(tangents[2].controls.limits),
    )
    like = (segment.outputs, State(*(values[1:] for values in segment.states)), memory)
    outputs, states, last = _linear(push, pull, inputs, like)
    states = jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), dense(inputs)[0], states)
    unchanged = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), segment)
    return (segment, memory), (unchanged._replace(outputs=outputs, states=states), last)


_integrate.defjvp(_integrate_jvp, symbolic_zeros=True)


@partial(jax.jit, static_argnames="spare")
def simulate(reservoir: Reservoir, schedule: Schedule, numerics: Numerics, spare: int | None = None) -> Run:
    """Run the schedule, with room for `spare` substeps beyond one per report step."""
    steps = len(schedule.lengths)
    slots = steps + (32 + steps // 4 if spare is None else spare)
    model = discretise(reservoir)
    memory = jnp.asarray(first_memory(model, schedule.controls, reservoir.memory))
    segment, memory = _integrate(slots, model, (*reservoir.initial, memory), schedule, numerics)
    taken = jnp.arange(slots) < segment.taken
    (ends,) = jnp.nonzero(segment.ends_step & taken, size=steps)
    flows = segment.outputs[..., : Output.BHP] * jnp.where(taken, segment.length, 0.0)[:, None, None]
    results = (
        segment.outputs[ends],
        jax.ops.segment_sum(flows, segment.step, steps) * schedule.uptime[..., None],
        State(*(values[ends + 1] for values in segment.states)),
    )
    # Multiplying, unlike selecting, carries the NaN into the derivatives too.
    mark = jnp.where(jnp.sum(segment.ends_step & taken) == steps, 1.0, jnp.nan)
    rates, volumes, states = jax.tree.map(lambda values: values * mark, results)
    return Run(rates, volumes, states, memory, segment.taken)
