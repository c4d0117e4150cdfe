"""A long-horizon result as an xarray dataset in the model's units. `docs/results.md` lists the variables."""

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from reservoir import Results
from resopt.core import units
from resopt.longterm.formulation import Forward
from resopt.problem import CELL_QUANTITIES, QUANTITIES, Coupled, Iteration, Problem, cash_flow
from resopt.results import INFLOW, MNEMONICS, converted, quantity_data, texts, variable

_CURVE_POINTS = 25


def well_and_network_data(problem: Problem, wells: Results, values: dict[str, NDArray]) -> xr.Dataset:
    """Return what follows from the wells' results alone. `values` are the quantities that `Measure` finds for them."""
    volumes = wells.volumes
    names = {axis: labels for axis, labels in problem.names if labels and axis != "control"}
    if "choke_opening" in values and isinstance(problem.facilities, Coupled):
        values = values | {"choke_opening": np.where(problem.facilities.mesh.has_cv, values["choke_opening"], np.nan)}
    data = quantity_data(values, names, problem.system, "time")
    for index, name in enumerate(("oil", "water", "injection")):
        description = QUANTITIES[f"field_{name}_total"].description
        data[f"{name}_total"] = converted(
            problem.system, ("time", "well"), volumes[..., index].cumsum(0), units.VOLUME, description
        )
    coords = {axis: texts(axis, labels) for axis, labels in names.items()}
    return xr.Dataset(data, {"time": variable(("time",), problem.time, "d", "end of the step")} | coords)


def simulation_data(problem: Problem, forward: Forward, values: dict[str, NDArray], *, priced: bool) -> xr.Dataset:
    """Return what the wells, the network and the cells do."""
    data = {}
    data["field_pressure"] = converted(
        problem.system, ("time",), forward.report.mean_pressure, units.PRESSURE, "mean pressure in the oil"
    )
    for (name, labels), line in zip(INFLOW.items(), forward.report.inflow.swapaxes(0, 1), strict=True):
        data[name] = converted(problem.system, ("time", "well"), line, *labels)
    if forward.report.thp is not None:
        data["thp"] = converted(
            problem.system, ("time", "well"), forward.report.thp, units.PRESSURE, "tubing head pressure"
        )
    if forward.report.influx is not None:
        data["aquifer_total"] = converted(
            problem.system, ("time",), forward.report.influx, units.VOLUME, "influx so far"
        )
    if priced:
        cash = cash_flow(problem.economics, forward.results.volumes, values)
        data["cash_flow"] = variable(("time",), cash, "currency", "discounted cash flow of the step")

    grid, (ni, nj, nk) = problem.reservoir.grid, problem.reservoir.grid.shape
    for name, states in zip(CELL_QUANTITIES, forward.stored_states, strict=True):
        cells = np.where(np.asarray(grid.active), states, np.nan).astype(np.float32).reshape(-1, nk, nj, ni)
        data[name] = converted(problem.system, ("state_time", "k", "j", "i"), cells, *QUANTITIES[name][1:])
    heads = np.asarray(problem.reservoir.completions.cell)[:, 0]
    coords = {
        "state_time": variable(("state_time",), problem.time[forward.stored_steps], "d", "end of the step"),
        **{axis: np.arange(1, count + 1) for axis, count in zip("ijk", grid.shape, strict=True)},
    }
    data |= {"well_i": xr.Variable("well", heads % ni + 1), "well_j": xr.Variable("well", heads // ni % nj + 1)}
    of_wells = well_and_network_data(problem, forward.results, values)
    return of_wells.assign_coords(coords).assign(data | _pump_curves(problem)).assign_attrs(forward.work)


def _pump_curves(problem: Problem) -> dict[str, xr.Variable]:
    if problem.facilities is None or not problem.names_of("pump"):
        return {}
    pumps = problem.facilities.pumps
    bounds = {(limit.quantity, limit.element, limit.sign): limit.bound for limit in problem.limits}

    def bound(quantity: str, sign: int) -> NDArray:
        return np.array([bounds.get((quantity, pump, sign), np.nan) for pump in range(len(pumps.runout))])

    rate = np.linspace(bound("pump_reference_rate", -1), bound("pump_reference_rate", 1), _CURVE_POINTS)
    head, curve = polyval(rate, pumps.head, tensor=False), ("curve_point", "pump")
    frequencies = {
        "min": bound("pump_frequency", -1),
        "max": bound("pump_frequency", 1),
        "reference": pumps.reference_frequency,
    }
    return {
        "pump_curve_rate": converted(
            problem.system, curve, rate, units.LOCAL_RATE, "envelope at the reference frequency"
        ),
        "pump_curve_head": converted(problem.system, curve, head, units.LENGTH, "envelope at the reference frequency"),
        **{
            f"pump_{key}_frequency": variable(("pump",), value, "Hz", f"{key} frequency")
            for key, value in frequencies.items()
        },
    }


def plan_data(problem: Problem, plan: NDArray) -> xr.Dataset:
    """The controls in each period."""
    if not problem.controls:
        return xr.Dataset()
    ends = np.cumsum(problem.period_lengths)
    dimensions = [QUANTITIES[control.quantity].dimension for control in problem.controls]
    return xr.Dataset(
        {
            "controls": variable(
                ("period", "control"), plan / problem.control_sizes, "see control_unit", "target or setting"
            )
        },
        {
            "period": np.arange(1, len(plan) + 1),
            "period_start": variable(("period",), np.r_[0, ends[:-1]], "d", "start of the period"),
            "period_end": variable(("period",), ends, "d", "end of the period"),
            "control": texts("control", problem.names_of("control")),
            "control_quantity": texts("control", (control.quantity for control in problem.controls)),
            "control_unit": texts("control", (dimension.unit(problem.system) for dimension in dimensions)),
        },
    )


def past_data(past: xr.Dataset) -> xr.Dataset:
    """Of the deck's history before a study, what a summary needs."""
    names = [name for name in MNEMONICS.values() if name in past]
    return past[names].rename({name: f"history_{name}" for name in (*names, "time")}).drop_attrs(deep=False)


def iteration_data(history: list[Iteration]) -> xr.Dataset:
    """The solver's own view of each iteration; the first is the starting plan."""
    if not history:
        return xr.Dataset()
    columns = zip(Iteration._fields, zip(*history, strict=True), ("currency", "1", "1", "s"), strict=True)
    data = {f"iteration_{name}": variable(("iteration",), values, unit, name) for name, values, unit in columns}
    return xr.Dataset(data, {"iteration": np.arange(len(history))})
