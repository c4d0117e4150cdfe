"""The shutting in of wells that cannot flow at their pressure limits, and their periodic testing (WTEST).

The rules are those of OPM Flow. A well that has ceased to flow is closed until the schedule gives it a new control, or
until a test finds that it can flow. Each decision is made from the state at the start of a time step.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from reservoir.model import ControlMode, DiscreteModel, WellRetests
from reservoir.wells.economic_limits import CLOSURE_TIME_TOLERANCE
from reservoir.wells.equations import evaluate_wells, guess_bhp
from reservoir.wells.mode_switching import find_tighter_pressure_limit
from reservoir.wells.step_setup import WellSetup
from reservoir.wells.wellbore import ConnectionPhases


def find_inoperable_wells(model: DiscreteModel, phases: ConnectionPhases, setup: WellSetup) -> Bool[Array, " wells"]:
    """Mark the open wells that cannot flow at their BHP and THP limits while their cells stay as they are."""
    bhp, _ = guess_bhp(model, phases, setup)
    wells = evaluate_wells(model, setup, phases, bhp)
    _, pressure_margin = find_tighter_pressure_limit(wells.margins)
    cannot_flow = wells.margins[:, ControlMode.STOPPED] > pressure_margin
    if wells.cannot_lift is not None:
        cannot_flow |= wells.cannot_lift
    return cannot_flow & setup.controls.is_connected.any(-1) & (setup.controls.limits[:, ControlMode.LIQUID] > 0)


def retest_wells(
    retests: WellRetests, record: Float[Array, "3 wells"], time: Array, is_inoperable: Bool[Array, " wells"]
) -> tuple[Bool[Array, " wells"], Float[Array, "3 wells"]]:
    """Decide which wells are closed in the time step that starts on the day `time`.

    Args:
        retests: The schedule's rules for opening the wells again.
        record: The `shut_ins` of the auxiliary state.
        time: The days since the deck's start.
        is_inoperable: Whether each well is unable to flow at that time.

    Returns:
        Whether each well is closed in the time step, and the new record.
    """
    shut_day, test_day, test_count = record
    was_shut = shut_day > retests.control_day + CLOSURE_TIME_TOLERANCE
    test_count = jnp.where(time > retests.request_day + CLOSURE_TIME_TOLERANCE, test_count, 0.0)
    is_due = was_shut & (time - test_day + CLOSURE_TIME_TOLERANCE >= retests.interval) & (test_count < retests.count)
    is_closed = is_inoperable | (was_shut & ~is_due)
    # A well that cannot flow under a new control waits for one time step, and is shut only if it still cannot.
    is_shut = is_closed & (time > retests.control_day + CLOSURE_TIME_TOLERANCE)
    test_day = jnp.where(is_shut & ~is_due, test_day, time)
    return is_closed, jnp.stack([jnp.where(is_shut, time, 0.0), test_day, test_count + is_due])
