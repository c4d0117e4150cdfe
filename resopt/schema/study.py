"""The keys of a study."""

import math
import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from resopt.schema.base import Count, DateOrValue, Name, Patterns, Section, Value, Values, Whole, as_list
from resopt.schema.network import LiftTable, Network

FORMAT = 1


def _number_or_curve(value: Any) -> Any:
    return value if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0 else [(0.0, value)]


def _flattened(table: Any) -> Any:
    """TOML makes nested tables of a key with dots that is not in quotes."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = _flattened(value) if isinstance(value, dict) else {}
        flat |= {f"{key}.{name}": each for name, each in inner.items()} or {key: value}
    return flat


def _plain(value: Any) -> Any:
    """Without NumPy's types, ranges or paths."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return [_plain(each) for each in value] if isinstance(value, list | tuple | range) else value


def _weights(value: Any) -> list[float] | dict[str, float]:
    value = _plain(value)
    numbers = list(value.values()) if isinstance(value, dict) else value
    if not isinstance(numbers, list) or not all(isinstance(x, int | float) and 0 < x < math.inf for x in numbers):
        raise ValueError("give a number above zero for each realisation, in a list or by name")
    return {str(key): each for key, each in value.items()} if isinstance(value, dict) else value


Curve = Annotated[tuple[tuple[Value, Value], ...], BeforeValidator(_number_or_curve), Field(min_length=1)]
Choices = Annotated[list[Any], Field(min_length=1)]


class Time(Section):
    """Simulation steps and control periods."""

    start: DateOrValue | None = None
    steps: Values | None = None
    repeat: Count = 1
    periods: Count | None = None
    period_steps: Values | None = None


class Prices(Section):
    """What makes up the net present value."""

    oil_price: Curve
    water_cost: Curve = ((0.0, 0.0),)
    injection_cost: Curve = ((0.0, 0.0),)
    electricity_price: Curve = ((0.0, 0.0),)
    lift_gas_cost: Curve = ((0.0, 0.0),)
    discount_rate: Value = 0.0


class Controls(Section):
    """The target of some wells, or the setting of some equipment."""

    wells: Patterns | None = None
    on: Patterns | None = None
    quantity: Literal[
        "bhp",
        "oil_rate",
        "water_rate",
        "liquid_rate",
        "injection_rate",
        "pump_frequency",
        "choke_opening",
        "lift_gas_rate",
    ]
    min: Value | None = None
    max: Value | None = None
    start: Values | None = None
    fixed: Value | None = None
    max_change: Value | None = None
    bhp_limit: Value | None = None


class Limits(Section):
    """Bounds on a quantity at every step."""

    quantity: str
    on: Patterns | None = None
    min: Value | None = None
    max: Value | None = None


class Solver(Section):
    """How to solve. No study should need more than the defaults."""

    name: str = "auto"
    intervals: Count | None = None
    coarse_periods: Annotated[tuple[Count, ...], BeforeValidator(as_list)] | None = None
    tolerance: Annotated[float, Field(gt=0, le=0.1)] = 1e-4
    max_iterations: Count = 1000
    max_seconds: Annotated[float, Field(gt=0)] | None = None
    coarse_model: bool | None = None
    coarse_cells: Count | None = None


class Ensemble(Section):
    """Realisations of the reservoir, for all of which one plan is made."""

    includes: Annotated[dict[Name, Patterns], BeforeValidator(_flattened), BeforeValidator(_plain)] = Field(
        default_factory=dict
    )
    weights: Annotated[Any, PlainValidator(_weights)] = None
    held_out: Patterns | None = None
    measure: Literal["mean", "mean_less_deviation", "cvar", "worst"] = "mean"
    deviations: Annotated[float, Field(ge=0)] | None = None
    tail: Value | None = None
    on_failure: Literal["stop", "drop"] = "stop"


class Settings(Section):
    """A whole study but for its reservoir."""

    file_keys = ("deck", "ignore", "format")
    kind: Literal["long-horizon"] = "long-horizon"
    title: str = ""
    units: Literal["metric", "field"] | None = None
    time: Time = Time()
    economics: Prices | None = None
    controls: tuple[Controls, ...] = ()
    limits: tuple[Limits, ...] = ()
    network: Network | None = None
    solver: Solver = Solver()
    ensemble: Ensemble | None = None
    sweep: Annotated[dict[Name, Choices], BeforeValidator(_flattened), BeforeValidator(_plain)] = Field(
        default_factory=dict
    )


class NetworkSettings(Section):
    """A study of a network alone."""

    file_keys = ("format",)
    kind: Literal["network"] = "network"
    title: str = ""
    units: Literal["metric", "field"] = "metric"
    network: Network
    limits: tuple[Limits, ...] = ()
    lift_tables: tuple[LiftTable, ...] = ()


class Choice(Section):
    """What a daily study may change."""

    quantity: Literal["well_open", "valve_open", "lift_gas_rate", "choke_opening", "pump_frequency", "liquid_rate"]
    wells: Patterns | None = None
    on: Patterns | None = None
    min: Value | None = None
    max: Value | None = None


class Routing(Section):
    """Rules for the valves."""

    splitting: bool = False
    max_changes: Whole | None = None


class DailyPrices(Section):
    """What makes up a day's profit."""

    oil_price: Value
    gas_price: Value = 0.0
    water_cost: Value = 0.0
    lift_gas_cost: Value = 0.0
    electricity_price: Value = 0.0


class MilpSolver(Section):
    """How to solve a problem with discrete choices."""

    name: str = "auto"
    gap: Value = "0.5 %"
    max_seconds: Annotated[float, Field(gt=0)] = 60.0
    error: Value | None = None
    formulation: Literal["cc", "dcc", "dlog", "log", "mc", "incremental", "sos2"] | None = None
    milp_solver: Literal["highs", "scip"] | None = None


class DailySolver(MilpSolver):
    """The same for a network."""

    cells: Literal["simplices", "hypercubes"] | None = None
    temperatures: bool | None = None
    starts: Count = 3


class DailySettings(NetworkSettings):
    """A study of the best settings of a network for today."""

    kind: Literal["daily"] = "daily"  # type: ignore[assignment]
    controls: tuple[Choice, ...] = ()
    routing: Routing = Routing()
    economics: DailyPrices | None = None
    solver: DailySolver = DailySolver()
