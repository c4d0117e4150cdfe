"""The controls whose gradient is zero or one-sided, because the well has stopped or another of its limits rules."""

import numpy as np
from numpy.typing import NDArray

from reservoir import LIMIT_COLUMN_COUNT, RATE_COLUMNS, TOTAL_RATE_WEIGHTS, ControlMode, WellOutput
from resopt.longterm.formulation.reduced_problem import ShootingPoint
from resopt.problem import ControlProblem

_REACTIVATION_MARGIN = 2e-3
"""An inactive control moves this share of its range past the value at which it begins to act.

The margin must exceed the simulator's error in that value, and yet change the plan little.
"""
_NEARLY_STOPPED = 0.01
"""A well with less than this share of the wells' mean rate is so near to stopping that its control is at a kink."""


def mark_smooth_controls(problem: ControlProblem, point: ShootingPoint) -> NDArray:
    """Return, by period and control, whether the well keeps to that control throughout, well clear of stopping.

    The report steps in which the deck has the well closed do not count. The setting of equipment needs only a flowing
    well, and counts as smooth in any case if the equipment serves several wells.
    """
    wells = problem.get_control_field("well")
    rates = point.results.rates[..., RATE_COLUMNS] @ TOTAL_RATE_WEIGHTS
    is_flowing = rates[:, wells] > _NEARLY_STOPPED * rates.mean()
    control_modes = problem.get_control_field("mode")
    is_equipment_setting = control_modes >= LIMIT_COLUMN_COUNT
    keeps_to_control = is_equipment_setting | (point.trajectory.modes[:, wells] == control_modes)
    is_smooth = (is_flowing & keeps_to_control) | ~problem.is_well_open | (problem.get_control_field("shared") > 0)
    return np.logical_and.reduceat(is_smooth, [steps.start for steps in problem.period_steps])


def move_inactive_controls(problem: ControlProblem, point: ShootingPoint) -> NDArray:
    """Return the point's plan with each well target that had no effect in a period moved to where it begins to act.

    A target has no effect, and so no gradient, while another limit rules the well or the well cannot flow. It moves to
    the nearest value within its bounds at which it would act in some report step of the period.
    """
    control_min = problem.get_control_field("lower")
    control_max = problem.get_control_field("upper")
    control_modes = problem.get_control_field("mode")
    well_modes = point.trajectory.modes[:, problem.get_control_field("well")]
    is_inactive = ((well_modes != control_modes) | ~problem.is_well_open) & (control_modes < LIMIT_COLUMN_COUNT)
    thresholds = _find_activation_thresholds(problem, point)
    plan = point.plan.copy()
    for period, steps in enumerate(problem.period_steps):
        for control in np.flatnonzero(is_inactive[steps].all(0) & problem.is_well_open[steps].any(0)):
            choices = thresholds[steps, control][problem.is_well_open[steps, control]]
            choices = choices[(choices >= control_min[control]) & (choices <= control_max[control])]
            if len(choices):
                plan[period, control] = choices[np.argmin(np.abs(choices - plan[period, control]))]
    return plan


def _find_activation_thresholds(problem: ControlProblem, point: ShootingPoint) -> NDArray:
    """Return, by report step and control, the target just past the BHP or rate that the well reached in that step."""
    wells = problem.get_control_field("well")
    control_modes = problem.get_control_field("mode")
    rates = point.results.rates[:, wells]
    oil = rates[..., WellOutput.OIL]
    water = rates[..., WellOutput.WATER] + rates[..., WellOutput.INJECTION] + rates[..., WellOutput.GAS_INJECTION]
    # The choices are in the order of `ControlMode`. The clipped modes are settings of equipment, which are never moved.
    reached = np.choose(control_modes, [rates[..., WellOutput.BHP], oil, water, oil + water], mode="clip")

    # A stopped well needs a BHP on the side of more flow. A well under another limit needs a target of less flow.
    is_bhp = control_modes == ControlMode.BHP
    is_producer_bhp = is_bhp & ~problem.schedule.controls.is_injector[:, wells]
    towards_less_flow = np.where(is_producer_bhp, 1, -1)
    is_stopped = (point.trajectory.modes[:, wells] == ControlMode.STOPPED) & is_bhp
    direction = np.where(is_stopped, -towards_less_flow, towards_less_flow)
    return reached + direction * _REACTIVATION_MARGIN * (
        problem.get_control_field("upper") - problem.get_control_field("lower")
    )
