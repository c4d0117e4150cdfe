"""The JIT-compiled functions from which `ObjectiveAndConstraints` gets its values and derivatives.

The functions form two stages: from the wells' results to the quantities, and from the quantities to the objective and
the user's constraints. The first stage contains the surface network and is slow to compile. It therefore takes neither
the limits nor the user's functions, and is not compiled again when those change.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from network import jit_quickly
from resopt.core.units import UnitSystem
from resopt.problem.facilities import Facilities
from resopt.problem.outcome import Constraint, NamesByAxis, Outcome, build_outcome
from resopt.problem.quantities import (
    FIELD_TOTALS,
    BubblePointCurves,
    DiscountedPrices,
    compute_cash_flow,
    compute_quantities,
)

QuantityValues = dict[str, Any]
"""NumPy or JAX arrays by the name of their quantity, each with a leading axis of report steps."""


class QuantityInputs(NamedTuple):
    """The data from which the quantities are computed, apart from the simulator's results."""

    facilities: Facilities | None
    """The surface network, if the study has one."""
    totals_before: Any
    """The field's cumulative volumes before the first report step, in m3."""
    uptime: Any
    """The fraction of the time for which each well flows, by report step and well."""
    bubble_points: BubblePointCurves | None
    """The bubble points of the wells' oil, or None for a reservoir without gas."""


class UserFunctions(NamedTuple):
    """The user's objective and constraints, with the names and units that they see. JIT treats these as static."""

    objective: Callable[[Outcome], Array] | None
    """The user's objective. None stands for the net present value."""
    constraints: tuple[Constraint, ...]
    names: NamesByAxis
    system: UnitSystem


class StepPrices(NamedTuple):
    """The end time and the discounted prices of each report step."""

    time: Any
    """The end of each report step, in days."""
    economics: DiscountedPrices


class UserBound(NamedTuple):
    """The min or the max of a user's constraint. Its violation is `sign * (function - value) / scale`."""

    sign: int
    """1 for an upper bound, -1 for a lower bound."""
    value: float
    scale: float


def list_bounds(constraint: Constraint) -> list[UserBound]:
    """Return the bounds that a user's constraint has: its min, its max, or both in that order."""
    return [
        UserBound(sign, value, scale=max(abs(value), constraint.scale))
        for sign, value in ((-1, constraint.min), (1, constraint.max))
        if value is not None
    ]


@jax.jit
def select_columns(values: QuantityValues, columns: Array) -> Array:
    """Return some columns of the matrix of all quantities, whose rows are report steps and whose columns go by name."""
    return jnp.column_stack([values[name] for name in sorted(values)])[:, columns]


@jax.jit
def add_to_columns(gradient: QuantityValues, columns: Array, weights: Array) -> QuantityValues:
    """Return a gradient with respect to the quantities, with weights added to the columns of `select_columns`."""
    _, pull_back = jax.vjp(lambda values: select_columns(values, columns), gradient)
    return jax.tree.map(jnp.add, gradient, *pull_back(weights))


def _accumulate_field_totals(inputs: QuantityInputs, volumes: Array) -> Array:
    """Return the field's cumulative volumes at the end of each report step, in m3."""
    return inputs.totals_before + jnp.cumsum(volumes.sum(1), 0)


@jax.jit
def trace_quantities(inputs: QuantityInputs, rates: Array, volumes: Array) -> QuantityValues:
    """Compute all quantities but those of cells from the wells' rates and volumes in each report step."""
    return compute_quantities(
        inputs.facilities, rates, _accumulate_field_totals(inputs, volumes), inputs.uptime, inputs.bubble_points
    )


evaluate_quantities = jit_quickly(trace_quantities)
"""The same function for a call from Python, and not from within another JAX function."""


@jit_quickly
def quantities_vjp(
    inputs: QuantityInputs, rates: Array, volumes: Array, weights: QuantityValues
) -> tuple[Array, Array]:
    """Compute the gradient of a weighted sum of the quantities with respect to the wells' rates and volumes."""
    _, pull_back = jax.vjp(partial(trace_quantities, inputs), rates, volumes)
    return pull_back(weights)


@jit_quickly
def step_jacobian(inputs: QuantityInputs, rates: Array, volumes: Array, columns: Array) -> tuple[Array, Array]:
    """Differentiate some columns of the stacked quantities with respect to the results of the same report step.

    Returns:
        The derivatives with respect to the wells' rates, by report step, column, well and output; and those with
        respect to the field's cumulative volumes, by report step, column and kind of volume.
    """

    def evaluate_perturbed(changes: tuple[Array, Array]) -> Array:
        rate_change, total_change = changes
        values = compute_quantities(
            inputs.facilities,
            rates + rate_change,
            _accumulate_field_totals(inputs, volumes) + total_change,
            inputs.uptime,
            inputs.bubble_points,
        )
        return select_columns(values, columns)

    # The quantities of a step depend on no other step's arguments, so one perturbation serves all steps at once.
    return jax.jacfwd(evaluate_perturbed)((jnp.zeros(rates.shape[1:]), jnp.zeros(len(FIELD_TOTALS))))


@partial(jax.jit, static_argnums=0)
def evaluate_user_functions(
    user_functions: UserFunctions, prices: StepPrices, values: QuantityValues, volumes: Array, plan: Array
) -> tuple[Array, list[Array]]:
    """Compute the objective, and the relative violations of each bound of the user's constraints.

    The objective is the net present value unless the user has given another. `plan` is in the model's units.
    """
    cash = compute_cash_flow(prices.economics, volumes, values)
    outcome = build_outcome(values, cash, prices.time, plan, user_functions.names, user_functions.system)
    if user_functions.objective is None:
        objective = outcome["npv"]
    else:
        objective = jnp.asarray(user_functions.objective(outcome), float)
    violations = [
        bound.sign * (jnp.ravel(constraint.function(outcome)) - bound.value) / bound.scale
        for constraint in user_functions.constraints
        for bound in list_bounds(constraint)
    ]
    return objective, violations


@partial(jax.jit, static_argnums=0)
def user_functions_vjp(
    user_functions: UserFunctions, prices: StepPrices, arguments: tuple, weights: tuple
) -> tuple[QuantityValues, Array, Array]:
    """Compute the gradient of a weighted sum of the objective and the user's constraints.

    `arguments` are the quantities, the wells' volumes and the plan, and the gradient has a part for each. `weights`
    has the structure of the result of `evaluate_user_functions`.
    """
    _, pull_back = jax.vjp(partial(evaluate_user_functions, user_functions, prices), *arguments)
    return pull_back(weights)


@partial(jax.jit, static_argnums=0)
def user_constraint_jacobian(
    user_functions: UserFunctions, prices: StepPrices, inputs: QuantityInputs, arguments: tuple
) -> tuple[Array, Array, Array]:
    """Differentiate the user's constraints with respect to `arguments`: the wells' rates, their volumes, the plan."""

    def evaluate_constraints(point: tuple[Array, Array, Array]) -> Array:
        rates, volumes, plan = point
        values = trace_quantities(inputs, rates, volumes)
        _, violations = evaluate_user_functions(user_functions, prices, values, volumes, plan)
        return jnp.concatenate(violations)

    return jax.jacrev(evaluate_constraints)(arguments)
