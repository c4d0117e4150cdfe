"""The lines in which a terminal summarises each kind of result, below the result's status."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from resopt.core.formatting import format_amount, format_count
from resopt.report.binding_limits import list_binding_limits
from resopt.report.key_results import (
    KeyResult,
    describe_daily_plan,
    describe_field_totals,
    describe_plant_loading,
    describe_starts,
    describe_time_step_error,
)
from resopt.results import average_realisations, list_fluids, list_swept_keys

_MAX_LIMITS_SHOWN = 5
"""The terminal lists only the most costly binding limits. The report has all of them."""


def _format_key_results(rows: Iterable[KeyResult]) -> list[str]:
    """Format key results as lines of "label: text" in small letters."""
    return [f"{row.label.lower()}: {row.text}" for row in rows]


def _format_final_volumes(result: xr.Dataset) -> str:
    """Format the volumes that are produced and injected by the end of a long-term result, as one line."""
    totals = [result[f"field_{fluid}_total"] for fluid in list_fluids(result)]
    return ", ".join(
        f"{total.attrs['long_name'].removesuffix(' so far')} {total.values[-1]:,.0f} {total.attrs['units']}"
        for total in totals
    )


def summarise_longterm_result(result: xr.Dataset) -> list[str]:
    """Return lines on a long-term result's objective, volumes, most costly limits and run time.

    The volumes of an ensemble are the mean over the optimised realisations.
    """
    attrs = result.attrs
    result = average_realisations(result)
    lines = []
    if np.isfinite(attrs["objective"]):
        lines.append(f"objective {format_amount(attrs['objective'])}, largest violation {attrs['max_violation']:.3%}")
    lines += _format_key_results(describe_starts(result) + describe_time_step_error(result))
    for prefix, subject in (("", "the realisations"), ("held_out_", "those held out")):
        if f"{prefix}start_objective" in attrs:
            before = format_amount(attrs[f"{prefix}start_objective"])
            after = format_amount(attrs[f"{prefix}objective"])
            lines.append(f"{attrs['measure']} of {subject}: from {before} to {after}")
    if "time" in result.coords:
        lines.append(_format_final_volumes(result))
    # Shadow prices are known only once the solver has converged.
    if attrs["status"] == "optimal":
        for limit in list_binding_limits(result)[:_MAX_LIMITS_SHOWN]:
            lines.append(f"  {limit.name} {limit.bound} binds in {limit.days}; worth {limit.shadow_price}")
    effort = f"{attrs['seconds']:.1f} s"
    if attrs["iterations"]:
        effort = f"{format_count(attrs['iterations'], 'iteration')} in {effort}"
    return [*lines, effort]


def summarise_sweep_result(sweep: xr.Dataset) -> list[str]:
    """Return a line for each case of a sweep, with its swept values, status and objective, and then the run time."""
    lines = []
    for number in sweep["case"].values:
        case = sweep.sel(case=number)
        values = ", ".join(f"{key} = {case[key].item()}" for key in list_swept_keys(sweep))
        line = f"  case {number}, {values}: {case['status'].item()}"
        if np.isfinite(case["objective"]):
            line += f", {format_amount(float(case['objective']))}"
        lines.append(line)
    return [*lines, f"{sweep.attrs['seconds']:.1f} s"]


def summarise_network_result(result: xr.Dataset) -> list[str]:
    """Return lines on the field's totals in a network's steady state, and on the daily plan if there is one."""
    totals = [f"{row.label.lower()} {row.text}" for row in describe_field_totals(result)]
    return totals + _format_key_results(describe_daily_plan(result))


def summarise_plant_result(result: xr.Dataset) -> list[str]:
    """Return lines on a plant result's cost, its saving over current practice and the run time."""
    return _format_key_results(describe_plant_loading(result))
