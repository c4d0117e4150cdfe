"""What a result says to do: its gain, whether the limits hold, what binds, and what to set when."""

import datetime
from html import escape

import numpy as np
import xarray as xr

from resopt.core.formatting import amount, finer_step_figures, gain_over
from resopt.problem import TOLERANCE
from resopt.report.active_constraints import binding_limits
from resopt.report.daily_summary import daily_figures, field_figures, plant_figures
from resopt.report.html_tables import figures_table, folded, table, values_table
from resopt.report.verification_tables import verification_tables
from resopt.results import COSTS, case_rows, change_rows, mean_of

_LIMITS_SHOWN = 10


def _limits_hold(result: xr.Dataset) -> list[tuple[str, str]]:
    if "limit" not in result.coords:
        return []
    count, broken = result.sizes["limit"], int((result["limit_violation"] > TOLERANCE).sum())
    if not broken:
        return [("Limits", f"all {count} hold; the largest violation is {result.attrs['max_violation']:.3%}")]
    return [("Limits", f"{broken} of {count} are broken, by up to {float(result['limit_violation'].max()):.1%}")]


def _of_plan(result: xr.Dataset) -> list[tuple[str, str]]:
    attrs, rows = result.attrs, []
    if np.isfinite(attrs["objective"]):
        rows.append(
            (f"Objective: {attrs['measure']}" if "measure" in attrs else "Objective", amount(attrs["objective"]))
        )
    if "iteration" in result.coords and attrs["solver"] != "greedy":
        first, violation = (float(result[f"iteration_{key}"][0]) for key in ("objective", "violation"))
        gain = attrs["objective"] - (first := attrs.get("start_objective", first))
        broken = f", which breaks a limit by {violation:.1%}" * (violation > TOLERANCE)
        rows.append(("Gain over the starting plan", f"{gain_over(gain, first)}, from {amount(first)}{broken}"))
    if "held_out_start_objective" in attrs:
        after, before = (amount(attrs[f"held_out_{key}"]) for key in ("objective", "start_objective"))
        rows.append(("Held-out realisations", f"{after}, from {before}"))
    rows += _limits_hold(result) + finer_step_figures(result)
    if "time" in result.coords:
        for label, name in (("Oil produced", "oil"), ("Water produced", "water"), ("Water injected", "injection")):
            total = result[f"field_{name}_total"]
            rows.append((label + ", mean" * ("measure" in attrs), f"{total.values[-1]:,.0f} {total.attrs['units']}"))
    solver = f", {attrs['iterations']} iterations of solver {attrs['solver']}" if "solver" in attrs else ""
    return [*rows, ("Run", f"{attrs['seconds']:.1f} s{solver}")]


def _of_network(result: xr.Dataset) -> list[tuple[str, str]]:
    own = daily_figures(result)
    return own[:2] + _limits_hold(result) + own[2:] + field_figures(result)


def _binding(result: xr.Dataset) -> list[str]:
    if not (rows := binding_limits(result)):
        return []
    header = ("Limit", "Bound", "When", "Worth", "State")
    shown = [index for index in range(len(header)) if any(row[index] for row in rows)]
    first, rest = (
        table(([row[index] for index in shown] for row in own), [header[index] for index in shown])
        for own in (rows[:_LIMITS_SHOWN], rows[_LIMITS_SHOWN:])
    )
    note = "<p>The worth is what the objective gains, to first order, if the bound is relaxed.</p>" * (3 in shown)
    return [
        "<h2>Limits that bind</h2>",
        note,
        first,
        folded(f"{len(rows) - _LIMITS_SHOWN} more", rest) * (len(rows) > _LIMITS_SHOWN),
    ]


def _settings(result: xr.Dataset) -> list[str]:
    if "setting" in result.dims and result["setting_changes"].any():
        return ["<h2>What to change</h2>", values_table(change_rows(result))]
    if "control" not in result.dims:
        return []
    start = datetime.datetime.fromisoformat(result.attrs["start_date"])
    dates = [f"{start + datetime.timedelta(day):%Y-%m-%d}" for day in result["period_start"].values]
    keys = (result[key].values.tolist() for key in ("control", "control_quantity", "control_unit"))
    rows = [[*names, *values] for *names, values in zip(*keys, result["controls"].values.T.tolist(), strict=True)]
    return ["<h2>What to set when</h2>", values_table([["", "control", "unit", *dates], *rows])]


def _by_month(result: xr.Dataset) -> list[list]:
    best, current = result["cost"].values
    parts = [result[name].sel(plan="best").sum("plant", skipna=False).values for name in COSTS]
    columns = (result["month"].values, result["month_status"].values, *parts, best, current, current - best)
    header = ["month", "status", "power", "chemicals", "fixed", "cost", "current practice", "saving"]
    return [header, *map(list, zip(*(each.tolist() for each in columns), strict=True))]


def decision(result: xr.Dataset) -> str:
    """As HTML."""
    title, status, message = (escape(str(result.attrs[key])) for key in ("title", "status", "message"))
    parts = [f"<h1>{title}</h1>", f'<p class="verdict {status}"><b>{status}</b>: {message}</p>']
    parts += [
        f'<p class="verdict warning">{escape(text)}</p>' for text in result.attrs.get("warnings", "").splitlines()
    ]
    if "source" in result.dims:
        parts += verification_tables(result)
    elif "case" in result.dims:
        parts += ["<h2>Cases</h2>", figures_table(case_rows(result))]
    elif "plant" in result.dims:
        parts += [table(plant_figures(result)), "<h2>By month</h2>", values_table(_by_month(result))]
    else:
        figures = _of_network(result) if "element" in result.dims else _of_plan(mean_of(result))
        parts += [table(figures), *_binding(result), *_settings(result)]
    return "\n".join(parts)
