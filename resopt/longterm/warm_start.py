"""The warm start of a study from the plan of an earlier result, whose periods, units and controls may differ."""

import datetime
import os
from typing import NamedTuple, get_args

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resopt.core.errors import InputError
from resopt.core.units import SECONDS_PER_DAY, UnitSystem
from resopt.problem import QUANTITIES
from resopt.results import ResultKind, read_result, result_kind
from resopt.study import LongTermStudyData

_PLAN_VARIABLES = ("controls", "period_start", "period_end", "control_quantity", "control_unit")
"""The variables that a result must have to hold a plan."""


class EarlierPlan(NamedTuple):
    """The plan of an earlier result, without the rest of that result, so that it is small enough to send to workers."""

    source: str
    """The name of the result in error messages."""
    start_date: datetime.datetime
    """The date on which the earlier plan starts."""
    period_ends: NDArray
    """The end of each control period, in days from `start_date`."""
    values: dict[tuple[str, str], NDArray]
    """Each control's value in each control period, in internal units, by the control's name and quantity."""

    def build_starting_plan(self, study: LongTermStudyData) -> NDArray:
        """Return a starting plan for a study, by control period and control, that follows the earlier plan.

        Each control period takes the earlier plan's time average over the same dates. Before and after the earlier
        horizon, its first and last values hold. A control that the earlier plan lacks keeps the study's own starting
        values. All values are clipped to the study's bounds.

        Raises:
            InputError: The earlier plan has none of the study's controls.
        """
        problem = study.problem
        quantities = [control.quantity for control in problem.controls]
        keys = list(zip(problem.get_names("control"), quantities, strict=True))
        if not any(key in self.values for key in keys):
            name, quantity = keys[0]
            raise InputError(
                f"{self.source}: has none of the controls of {study.source}, such as the {quantity} of"
                f' "{name}"; start from a result of the same wells'
            )
        delay = (study.start_date - self.start_date).total_seconds() / SECONDS_PER_DAY
        edges = delay + np.r_[0, np.cumsum(problem.period_lengths)]
        earlier_edges = np.r_[-np.inf, self.period_ends[:-1], np.inf]
        # By the study's period and the earlier period: the days that the two have in common.
        overlap = np.diff(np.clip(earlier_edges, edges[:-1, None], edges[1:, None]), axis=1)
        shares = overlap / overlap.sum(1, keepdims=True)
        plan = problem.start.copy()
        for column, key in enumerate(keys):
            if key in self.values:
                plan[:, column] = shares @ self.values[key]
        return np.clip(plan, problem.get_control_field("lower"), problem.get_control_field("upper"))


def _find_unit_size(source: str, quantity: str, unit: str) -> float:
    """Return the factor that converts a control from its unit in a result to internal units, or raise `InputError`."""
    if quantity in QUANTITIES:
        dimension = QUANTITIES[quantity].dimension
        for system in get_args(UnitSystem):
            if dimension.unit(system) == unit:
                return dimension.unit_size(system)
    raise InputError(f'{source}: has a control of "{quantity}" in "{unit}", which is unknown; use an unchanged result')


def read_earlier_plan(start: xr.Dataset | str | os.PathLike[str]) -> EarlierPlan:
    """Read the plan of an earlier long-term result, for a warm start.

    Args:
        start: The result itself, or the path of its file or its folder.

    Raises:
        InputError: The result cannot be read, is that of a whole sweep, or has no plan of finite numbers.
    """
    if isinstance(start, str | os.PathLike):
        source = os.fspath(start)
        result = read_result(start)
    elif isinstance(start, xr.Dataset):
        source = "start"
        result = start
    else:
        raise InputError(f"start is a {type(start).__name__}; give an earlier result, or the path of its folder")
    if result_kind(result) is ResultKind.SWEEP:
        raise InputError(f"{source}: has a plan for each case of a sweep; choose one in Python with .sel(case=NUMBER)")
    if any(name not in result.variables for name in _PLAN_VARIABLES) or "start_date" not in result.attrs:
        raise InputError(f"{source}: has no plan; start from the result of a long-term study with controls")
    plan = result["controls"].transpose("period", "control").values
    if not np.isfinite(plan).all():
        raise InputError(f"{source}: has a control that is not a finite number; start from another result")
    names = result["control"].values.tolist()
    quantities = result["control_quantity"].values.tolist()
    units = result["control_unit"].values.tolist()
    values = {
        (name, quantity): column * _find_unit_size(source, quantity, unit)
        for name, quantity, unit, column in zip(names, quantities, units, plan.T, strict=True)
    }
    return EarlierPlan(
        source=source,
        start_date=datetime.datetime.fromisoformat(result.attrs["start_date"]),
        period_ends=result["period_end"].values,
        values=values,
    )
