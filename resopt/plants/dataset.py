"""The loadings of plants as a dataset, and as tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from resopt.core.units import RATE
from resopt.problem import Loading, costs, inlet_rates, powers
from resopt.results import COSTS, converted, stamp, texts, variable

if TYPE_CHECKING:
    from resopt.study import PlantStudyData

PLANS = ("best", "current")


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


def _of_loading(study: "PlantStudyData", month: int, loading: Loading | None) -> xr.Dataset:
    plants, own, system = study.plants, study.months.rates[month], study.place.system
    known = loading or Loading(
        *(np.full(len(each), np.nan) for each in (plants.names, plants.links, plants.banks, plants.banks))
    )
    blank, parts = np.nan if loading is None else 0.0, costs(plants, own, study.months.days[month], known)
    rates = (inlet_rates(own, plants.links, known.transfers) * known.running[:, None]).T
    sizes = [(study.gas_rate_unit if bank.of_gas else RATE).size(system) for bank in plants.banks]
    data = {
        name: variable(("plant",), values + blank, "currency", name.replace("_", " "))
        for name, values in zip(COSTS, parts, strict=True)
    }
    for phase, values, unit in zip(("oil", "water", "gas"), rates, study.rate_units, strict=True):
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


def plant_data(study: "PlantStudyData", outcomes: Sequence[Outcome], *, swings: bool) -> xr.Dataset:
    """Of the first months, as many as there are outcomes."""
    plants, system, months = study.plants, study.place.system, study.months.names[: len(outcomes)]
    grid = [[_of_loading(study, month, getattr(each, plan)) for month, each in enumerate(outcomes)] for plan in PLANS]
    data = xr.concat([xr.concat(own, "month") for own in grid], "plan")
    for phase, values, unit in zip(
        ("oil", "water", "gas"), np.moveaxis(study.months.rates[: len(months)], -1, 0), study.rate_units, strict=True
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
            "equipment", ((study.gas_rate_unit if bank.of_gas else RATE).unit(system) for bank in plants.banks)
        ),
        pipeline_inlet=texts("pipeline", ends["inlet"]),
        pipeline_outlet=texts("pipeline", ends["outlet"]),
    )
    data.attrs = _verdict(data, outcomes, len(study.months.names), swings=swings) | {
        "iterations": sum(nodes),
        "seconds": sum(seconds),
    }
    data.attrs |= {"kind": "plants"} | stamp(study.settings.title, study.source, system)
    return data
