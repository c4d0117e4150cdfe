"""The keys of a network."""

import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

from resopt.schema.base import Count, DateOrValue, Name, Patterns, Section, Value, Values


def _number_or_curve(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [(1.0, value)]


def _file_or_pairs(value: Any, as_pairs: ValidatorFunctionWrapHandler) -> Any:
    """A plain union would report an error for each of its members."""
    return os.fspath(value) if isinstance(value, str | os.PathLike) else as_pairs(value)


File = Annotated[Name, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)]
Pairs = Annotated[tuple[tuple[Value, Value], ...], Field(min_length=1, max_length=500)]
PairsOrFile = Annotated[Pairs, WrapValidator(_file_or_pairs), PlainSerializer(lambda value: value)]


class Element(Section):
    """Equipment between two nodes. With `wells` it is repeated, each well's name in place of {well}."""

    name: Name
    inlet: Name
    outlet: Name
    wells: Patterns | None = None


class Pipe(Element):
    """A straight pipe, or one along a profile or a well's deviation survey."""

    length: Value | None = None
    diameter: Value
    rise: Value | None = None
    profile: PairsOrFile | None = None
    measured_depths: tuple[Value, Value] | None = None
    roughness: Value = "0.045 mm"
    heat_transfer: Value | None = None
    ambient_temperature: Annotated[Values, Field(max_length=2)] | None = None
    lift_gas: Value | None = None


class Pump(Element):
    """A centrifugal pump."""

    stages: Count
    stage_head: Annotated[tuple[float, ...], Field(min_length=1, max_length=10)] | None = None
    curve: File | None = None
    reference_frequency: Value = 60.0
    frequency: Value | None = None
    min_frequency: Value
    max_frequency: Value
    min_rate: Value
    max_rate: Value
    efficiency: Value | None = None
    viscosity_derating: bool = False
    max_gas_fraction: Value | None = None


class Choke(Element):
    """A choke at an opening, one that takes up a well's surplus pressure, or a fixed drop."""

    cv: Annotated[Pairs, BeforeValidator(_number_or_curve)] | None = None
    opening: Value | None = None
    critical_ratio: Annotated[float, Field(ge=0.1, le=1)] = 0.5
    pressure_drop: Value | None = None
    min_pressure_drop: Value | None = None
    max_pressure_drop: Value | None = None


class Valve(Element):
    """Open with no loss, or closed."""

    open: bool = True
    check: bool = False


class Table(Element):
    """A well's tubing or a pipe, as a VFP or CSV table."""

    file: File
    number: Count | None = None
    lift: float | None = None
    lift_gas: Value | None = None


class Performance(Table):
    """The element that a well's `performance` stands for."""


class Separator(Section):
    """A node that takes any stream at its pressure."""

    name: Name
    pressure: Value


class Source(Separator):
    """A node that gives water at its pressure."""

    temperature: Value = "15 C"


class Fluid(Section):
    """Oil with gas, by correlations."""

    oil_density: Value | None = None
    gas_gravity: Annotated[float, Field(ge=0.55, le=1.5)]
    temperature: Value
    gas_oil_ratio: Value = 0.0
    salinity: Value | None = None
    oil_compressibility: Value = "1.5e-4 /bar"


class Well(Section):
    """A producer's inflow, or its performance at the wellhead."""

    name: Name
    reservoir_pressure: Value | None = None
    productivity: Value | None = None
    open_flow: Value | None = None
    inflow: Literal["linear", "vogel", "composite"] = "linear"
    bubble_point: Value | None = None
    water_cut: Value = 0.0
    gas_oil_ratio: Value | None = None
    coning_rate: Value | None = None
    coning_point: tuple[Value, Value] | None = None
    temperature: Value | None = None
    liquid_rate: Value | None = None
    open: bool = True
    performance: File | None = None
    outlet: Name | None = None
    lift_gas: Value | None = None


class WellsFrom(Section):
    """The producers of a long-horizon result, as they are at one time."""

    result: File
    date: DateOrValue
    wells: Patterns | None = None


class Injector(Section):
    """A water injector's outflow."""

    name: Name
    reservoir_pressure: Value
    injectivity: Value
    injection_rate: Value | None = None
    open: bool = True


class Network(Section):
    """A gathering or an injection network, or both."""

    fluid: Fluid | None = None
    wells: tuple[Well, ...] = ()
    well_table: File | None = None
    wells_from: WellsFrom | None = None
    injectors: tuple[Injector, ...] = ()
    pipes: tuple[Pipe, ...] = ()
    pumps: tuple[Pump, ...] = ()
    chokes: tuple[Choke, ...] = ()
    valves: tuple[Valve, ...] = ()
    tables: tuple[Table, ...] = ()
    separators: tuple[Separator, ...] = ()
    sources: tuple[Source, ...] = ()


class LiftTable(Section):
    """A VFPPROD table to be made of the elements between two nodes."""

    number: Count
    inlet: Name
    outlet: Name
    liquid_rates: Values
    outlet_pressures: Values
    water_cuts: Values
    gas_oil_ratios: Values
    lift_gas_rates: Values | None = None
    depth: Value | None = None
