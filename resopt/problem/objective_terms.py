"""The compiled functions behind `Measure`.

The network's are slow to compile, so they know nothing of the limits or of the user's functions.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from resopt.core.units import System
from resopt.problem.facilities import Facilities
from resopt.problem.outcome import Constraint, Names, Outcome, outcome_of
from resopt.problem.quantities import Economics, cash_flow, compute

Values = dict[str, Any]


class Field(NamedTuple):
    """What the quantities depend on, beside the simulator's results."""

    facilities: Facilities | None
    totals_before: Any
    uptime: Any


class Goal(NamedTuple):
    """What the objective and the user's rows are specialised on."""

    objective: Callable[[Outcome], Array] | None
    constraints: tuple[Constraint, ...]
    names: Names
    system: System


class Clock(NamedTuple):
    """The steps' ends and prices."""

    time: Any
    economics: Economics


def sides(constraint: Constraint) -> list[tuple[int, float, float]]:
    """The sign, bound and scale of each side that a constraint has."""
    bounds = ((-1, constraint.min), (1, constraint.max))
    return [(sign, bound, max(abs(bound), constraint.scale)) for sign, bound in bounds if bound is not None]


def table(values: Values, library: Any) -> Any:
    """All quantities side by side, in the order of their names, by NumPy or JAX."""
    return library.column_stack([values[name] for name in sorted(values)])


def _totals(field: Field, volumes: Array) -> Array:
    return field.totals_before + jnp.cumsum(volumes.sum(1), 0)


@jax.jit
def quantities(field: Field, rates: Array, volumes: Array) -> Values:
    """All quantities but the cells'."""
    return compute(field.facilities, rates, _totals(field, volumes), field.uptime)


@jax.jit
def pull_quantities(field: Field, rates: Array, volumes: Array, weights: Values) -> tuple[Array, Array]:
    """The gradient of a weighted sum of the quantities."""
    return jax.vjp(partial(quantities, field), rates, volumes)[1](weights)


@jax.jit
def step_jacobian(field: Field, rates: Array, volumes: Array, columns: Array) -> tuple[Array, Array]:
    """Some columns of `table`, differentiated in their own step's rates and in the field's volumes so far."""

    def nudged(by_rate: Array, by_total: Array) -> Array:
        values = compute(field.facilities, rates + by_rate, _totals(field, volumes) + by_total, field.uptime)
        return table(values, jnp)[:, columns]

    # Steps do not depend on each other, so one nudge serves them all.
    return jax.jacfwd(lambda x: nudged(*x))((jnp.zeros(rates.shape[1:]), jnp.zeros(3)))


@partial(jax.jit, static_argnums=0)
def goals(goal: Goal, clock: Clock, values: Values, volumes: Array, plan: Array) -> tuple[Array, list[Array]]:
    """The objective, and the rows of each side of the user's constraints."""
    cash = cash_flow(clock.economics, volumes, values)
    outcome = outcome_of(values, cash, clock.time, plan, goal.names, goal.system)
    objective = outcome["npv"] if goal.objective is None else jnp.asarray(goal.objective(outcome), float)
    return objective, [
        sign * (jnp.ravel(constraint.function(outcome)) - bound) / scale
        for constraint in goal.constraints
        for sign, bound, scale in sides(constraint)
    ]


@partial(jax.jit, static_argnums=0)
def pull_goals(goal: Goal, clock: Clock, arguments: tuple, weights: tuple) -> tuple[Values, Array, Array]:
    """The gradient of a weighted sum of `goals`."""
    return jax.vjp(partial(goals, goal, clock), *arguments)[1](weights)


@partial(jax.jit, static_argnums=0)
def own_jacobian(goal: Goal, clock: Clock, field: Field, arguments: tuple) -> tuple[Array, Array, Array]:
    """The user's rows, differentiated in all rates, all volumes and the plan."""

    def rows(rates: Array, volumes: Array, plan: Array) -> Array:
        return jnp.concatenate(goals(goal, clock, quantities(field, rates, volumes), volumes, plan)[1])

    return jax.jacrev(lambda x: rows(*x))(arguments)
