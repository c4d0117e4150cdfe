"""How long the next substep may be, in a run that chooses its own.

The controller and its constants are those with which OPM Flow runs by default. Backward Euler steps of another
length move some results by a per cent or two, so agreeing with it takes like steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir.model import Controls

_GROWTH, _GROWTH_AFTER_CUT = 3.0, 2.0
_CHANGE = 0.1
"""The mean square change of pressure in a step, relative to the pressure, that is aimed at."""
_GAINS = (0.075, 0.175, 0.01)
_ITERATIONS, _EAGERNESS = 8, 3.2
_DAYS_WITH_TUBING = 16.0


class Pace(NamedTuple):
    """The longest next substep, infinite if steps are not chosen, and the pressure's change in the last two."""

    length: Array
    changes: Float[Array, " 2"]


def first_pace(length: float) -> Pace:
    """Before any step."""
    return Pace(jnp.float64(length), jnp.full(2, _CHANGE, float))


def next_pace(pace: Pace, length: Array, change: Array, iterations: Array, cuts: Array, controls: Controls) -> Pace:
    """After a substep that converged: by PID control of the pressure's change, and by Newton's effort."""
    (older, old), change = pace.changes, jnp.maximum(change, 1e-30)
    terms = (old / change, _CHANGE / change, older**2 / (old * change))
    by_change = jnp.exp(sum(gain * jnp.log(term) for gain, term in zip(_GAINS, terms, strict=True)))
    # With its rougher linear solves, Newton's method here takes about one iteration more than Flow's.
    spare = 1 - (iterations.astype(float) - 1) / _ITERATIONS
    by_effort = jnp.where(spare < 0, 1 / (1 - spare), 1 + _EAGERNESS * spare)
    growth = jnp.minimum(jnp.where(change > _CHANGE, _CHANGE / change, by_change), by_effort)
    longest = length * jnp.minimum(growth, jnp.where(cuts > 0, _GROWTH_AFTER_CUT, _GROWTH))
    if controls.tubing is not None:
        limited = (~jnp.isnan(controls.tubing.limit) & controls.connected.any(-1)).any()
        longest = jnp.where(limited, jnp.minimum(longest, _DAYS_WITH_TUBING), longest)
    return Pace(jnp.where(jnp.isfinite(pace.length), longest, jnp.inf), jnp.stack([old, change]))
