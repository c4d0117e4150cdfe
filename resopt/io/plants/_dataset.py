"""The loadings of plants as a dataset, and as tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from resopt.daily.plants._problem import Loading, costs, inlet_rates, powers
from resopt.io._units import RATE
from resopt.io._variables import converted, stamp, texts, variable

if TYPE_CHECKING:
    from resopt.io.plants._study import PlantStudy

PLANS, COSTS = ("best", "current"), ("power_cost", "chemical_cost", "fixed_cost")
PLANT_TABLES = {"costs.csv": None, "loading.csv": "plant", "transfers.csv": "pipeline", "machines.csv": "equipment"}


class Outcome(NamedTuple):
    """Of one month."""

    best: Loading | None
    current: Loading | None
    status: str
    message: str
    linear_cost: float
    """That of `best` on the piecewise-linear curves."""
    bound: float
    """No loading costs less on the exact curves."""
    nodes: int
    seconds: float


def _of_loading(study: "PlantStudy", month: int, loading: Loading | None) -> xr.Dataset:
    plants, own, system = study._plants, study._months.rates[month], study._place.system
    known = loading or Loading(
        *(np.full(len(each), np.nan) for each in (plants.names, plants.links, plants.banks, plants.banks))
    )
    blank, parts = np.nan if loading is None else 0.0, costs(plants, own, study._months.days[month], known)
    rates = (inlet_rates(own, plants.links, known.transfers) * known.running[:, None]).T
    sizes = [(study._gas if bank.of_gas else RATE).size(system) for bank in plants.banks]
    data = {
        name: variable(("plant",), values + blank, "currency", name.replace("_", " "))
        for name, values in zip(COSTS, parts, strict=True)
    }
    for phase, values, unit in zip(("oil", "water", "gas"), rates, study._units, strict=True):
        data[f"plant_{phase}_rate"] = converted(system, ("plant",), values, unit, f"{phase} rate at the inlet")
    return xr.Dataset(data | {
        "cost": variable((), parts.sum(), "currency", "operating cost, on the exact power curves"),
        "plant_running": variable(("plant",), known.running * 1.0, "1", "whether it runs"),
        "transfer_rate": converted(system, ("pipeline",), known.transfers, RATE, "crude, as oil equivalent"),
        "equipment_running": variable(("equipment",), known.counts, "1", "machines that run"),
        "equipment_rate": variable(("equipment",), known.rates / sizes, "see equipment_unit", "rate of each"),
        "equipment_power": variable(("equipment",), powers(plants, known), "kW", "power of all"),
    })  # fmt: skip


def _verdict(data: xr.Dataset, outcomes: Sequence[Outcome], wanted: int, *, swings: bool) -> dict[str, Any]:
    names, (best, current) = data["month"].values, data["cost"].values
    said = [f"{name}: {each.message}" for name, each in zip(names, outcomes, strict=True) if each.message]
    if lost := [index for index, each in enumerate(outcomes) if each.best is None]:
        first = f"{names[lost[0]]}: {outcomes[lost[0]].message}"
        return {
            "status": outcomes[lost[0]].status,
            "message": first,
            "objective": np.nan,
            "max_violation": np.nan,
        } | _warnings([text for text in said if text != first])
    linear, bound = sum(each.linear_cost for each in outcomes), sum(each.bound for each in outcomes)
    figures = {"objective": best.sum(), "max_violation": 0.0} | _warnings(said)
    if not swings:
        return figures | {"status": "feasible", "message": "this is current practice"}
    finished = len(outcomes) == wanted and all(each.status == "optimal" for each in outcomes)
    gap = np.maximum(best.sum() - bound, 0) / max(best.sum(), 1e-9)
    message = f"no loading is more than {gap:.2%} cheaper" if np.isfinite(gap) else "it has no bound"
    if not finished:
        message = f"the search stopped before its gap was closed; {message}"
    figures |= {
        "status": "optimal" if finished else "feasible",
        "message": message,
        "bound": bound,
        "gap": gap,
        "solver": "milp",
    }
    figures |= {"surrogate_objective": linear, "surrogate_error": float(data["month_error"].max())}
    return figures | {"start_objective": current.sum(), "gain": current.sum() - best.sum()}


def _warnings(lines: list[str]) -> dict[str, str]:
    return {"warnings": "\n".join(lines)} if lines else {}


def plant_data(study: "PlantStudy", outcomes: Sequence[Outcome], *, swings: bool) -> xr.Dataset:
    """Of the first months, as many as there are outcomes."""
    plants, system, months = study._plants, study._place.system, study._months.names[: len(outcomes)]
    grid = [[_of_loading(study, month, getattr(each, plan)) for month, each in enumerate(outcomes)] for plan in PLANS]
    data = xr.concat([xr.concat(own, "month") for own in grid], "plan")
    for phase, values, unit in zip(
        ("oil", "water", "gas"), np.moveaxis(study._months.rates[: len(months)], -1, 0), study._units, strict=True
    ):
        data[f"own_{phase}_rate"] = converted(
            system, ("month", "plant"), values, unit, f"{phase} rate of its own wells"
        )
    _, _, status, message, linear, bound, nodes, seconds = zip(*outcomes, strict=True)
    exact = data["cost"].values[0]
    data["month_status"], data["month_message"] = texts("month", status), texts("month", message)
    data["month_bound"] = variable(("month",), bound, "currency", "bound on the exact cost")
    gaps = np.maximum(exact - bound, 0) / np.maximum(exact, 1e-9)
    data["month_gap"] = variable(("month",), gaps, "1", "gap to the bound")
    data["month_error"] = variable(
        ("month",), np.abs(linear - exact) / np.maximum(exact, 1e-9), "1", "linearisation error"
    )
    data["month_seconds"] = variable(("month",), seconds, "s", "time to solve")
    ends = {end: [plants.names[getattr(link, end)] for link in plants.links] for end in ("inlet", "outlet")}
    owners = [plants.names[bank.plant] for bank in plants.banks]
    data = data.assign_coords(
        plan=texts("plan", PLANS),
        month=texts("month", months),
        plant=texts("plant", plants.names),
        pipeline=texts("pipeline", map(" to ".join, zip(*ends.values(), strict=True))),
        equipment=texts(
            "equipment", (f"{owner} {bank.name}" for owner, bank in zip(owners, plants.banks, strict=True))
        ),
        equipment_name=texts("equipment", (bank.name for bank in plants.banks)),
        equipment_count=xr.Variable("equipment", np.array([bank.count for bank in plants.banks], int)),
        equipment_unit=texts(
            "equipment", ((study._gas if bank.of_gas else RATE).unit(system) for bank in plants.banks)
        ),
        pipeline_inlet=texts("pipeline", ends["inlet"]),
        pipeline_outlet=texts("pipeline", ends["outlet"]),
    )
    data.attrs = _verdict(data, outcomes, len(study._months.names), swings=swings) | {
        "iterations": sum(nodes),
        "seconds": sum(seconds),
    }
    data.attrs |= {"kind": "plants"} | stamp(study._settings.title, study._source, system)
    return data


def plant_rows(result: xr.Dataset, axis: str | None) -> list[list[Any]]:
    """A header with units, then a row for each month, or for each plant, pipeline or bank of machines in each."""
    if axis is None:
        result = result.assign({name: result[name].sum("plant", skipna=False, keep_attrs=True) for name in COSTS})
    dims = ["month", *filter(None, [axis])]
    columns = {name: result[name] for name in dims} | {
        str(name): values for name, values in result.coords.items() if values.dims == (axis,)
    }
    for name, values in result.items():
        if set(values.dims) - {"plan"} == set(dims):
            plans = (
                {str(name): values.sel(plan="best"), f"current_{name}": values.sel(plan="current")}
                if "plan" in values.dims
                else {str(name): values}
            )
            columns |= plans
    like = xr.broadcast(*(result[name] for name in dims))[0]
    units = (values.attrs.get("units", "1") for values in columns.values())
    header = [
        name.replace(f"{axis or 'month'}_", "") + f" ({unit})" * (unit not in ("1", "see equipment_unit"))
        for name, unit in zip(columns, units, strict=True)
    ]
    cells = (values.broadcast_like(like).transpose(*dims).values.ravel().tolist() for values in columns.values())
    return [header, *map(list, zip(*cells, strict=True))]
