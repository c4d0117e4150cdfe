"""The parts of a long-term study's result, as xarray datasets in the study's units.

`docs/results.md` lists the variables. Their names and descriptions are a stored format.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import network
from reservoir import ReportStepResults
from resopt.core import units
from resopt.longterm.formulation import ForwardRun
from resopt.problem import (
    CELL_QUANTITIES,
    QUANTITIES,
    VOLUME_KINDS,
    ControlProblem,
    CoupledNetwork,
    Iteration,
    compute_cash_flow,
)
from resopt.results import (
    GAS_MNEMONICS,
    INFLOW_VARIABLES,
    SUMMARY_MNEMONICS,
    make_converted_variable,
    make_quantity_variables,
    make_text_variable,
    make_variable,
)

_CURVE_POINTS = 25
"""The points along a pump's curve, and along each side of its envelope. They are enough for a smooth plot."""


def build_well_and_network_dataset(
    problem: ControlProblem, wells: ReportStepResults, values: dict[str, NDArray]
) -> xr.Dataset:
    """Build the dataset of the wells, the field and the network in every report step, without the cells.

    Args:
        problem: The study's problem.
        wells: The simulator's results for the wells.
        values: The quantities that follow from those results, by name and in internal units.
    """
    names = {axis: labels for axis, labels in problem.names if labels and axis != "control"}
    if "choke_opening" in values and isinstance(problem.facilities, CoupledNetwork):
        values = values | {
            "choke_opening": np.where(problem.facilities.general_network.has_cv, values["choke_opening"], np.nan)
        }
    data = make_quantity_variables(values, names, problem.system, "time")
    for column, kind in enumerate(VOLUME_KINDS):
        if f"field_{kind}_total" in values:
            _, dimension, description = QUANTITIES[f"field_{kind}_total"]
            totals = wells.volumes[..., column].cumsum(0)
            data[f"{kind}_total"] = make_converted_variable(
                problem.system, ("time", "well"), totals, dimension, description
            )
    coords = {axis: make_text_variable(axis, labels) for axis, labels in names.items()}
    return xr.Dataset(data, {"time": make_variable(("time",), problem.time, "d", "end of the step")} | coords)


def _build_report_variables(problem: ControlProblem, forward: ForwardRun) -> dict[str, xr.Variable]:
    """Return the field's pressure, the wells' linearised inflow, and any THP and aquifer influx, by report step."""
    report = forward.report
    system = problem.system
    data = {
        "field_pressure": make_converted_variable(
            system, ("time",), report.mean_pressure, units.PRESSURE, "mean pressure in the oil"
        )
    }
    for (name, labels), values in zip(INFLOW_VARIABLES.items(), report.ipr.swapaxes(0, 1), strict=True):
        data[name] = make_converted_variable(system, ("time", "well"), values, *labels)
    if report.thp is not None:
        data["thp"] = make_converted_variable(
            system, ("time", "well"), report.thp, units.PRESSURE, "tubing head pressure"
        )
    if report.influx is not None:
        data["aquifer_total"] = make_converted_variable(system, ("time",), report.influx, units.VOLUME, "influx so far")
    return data


def _build_cell_variables(problem: ControlProblem, forward: ForwardRun) -> dict[str, xr.Variable]:
    """Return the cells' stored states, with NaN in inactive cells, and the column of each well's first connection.

    The variables take over the arrays of `forward.stored_states`, which can therefore be used only once.
    """
    grid = problem.reservoir.grid
    ni, nj, nk = grid.shape
    data = {}
    for name, states in zip(CELL_QUANTITIES, forward.stored_states, strict=False):
        quantity = QUANTITIES[name]
        # The states are a result's largest arrays, so they are converted in place.
        states /= np.where(grid.active, quantity.dimension.unit_size(problem.system), np.nan).astype(np.float32)
        unit = quantity.dimension.unit(problem.system)
        data[name] = make_variable(
            ("state_time", "k", "j", "i"), states.reshape(-1, nk, nj, ni), unit, quantity.description
        )
    first_cells = np.asarray(problem.reservoir.completions.cell)[:, 0]
    data["well_i"] = xr.Variable("well", first_cells % ni + 1)
    data["well_j"] = xr.Variable("well", first_cells // ni % nj + 1)
    return data


def _build_pump_envelopes(problem: ControlProblem) -> dict[str, xr.Variable]:
    """Return each pump's curve and envelope within the study's limits. They are NaN for a pump that is off."""
    if problem.facilities is None or not problem.get_names("pump"):
        return {}
    pump_count = len(problem.get_names("pump"))
    bounds = {(limit.quantity, limit.element, limit.sign): limit.bound for limit in problem.limits}

    def get_limits(quantity: str) -> tuple[NDArray, NDArray]:
        """Return the lower and the upper limit on a quantity by pump, with NaN where there is none."""
        lower, upper = (
            np.array([bounds.get((quantity, pump, sign), np.nan) for pump in range(pump_count)]) for sign in (-1, 1)
        )
        return lower, upper

    limits = network.PumpLimits(
        frequency=get_limits("pump_frequency"),
        reference_rate=get_limits("pump_reference_rate"),
        head=get_limits("pump_head"),
    )
    pumps: network.PumpModel = problem.facilities.pumps
    envelope = pumps.envelope(limits, _CURVE_POINTS)
    min_frequency, max_frequency = limits.frequency

    def on_curve(values: NDArray, dimension: units.Dimension) -> xr.Variable:
        description = "envelope at the reference frequency"
        return make_converted_variable(problem.system, ("curve_point", "pump"), values, dimension, description)

    def on_outline(values: NDArray, dimension: units.Dimension) -> xr.Variable:
        return make_converted_variable(
            problem.system, ("outline_point", "pump"), values, dimension, "outline of the envelope"
        )

    return {
        "pump_curve_rate": on_curve(envelope.curve_rate, units.LOCAL_RATE),
        "pump_curve_head": on_curve(envelope.curve_head, units.LENGTH),
        "pump_min_frequency": make_variable(("pump",), min_frequency, "Hz", "min frequency"),
        "pump_max_frequency": make_variable(("pump",), max_frequency, "Hz", "max frequency"),
        "pump_reference_frequency": make_variable(("pump",), envelope.reference_frequency, "Hz", "reference frequency"),
        "pump_outline_rate": on_outline(envelope.outline_rate, units.LOCAL_RATE),
        "pump_outline_head": on_outline(envelope.outline_head, units.LENGTH),
    }


def build_simulation_dataset(
    problem: ControlProblem, forward: ForwardRun, values: dict[str, NDArray], *, priced: bool
) -> xr.Dataset:
    """Build the dataset of one simulation: the wells, the network, the cells and the pumps' envelopes.

    Args:
        problem: The study's problem.
        forward: The finished simulation. Its counts of work become the dataset's attributes.
        values: The quantities that follow from the simulation, by name and in internal units.
        priced: Whether the dataset gets the discounted cash flow of each report step.
    """
    data = _build_report_variables(problem, forward)
    if priced:
        cash = compute_cash_flow(problem.economics, forward.results.volumes, values)
        data["cash_flow"] = make_variable(("time",), cash, "currency", "discounted cash flow of the step")
    data |= _build_cell_variables(problem, forward)
    data |= _build_pump_envelopes(problem)
    coords = {
        "state_time": make_variable(("state_time",), problem.time[forward.stored_steps], "d", "end of the step"),
        **{axis: np.arange(1, count + 1) for axis, count in zip("ijk", problem.reservoir.grid.shape, strict=True)},
    }
    of_wells = build_well_and_network_dataset(problem, forward.results, values)
    return of_wells.assign_coords(coords).assign(data).assign_attrs(forward.work_counts)


def build_plan_dataset(problem: ControlProblem, plan: NDArray) -> xr.Dataset:
    """Build the dataset of a plan, given by control period and control in internal units."""
    if not problem.controls:
        return xr.Dataset()
    period_ends = np.cumsum(problem.period_lengths)
    dimensions = [QUANTITIES[control.quantity].dimension for control in problem.controls]
    controls = make_variable(
        ("period", "control"), plan / problem.control_unit_sizes, "see control_unit", "target or setting"
    )
    coords = {
        "period": np.arange(1, len(plan) + 1),
        "period_start": make_variable(("period",), np.r_[0, period_ends[:-1]], "d", "start of the period"),
        "period_end": make_variable(("period",), period_ends, "d", "end of the period"),
        "control": make_text_variable("control", problem.get_names("control")),
        "control_quantity": make_text_variable("control", (control.quantity for control in problem.controls)),
        "control_unit": make_text_variable("control", (dimension.unit(problem.system) for dimension in dimensions)),
    }
    return xr.Dataset({"controls": controls}, coords)


def build_history_dataset(past: xr.Dataset) -> xr.Dataset:
    """Select the summary vectors from the simulation of a deck's history, and prefix their names with "history_"."""
    names = [name for name in (SUMMARY_MNEMONICS | GAS_MNEMONICS).values() if name in past]
    return past[names].rename({name: f"history_{name}" for name in (*names, "time")}).drop_attrs(deep=False)


def build_iteration_dataset(history: list[Iteration]) -> xr.Dataset:
    """Build the dataset of the solver's own figures in each iteration. Iteration 0 is the starting plan."""
    if not history:
        return xr.Dataset()
    columns = {
        "objective": ([iteration.objective for iteration in history], "currency"),
        "violation": ([iteration.violation for iteration in history], "1"),
        "periods": ([iteration.periods for iteration in history], "1"),
        "seconds": ([iteration.seconds for iteration in history], "s"),
    }
    data = {
        f"iteration_{name}": make_variable(("iteration",), values, unit, name)
        for name, (values, unit) in columns.items()
    }
    return xr.Dataset(data, {"iteration": np.arange(len(history))})
