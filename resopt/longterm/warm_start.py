"""The plan of an earlier result, as the starting plan of a study."""

import datetime
import os
from typing import NamedTuple, get_args

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resopt.core.errors import InputError
from resopt.core.units import System
from resopt.problem import QUANTITIES
from resopt.results import read_result
from resopt.study import LongTermStudyData

_NEEDED = ("controls", "period_start", "period_end", "control_quantity", "control_unit")


class EarlierPlan(NamedTuple):
    """What a result says about its plan. It is small, so it can be sent to workers."""

    source: str
    """How an error message names the result."""
    start_date: datetime.datetime
    period_ends: NDArray
    """In days from the start date."""
    values: dict[tuple[str, str], NDArray]
    """Each control's value in each period, in internal units, by the control's name and quantity."""

    def on_periods_of(self, study: LongTermStudyData) -> NDArray:
        """Return the study's starting plan with every control that the earlier plan has taken from that.

        Each period takes the earlier plan's average over its own dates, and the first and last values hold outside the
        earlier horizon. Values are moved inside the study's ranges. Raises `InputError` if no control is in both.
        """
        problem = study.problem
        delay = (study.start - self.start_date).total_seconds() / 86400
        edges = delay + np.r_[0, np.cumsum(problem.period_lengths)]
        earlier_edges = np.r_[-np.inf, self.period_ends[:-1], np.inf]
        overlap = np.diff(np.clip(earlier_edges, edges[:-1, None], edges[1:, None]), axis=1)
        shares = overlap / overlap.sum(1, keepdims=True)
        keys = list(zip(problem.names_of("control"), (control.quantity for control in problem.controls), strict=True))
        if not any(key in self.values for key in keys):
            raise InputError(
                f"{self.source}: has none of the controls of {study.source}, such as the {keys[0][1]} of"
                f' "{keys[0][0]}"; start from a result of the same wells'
            )
        plan = problem.start.copy()
        for column, key in enumerate(keys):
            if key in self.values:
                plan[:, column] = shares @ self.values[key]
        return np.clip(plan, problem.column("lower"), problem.column("upper"))


def _unit_size(source: str, quantity: str, unit: str) -> float:
    """Return the size of a control's unit in internal units."""
    if quantity in QUANTITIES:
        dimension = QUANTITIES[quantity].dimension
        for system in get_args(System):
            if dimension.unit(system) == unit:
                return dimension.size(system)
    raise InputError(f'{source}: has a control of "{quantity}" in "{unit}", which is unknown; use an unchanged result')


def read_earlier_plan(start: xr.Dataset | str | os.PathLike[str]) -> EarlierPlan:
    """Take the plan from a result, from its file or from its folder. Raises `InputError` if there is no plan in it."""
    if isinstance(start, str | os.PathLike):
        source = os.fspath(start)
        result = read_result(start)
    elif isinstance(start, xr.Dataset):
        source = "start"
        result = start
    else:
        raise InputError(f"start is a {type(start).__name__}; give an earlier result, or the path of its folder")
    if "case" in result.dims:
        raise InputError(f"{source}: has a plan for each case of a sweep; choose one in Python with .sel(case=NUMBER)")
    if any(name not in result.variables for name in _NEEDED) or "start_date" not in result.attrs:
        raise InputError(f"{source}: has no plan; start from the result of a long-horizon study with controls")
    plan = result["controls"].transpose("period", "control").values
    if not np.isfinite(plan).all():
        raise InputError(f"{source}: has a control that is not a finite number; start from another result")
    labels = zip(
        *(result[name].values.tolist() for name in ("control", "control_quantity", "control_unit")), strict=True
    )
    values = {
        (name, quantity): column * _unit_size(source, quantity, unit)
        for (name, quantity, unit), column in zip(labels, plan.T, strict=True)
    }
    start_date = datetime.datetime.fromisoformat(result.attrs["start_date"])
    return EarlierPlan(source, start_date, result["period_end"].values, values)
