"""The keys of a study. Values keep their units here; `_place` converts them."""

import datetime
import math
import os
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError

from resopt._errors import InputError, suggestion

FORMAT = 1


def _number_or_text(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not hasattr(value, "__float__") or getattr(value, "ndim", 0) > 0:
        raise ValueError('give a number, or text with a unit like "250 bar"')
    return float(value)


def _date_or_value(value: Any) -> float | str:
    return value.isoformat() if isinstance(value, datetime.date) else _number_or_text(value)


def _as_list(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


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


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("is empty; give a name")
    return text


Value = Annotated[float | str, PlainValidator(_number_or_text)]
Values = Annotated[tuple[Value, ...], BeforeValidator(_as_list), Field(min_length=1)]
Name = Annotated[str, AfterValidator(_not_blank)]
Patterns = Annotated[tuple[Name, ...], BeforeValidator(_as_list), Field(min_length=1)]
Curve = Annotated[tuple[tuple[Value, Value], ...], BeforeValidator(_number_or_curve), Field(min_length=1)]
Choices = Annotated[list[Any], Field(min_length=1)]
Count = Annotated[int, Field(ge=1, strict=True)]


class Section(BaseModel):
    """A table that allows only its own keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Time(Section):
    """Simulation steps and control periods."""

    start: Annotated[float | str, PlainValidator(_date_or_value)] | None = None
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
    discount_rate: Value = 0.0


class Controls(Section):
    """The target of some wells."""

    wells: Patterns
    quantity: Literal["bhp", "oil_rate", "water_rate", "liquid_rate", "injection_rate"]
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


class Element(Section):
    """Equipment between two nodes. With `wells` it is repeated, each well's name in place of {well}."""

    name: Name
    inlet: Name
    outlet: Name
    wells: Patterns | None = None


class Pipe(Element):
    """A straight pipe."""

    length: Value
    diameter: Value
    rise: Value = 0.0
    roughness: Value = "0.045 mm"


class Pump(Element):
    """An electric submersible pump."""

    stages: Count
    stage_head: Annotated[tuple[float, ...], Field(min_length=1, max_length=10)]
    reference_frequency: Value = 60.0
    min_frequency: Value
    max_frequency: Value
    min_rate: Value
    max_rate: Value
    efficiency: Value = 0.6


class Choke(Element):
    """A choke that takes up a well's surplus pressure, or a fixed drop."""

    pressure_drop: Value | None = None
    min_pressure_drop: Value | None = None
    max_pressure_drop: Value | None = None


class Separator(Section):
    """A node that is held at a pressure."""

    name: Name
    pressure: Value


class Network(Section):
    """The gathering network."""

    pipes: tuple[Pipe, ...] = ()
    pumps: tuple[Pump, ...] = ()
    chokes: tuple[Choke, ...] = ()
    separators: Annotated[tuple[Separator, ...], Field(min_length=1)]


class Solver(Section):
    """How to solve. No study should need more than the defaults."""

    name: str = "auto"
    intervals: Count | None = None
    coarse_periods: Annotated[tuple[Count, ...], BeforeValidator(_as_list)] | None = None
    tolerance: Annotated[float, Field(gt=0, le=0.1)] = 1e-4
    max_iterations: Count = 1000
    max_seconds: Annotated[float, Field(gt=0)] | None = None


class Ensemble(Section):
    """Realisations of the reservoir, for all of which one plan is made."""

    includes: Annotated[dict[Name, Patterns], BeforeValidator(_flattened), BeforeValidator(_plain)] = {}
    weights: Annotated[Any, PlainValidator(_weights)] = None
    held_out: Patterns | None = None
    measure: Literal["mean", "mean_less_deviation", "cvar", "worst"] = "mean"
    deviations: Annotated[float, Field(ge=0)] | None = None
    tail: Value | None = None
    on_failure: Literal["stop", "drop"] = "stop"


class Settings(Section):
    """A whole study but for its reservoir."""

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
    sweep: Annotated[dict[Name, Choices], BeforeValidator(_flattened), BeforeValidator(_plain)] = {}


def _keys_at(location: tuple) -> list[str]:
    def sections(annotation: Any) -> list[type[Section]]:
        if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Section):
            return [annotation]
        return [section for argument in get_args(annotation) for section in sections(argument)]

    section: type[Section] = Settings
    for key in (key for key in location if isinstance(key, str)):
        section = sections(section.model_fields[key].annotation)[0]
    return [*section.model_fields, *(() if location else ("deck", "ignore", "format"))]


def validate(settings: dict[str, Any], source: str) -> Settings:
    """The settings, or one error. A misspelt key is reported rather than the missing key that it causes."""
    try:
        return Settings.model_validate(settings)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    location = error["loc"]
    if error["type"] == "extra_forbidden":
        cause = f"is not a known key; {suggestion(str(location[-1]), _keys_at(location[:-1]))}"
    elif error["type"] == "missing":
        cause = "is missing; add it"
    elif error["type"] == "tuple_type":
        cause = "must be a list; in a study file, head each table of a list with double brackets"
    elif error["type"] in ("model_type", "dict_type"):
        cause = "must be a table of keys"
    else:
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "should").replace("Tuple", "list")
        cause = f"{message} (it is {error['input']!r:.60})"
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    raise InputError(f"{source}: {key}: {cause}")
