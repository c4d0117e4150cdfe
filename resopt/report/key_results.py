"""The main numbers of each kind of result as labelled texts, for the terminal and for the report's first table."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from resopt.core.formatting import format_amount, format_gain
from resopt.problem import FEASIBILITY_TOLERANCE
from resopt.results import USABLE_STATUSES, is_multi_start, list_fluids


class KeyResult(NamedTuple):
    """One of a result's main numbers, in words."""

    label: str
    """What the number is, with a capital letter, like "Gain over today"."""
    text: str
    """The number with its unit and any remark."""


def describe_limit_compliance(result: xr.Dataset) -> list[KeyResult]:
    """Return a key result that says whether the limits hold, or an empty list for a result without limits."""
    if "limit" not in result.coords:
        return []
    count = result.sizes["limit"]
    violations = result["limit_violation"]
    broken_count = int((violations > FEASIBILITY_TOLERANCE).sum())
    if not broken_count:
        return [KeyResult("Limits", f"all {count} hold; the largest violation is {result.attrs['max_violation']:.3%}")]
    return [KeyResult("Limits", f"{broken_count} of {count} are broken, by up to {float(violations.max()):.1%}")]


def describe_time_step_error(result: xr.Dataset) -> list[KeyResult]:
    """Return a key result on what finer time steps would change, or an empty list if the result has no estimate."""
    attrs = result.attrs
    if not np.isfinite(attrs.get("time_step_error", np.nan)):
        return []
    where = f' in realisation "{attrs["finer_steps_realisation"]}"' if "finer_steps_realisation" in attrs else ""
    text = (
        f"the objective{where} would change by about {attrs['time_step_error']:+.2%};"
        f" with halved ones, the largest violation is {attrs['finer_steps_violation']:.3%}"
    )
    return [KeyResult("With finer time steps", text)]


def describe_starts(result: xr.Dataset) -> list[KeyResult]:
    """Return a key result on the spread of the local optima, or an empty list if the search had only one start."""
    if not is_multi_start(result):
        return []
    is_feasible = np.isin(result["start_status"].values, USABLE_STATUSES)
    text = (
        f"start {result.attrs['best_start']:.0f} of {len(is_feasible)} is the best; {is_feasible.sum()} ended feasible"
    )
    if is_feasible.sum() > 1:
        objectives = result["start_final_objective"].values[is_feasible]
        text += (
            f", from {format_amount(objectives.min())} to {format_amount(objectives.max())}"
            f" with a median of {format_amount(np.median(objectives))}"
        )
    return [KeyResult("Starts", text)]


def _describe_longterm_gain(result: xr.Dataset) -> list[KeyResult]:
    """Return a long-term plan's objective, its gain over the starting plan, and its worth on held-out realisations."""
    attrs = result.attrs
    rows = []
    if np.isfinite(attrs["objective"]):
        title = f"Objective: {attrs['measure']}" if "measure" in attrs else "Objective"
        rows.append(KeyResult(title, format_amount(attrs["objective"])))
    # The iterations of the greedy solver are control periods, so its first is not the starting plan.
    if "iteration" in result.coords and attrs["solver"] != "greedy":
        # The iterations of a multi-start are those of its best start, and the study's own plan is the first start.
        prefix = "start_initial" if is_multi_start(result) else "iteration"
        start = attrs.get("start_objective", float(result[f"{prefix}_objective"][0]))
        start_violation = float(result[f"{prefix}_violation"][0])
        text = f"{format_gain(attrs['objective'] - start, start)}, from {format_amount(start)}"
        if start_violation > FEASIBILITY_TOLERANCE:
            text += f", which breaks a limit by {start_violation:.1%}"
        if np.isfinite(start):
            rows.append(KeyResult("Gain over the starting plan", text))
    if "held_out_start_objective" in attrs:
        text = f"{format_amount(attrs['held_out_objective'])}, from {format_amount(attrs['held_out_start_objective'])}"
        rows.append(KeyResult("Held-out realisations", text))
    return rows


def describe_longterm_plan(result: xr.Dataset) -> list[KeyResult]:
    """Return the key results of a long-term result, or of an ensemble's mean: gain, limits, volumes and run time."""
    attrs = result.attrs
    rows = _describe_longterm_gain(result) + describe_limit_compliance(result) + describe_time_step_error(result)
    rows += describe_starts(result)
    if "time" in result.coords:
        suffix = ", mean" if "measure" in attrs else ""
        for fluid in list_fluids(result):
            total = result[f"field_{fluid}_total"]
            title = total.attrs["long_name"].removesuffix(" so far").capitalize()
            rows.append(KeyResult(title + suffix, f"{total.values[-1]:,.0f} {total.attrs['units']}"))
    effort = f"{attrs['seconds']:.1f} s"
    if "solver" in attrs:
        effort += f", {attrs['iterations']} iterations of solver {attrs['solver']}"
    return [*rows, KeyResult("Run", effort)]


def describe_field_totals(result: xr.Dataset) -> list[KeyResult]:
    """Return a key result for each total of a network's steady state, such as the field's oil rate, that is not 0."""
    totals = [result[name] for name in result.data_vars if str(name).startswith("field_") and result[name]]
    return [
        KeyResult(total.attrs["long_name"].capitalize(), f"{float(total):,.0f} {total.attrs['units']}")
        for total in totals
    ]


def describe_daily_plan(result: xr.Dataset) -> list[KeyResult]:
    """Return the key results of a daily plan, the objective first, or an empty list if the result holds no plan."""
    attrs = result.attrs
    if "solver" not in attrs or not np.isfinite(attrs["objective"]):
        return []
    rows = [
        KeyResult("Objective", f"{format_amount(attrs['objective'])} {attrs['objective_unit']}, in the network solver")
    ]
    if "gain" in attrs:
        text = format_gain(attrs["gain"], attrs["start_objective"])
        if attrs["start_violation"] > FEASIBILITY_TOLERANCE:
            text += f"; today a limit is broken by {attrs['start_violation']:.1%}"
        rows.append(KeyResult("Gain over today", text))
    change_count = int(result["setting_changes"].sum()) if "setting" in result.dims else 0
    rows.append(KeyResult("Changes to make", str(change_count)))
    if "bound" in attrs:
        rows.append(KeyResult("Bound", f"{format_amount(attrs['bound'])}, with the surrogate's measured error"))
    if "surrogate_objective" in attrs:
        text = f"{format_amount(attrs['surrogate_objective'])}; its error is {attrs['surrogate_error']:.2%}"
        rows.append(KeyResult("On the surrogate", text))
    effort = f"{attrs['seconds']:.0f} s, {attrs['search_seconds']:.0f} of them in solver {attrs['solver']}"
    return [*rows, KeyResult("Run", effort)]


def describe_plant_loading(result: xr.Dataset) -> list[KeyResult]:
    """Return the key results of a plant study: the cost and the saving, or else how many months have a loading."""
    attrs = result.attrs
    month_count = result.sizes["month"]
    if not np.isfinite(attrs["objective"]):
        solved_count = int(result["cost"].sel(plan="best").count())
        return [KeyResult("Months with a loading", f"{solved_count} of {month_count}")]
    period = result["month"].item() if month_count == 1 else f"{month_count} months"
    rows = [KeyResult("Cost", f"{format_amount(attrs['objective'])} in {period}, on the exact power curves")]
    saving = attrs.get("gain", np.nan)
    if np.isfinite(saving):
        share = saving / (attrs["start_objective"] or 1)
        rows.append(KeyResult("Saving over current practice", f"{format_amount(saving)} ({share:.2%})"))
    if "surrogate_error" in attrs:
        rows.append(KeyResult("Linearisation error", f"{attrs['surrogate_error']:.3%} at most"))
    return [*rows, KeyResult("Run", f"{attrs['seconds']:.1f} s")]
