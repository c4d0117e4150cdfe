"""Adaptive choice of the length of the next time step.

The controller and its constants are those with which OPM Flow runs by default. Backward Euler steps of another length
move some results by a per cent or two, so agreeing with Flow takes similar steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir.model import WellControls

_MAX_GROWTH = 3.0
"""The most by which one time step may be longer than the previous one."""
_MAX_GROWTH_AFTER_CUT = 2.0
"""The most by which a time step may grow directly after a step that had to be cut."""
_TARGET_CHANGE = 0.1
"""The change that a step aims at: the sum of squared pressure changes over the sum of squared pressures."""
_MIN_CHANGE = 1e-30
"""A floor on that change, which keeps its logarithm finite in a field at rest."""
_PID_GAINS = (0.075, 0.175, 0.01)
"""The exponents of the proportional, integral and derivative terms of the controller."""
_TARGET_ITERATIONS = 8
"""The number of Newton iterations at which the time step neither grows nor shrinks."""
_ITERATION_GROWTH_GAIN = 3.2
"""The growth of the time step per unit share of the target iterations that a step did not need."""
_MAX_DAYS_WITH_THP_LIMIT = 16.0
"""The longest time step while an open well has a limit on its tubing head pressure."""


class TimeStepController(NamedTuple):
    """The state of the PID controller that chooses the length of time steps."""

    max_dt: Array
    """The longest next time step in days, or infinity if time steps are not adaptive."""
    changes: Float[Array, " 2"]
    """The relative squared change of pressure in the last two time steps, with the older first."""


def start_controller(first_dt: float) -> TimeStepController:
    """Return the controller before any time step, given the first step's length in days, or infinity for no control."""
    return TimeStepController(jnp.float64(first_dt), jnp.full(2, _TARGET_CHANGE, float))


def update_controller(
    controller: TimeStepController, dt: Array, change: Array, iterations: Array, cuts: Array, controls: WellControls
) -> TimeStepController:
    """Choose the longest next time step, by PID control of the pressure change and by the Newton iterations needed.

    Args:
        controller: The controller before the time step that has just converged.
        dt: The length of that step, in days.
        change: The sum of its squared pressure changes over the sum of the squared pressures.
        iterations: The Newton iterations that it took.
        cuts: The failed attempts directly before it.
        controls: The wells' controls in it.
    """
    change = jnp.maximum(change, _MIN_CHANGE)
    older, old = controller.changes
    terms = (old / change, _TARGET_CHANGE / change, older**2 / (old * change))
    pid_growth = jnp.exp(sum(gain * jnp.log(term) for gain, term in zip(_PID_GAINS, terms, strict=True)))
    # With its rougher linear solves, Newton's method here takes about one iteration more than Flow's.
    unused_share = 1 - (iterations.astype(float) - 1) / _TARGET_ITERATIONS
    iteration_growth = jnp.where(unused_share < 0, 1 / (1 - unused_share), 1 + _ITERATION_GROWTH_GAIN * unused_share)
    growth = jnp.minimum(jnp.where(change > _TARGET_CHANGE, _TARGET_CHANGE / change, pid_growth), iteration_growth)
    max_dt = dt * jnp.minimum(growth, jnp.where(cuts > 0, _MAX_GROWTH_AFTER_CUT, _MAX_GROWTH))
    if controls.tubing is not None:
        has_thp_limit = (~jnp.isnan(controls.tubing.limit) & controls.is_connected.any(-1)).any()
        max_dt = jnp.where(has_thp_limit, jnp.minimum(max_dt, _MAX_DAYS_WITH_THP_LIMIT), max_dt)
    return TimeStepController(jnp.where(jnp.isfinite(controller.max_dt), max_dt, jnp.inf), jnp.stack([old, change]))
