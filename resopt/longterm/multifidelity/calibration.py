"""The fit of a coarse model to one run of the full model, so that both give the same results for that plan.

The fit has two stages. A pressure offset for each well and step makes the coarse wells flow as the full model's did, so
that both models have their wells on the same limits. The water cuts, and whatever difference is left, are then
corrected in the results.
"""

from contextlib import suppress
from dataclasses import replace

import jax
import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import (
    GAS_WEIGHT,
    LIMIT_COLUMN_COUNT,
    RATE_COLUMNS,
    TOTAL_RATE_WEIGHTS,
    ControlMode,
    ConvergenceError,
    Numerics,
    ReportStepResults,
    Schedule,
    Tape,
    Trajectory,
    WellOutput,
)
from resopt.longterm.multifidelity.coarse_model import Calibration, CoarseModel, CoarseShooting, shift_water_to_oil
from resopt.problem import ControlProblem, CoupledNetwork, ObjectiveAndConstraints

_MIN_FLOW_SHARE = 1e-3
"""Below this share of the wells' mean rate, a well counts as not flowing, and its water cut says nothing."""
_TRACE_VOLUME = 1e-9
"""A volume of liquid, in m3, that is too small to matter."""
_MIN_BHP_ALLOWANCE = 50.0
"""A coarse well may differ from the full model's BHP by that BHP itself, and by at least this many bar."""


def calibrate(
    functions: ObjectiveAndConstraints,
    numerics: Numerics,
    coarse: CoarseModel,
    variables: NDArray,
    full_results: ReportStepResults,
    full_modes: NDArray,
) -> Calibration:
    """Return the calibration under which a coarse model reproduces a run of the full model. It takes two coarse runs.

    Args:
        functions: The full problem's objective and constraint functions.
        numerics: The simulator's settings.
        coarse: The coarse model.
        variables: The scaled controls of the full model's run.
        full_results: The results of that run.
        full_modes: Each well's control mode in that run, by report step.

    Raises:
        ConvergenceError: The coarse model cannot be simulated.
    """
    calibration = coarse.build_neutral_calibration()
    shooting = CoarseShooting(functions, numerics, coarse, calibration)
    plan = shooting.to_plan(variables)
    if functions.problem.schedule.controls.closes_wells:
        calibration = calibration._replace(is_open=_mark_open_wells(functions.problem, plan, full_results, full_modes))
        shooting = CoarseShooting(functions, numerics, coarse, calibration)
    # Without the offsets the remainder is larger, but the results still agree.
    with suppress(ConvergenceError):
        calibration = calibration._replace(pressure_offset=_fit_pressure_offsets(shooting, plan, full_results))
    coarse_results = CoarseShooting(functions, numerics, coarse, calibration).evaluate(variables).results
    water_cut_error = compute_water_cut_errors(coarse_results, full_results)
    shifted = coarse_results._replace(rates=shift_water_to_oil(coarse_results.rates, water_cut_error))
    remainder = jax.tree.map(np.subtract, full_results, shifted)
    return calibration._replace(water_cut_error=water_cut_error, remainder=remainder)


def compute_water_cut_errors(coarse: ReportStepResults, full: ReportStepResults) -> NDArray:
    """Return the coarse model's water cut less the full model's, by report step and well.

    The error is interpolated over the steps in which the well hardly flows in either model, and is zero for a well that
    never produces.
    """
    water = np.stack([results.rates[..., WellOutput.WATER] for results in (coarse, full)])
    liquid = np.stack([results.rates[..., WellOutput.OIL] for results in (coarse, full)]) + water
    is_flowing = (liquid > _MIN_FLOW_SHARE * np.abs(liquid).mean()).all(0)
    steps = np.arange(len(is_flowing))
    errors = np.zeros(is_flowing.shape)
    for well in np.flatnonzero(is_flowing.any(0)):
        is_known = is_flowing[:, well]
        coarse_cut, full_cut = water[:, is_known, well] / liquid[:, is_known, well]
        errors[:, well] = np.interp(steps, steps[is_known], coarse_cut - full_cut)
    return errors


def _mark_open_wells(problem: ControlProblem, plan: NDArray, results: ReportStepResults, modes: NDArray) -> NDArray:
    """Return, by report step and well, whether the well was not closed in the full model's run.

    A well that an economic limit has closed shows a BHP of zero, or is held to a liquid rate of zero. A well that the
    plan itself holds at zero stays open, so that another plan can move it.
    """
    flow = results.rates[..., RATE_COLUMNS] @ TOTAL_RATE_WEIGHTS
    is_held_at_zero = (flow <= _MIN_FLOW_SHARE * flow.mean()) & (modes == ControlMode.LIQUID)
    is_closed = (results.rates[..., WellOutput.BHP] == 0) | is_held_at_zero
    has_zero_target = problem.apply_plan(plan).controls.limits[..., ControlMode.LIQUID] == 0
    return ~is_closed | has_zero_target


def _fit_pressure_offsets(shooting: CoarseShooting, plan: NDArray, full: ReportStepResults) -> NDArray:
    """Return how far each coarse well's BHP lies above the full model's when both flow at the same rate, in bar.

    The coarse model is simulated with every well held to the full model's liquid rate, and none driven by the network.
    """
    model = shooting.model
    if isinstance(model.surface_network, CoupledNetwork):
        undriven = reservoir.send(np.zeros(model.surface_network.driven.shape, model.surface_network.driven.dtype))
        model = replace(model, surface_network=model.surface_network._replace(driven=undriven))
    merged = shooting.coarse.merged_steps
    liquid = full.volumes[..., : WellOutput.GAS].sum(-1)
    volumes = np.maximum(liquid + GAS_WEIGHT * full.volumes[..., WellOutput.GAS_INJECTION], 0)
    # A well's BHP counts while the well flows, and if it never does, then equally in all report steps.
    weights = volumes + _TRACE_VOLUME
    full_bhp = merged.add_up(weights * full.rates[..., WellOutput.BHP]) / merged.add_up(weights)
    schedule = _hold_to_volumes(shooting.build_schedule(plan), merged.add_up(volumes), full_bhp)
    data = shooting.problem.reservoir
    tape = Tape(
        model, schedule, shooting.start_state, range(len(schedule.lengths)), shooting.numerics, data.auxiliary_state
    )
    coarse_bhp = Trajectory(model, schedule, shooting.numerics, [tape]).wells.rates[..., WellOutput.BHP]
    return (coarse_bhp - full_bhp)[merged.merged_index]


def _hold_to_volumes(schedule: Schedule, volumes: NDArray, bhp: NDArray) -> Schedule:
    """Return the schedule with every well held to these volumes in m3, under a loose limit around `bhp`.

    A volume is of liquid, or for an injector of gas that of the gas times `GAS_WEIGHT`.
    """
    controls = schedule.controls
    flowing_days = schedule.lengths[:, None] * schedule.uptime
    rate = volumes / np.where(flowing_days > 0, flowing_days, 1.0)
    rate /= np.where(controls.injects_gas, GAS_WEIGHT, 1.0)
    allowance = np.maximum(np.abs(bhp), _MIN_BHP_ALLOWANCE)
    limits = controls.limits.copy()
    limits[..., :LIMIT_COLUMN_COUNT] = np.inf
    limits[..., ControlMode.BHP] = np.where(controls.is_injector, bhp + allowance, bhp - allowance)
    limits[..., ControlMode.WATER] = np.where(controls.is_injector, rate, np.inf)
    limits[..., ControlMode.LIQUID] = np.where(controls.is_injector, np.inf, rate)
    controls = controls._replace(limits=limits)
    # The other limits are lifted and not removed, so that the compiled program stays the same.
    if controls.voidage is not None:
        voidage = controls.voidage._replace(limit=np.full_like(controls.voidage.limit, np.inf))
        controls = controls._replace(voidage=voidage)
    if controls.gas is not None:
        controls = controls._replace(gas=controls.gas._replace(max_rate=np.full_like(controls.gas.max_rate, np.inf)))
    if controls.tubing is not None:
        tubing = controls.tubing._replace(limit=np.full_like(controls.tubing.limit, np.nan))
        controls = controls._replace(tubing=tubing)
    if controls.groups is not None:
        groups = controls.groups._replace(target=np.full_like(controls.groups.target, np.inf))
        controls = controls._replace(groups=groups)
    return schedule._replace(controls=controls)
