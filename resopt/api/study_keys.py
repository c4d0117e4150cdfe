"""Typed dictionaries of the keyword arguments of the public studies, from which an editor offers and describes keys.

They are hints only: `resopt.schema` validates a study. A type checker reports a misspelt argument, but accepts any
value for a key of a study file (see `Unchecked`). No key is marked as required, since `replace` takes the same
arguments. A test keeps the keys and their descriptions in step with the schema.
"""

import datetime
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, SupportsFloat, TypedDict

from jaxtyping import Array

from resopt.api.model import Model
from resopt.problem import Constraint, Outcome

PhysicalValue = SupportsFloat | str
"""A bare number in the study's unit system, or text with a unit like "250 bar"."""
PriceOrCurve = PhysicalValue | Sequence[Sequence[PhysicalValue]]
"""A constant price, or [time, price] pairs."""
NamePatterns = str | Iterable[str]
"""One or more names, or patterns of names with the wildcards * and ?."""
AnyTable = Mapping[str, Any]
"""A table whose keys are not offered."""
Unchecked = object
"""The alternative to the hinted type of every key of a study file, which lets any value pass the type checker.

Correct programs need it: a checker infers `list[object]` for a list of tables with values of several types that is
built ahead of the call, and an equally vague type for a dictionary of tables that is passed with `**`.
"""
RowsOrFile = Sequence[AnyTable] | str | os.PathLike[str]
"""A list of tables, or the path of a CSV file that has their keys as columns."""


class TimeKeys(TypedDict, total=False):
    """The keys of `time`: a long-term study's start, report steps and control periods."""

    start: datetime.date | PhysicalValue
    """A date like 2031-07-01, or days from the deck's start. Earlier steps are history. By default the deck's start."""
    steps: PhysicalValue | Sequence[PhysicalValue]
    """The lengths of the report steps, in days; "11*30 d" is eleven steps. By default the deck's report steps."""
    repeat: int
    """The number of times that the list of steps is gone through. By default 1."""
    periods: int
    """The number of control periods, with equally many steps as far as possible. By default 1."""
    period_steps: PhysicalValue | Sequence[PhysicalValue]
    """In place of periods: the number of steps in each control period, like ["82*1", "72*3", 432]."""


class EconomicsKeys(TypedDict, total=False):
    """The keys of a long-term study's `economics`: the prices that make up the net present value."""

    oil_price: PriceOrCurve
    """The price of oil, per m3 or stb, as one value or as [time, price] pairs."""
    water_cost: PriceOrCurve
    """The cost of produced water, per m3 or stb, as one value or as [time, price] pairs. By default 0."""
    injection_cost: PriceOrCurve
    """The cost of injected water, per m3 or stb, as one value or as [time, price] pairs. By default 0."""
    gas_price: PriceOrCurve
    """The price of a deck's produced gas, per m3 or Mscf, as one value or as [time, price] pairs. By default 0."""
    gas_injection_cost: PriceOrCurve
    """The cost of injected gas, per m3 or Mscf, as one value or as [time, price] pairs. By default 0."""
    electricity_price: PriceOrCurve
    """The price of the pumps' energy, per kWh, as one value or as [time, price] pairs. By default 0."""
    lift_gas_cost: PriceOrCurve
    """The cost of lift gas, per m3 or Mscf, as one value or as [time, price] pairs. By default 0."""
    discount_rate: PhysicalValue
    """The discount rate per year, as a fraction or like "10 %". By default 0."""


class ControlKeys(TypedDict, total=False):
    """The keys of one of a long-term study's `controls`: a target of some wells, or a setting of some equipment."""

    wells: NamePatterns
    """Names or patterns of wells. Each well gets a control, on itself or on its own pump, choke or gas lift."""
    on: NamePatterns
    """In place of wells: names or patterns of pumps, chokes, or elements with lift gas."""
    quantity: str
    """What is controlled: a well's BHP or rate, or the setting of a pump, a choke or a gas lift."""
    min: PhysicalValue
    """The lower bound of the control, in the quantity's unit. It is required unless the control is fixed."""
    max: PhysicalValue
    """The upper bound of the control, in the quantity's unit. It is required unless the control is fixed."""
    start: PhysicalValue | Sequence[PhysicalValue]
    """The starting value, or one for each period. By default the deck's or the element's value, else mid-range."""
    fixed: PhysicalValue
    """In place of min, max, start and max_change: a value that is not optimised, in the quantity's unit."""
    max_change: PhysicalValue
    """The greatest change from one control period to the next, in the quantity's unit. By default unlimited."""
    bhp_limit: PhysicalValue
    """For a control on a rate or on equipment: a BHP limit in bar or psi, or "none". By default the deck's limit."""


class LimitKeys(TypedDict, total=False):
    """The keys of one of a study's `limits`: bounds on a quantity of the field, of wells or of equipment."""

    quantity: str
    """The quantity that is limited, like "field_water_rate", "bhp" or "pump_intake_pressure"."""
    on: NamePatterns
    """Names or patterns of the wells or equipment that are limited. By default all that have the quantity."""
    min: PhysicalValue
    """The lower limit, in the quantity's unit. By default none."""
    max: PhysicalValue
    """The upper limit, in the quantity's unit. By default none."""


class SolverKeys(TypedDict, total=False):
    """The keys of a long-term study's `solver`: the choice of optimiser and its settings."""

    name: str
    """The solver: "auto" (the default), "rsqp", "ipopt" or "greedy"."""
    intervals: int
    """The number of multiple-shooting intervals. By default 1 for "auto" and 4 for "rsqp"."""
    coarse_periods: int | Sequence[int]
    """Numbers of control periods to solve for first, like [1, 20]. By default [1] from a very infeasible start."""
    tolerance: float
    """The search stops when eight iterations gain less than this fraction of the objective. By default 1e-4."""
    max_iterations: int
    """The greatest number of iterations. By default 1,000."""
    max_seconds: float
    """The time after which no iteration starts, in seconds. By default unlimited."""
    coarse_model: bool
    """Whether "auto" and "rsqp" search on a coarse model. By default they do from 5,000 active cells."""
    coarse_cells: int
    """The size of the coarse grid; giving it turns the coarse model on. By default it follows from wells and grid."""
    starts: int
    """The number of starting plans to search from: the study's own, and others spread over the ranges. By default 1."""


class EnsembleKeys(TypedDict, total=False):
    """The keys of `ensemble`: the realisations of a robust optimisation, and its risk measure."""

    includes: Mapping[str, Any]
    """For a file that the deck includes, the paths or patterns of the files that replace it, from the deck's folder."""
    weights: Sequence[float] | Mapping[str, float]
    """The realisations' weights, as a list or as a table by name. By default all are equal."""
    held_out: NamePatterns
    """Names or patterns of realisations that are only simulated before and after optimising. By default none."""
    measure: str
    """The risk measure that is maximised: "mean" (the default), "mean_less_deviation", "cvar" or "worst"."""
    deviations: float
    """For "mean_less_deviation": the number of standard deviations taken from the mean. By default 1."""
    tail: PhysicalValue
    """For "cvar": the worst fraction of the weight, over which the objective is averaged. By default "20 %"."""
    on_failure: str
    """Whether a realisation that cannot be simulated ends the run ("stop", the default) or is left out ("drop")."""


class StudyKeys(TypedDict, total=False):
    """The keyword arguments of `Study` that are keys of a study file."""

    kind: str | Unchecked
    """The kind of study, "long-horizon", which is the default for a study with a deck."""
    title: str | Unchecked
    """The heading of the report. By default none."""
    units: str | Unchecked
    """The unit system of bare numbers: "metric" or "field". By default the deck's."""
    time: TimeKeys | Unchecked
    """The start, report steps and control periods. By default the deck's steps, in one control period."""
    economics: EconomicsKeys | Unchecked
    """The prices and the discount rate that make up the net present value."""
    controls: Iterable[ControlKeys] | Unchecked
    """The well targets and equipment settings that are optimised or fixed. Other wells follow the deck."""
    limits: Iterable[LimitKeys] | Unchecked
    """The bounds that must hold at the end of every report step. By default none."""
    network: AnyTable | Unchecked
    """The surface network that the deck's wells are connected to. By default none."""
    solver: SolverKeys | Unchecked
    """The choice of solver and its settings. No study should need more than the defaults."""
    ensemble: EnsembleKeys | Unchecked
    """The realisations of the reservoir and the risk measure of a robust optimisation. By default none."""
    sweep: AnyTable | Unchecked
    """Lists of values by key, like "controls[2].max". The study is run for every combination. By default none."""


class StudyReplacementKeys(StudyKeys, total=False):
    """The keyword arguments of `Study.replace`: the keys of a study file, and the other arguments of `Study`."""

    model: Model
    """The reservoir model."""
    objective: Callable[[Outcome], Array] | None
    """A JAX function of an `Outcome` that is maximised in place of the net present value."""
    constraints: Iterable[Constraint] | None
    """The user's constraints, which must hold beside the limits."""
    realisations: Sequence[Any] | Mapping[Any, Any] | None
    """An ensemble: a list, or a dictionary by name, of models or of dictionaries of rock arrays."""


class DailyControlKeys(TypedDict, total=False):
    """The keys of one of a daily study's `controls`: a switch or a setting that the optimiser may change."""

    quantity: str
    """What may change. "liquid_rate" is for a well with a pump or choke that has no setting."""
    wells: NamePatterns
    """Names or patterns of wells, which stand also for the elements that their streams pass before meeting others."""
    on: NamePatterns
    """In place of wells: names or patterns of elements. With neither key, everything of the kind is controlled."""
    min: PhysicalValue
    """The lower bound, in the quantity's unit. By default the least that the equipment allows."""
    max: PhysicalValue
    """The upper bound, in the quantity's unit. Lift gas needs one. By default the most that the equipment allows."""


class RoutingKeys(TypedDict, total=False):
    """The keys of a daily study's `routing`: the rules by which valves may route streams."""

    splitting: bool
    """Whether a stream may take several open routes at once, shared out by their pressures. By default false."""
    max_changes: int
    """The greatest number of routes that may be opened. By default unlimited."""


class DailyEconomicsKeys(TypedDict, total=False):
    """The keys of a daily study's `economics`: the prices that make up a day's profit."""

    oil_price: PhysicalValue
    """The price of oil, per m3 or stb."""
    gas_price: PhysicalValue
    """The price of produced gas, per m3 or Mscf. By default 0."""
    water_cost: PhysicalValue
    """The cost of produced water, per m3 or stb. By default 0."""
    lift_gas_cost: PhysicalValue
    """The cost of lift gas, per m3 or Mscf. By default 0."""
    electricity_price: PhysicalValue
    """The price of the pumps' energy, per kWh. By default 0."""


class DailySolverKeys(TypedDict, total=False):
    """The keys of a daily study's `solver`: the choice of optimiser and its settings."""

    name: str
    """The solver: "auto" (default), "spatial", "dantzig-wolfe", "lagrangian", "branch-and-bound", "bonmin", "milp"."""
    gap: PhysicalValue
    """The relative optimality gap at which the search stops. By default "0.5 %"."""
    max_seconds: float
    """The solver's time limit, in seconds. By default 60."""
    error: PhysicalValue
    """The relative error allowed in the surrogate. By default "0.2 %" for splines and "3 %" for linear pieces."""
    formulation: str
    """The mixed-integer formulation of piecewise-linear functions. By default "log"."""
    milp_solver: str
    """The solver of mixed-integer linear programs: "highs" (the default) or "scip", which "sos2" needs."""
    cells: str
    """The shape of the pieces of piecewise-linear functions: "simplices" (the default) or "hypercubes"."""
    temperatures: bool
    """Whether the surrogate has energy balances at junctions. By default it has with a limit on node_temperature."""
    starts: int
    """The number of starting points of the solver "branch-and-bound". By default 3."""


class NetworkStudyKeys(TypedDict, total=False):
    """The keyword arguments of `NetworkStudy` and of its `replace`. The last four are for a daily study."""

    kind: str | Unchecked
    """The kind of study: "network" or "daily". By default it is "daily" if the study has controls."""
    title: str | Unchecked
    """The heading of the report. By default none."""
    units: str | Unchecked
    """The unit system of bare numbers and of results: "metric" (the default) or "field"."""
    network: AnyTable | Unchecked
    """The fluid, wells, elements, separators and water sources of the network, as they are set today."""
    limits: Iterable[LimitKeys] | Unchecked
    """The bounds on the network's rates, pressures and other quantities. By default none."""
    lift_tables: Iterable[AnyTable] | Unchecked
    """The VFPPROD tables to generate from routes through the network. By default none."""
    controls: Iterable[DailyControlKeys] | Unchecked
    """The switches and settings that the optimiser may change. Everything else stays as it is today."""
    routing: RoutingKeys | Unchecked
    """The rules by which valves may route streams. By default a stream takes one route."""
    economics: DailyEconomicsKeys | Unchecked
    """The prices that make up a day's profit. Without them the oil rate is maximised."""
    solver: DailySolverKeys | Unchecked
    """The choice of solver and its settings. No study should need more than the defaults."""


class PlantEconomicsKeys(TypedDict, total=False):
    """The keys of a plant study's `economics`: the prices of what a running plant consumes."""

    electricity_price: PhysicalValue
    """The price of the energy that pumps and compressors take, per kWh."""
    chemical_price: PhysicalValue
    """The price of chemical, per m3 or stb. By default 0."""


class PlantSolverKeys(TypedDict, total=False):
    """The keys of a plant study's `solver`: how each month's mixed-integer linear program is solved."""

    name: str
    """The solver. The default, "auto", is the same as "milp"."""
    gap: PhysicalValue
    """The relative optimality gap at which a month counts as solved. By default "1 %"."""
    max_seconds: float
    """The solver's time limit for each month, in seconds. By default 60."""
    error: PhysicalValue
    """The relative error allowed in each machine's linearised power. By default a fifth of the gap."""
    formulation: str
    """The mixed-integer formulation of piecewise-linear functions. By default "log"."""
    milp_solver: str
    """The solver of mixed-integer linear programs: "highs" (the default) or "scip", which "sos2" needs."""


class PlantStudyKeys(TypedDict, total=False):
    """The keyword arguments of `PlantStudy` and of its `replace`."""

    kind: str | Unchecked
    """The kind of study, "plants"."""
    title: str | Unchecked
    """The heading of the report. By default none."""
    units: str | Unchecked
    """The unit system of bare numbers and of results: "metric" (the default) or "field"."""
    plants: RowsOrFile | Unchecked
    """The plants, as a list of tables or the name of a CSV file."""
    equipment: RowsOrFile | Unchecked
    """The banks of pumps and compressors, as a list of tables or the name of a CSV file. By default none."""
    pipelines: RowsOrFile | Unchecked
    """The swing pipelines, as a list of tables or the name of a CSV file. By default none."""
    rates: RowsOrFile | Unchecked
    """The monthly rates of each plant's own wells, as a list of tables or the name of a CSV file."""
    rates_from: AnyTable | Unchecked
    """In place of rates: the result of a long-term study from which the monthly rates are taken."""
    months: NamePatterns | Unchecked
    """The names or patterns of the months to solve. By default all."""
    operating_time: PhysicalValue | Unchecked
    """The operating time of a month, in days or like "720 h". By default 720 h, or with rates_from the calendar's."""
    gas_equivalent: PhysicalValue | Unchecked
    """The gas that counts as a unit volume of oil, in m3/m3 or scf/stb. By default "5.8 Mscf/stb"."""
    tasks: Iterable[AnyTable] | Unchecked
    """The process inside every plant, as the tasks of a state-task network. By default none."""
    economics: PlantEconomicsKeys | Unchecked
    """The prices of electricity and chemical."""
    solver: PlantSolverKeys | Unchecked
    """How each month is solved. The defaults suit most studies."""
