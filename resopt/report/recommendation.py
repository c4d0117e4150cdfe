"""The opening of the report as HTML: the gain, whether the limits hold, which limits bind, and what to set when.

Each function returns a list of HTML fragments.
"""

import datetime
from html import escape

import xarray as xr

from resopt.report.binding_limits import BindingLimit, list_binding_limits
from resopt.report.html_tables import render_collapsible, render_metric_table, render_text_table, render_value_table
from resopt.report.key_results import (
    describe_daily_plan,
    describe_field_totals,
    describe_limit_compliance,
    describe_longterm_plan,
    describe_plant_loading,
)
from resopt.results import (
    COST_VARIABLES,
    Table,
    average_realisations,
    tabulate_cases,
    tabulate_columns,
    tabulate_setting_changes,
)

_MAX_LIMITS_SHOWN = 10
"""Further binding limits are folded away, so that the plan stays near the top of the page."""
_LIMIT_TITLES = BindingLimit(name="Limit", bound="Bound", days="When", shadow_price="Worth", state="State")
_DAILY_ROWS_BEFORE_LIMITS = 2
"""The objective and the gain of a daily plan come before the row that says whether the limits hold."""


def render_heading(result: xr.Dataset) -> list[str]:
    """Return a result's title, its status with the message, and its warnings."""
    title, status, message = (escape(str(result.attrs[key])) for key in ("title", "status", "message"))
    warnings = result.attrs.get("warnings", "").splitlines()
    return [
        f"<h1>{title}</h1>",
        f'<p class="verdict {status}"><b>{status}</b>: {message}</p>',
        *(f'<p class="verdict warning">{escape(text)}</p>' for text in warnings),
    ]


def _render_binding_limits(result: xr.Dataset) -> list[str]:
    """Return the section on the limits that bind, without its empty columns, or nothing if no limit binds."""
    limits = list_binding_limits(result)
    if not limits:
        return []
    columns = [column for column in range(len(_LIMIT_TITLES)) if any(limit[column] for limit in limits)]
    header = [_LIMIT_TITLES[column] for column in columns]
    rows = [[limit[column] for column in columns] for limit in limits]

    fragments = ["<h2>Limits that bind</h2>"]
    if any(limit.shadow_price for limit in limits):
        fragments.append(
            "<p>The worth is the shadow price: what the objective gains, to first order, if the bound is relaxed.</p>"
        )
    fragments.append(render_text_table(rows[:_MAX_LIMITS_SHOWN], header))
    if further_rows := rows[_MAX_LIMITS_SHOWN:]:
        fragments.append(render_collapsible(f"{len(further_rows)} more", render_text_table(further_rows, header)))
    return fragments


def _tabulate_controls(result: xr.Dataset) -> Table:
    """Return a table of a long-term plan, with a row for each control and a dated column for each control period."""
    start = datetime.datetime.fromisoformat(result.attrs["start_date"])
    dates = [f"{start + datetime.timedelta(day):%Y-%m-%d}" for day in result["period_start"].values]
    descriptions = [result[name].values.tolist() for name in ("control", "control_quantity", "control_unit")]
    return tabulate_columns(["", "control", "unit", *dates], [*descriptions, *result["controls"].values.tolist()])


def _tabulate_monthly_costs(result: xr.Dataset) -> Table:
    """Return a table of each month's costs under the plants' best loading, and the saving over current practice."""
    best = result["cost"].sel(plan="best")
    current = result["cost"].sel(plan="current")
    components = [result[name].sel(plan="best").sum("plant", skipna=False) for name in COST_VARIABLES]
    columns = (result["month"], result["month_status"], *components, best, current, current - best)
    header = ["month", "status", "power", "chemicals", "fixed", "cost", "current practice", "saving"]
    return tabulate_columns(header, (column.values.tolist() for column in columns))


def render_longterm_recommendation(result: xr.Dataset) -> list[str]:
    """Return a long-term result's key results, its binding limits, and the controls to set in each control period."""
    fragments = [
        render_text_table(describe_longterm_plan(average_realisations(result))),
        *_render_binding_limits(result),
    ]
    if "control" in result.dims:
        fragments += ["<h2>What to set when</h2>", render_value_table(_tabulate_controls(result))]
    return fragments


def render_sweep_recommendation(sweep: xr.Dataset) -> list[str]:
    """Return the table of a sweep's cases, with the swept values, the status and the objective of each."""
    return ["<h2>Cases</h2>", render_metric_table(tabulate_cases(sweep))]


def render_network_recommendation(result: xr.Dataset) -> list[str]:
    """Return a network result's key results, its binding limits, and any settings that a daily plan changes."""
    plan_rows = describe_daily_plan(result)
    rows = [
        *plan_rows[:_DAILY_ROWS_BEFORE_LIMITS],
        *describe_limit_compliance(result),
        *plan_rows[_DAILY_ROWS_BEFORE_LIMITS:],
        *describe_field_totals(result),
    ]
    fragments = [render_text_table(rows), *_render_binding_limits(result)]
    if "setting" in result.dims and result["setting_changes"].any():
        fragments += ["<h2>What to change</h2>", render_value_table(tabulate_setting_changes(result))]
    return fragments


def render_plant_recommendation(result: xr.Dataset) -> list[str]:
    """Return a plant result's key results, and its costs and savings by month."""
    return [
        render_text_table(describe_plant_loading(result)),
        "<h2>By month</h2>",
        render_value_table(_tabulate_monthly_costs(result)),
    ]
