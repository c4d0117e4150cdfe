"""The result of a daily optimisation: the plan's steady state, with its settings, shadow prices, bound and status."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from resopt.core.units import FRACTION, RATE
from resopt.daily.bound import NetworkBound
from resopt.daily.polish import PolishedPlan
from resopt.daily.problem import DailySolverResult
from resopt.daily.settings import DailySetting, read_stated_settings
from resopt.daily.surrogate import TABLE_RANGE_LABEL, Formulation, NetworkSurrogate, RoutePhysics, describe_limit
from resopt.problem import QUANTITIES
from resopt.results import make_provenance_attrs, make_text_variable, make_variable
from resopt.study import NetworkStudyData

_TODAYS_VARIABLES = (
    "oil_rate",
    "water_rate",
    "gas_rate",
    "field_oil_rate",
    "field_water_rate",
    "field_gas_rate",
    "field_lift_gas_rate",
)
"""The variables whose values under today's settings the result also holds, with "start_" before their names."""
_MAX_DISAGREEMENT = 0.005
"""A warning is given if the network solver's objective differs from the polished one by more than this share."""
_MIN_SETTING_CHANGE = 1e-3
"""A setting that moves by less than this share is reported as unchanged."""
_MIN_SHARE_OF_BOUND = 1e-3
_MIN_NEGLIGIBLES = 1e3
"""The gap is relative to the objective, but to no less than `_MIN_SHARE_OF_BOUND` of the bound and so many negligible
differences. It thus stays finite for an objective of zero."""


class SurrogateSearch(NamedTuple):
    """The outcome of a solver's search of one surrogate problem."""

    formulation: Formulation
    solver_result: DailySolverResult
    seconds: float
    """The time that the solver has taken, in this search and all earlier ones."""
    bound: NetworkBound | None = None
    """The bound on the real network, if there is one."""
    no_bound_reason: str | None = None
    """A clause on why a bound that the solver has proven on the surrogate does not count."""


class DailyPlan(NamedTuple):
    """Settings that keep the limits in the network solver, with their steady state."""

    state: xr.Dataset
    settings: list[DailySetting]
    """The settings to apply. The list is empty if the plan is to keep today's."""
    shadow_prices: dict[str, float]
    """The shadow price of each limit in internal units, by its description. Only a polished plan has any."""
    physics: RoutePhysics | None = None
    polished: PolishedPlan | None = None
    """The polished plan behind the settings. This and `physics` are None for today's plan and a direct search's."""

    @property
    def objective(self) -> float:
        """The plan's objective in the network solver."""
        return self.state.attrs["objective"]


def _tabulate_settings(study: NetworkStudyData, plan: DailyPlan, today: xr.Dataset | None) -> xr.Dataset:
    """Return every control's setting today and in the plan, and whether the difference is worth making."""
    if not plan.settings:
        return xr.Dataset()
    stated = read_stated_settings(study)
    system = study.context.system
    rows = []
    for kind, name, quantity, value in plan.settings:
        dimension = QUANTITIES[quantity].dimension if quantity in QUANTITIES else FRACTION
        before = stated[kind, name, quantity]
        if np.isnan(before) and today is not None:
            # The study does not state this value, so it is the one that today's steady state has.
            before = today[quantity].sel({kind: name}).item() * dimension.unit_size(system)
        is_same = abs(value - before) < _MIN_SETTING_CHANGE * max(abs(before), abs(value), dimension.min_scale / 10)
        shown = dimension.from_internal(np.array([before, value]), system)
        rows.append((f"{kind} {name}", quantity, dimension.unit(system), *shown, not is_same))
    elements, quantities, units, old, new, has_changed = zip(*rows, strict=True)
    data = {
        "setting_start": make_variable(("setting",), old, "see setting_unit", "today's setting"),
        "setting_value": make_variable(("setting",), new, "see setting_unit", "the plan's setting"),
        "setting_changes": make_variable(("setting",), has_changed, "1", "whether it has to be changed"),
    }
    coords = {
        "setting_element": elements,
        "setting_quantity": quantities,
        "setting_unit": units,
        "setting": tuple(map(" ".join, zip(elements, quantities, strict=True))),
    }
    return xr.Dataset(data, {name: make_text_variable("setting", values) for name, values in coords.items()})


def _add_shadow_prices(study: NetworkStudyData, plan: DailyPlan) -> xr.Dataset:
    """Return a copy of a plan's steady state, with the shadow prices in the study's units as `limit_worth` if known."""
    if plan.physics is None or "limit" not in plan.state.coords:
        return plan.state.copy()
    by_name = {}
    for limit in study.limits:
        axis, dimension, _ = QUANTITIES[limit.quantity]
        element = study.names[axis][limit.element] if axis else "field"
        side = "min" if limit.sign < 0 else "max"
        price = plan.shadow_prices.get(describe_limit(plan.physics, limit), 0.0)
        by_name[f"{element} {limit.quantity} {side}"] = price * dimension.unit_size(study.context.system)
    values = [by_name[name] for name in plan.state["limit"].values]
    return plan.state.assign(
        limit_worth=make_variable(("limit",), values, "objective per limit_unit", "worth of relaxing the bound")
    )


def _warn_of_unusable_routes(study: NetworkStudyData, surrogate: NetworkSurrogate) -> list[str]:
    """Return warnings about wells that cannot flow, and about routes that break a limit wherever they were sampled."""
    routes = surrogate.physics.routes
    warnings = []
    can_flow = {routes[fitted.route].well for fitted in surrogate.fitted}
    unable = [
        well.name
        for index, well in enumerate(study.wells)
        if not well.is_injector
        and (well.is_open or index in study.daily_controls.switchable_wells)
        and index not in can_flow
    ]
    if unable:
        warnings.append(f"these wells cannot flow steadily by any route, and are shut: {', '.join(unable)}")
    for fitted in surrogate.fitted:
        route = routes[fitted.route]
        samples = fitted.function.values.reshape(-1, len(fitted.keys)) * fitted.scales
        for constraint in fitted.constraints:
            values = samples[:, fitted.keys.index(constraint.key)]
            if (constraint.sign * (values - constraint.bound) > 0).all():
                warnings.append(f'nothing can flow from "{route.origin}" to "{route.end}" within {constraint.label}')
                break
    return warnings


def _warn_of_plan(plan: DailyPlan | None) -> list[str]:
    """Return warnings about tables whose range binds, and about a steady state that differs from the polished plan."""
    if plan is None or plan.polished is None:
        return []
    warnings = [
        f"{label} binds; a wider table may give more"
        for label, price in plan.shadow_prices.items()
        if price > 0 and label.startswith(TABLE_RANGE_LABEL)
    ]
    expected = plan.polished.objective
    if abs(plan.objective - expected) > _MAX_DISAGREEMENT * abs(expected):
        warnings.append(f"the plan was to give an objective of {expected:,.6g}, but the network settles elsewhere")
    return warnings


def _describe_conflict(conflict: list[str]) -> str:
    """Return the message of an infeasible study, given the descriptions of the limits that conflict."""
    if len(conflict) > 1:
        return f"these limits cannot hold together: {'; '.join(conflict)}"
    if conflict:
        return f"no plan can keep {conflict[0]}"
    return "no routing can carry the wells' streams"


def _judge_without_plan(solver_result: DailySolverResult, conflict: list[str] | None) -> dict[str, Any]:
    """Return the status, message and objective when no plan was found: "infeasible" only with a proven conflict."""
    if conflict is not None:
        return {"status": "infeasible", "message": _describe_conflict(conflict), "objective": np.nan}
    if solver_result.points:
        message = "none of the search's plans keeps the limits in the network solver; lower solver.error"
    elif solver_result.is_finished:
        message = "no plan was found, but the limits are too nearly within reach to rule one out; widen them a little"
    else:
        message = "no plan was found, and none was shown to be impossible; raise solver.max_seconds"
    return {"status": "failed", "message": message, "objective": np.nan}


def _judge_plan(plan: DailyPlan, search: SurrogateSearch, wanted_gap: float) -> dict[str, Any]:
    """Return a plan's status and message, with its bound and gap if there is a bound on the real network.

    A plan is "optimal" only if such a bound is within the share `wanted_gap` of it.
    """
    bound = search.bound
    is_finished = search.solver_result.is_finished
    if bound is None:
        if search.no_bound_reason:
            message = f"there is no bound, since {search.no_bound_reason}"
        elif is_finished:
            message = "the search ended, but proves no bound"
        else:
            message = "the search stopped early, with no bound"
        return {"status": "feasible", "message": message}
    objective = plan.objective
    value = max(bound.value, objective)
    size = max(abs(objective), _MIN_SHARE_OF_BOUND * abs(value), _MIN_NEGLIGIBLES * bound.negligible)
    gap = (value - objective) / size
    message = f"no plan is more than {gap:.2%} better" if gap < 1 else f"no plan gives over {value:,.6g}"
    is_optimal = bound.is_within(wanted_gap, objective)
    if not is_optimal:
        cause = "the gap could not be closed" if is_finished else "the search stopped early"
        message = f"{cause}; {message}"
    return {"status": "optimal" if is_optimal else "feasible", "message": message, "bound": value, "gap": gap}


def _compare_with_surrogate(plan: DailyPlan, search: SurrogateSearch) -> dict[str, float]:
    """Return the solver's best objective on the surrogate and its relative distance from the plan's, if it has one."""
    points = search.solver_result.points
    if not points:
        return {}
    formulation = search.formulation
    best = float(formulation.problem.objective @ points[0].x) * formulation.objective_scale
    return {"surrogate_objective": best, "surrogate_error": abs(best - plan.objective) / max(abs(plan.objective), 1e-9)}


def build_daily_result(
    study: NetworkStudyData,
    plan: DailyPlan | None,
    today: xr.Dataset | None,
    search: SurrogateSearch,
    gap: float,
    conflict: list[str] | None,
    warnings: list[str],
) -> xr.Dataset:
    """Build the result dataset of a daily optimisation.

    Args:
        study: The study.
        plan: The best plan. Without one, the result shows today's steady state.
        today: The steady state under today's settings, if there is one.
        search: The last search of a surrogate, with the best bound.
        gap: The share of the objective within which a plan counts as optimal.
        conflict: The descriptions of limits that are proven to conflict, or None without such a proof.
        warnings: The warnings so far.
    """
    if plan is None:
        result = xr.Dataset() if today is None else today.copy()
        verdict = _judge_without_plan(search.solver_result, conflict)
    else:
        result = _add_shadow_prices(study, plan).merge(_tabulate_settings(study, plan, today))
        verdict = _judge_plan(plan, search, gap) | _compare_with_surrogate(plan, search)
    surrogate = search.formulation.surrogate
    has_prices = study.daily_settings.economics is not None
    attrs: dict[Any, Any] = {"kind": "daily", "max_violation": np.nan}
    attrs |= make_provenance_attrs(study.settings.title, study.source, study.context.system) | result.attrs
    attrs |= verdict
    attrs |= {
        "objective_unit": "currency/d" if has_prices else f"{RATE.unit(study.context.system)} of oil",
        "iterations": search.solver_result.iterations,
        "search_seconds": search.seconds,
        "interpolation_error": max(fitted.error for fitted in surrogate.fitted),
    }
    if plan is not None and today is not None:
        for name in _TODAYS_VARIABLES:
            result[f"start_{name}"] = today[name].assign_attrs(long_name=f"{today[name].attrs['long_name']} today")
        attrs["start_objective"] = today.attrs["objective"]
        attrs["start_violation"] = today.attrs["max_violation"]
        attrs["gain"] = attrs["objective"] - attrs["start_objective"]
    all_warnings = [
        *str(attrs.get("warnings", "")).splitlines(),
        *warnings,
        *_warn_of_unusable_routes(study, surrogate),
        *_warn_of_plan(plan),
    ]
    if all_warnings:
        attrs["warnings"] = "\n".join(dict.fromkeys(all_warnings))
    result.attrs = attrs
    return result
