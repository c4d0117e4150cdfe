"""A whole run as one JAX function, which works under `jit`, `grad`, `jvp` and `vmap`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from reservoir.arrays import add_scaled, gather
from reservoir.model import RATE_COLUMNS, DiscreteModel, Reservoir, discretise, make_initial_auxiliary_state
from reservoir.properties import ReservoirState
from reservoir.solver import (
    Numerics,
    Schedule,
    StepBlock,
    advance,
    propagate_adjoint,
    propagate_tangents,
    start_sensitivities,
    start_simulation,
)

_MIN_SPARE_STEPS = 32
"""The time steps for cuts that every run has room for. Spare steps cost memory, and too few fail the run."""
_REPORT_STEPS_PER_SPARE_STEP = 4
"""A run has room for one more time step for every so many report steps."""


class DifferentiableRun(NamedTuple):
    """The results of `simulate` by report step.

    Rates, volumes and states are NaN throughout if the run failed, or needed more time steps than it had room for.
    """

    rates: Float[Array, "steps wells outputs"]
    """Each well's `WellOutput` columns at the end of the report step."""
    volumes: Float[Array, "steps wells rates"]
    """The volume that each of a well's rates adds up to during the report step, in surface m3."""
    states: ReservoirState
    """The cells' state at the end of the report step."""
    auxiliary_state: Float[Array, " auxiliary"]
    """The packed `AuxiliaryState` at the end of the run."""
    time_step_count: Array
    """The number of time steps that the run took."""


class _InputTangents(NamedTuple):
    """The tangents or cotangents of a run's differentiable inputs. None stands for one that is known to be zero."""

    parameters: list[Array | None]
    """An entry for each leaf of the `DiscreteModel`."""
    initial: tuple[Array | None, ...]
    """An entry for each field of the initial state, and last the auxiliary state."""
    limits: Array | None


def _apply_linear_map(forward: Callable, transpose: Callable, x: Any, result_template: Any) -> Any:
    """Return `forward(x)` for a linear function, in such a way that JAX uses `transpose` in reverse mode.

    `custom_linear_solve` is the one public operation that has a custom transpose and can be batched. The pair
    (x, forward(x)) solves a unit triangular system with the right-hand side (x, 0). That system's matrix would serve
    only second derivatives, which `_allow_first_order_only` refuses. `result_template` has the shapes of the result.
    """
    # JAX transposes the solve only if all of its right-hand side is linear in x.
    linear_zero = 0 * jax.tree.leaves(x)[0].ravel()[:1].sum()
    zero_result = jax.tree.map(lambda values: jnp.broadcast_to(linear_zero, values.shape), result_template)
    _, result = lax.custom_linear_solve(
        lambda z: z,
        (x, zero_result),
        solve=lambda _, b: (b[0], add_scaled(b[1], forward(b[0]))),
        transpose_solve=lambda _, c: (add_scaled(c[0], transpose(c[1])), c[1]),
        symmetric=True,
    )
    return result


@jax.custom_jvp
def _allow_first_order_only(values: Any) -> Any:
    """Return the values unchanged, but raise when differentiated, which within a derivative rule is second order."""
    return values


@_allow_first_order_only.defjvp
def _refuse_second_order(primals: Any, tangents: Any) -> Any:
    """Raise a `TypeError` that says that the simulator has no second derivatives."""
    raise TypeError("the simulator has first derivatives only; take second derivatives by differencing the gradient")


def _nan_unless(is_valid: Array, tree: Any) -> Any:
    """Return a pytree as it is if `is_valid` is true, and otherwise filled with NaN."""
    return jax.tree.map(lambda values: jnp.where(is_valid, values, jnp.nan), tree)


def _drop_if_zero(leaf_tangent: Any) -> Array | None:
    """Return a tangent, or None if JAX knows that it is zero, as for a constant or an integer array."""
    if isinstance(leaf_tangent, SymbolicZero) or leaf_tangent.dtype == jax.dtypes.float0:
        return None
    return leaf_tangent


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrate(
    max_steps: int, model: DiscreteModel, initial: tuple[Array, ...], schedule: Schedule, numerics: Numerics
) -> tuple[StepBlock, Array]:
    """Simulate a schedule in one block of at most `max_steps` time steps, and return it with the final auxiliary state.

    `initial` holds the fields of the initial state, and last the auxiliary state.
    """
    *state, auxiliary = initial
    first = start_simulation(model, ReservoirState(*state), auxiliary, 0, numerics)
    last, block = advance(model, schedule, None, first, len(schedule.lengths), numerics, max_steps=max_steps)
    return block, last.auxiliary_state


def _integrate_jvp(max_steps: int, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Differentiate `_integrate`, by the tangent program in forward mode and by the adjoint program in reverse mode."""
    model, initial, schedule, numerics = _allow_first_order_only(primals)
    model_tangent, initial_tangent, schedule_tangent, _ = tangents
    unsupported = (schedule_tangent.lengths, schedule_tangent.controls._replace(limits=None))
    if any(_drop_if_zero(leaf) is not None for leaf in jax.tree.leaves(unsupported)):
        raise TypeError(
            "the simulator can be differentiated with respect to the wells' limits, but not the rest of a schedule"
        )
    inputs = _InputTangents(
        parameters=[_drop_if_zero(leaf) for leaf in jax.tree.leaves(model_tangent)],
        initial=tuple(map(_drop_if_zero, initial_tangent)),
        limits=_drop_if_zero(schedule_tangent.controls.limits),
    )
    block: StepBlock
    block, final_auxiliary = _integrate(max_steps, model, initial, schedule, numerics)
    controls = schedule.at(block.report_step).controls

    def fill_in_zeros(x: _InputTangents) -> tuple[ReservoirState, Array, Array]:
        """Return the tangents of the initial state, the auxiliary state and the limits, with zeros for None."""
        pairs = zip((*x.initial, x.limits), (*initial, schedule.controls.limits), strict=True)
        *state, auxiliary, limits = (jnp.zeros_like(primal) if given is None else given for given, primal in pairs)
        return ReservoirState(*state), auxiliary, limits

    def push_forward(x: _InputTangents) -> tuple[Array, ReservoirState, Array]:
        state, auxiliary, limits = fill_in_zeros(x)
        all_rows = (jnp.int32(0), block.step_count)
        first = start_sensitivities(model, state, auxiliary)
        last, result = propagate_tangents(
            model, controls, block, first, limits[block.report_step], x.parameters, None, all_rows, numerics
        )
        return _nan_unless(last.converged, (result.outputs, result.states, last.auxiliary_state))

    def pull_back(cotangents: tuple[Array, ReservoirState, Array]) -> _InputTangents:
        by_outputs, by_states, by_auxiliary = cotangents
        zero = jax.tree.map(lambda x: jnp.zeros(x.shape), inputs)
        state, _, limits = fill_in_zeros(zero)
        last = start_sensitivities(model, state, by_auxiliary)
        first, by_row, parameters = propagate_adjoint(
            model, controls, block, last, by_outputs, by_states, zero.parameters, numerics
        )
        by_initial_state = (*first.state, first.auxiliary_state)
        by_limits = limits.at[block.report_step].add(by_row)
        gradient = _InputTangents(parameters, by_initial_state, by_limits)  # type: ignore[arg-type]
        wanted = jax.tree.map(lambda a, b: None if a is None else b, zero, gradient, is_leaf=lambda a: a is None)
        return _nan_unless(first.converged, wanted)

    template = (block.outputs, ReservoirState(*(values[1:] for values in block.states)), final_auxiliary)
    outputs, later_states, auxiliary_tangent = _apply_linear_map(push_forward, pull_back, inputs, template)
    initial_state, _, _ = fill_in_zeros(inputs)
    states = jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), initial_state, later_states)
    zero_block = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), block)
    return (block, final_auxiliary), (zero_block._replace(outputs=outputs, states=states), auxiliary_tangent)


_integrate.defjvp(_integrate_jvp, symbolic_zeros=True)


@partial(jax.jit, static_argnames="spare_steps")
def simulate(
    reservoir: Reservoir, schedule: Schedule, numerics: Numerics, spare_steps: int | None = None
) -> DifferentiableRun:
    """Simulate a schedule as one JAX function, with first derivatives by the reservoir's data and the wells' limits.

    The states of all time steps stay in memory. A `Tape` records a run within a budget.

    Args:
        reservoir: The reservoir and its initial state.
        schedule: The report steps and the wells' controls.
        numerics: The solver's settings.
        spare_steps: The time steps that there is room for beyond one for each report step. The default is 32 plus a
            quarter of the report steps.

    Returns:
        The results by report step, which are NaN if the run failed.
    """
    step_count = len(schedule.lengths)
    if spare_steps is None:
        spare_steps = _MIN_SPARE_STEPS + step_count // _REPORT_STEPS_PER_SPARE_STEP
    max_steps = step_count + spare_steps
    model = discretise(reservoir)
    auxiliary = jnp.asarray(make_initial_auxiliary_state(model, schedule.controls, reservoir.auxiliary_state))
    block: StepBlock
    block, auxiliary = _integrate(
        max_steps, model, (*gather(reservoir.initial, model.box_cell), auxiliary), schedule, numerics
    )
    is_taken = jnp.arange(max_steps) < block.step_count
    (end_rows,) = jnp.nonzero(block.ends_report_step & is_taken, size=step_count)
    volumes_by_row = block.outputs[..., RATE_COLUMNS] * jnp.where(is_taken, block.dt, 0.0)[:, None, None]

    def unpack(values: Array, initial: Array) -> Array:
        """Return a field of the state in the box at the report steps' ends. Inactive cells stay as they began."""
        return jnp.where(reservoir.grid.active, values[end_rows + 1][:, reservoir.layout.place], initial)

    results = (
        block.outputs[end_rows],
        jax.ops.segment_sum(volumes_by_row, block.report_step, step_count) * schedule.uptime[..., None],
        ReservoirState(*map(unpack, block.states, reservoir.initial)),
    )
    # Multiplying, unlike selecting, carries the NaN into the derivatives too.
    one_or_nan = jnp.where(jnp.sum(block.ends_report_step & is_taken) == step_count, 1.0, jnp.nan)
    rates, volumes, states = jax.tree.map(lambda values: values * one_or_nan, results)
    return DifferentiableRun(rates, volumes, states, auxiliary, block.step_count)
