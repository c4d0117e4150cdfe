"""The keys of long-term, network and daily studies, but for those of the `[network]` table.

Where a description gives two units, a bare number is in the first in a metric study and in the second in a field study.
"""

import math
import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from resopt.schema.base import (
    BaseTable,
    Count,
    DateOrValue,
    Name,
    NonNegativeInteger,
    Patterns,
    StatedValue,
    StatedValues,
    as_list,
)
from resopt.schema.network import NetworkTable, VfpRequestTable

STUDY_FORMAT = 1
"""The version of the study file format that this release reads and writes."""


def _as_price_curve(value: Any) -> Any:
    """Return a list of [time, price] pairs as it is, and a constant price as a curve with one point at time zero."""
    is_curve = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return value if is_curve else [(0.0, value)]


def _flatten_dotted_keys(table: Any) -> Any:
    """Turn nested tables into one table with dotted keys, undoing what TOML does to a dotted key without quotes."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict) and value:
            flat |= {f"{key}.{inner_key}": inner for inner_key, inner in _flatten_dotted_keys(value).items()}
        else:
            flat[key] = value
    return flat


def _to_builtin_types(value: Any) -> Any:
    """Convert the NumPy values, tuples, ranges and paths in a nested value to plain numbers, lists and text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _to_builtin_types(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [_to_builtin_types(item) for item in value]
    return value


def _validate_weights(value: Any) -> list[float] | dict[str, float]:
    """Return the realisations' weights as a list or as a dictionary by name. Each must be finite and above zero."""
    value = _to_builtin_types(value)
    weights = list(value.values()) if isinstance(value, dict) else value
    if not isinstance(weights, list) or not all(isinstance(w, int | float) and 0 < w < math.inf for w in weights):
        raise ValueError("give a number above zero for each realisation, in a list or by name")
    return {str(name): weight for name, weight in value.items()} if isinstance(value, dict) else value


PriceCurve = Annotated[
    tuple[tuple[StatedValue, StatedValue], ...], BeforeValidator(_as_price_curve), Field(min_length=1)
]
"""A price as [time, price] pairs. A constant price may be written alone."""
SweepValues = Annotated[list[Any], Field(min_length=1)]
"""The values that one key of a study takes in a sweep."""


class TimeTable(BaseTable):
    """The table `[time]`: a long-term study's start, report steps and control periods."""

    start: DateOrValue | None = None
    """A date like 2031-07-01, or days from the deck's start. Earlier steps are history. By default the deck's start."""
    steps: StatedValues | None = None
    """The lengths of the report steps, in days; "11*30 d" is eleven steps. By default the deck's report steps."""
    repeat: Count = 1
    """The number of times that the list of steps is gone through. By default 1."""
    periods: Count | None = None
    """The number of control periods, with equally many steps as far as possible. By default 1."""
    period_steps: StatedValues | None = None
    """In place of periods: the number of steps in each control period, like ["82*1", "72*3", 432]."""


class EconomicsTable(BaseTable):
    """The table `[economics]` of a long-term study: the prices that make up the net present value.

    Any price may be a curve of [time, price] pairs, which is linear between the pairs and level beyond them.
    """

    oil_price: PriceCurve
    """The price of oil, per m3 or stb, as one value or as [time, price] pairs."""
    water_cost: PriceCurve = ((0.0, 0.0),)
    """The cost of produced water, per m3 or stb, as one value or as [time, price] pairs. By default 0."""
    injection_cost: PriceCurve = ((0.0, 0.0),)
    """The cost of injected water, per m3 or stb, as one value or as [time, price] pairs. By default 0."""
    gas_price: PriceCurve = ((0.0, 0.0),)
    """The price of a deck's produced gas, per m3 or Mscf, as one value or as [time, price] pairs. By default 0."""
    gas_injection_cost: PriceCurve = ((0.0, 0.0),)
    """The cost of injected gas, per m3 or Mscf, as one value or as [time, price] pairs. By default 0."""
    electricity_price: PriceCurve = ((0.0, 0.0),)
    """The price of the pumps' energy, per kWh, as one value or as [time, price] pairs. By default 0."""
    lift_gas_cost: PriceCurve = ((0.0, 0.0),)
    """The cost of lift gas, per m3 or Mscf, as one value or as [time, price] pairs. By default 0."""
    discount_rate: StatedValue = 0.0
    """The discount rate per year, as a fraction or like "10 %". By default 0."""


class ControlTable(BaseTable):
    """One `[[controls]]` table of a long-term study: a target of some wells, or a setting of some equipment."""

    wells: Patterns | None = None
    """Names or patterns of wells. Each well gets a control, on itself or on its own pump, choke or gas lift."""
    on: Patterns | None = None
    """In place of wells: names or patterns of pumps, chokes, or elements with lift gas."""
    quantity: Literal[
        "bhp",
        "oil_rate",
        "water_rate",
        "liquid_rate",
        "injection_rate",
        "gas_injection_rate",
        "pump_frequency",
        "choke_opening",
        "lift_gas_rate",
    ]
    """What is controlled: a well's BHP or rate, or the setting of a pump, a choke or a gas lift."""
    min: StatedValue | None = None
    """The lower bound of the control, in the quantity's unit. It is required unless the control is fixed."""
    max: StatedValue | None = None
    """The upper bound of the control, in the quantity's unit. It is required unless the control is fixed."""
    start: StatedValues | None = None
    """The starting value, or one for each period. By default the deck's or the element's value, else mid-range."""
    fixed: StatedValue | None = None
    """In place of min, max, start and max_change: a value that is not optimised, in the quantity's unit."""
    max_change: StatedValue | None = None
    """The greatest change from one control period to the next, in the quantity's unit. By default unlimited."""
    bhp_limit: StatedValue | None = None
    """For a control on a rate or on equipment: a BHP limit in bar or psi, or "none". By default the deck's limit."""


class LimitTable(BaseTable):
    """One `[[limits]]` table: bounds on a quantity, which must hold at the end of every report step."""

    quantity: str
    """The quantity that is limited, like "field_water_rate", "bhp" or "pump_intake_pressure"."""
    on: Patterns | None = None
    """Names or patterns of the wells or equipment that are limited. By default all that have the quantity."""
    min: StatedValue | None = None
    """The lower limit, in the quantity's unit. By default none."""
    max: StatedValue | None = None
    """The upper limit, in the quantity's unit. By default none."""


class SolverTable(BaseTable):
    """The table `[solver]` of a long-term study. No study should need more than the defaults."""

    name: str = "auto"
    """The solver: "auto" (the default), "rsqp", "ipopt" or "greedy"."""
    intervals: Count | None = None
    """The number of multiple-shooting intervals. By default 1 for "auto" and 4 for "rsqp"."""
    coarse_periods: Annotated[tuple[Count, ...], BeforeValidator(as_list)] | None = None
    """Numbers of control periods to solve for first, like [1, 20]. By default [1] from a very infeasible start."""
    tolerance: Annotated[float, Field(gt=0, le=0.1)] = 1e-4
    """The search stops when eight iterations gain less than this fraction of the objective. By default 1e-4."""
    max_iterations: Count = 1000
    """The greatest number of iterations. By default 1,000."""
    max_seconds: Annotated[float, Field(gt=0)] | None = None
    """The time after which no iteration starts, in seconds. By default unlimited."""
    coarse_model: bool | None = None
    """Whether "auto" and "rsqp" search on a coarse model. By default they do from 5,000 active cells."""
    coarse_cells: Count | None = None
    """The size of the coarse grid; giving it turns the coarse model on. By default it follows from wells and grid."""
    starts: Annotated[Count, Field(le=1000)] = 1
    """The number of starting plans to search from: the study's own, and others spread over the ranges. By default 1."""


class EnsembleTable(BaseTable):
    """The table `[ensemble]`: realisations of the reservoir, for all of which one plan is optimised."""

    includes: Annotated[
        dict[Name, Patterns], BeforeValidator(_flatten_dotted_keys), BeforeValidator(_to_builtin_types)
    ] = Field(default_factory=dict)
    """For a file that the deck includes, the paths or patterns of the files that replace it, from the deck's folder."""
    weights: Annotated[Any, PlainValidator(_validate_weights)] = None
    """The realisations' weights, as a list or as a table by name. By default all are equal."""
    held_out: Patterns | None = None
    """Names or patterns of realisations that are only simulated before and after optimising. By default none."""
    measure: Literal["mean", "mean_less_deviation", "cvar", "worst"] = "mean"
    """The risk measure that is maximised: "mean" (the default), "mean_less_deviation", "cvar" or "worst"."""
    deviations: Annotated[float, Field(ge=0)] | None = None
    """For "mean_less_deviation": the number of standard deviations taken from the mean. By default 1."""
    tail: StatedValue | None = None
    """For "cvar": the worst fraction of the weight, over which the objective is averaged. By default "20 %"."""
    on_failure: Literal["stop", "drop"] = "stop"
    """Whether a realisation that cannot be simulated ends the run ("stop", the default) or is left out ("drop")."""


class LongTermStudyTable(BaseTable):
    """The top-level table of a long-term study, which states everything but the reservoir model."""

    file_keys = ("deck", "ignore", "inoperable_wells", "format")
    kind: Literal["long-horizon"] = "long-horizon"
    """The kind of study, "long-horizon", which is the default for a study with a deck."""
    title: str = ""
    """The heading of the report. By default none."""
    units: Literal["metric", "field"] | None = None
    """The unit system of bare numbers: "metric" or "field". By default the deck's."""
    time: TimeTable = TimeTable()
    """The start, report steps and control periods. By default the deck's steps, in one control period."""
    economics: EconomicsTable | None = None
    """The prices and the discount rate that make up the net present value."""
    controls: tuple[ControlTable, ...] = ()
    """The well targets and equipment settings that are optimised or fixed. Other wells follow the deck."""
    limits: tuple[LimitTable, ...] = ()
    """The bounds that must hold at the end of every report step. By default none."""
    network: NetworkTable | None = None
    """The surface network that the deck's wells are connected to. By default none."""
    solver: SolverTable = SolverTable()
    """The choice of solver and its settings. No study should need more than the defaults."""
    ensemble: EnsembleTable | None = None
    """The realisations of the reservoir and the risk measure of a robust optimisation. By default none."""
    sweep: Annotated[
        dict[Name, SweepValues], BeforeValidator(_flatten_dotted_keys), BeforeValidator(_to_builtin_types)
    ] = Field(default_factory=dict)
    """Lists of values by key, like "controls[2].max". The study is run for every combination. By default none."""


class NetworkStudyTable(BaseTable):
    """The top-level table of a network study, which solves a network whose wells have inflow relations."""

    file_keys = ("format",)
    kind: Literal["network"] = "network"
    """The kind of study, "network"."""
    title: str = ""
    """The heading of the report. By default none."""
    units: Literal["metric", "field"] = "metric"
    """The unit system of bare numbers and of results: "metric" (the default) or "field"."""
    network: NetworkTable
    """The fluid, wells, elements, separators and water sources of the network, as they are set today."""
    limits: tuple[LimitTable, ...] = ()
    """The bounds on the network's rates, pressures and other quantities. By default none."""
    lift_tables: tuple[VfpRequestTable, ...] = ()
    """The VFPPROD tables to generate from routes through the network. By default none."""


class DailyControlTable(BaseTable):
    """One `[[controls]]` table of a daily study: a switch or a setting that the optimiser may change."""

    quantity: Literal["well_open", "valve_open", "lift_gas_rate", "choke_opening", "pump_frequency", "liquid_rate"]
    """What may change. "liquid_rate" is for a well with a pump or choke that has no setting."""
    wells: Patterns | None = None
    """Names or patterns of wells, which stand also for the elements that their streams pass before meeting others."""
    on: Patterns | None = None
    """In place of wells: names or patterns of elements. With neither key, everything of the kind is controlled."""
    min: StatedValue | None = None
    """The lower bound, in the quantity's unit. By default the least that the equipment allows."""
    max: StatedValue | None = None
    """The upper bound, in the quantity's unit. Lift gas needs one. By default the most that the equipment allows."""


class RoutingTable(BaseTable):
    """The table `[routing]` of a daily study: the rules by which valves may route streams."""

    splitting: bool = False
    """Whether a stream may take several open routes at once, shared out by their pressures. By default false."""
    max_changes: NonNegativeInteger | None = None
    """The greatest number of routes that may be opened. By default unlimited."""


class DailyEconomicsTable(BaseTable):
    """The table `[economics]` of a daily study: the prices that make up a day's profit."""

    oil_price: StatedValue
    """The price of oil, per m3 or stb."""
    gas_price: StatedValue = 0.0
    """The price of produced gas, per m3 or Mscf. By default 0."""
    water_cost: StatedValue = 0.0
    """The cost of produced water, per m3 or stb. By default 0."""
    lift_gas_cost: StatedValue = 0.0
    """The cost of lift gas, per m3 or Mscf. By default 0."""
    electricity_price: StatedValue = 0.0
    """The price of the pumps' energy, per kWh. By default 0."""


class MilpSolverTable(BaseTable):
    """The keys of `[solver]` that daily and plant studies share, since both solve mixed-integer problems."""

    name: str = "auto"
    """The solver: "auto" (default), "spatial", "dantzig-wolfe", "lagrangian", "branch-and-bound", "bonmin", "milp"."""
    gap: StatedValue = "0.5 %"
    """The relative optimality gap at which the search stops. By default "0.5 %"."""
    max_seconds: Annotated[float, Field(gt=0)] = 60.0
    """The solver's time limit, in seconds. By default 60."""
    error: StatedValue | None = None
    """The relative error allowed in the surrogate. By default "0.2 %" for splines and "3 %" for linear pieces."""
    formulation: Literal["cc", "dcc", "dlog", "log", "mc", "incremental", "sos2"] | None = None
    """The mixed-integer formulation of piecewise-linear functions. By default "log"."""
    milp_solver: Literal["highs", "scip"] | None = None
    """The solver of mixed-integer linear programs: "highs" (the default) or "scip", which "sos2" needs."""


class DailySolverTable(MilpSolverTable):
    """The table `[solver]` of a daily study. No study should need more than the defaults."""

    cells: Literal["simplices", "hypercubes"] | None = None
    """The shape of the pieces of piecewise-linear functions: "simplices" (the default) or "hypercubes"."""
    temperatures: bool | None = None
    """Whether the surrogate has energy balances at junctions. By default it has with a limit on node_temperature."""
    starts: Count = 3
    """The number of starting points of the solver "branch-and-bound". By default 3."""


class DailyStudyTable(NetworkStudyTable):
    """The top-level table of a daily study, which finds today's best settings and routing of a network."""

    kind: Literal["daily"] = "daily"  # type: ignore[assignment]
    """The kind of study, "daily", which is the default for a network study that has controls."""
    controls: tuple[DailyControlTable, ...] = ()
    """The switches and settings that the optimiser may change. Everything else stays as it is today."""
    routing: RoutingTable = RoutingTable()
    """The rules by which valves may route streams. By default a stream takes one route."""
    economics: DailyEconomicsTable | None = None
    """The prices that make up a day's profit. Without them the oil rate is maximised."""
    solver: DailySolverTable = DailySolverTable()
    """The choice of solver and its settings. No study should need more than the defaults."""
