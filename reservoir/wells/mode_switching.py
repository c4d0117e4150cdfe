"""The choice of each well's control mode, from its margins to all of its limits.

A margin is the change in BHP, in bar, that would take a well to one limit. It is positive while the limit is met, that
is, on the side of less flow. The columns of an array of margins are the values of `ControlMode`. The array ends after
`STOPPED` in a model without gas, voidage limits, THP limits, groups or a network, and without gas before `GAS`.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from reservoir.model import ControlMode
from reservoir.wells.step_setup import WellSetup

PRESSURE_TOLERANCE = 1e-2
"""The difference, in bar, within which two margins count as equal, so that rounding causes no switch of mode."""
_RATE_MODES = (
    ControlMode.OIL,
    ControlMode.WATER,
    ControlMode.LIQUID,
    ControlMode.VOIDAGE,
    ControlMode.GAS,
    ControlMode.GROUP,
)
"""The modes that hold a well to a rate. Of two that are equally tight, the earlier one counts."""


def select_by_mode(values: Float[Array, "wells modes"], mode: Int[Array, " wells"]) -> Float[Array, " wells"]:
    """Return each well's entry in the column of that well's control mode."""
    return jnp.where(mode[:, None] == jnp.arange(values.shape[1]), values, 0.0).sum(-1)


def is_rate_controlled(mode: Int[Array, " wells"]) -> Bool[Array, " wells"]:
    """Return whether each well is held to a rate, its own or its group's, and not to a pressure or stopped."""
    return (mode != ControlMode.BHP) & (mode != ControlMode.THP) & (mode != ControlMode.STOPPED)


def find_tighter_pressure_limit(margins: Float[Array, "wells modes"]) -> tuple[Array, Array]:
    """Return the mode of the tighter of each well's BHP and THP limits, and the margin to that limit."""
    mode = jnp.full(len(margins), ControlMode.BHP, jnp.int32)
    if margins.shape[1] <= ControlMode.THP:
        return mode, margins[:, ControlMode.BHP]
    is_thp = margins[:, ControlMode.THP] < margins[:, ControlMode.BHP]
    return jnp.where(is_thp, int(ControlMode.THP), mode), jnp.where(
        is_thp, margins[:, ControlMode.THP], margins[:, ControlMode.BHP]
    )


def find_tightest_mode(margins: Float[Array, "wells modes"], setup: WellSetup) -> Int[Array, " wells"]:
    """Return the control mode in which each well meets all of its limits without reversing its flow.

    All margins have unit slope in the BHP, so Newton's method on the smallest one switches limits by itself. A well
    without open connections is parked at its pressure limit.
    """
    mode, min_margin = find_tighter_pressure_limit(margins)
    is_stopped = (margins[:, ControlMode.STOPPED] > min_margin) & setup.controls.is_connected.any(-1)
    mode = jnp.where(is_stopped, int(ControlMode.STOPPED), mode)
    min_margin = jnp.where(is_stopped, margins[:, ControlMode.STOPPED], min_margin)
    for rate_mode in _RATE_MODES:
        if rate_mode < margins.shape[1]:
            # A stopped well meets any allocation from its group, even one of zero.
            is_tighter = (margins[:, rate_mode] < min_margin) & ~(is_stopped & (rate_mode is ControlMode.GROUP))
            mode = jnp.where(is_tighter, int(rate_mode), mode)
            min_margin = jnp.where(is_tighter, margins[:, rate_mode], min_margin)
    return mode if setup.is_dead is None else jnp.where(setup.is_dead, int(ControlMode.STOPPED), mode)


def choose_next_mode(
    margins: Float[Array, "wells modes"], tightest_before: Array, tightest: Array, last_mode: Array, setup: WellSetup
) -> Array:
    """Return each well's control mode for the next Newton iteration: the tightest, unless that switch risks a cycle.

    The pressure limit lies between a rate limit and stopping. In either of those modes the reservoir's pressure can
    swing far, so a well that jumped from one to the other would cycle around the solution. So would a weak well that
    stopped at the first sign of backflow, which may be only the error of a rough linear solve. Such wells spend an
    iteration at their pressure limit.

    Args:
        margins: The margins after the last iteration.
        tightest_before: The tightest mode before the last iteration.
        tightest: The tightest mode after the last iteration.
        last_mode: The mode that each well was held to in the last iteration.
        setup: The wells' set-up, which says which wells are dead.
    """
    would_stop = (tightest == ControlMode.STOPPED) & is_rate_controlled(last_mode)
    would_restart = (last_mode == ControlMode.STOPPED) & is_rate_controlled(tightest)
    jumps = would_stop | would_restart
    jumps &= jnp.abs(select_by_mode(margins, tightest) - select_by_mode(margins, last_mode)) > PRESSURE_TOLERANCE
    is_first_backflow = (
        (tightest == ControlMode.STOPPED) & (tightest_before != ControlMode.STOPPED) & ~is_rate_controlled(last_mode)
    )
    waits = jumps | is_first_backflow
    if setup.is_dead is not None:
        waits = waits & ~setup.is_dead
    pressure_mode, _ = find_tighter_pressure_limit(margins)
    return jnp.where(waits, pressure_mode, tightest)
