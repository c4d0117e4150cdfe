"""The result of a daily optimisation: the plan's steady state, with what to change and what is known of it."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from resopt.core.units import FRACTION, RATE
from resopt.daily.bound import Bound
from resopt.daily.polish import Polished
from resopt.daily.problem import Answer
from resopt.daily.settings import Setting, stated_settings
from resopt.daily.surrogate import Physics, Statement, label_of
from resopt.problem import QUANTITIES
from resopt.results import stamp, texts, variable
from resopt.study import NetworkStudyData

_PHASES = ("oil_rate", "water_rate", "gas_rate")
_BEFORE = (*_PHASES, *(f"field_{name}" for name in (*_PHASES, "lift_gas_rate")))
_AGREEMENT = 0.005


class Searched(NamedTuple):
    """What a solver made of a model, and the time that it took."""

    statement: Statement
    answer: Answer
    seconds: float
    bound: Bound | None = None
    """On the real network."""
    doubt: str | None = None
    """Why a bound that the solver has proven on the surrogate does not count."""


class Plan(NamedTuple):
    """Settings that keep the limits, and their steady state. Today's own, and a direct search's, have no `polished`."""

    state: xr.Dataset
    settings: list[Setting]
    worth: dict[str, float]
    physics: Physics | None = None
    polished: Polished | None = None

    @property
    def objective(self) -> float:
        """In the network solver."""
        return self.state.attrs["objective"]


def _changes(study: NetworkStudyData, plan: Plan, today: xr.Dataset | None) -> xr.Dataset:
    """Every control's setting before and after, and whether the difference is worth making."""
    if not plan.settings:
        return xr.Dataset()
    stated, system, rows = stated_settings(study), study.place.system, []
    for kind, name, quantity, value in plan.settings:
        dimension = QUANTITIES[quantity].dimension if quantity in QUANTITIES else FRACTION
        before = stated[kind, name, quantity]
        if np.isnan(before) and today is not None:
            before = today[quantity].sel({kind: name}).item() * dimension.size(system)
        same = abs(value - before) < 1e-3 * max(abs(before), abs(value), dimension.small / 10)
        shown = dimension.shown(np.array([before, value]), system)
        rows.append((f"{kind} {name}", quantity, dimension.unit(system), *shown, not same))
    element, quantities, units, old, new, changed = zip(*rows, strict=True)
    data = {
        "setting_start": variable(("setting",), old, "see setting_unit", "today's setting"),
        "setting_value": variable(("setting",), new, "see setting_unit", "the plan's setting"),
        "setting_changes": variable(("setting",), changed, "1", "whether it has to be changed"),
    }
    coords = {"setting_element": element, "setting_quantity": quantities, "setting_unit": units}
    coords["setting"] = tuple(map(" ".join, zip(element, quantities, strict=True)))
    return xr.Dataset(data, {name: texts("setting", values) for name, values in coords.items()})


def _with_worth(study: NetworkStudyData, plan: Plan) -> xr.Dataset:
    if plan.physics is None or "limit" not in plan.state.coords:
        return plan.state.copy()
    worth, system = {}, study.place.system
    for limit in study.limits:
        axis, dimension, _ = QUANTITIES[limit.quantity]
        element, side = study.names[axis][limit.element] if axis else "field", "min" if limit.sign < 0 else "max"
        name = f"{element} {limit.quantity} {side}"
        worth[name] = plan.worth.get(label_of(plan.physics, limit), 0.0) * dimension.size(system)
    values = [worth[name] for name in plan.state["limit"].values]
    return plan.state.assign(
        limit_worth=variable(("limit",), values, "objective per limit_unit", "worth of relaxing the bound")
    )


def _remarks(study: NetworkStudyData, plan: Plan | None, statement: Statement) -> list[str]:
    surrogate, physics, remarks = statement.surrogate, statement.surrogate.physics, []
    able = {physics.routes[each.route].well for each in surrogate.sampled}
    asked = [i for i, well in enumerate(study.wells) if not well.injects and (well.open or i in study.choices.wells)]
    if unable := [study.wells[index].name for index in asked if index not in able]:
        remarks.append(f"these wells cannot flow steadily by any route, and are shut: {', '.join(unable)}")
    for each in surrogate.sampled:
        values = dict(zip(each.keys, (each.piece.values.reshape(-1, len(each.keys)) * each.scales).T, strict=True))
        route = physics.routes[each.route]
        never = [rule.label for rule in each.rules if (rule.sign * (values[rule.key] - rule.bound) > 0).all()]
        remarks += [f'nothing can flow from "{route.origin}" to "{route.end}" within {label}' for label in never[:1]]
    if plan is not None and plan.polished is not None:
        remarks += [
            f"{label} binds; a wider table may give more"
            for label, worth in plan.worth.items()
            if worth > 0 and label.startswith("the range")
        ]
        if abs(plan.state.attrs["objective"] - plan.polished.objective) > _AGREEMENT * abs(plan.polished.objective):
            remarks.append(f"the plan was to give {plan.polished.objective:,.6g}, but the network settles elsewhere")
    return remarks


def _without_plan(answer: Answer, conflict: list[str] | None) -> dict[str, Any]:
    if conflict is not None and len(conflict) > 1:
        message = f"these cannot hold together: {'; '.join(conflict)}"
    elif conflict is not None:
        message = f"no plan can keep {conflict[0]}" if conflict else "no routing can carry the wells' streams"
    elif answer.points:
        message = "none of the search's plans keeps the limits in the network solver; lower solver.error"
    elif answer.finished:
        message = "no plan was found, but the limits are too nearly within reach to rule one out; widen them a little"
    else:
        message = "no plan was found, and none was shown to be impossible; raise solver.max_seconds"
    return {"status": "failed" if conflict is None else "infeasible", "message": message, "objective": np.nan}


def _verdict(plan: Plan, searched: Searched, wanted_gap: float) -> dict[str, Any]:
    """A plan is optimal only within a bound that holds for the real network."""
    (statement, answer, _, bound, doubt), objective = searched, plan.objective
    figures: dict[str, Any] = {}
    if answer.points:
        best = float(statement.model.objective @ answer.points[0].x) * statement.worth
        figures = {"surrogate_objective": best, "surrogate_error": abs(best - objective) / max(abs(objective), 1e-9)}
    if bound is None:
        if doubt:
            message = f"there is no bound, since {doubt}"
        else:
            message = (
                "the search ended, but proves no bound"
                if answer.finished
                else "the search stopped early, with no bound"
            )
        return {"status": "feasible", "message": message} | figures
    value = max(bound.value, objective)
    gap = (value - objective) / max(abs(objective), 1e-3 * abs(value), 1e3 * bound.negligible)
    message = f"no plan is more than {gap:.2%} better" if gap < 1 else f"no plan gives over {value:,.6g}"
    is_optimal = bound.is_within(wanted_gap, objective)
    if not is_optimal:
        message = f"the {'gap could not be closed' if answer.finished else 'search stopped early'}; {message}"
    return {"status": "optimal" if is_optimal else "feasible", "message": message, "bound": value, "gap": gap} | figures


def result_of(
    study: NetworkStudyData,
    plan: Plan | None,
    today: xr.Dataset | None,
    searched: Searched,
    gap: float,
    conflict: list[str] | None,
    remarks: list[str],
) -> xr.Dataset:
    """With no plan, the steady state is today's. `gap` is the share within which a plan counts as optimal."""
    if plan is None:
        result = xr.Dataset() if today is None else today.copy()
    else:
        result = _with_worth(study, plan).merge(_changes(study, plan, today))
    attrs: dict[Any, Any] = {"kind": "daily", "max_violation": np.nan}
    attrs |= stamp(study.settings.title, study.source, study.place.system) | result.attrs
    attrs |= _without_plan(searched.answer, conflict) if plan is None else _verdict(plan, searched, gap)
    priced = study.daily.economics is not None
    attrs |= {
        "objective_unit": "currency/d" if priced else f"{RATE.unit(study.place.system)} of oil",
        "iterations": searched.answer.iterations,
        "search_seconds": searched.seconds,
        "interpolation_error": max(each.error for each in searched.statement.surrogate.sampled),
    }
    if plan is not None and today is not None:
        for name in _BEFORE:
            result[f"start_{name}"] = today[name].assign_attrs(long_name=f"{today[name].attrs['long_name']} today")
        attrs |= {"start_objective": today.attrs["objective"], "start_violation": today.attrs["max_violation"]}
        attrs["gain"] = attrs["objective"] - attrs["start_objective"]
    remarks = [*str(attrs.get("warnings", "")).splitlines(), *remarks, *_remarks(study, plan, searched.statement)]
    result.attrs = attrs | ({"warnings": "\n".join(dict.fromkeys(remarks))} if remarks else {})
    return result
