"""The result dataset of a plant study: each month's best loading beside current practice."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from resopt.core.units import RATE
from resopt.problem import (
    PlantLoading,
    SeparationPlants,
    compute_bank_powers,
    compute_inlet_rates,
    compute_operating_costs,
)
from resopt.results import (
    COST_VARIABLES,
    make_converted_variable,
    make_provenance_attrs,
    make_text_variable,
    make_variable,
)
from resopt.study import PHASES, PlantStudyData

NEGLIGIBLE_COST = 1e-9
"""Guards divisions by a cost, and comparisons of costs against round-off."""


class MonthResult(NamedTuple):
    """The optimised loading of the plants in one month, with current practice and the solver's verdict."""

    best: PlantLoading | None
    """The cheapest operating plan found, or None if the month has no feasible plan."""
    current: PlantLoading | None
    """The operating plan of current practice, or None if current practice is infeasible."""
    status: str
    message: str
    linearised_cost: float
    """The cost of the best plan on the piecewise-linear power curves."""
    bound: float
    """A lower bound on the cost of any plan on the exact power curves."""
    nodes: int
    """The number of branch-and-bound nodes that the solver explored."""
    seconds: float


def _make_missing_loading(plants: SeparationPlants) -> PlantLoading:
    """Return an operating plan of NaN values, which stands for an infeasible month in the result."""
    return PlantLoading(
        running=np.full(len(plants.names), np.nan),
        transfers=np.full(len(plants.pipelines), np.nan),
        machine_counts=np.full(len(plants.banks), np.nan),
        machine_rates=np.full(len(plants.banks), np.nan),
    )


def _tabulate_loading(study: PlantStudyData, month: int, found: PlantLoading | None) -> xr.Dataset:
    """Return the costs, rates and powers of one operating plan in one month, in the study's units."""
    plants = study.plants
    system = study.context.system
    well_rates = study.months.rates[month]
    loading = found or _make_missing_loading(plants)
    costs = compute_operating_costs(plants, well_rates, study.months.days[month], loading)
    if found is None:
        costs = np.full_like(costs, np.nan)
    data = {
        name: make_variable(("plant",), values, "currency", name.replace("_", " "))
        for name, values in zip(COST_VARIABLES, costs, strict=True)
    }
    inlet_rates = compute_inlet_rates(well_rates, plants.pipelines, loading.transfers) * loading.running[:, None]
    for phase, values, unit in zip(PHASES, inlet_rates.T, study.rate_dimensions, strict=True):
        data[f"plant_{phase}_rate"] = make_converted_variable(
            system, ("plant",), values, unit, f"{phase} rate at the inlet"
        )
    unit_sizes = [(study.gas_rate_dimension if bank.takes_gas else RATE).unit_size(system) for bank in plants.banks]
    machine_rates = loading.machine_rates / unit_sizes
    powers = compute_bank_powers(plants, loading)
    data["cost"] = make_variable((), costs.sum(), "currency", "operating cost, on the exact power curves")
    data["plant_running"] = make_variable(("plant",), loading.running * 1.0, "1", "whether the plant runs")
    data["transfer_rate"] = make_converted_variable(
        system, ("pipeline",), loading.transfers, RATE, "crude, as oil equivalent"
    )
    data["equipment_running"] = make_variable(("equipment",), loading.machine_counts, "1", "machines that run")
    data["equipment_rate"] = make_variable(("equipment",), machine_rates, "see equipment_unit", "rate of each machine")
    data["equipment_power"] = make_variable(("equipment",), powers, "kW", "power of all running machines")
    return xr.Dataset(data)


def _tabulate_months(study: PlantStudyData, months: Sequence[MonthResult], exact_costs: np.ndarray) -> dict[str, Any]:
    """Return the result variables that belong to a month: the well rates, the status, the bound and the errors."""
    data = {}
    well_rates = np.moveaxis(study.months.rates[: len(months)], -1, 0)
    for phase, values, unit in zip(PHASES, well_rates, study.rate_dimensions, strict=True):
        description = f"{phase} rate of the plant's own wells"
        data[f"own_{phase}_rate"] = make_converted_variable(
            study.context.system, ("month", "plant"), values, unit, description
        )
    bounds = np.array([month.bound for month in months])
    linearised_costs = np.array([month.linearised_cost for month in months])
    scales = np.maximum(exact_costs, NEGLIGIBLE_COST)
    return data | {
        "month_status": make_text_variable("month", [month.status for month in months]),
        "month_message": make_text_variable("month", [month.message for month in months]),
        "month_bound": make_variable(("month",), bounds, "currency", "bound on the exact cost"),
        "month_gap": make_variable(("month",), np.maximum(exact_costs - bounds, 0) / scales, "1", "gap to the bound"),
        "month_error": make_variable(
            ("month",), np.abs(linearised_costs - exact_costs) / scales, "1", "linearisation error"
        ),
        "month_seconds": make_variable(("month",), [month.seconds for month in months], "s", "time to solve"),
    }


def _build_coordinates(study: PlantStudyData, month_count: int) -> dict[str, xr.Variable]:
    """Return the labels of the result's plans, months, plants, pipelines and banks of machines."""
    plants = study.plants
    inlets = [plants.names[pipeline.inlet] for pipeline in plants.pipelines]
    outlets = [plants.names[pipeline.outlet] for pipeline in plants.pipelines]
    units = [(study.gas_rate_dimension if bank.takes_gas else RATE).unit(study.context.system) for bank in plants.banks]
    return {
        "plan": make_text_variable("plan", ("best", "current")),
        "month": make_text_variable("month", study.months.names[:month_count]),
        "plant": make_text_variable("plant", plants.names),
        "pipeline": make_text_variable(
            "pipeline", [f"{inlet} to {outlet}" for inlet, outlet in zip(inlets, outlets, strict=True)]
        ),
        "equipment": make_text_variable(
            "equipment", [f"{plants.names[bank.plant]} {bank.name}" for bank in plants.banks]
        ),
        "equipment_name": make_text_variable("equipment", [bank.name for bank in plants.banks]),
        "equipment_count": xr.Variable("equipment", np.array([bank.count for bank in plants.banks], int)),
        "equipment_unit": make_text_variable("equipment", units),
        "pipeline_inlet": make_text_variable("pipeline", inlets),
        "pipeline_outlet": make_text_variable("pipeline", outlets),
    }


def _join_warnings(lines: list[str]) -> dict[str, str]:
    """Return the result attribute that holds the warnings, one to a line, or no attribute if there are none."""
    return {"warnings": "\n".join(lines)} if lines else {}


def _summarise_months(
    data: xr.Dataset, months: Sequence[MonthResult], *, is_complete: bool, is_optimised: bool
) -> dict[str, Any]:
    """Return the result's attributes for all months together: the status, the total cost, the bound and the saving."""
    messages = [f"{name}: {month.message}" for name, month in zip(data["month"].values, months, strict=True)]
    warnings = [message for message, month in zip(messages, months, strict=True) if month.message]
    for message, month in zip(messages, months, strict=True):
        if month.best is None:
            failure = {"status": month.status, "message": message, "objective": np.nan, "max_violation": np.nan}
            return failure | _join_warnings([warning for warning in warnings if warning != message])

    best_cost, current_cost = (costs.sum() for costs in data["cost"].values)
    attributes = {"objective": best_cost, "max_violation": 0.0} | _join_warnings(warnings)
    if not is_optimised:
        return attributes | {"status": "feasible", "message": "the plants are run as in current practice"}
    bound = sum(month.bound for month in months)
    gap = np.maximum(best_cost - bound, 0) / max(best_cost, NEGLIGIBLE_COST)
    message = f"no loading is more than {gap:.2%} cheaper" if np.isfinite(gap) else "the cost has no lower bound"
    is_optimal = is_complete and all(month.status == "optimal" for month in months)
    if not is_optimal:
        message = f"the search stopped before its gap was closed; {message}"
    return attributes | {
        "status": "optimal" if is_optimal else "feasible",
        "message": message,
        "bound": bound,
        "gap": gap,
        "solver": "milp",
        "surrogate_objective": sum(month.linearised_cost for month in months),
        "surrogate_error": float(data["month_error"].max()),
        "start_objective": current_cost,
        "gain": current_cost - best_cost,
    }


def build_plant_dataset(study: PlantStudyData, months: Sequence[MonthResult], *, is_optimised: bool) -> xr.Dataset:
    """Return the result of a plant study from its solved months, which after Ctrl-C are only the first months."""
    best = [_tabulate_loading(study, index, month.best) for index, month in enumerate(months)]
    current = [_tabulate_loading(study, index, month.current) for index, month in enumerate(months)]
    data = xr.concat([xr.concat(best, "month"), xr.concat(current, "month")], "plan")
    data = data.assign(_tabulate_months(study, months, exact_costs=data["cost"].values[0]))
    data = data.assign_coords(_build_coordinates(study, len(months)))
    is_complete = len(months) == len(study.months.names)
    data.attrs = {
        **_summarise_months(data, months, is_complete=is_complete, is_optimised=is_optimised),
        "iterations": sum(month.nodes for month in months),
        "seconds": sum(month.seconds for month in months),
        "kind": "plants",
        **make_provenance_attrs(study.settings.title, study.source, study.context.system),
    }
    return data
