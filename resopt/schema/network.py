"""The keys of a study's `[network]` table and of its `[[lift_tables]]`.

The docstring under a field is the key's description in the editors' schema. A bare number is in the study's units,
which are given here as "metric or field"; text may state any unit, like "250 bar".
"""

import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

from resopt.schema.base import BaseTable, Count, DateOrValue, Name, Patterns, StatedValue, StatedValues


def _expand_single_cv(value: Any) -> Any:
    """Turn a single Cv into a curve with that Cv at full opening, and let a list of points pass."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [(1.0, value)]


def _validate_file_or_pairs(value: Any, as_pairs: ValidatorFunctionWrapHandler) -> Any:
    """Accept a path as text, and validate anything else as pairs. A union would report an error for each member."""
    return os.fspath(value) if isinstance(value, str | os.PathLike) else as_pairs(value)


File = Annotated[Name, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)]
Pairs = Annotated[tuple[tuple[StatedValue, StatedValue], ...], Field(min_length=1, max_length=500)]
PairsOrFile = Annotated[Pairs, WrapValidator(_validate_file_or_pairs), PlainSerializer(lambda value: value)]


class ElementTable(BaseTable):
    """The keys that every element of a network has: its name, and the two nodes that it connects."""

    name: Name
    """The element's name, which must be unique among the elements of its kind."""
    inlet: Name
    """The node at which the stream enters: a producer, a source, or any node that another element leads to."""
    outlet: Name
    """The node at which the stream leaves: a separator, an injector, or any node that another element starts from."""
    wells: Patterns | None = None
    """Names or patterns of wells. The element is repeated for each, with the well's name in place of {well}."""


class PipeTable(ElementTable):
    """A pipe that is straight, or that follows an elevation profile or a well's deviation survey."""

    length: StatedValue | None = None
    """The length of a straight pipe (m or ft)."""
    diameter: StatedValue
    """The inside diameter (m or ft), like "76 mm"."""
    rise: StatedValue | None = None
    """The height of a straight pipe's outlet above its inlet (m or ft), by default 0."""
    profile: PairsOrFile | None = None
    """In place of length and rise: pairs of distance from the inlet and elevation (m or ft), or a survey's CSV file."""
    measured_depths: tuple[StatedValue, StatedValue] | None = None
    """The measured depths (m or ft) between which the pipe follows the survey; by default all of the survey."""
    roughness: StatedValue = "0.045 mm"
    """The absolute roughness of the wall (m or ft)."""
    heat_transfer: StatedValue | None = None
    """The heat transfer coefficient per area of the inner wall (W/m2/K or Btu/h/ft2/F). By default no heat is lost."""
    ambient_temperature: Annotated[StatedValues, Field(max_length=2)] | None = None
    """The temperature of the surroundings (C or F): one value, or the values at the inlet and at the outlet."""
    lift_gas: StatedValue | None = None
    """The rate of lift gas that is injected at the inlet (m3/d or Mscf/d)."""


class PumpTable(ElementTable):
    """A pump. Some keys belong to one kind of pump only, and are an error in a pump of another kind."""

    kind: Literal["centrifugal", "progressing-cavity"] = "centrifugal"
    """The kind of pump."""
    stages: Count | None = None
    """Centrifugal, required: the number of stages."""
    stage_head: Annotated[tuple[float, ...], Field(min_length=1, max_length=10)] | None = None
    """Centrifugal: the head of one stage (m or ft), as coefficients of rising powers of the rate (m3/d or bbl/d)."""
    curve: File | None = None
    """Centrifugal, in place of stage_head: a CSV file of one stage's rate, head, and efficiency or power."""
    reference_frequency: StatedValue = 60.0
    """The frequency (Hz) at which the pump's data hold."""
    frequency: StatedValue | None = None
    """The frequency (Hz) at which the pump runs, or 0 if it is off. Without one, the pump holds its well to a rate."""
    min_frequency: StatedValue
    """The lowest frequency of the operating envelope (Hz)."""
    max_frequency: StatedValue
    """The highest frequency of the operating envelope (Hz)."""
    min_rate: StatedValue | None = None
    """Centrifugal, required: the lowest intake rate of the envelope, at the reference frequency (m3/d or bbl/d)."""
    max_rate: StatedValue | None = None
    """Centrifugal, required: the highest intake rate of the envelope, at the reference frequency (m3/d or bbl/d)."""
    efficiency: StatedValue | None = None
    """The efficiency from electricity to flow, as a fraction; by default 60 %. Where the pump's other data give an
    efficiency, this is a factor on that, by default 100 %."""
    viscosity_derating: bool = False
    """Centrifugal: whether the rate, the head and the efficiency are corrected for viscosity by ANSI/HI 9.6.7."""
    displacement: StatedValue | None = None
    """Progressing-cavity, required: the theoretical rate per unit of rotor speed (m3/d/rpm or bbl/d/rpm)."""
    reference_speed: StatedValue | None = None
    """Progressing-cavity, required: the rotor's speed at the reference frequency (rpm)."""
    rated_pressure_rise: StatedValue | None = None
    """Progressing-cavity, required: the highest pressure rise of the envelope (bar or psi)."""
    volumetric_efficiency: StatedValue | None = None
    """Progressing-cavity, required: the rate over the theoretical rate, as a fraction, in a test with water at the
    reference speed and the rated pressure rise."""
    friction_torque: StatedValue | None = None
    """Progressing-cavity, required: the torque that turns the rotor with no pressure rise (N m or lbf ft)."""
    max_gas_fraction: StatedValue | None = None
    """A limit on the free gas at the intake, as a fraction of the volume."""


class ChokeTable(ElementTable):
    """A choke: at a given opening, with a fixed pressure drop, or free to take up its well's surplus pressure."""

    cv: Annotated[Pairs, BeforeValidator(_expand_single_cv)] | None = None
    """The flow coefficient (US gpm at 1 psi, or like "35 Kv") at full opening, or pairs of opening and coefficient."""
    opening: StatedValue | None = None
    """The opening, as a fraction of full travel. Without it or pressure_drop, the choke holds its well to a rate."""
    critical_ratio: Annotated[float, Field(ge=0.1, le=1)] = 0.5
    """The pressure drop, as a fraction of the inlet pressure, at which the flow of gas alone turns critical."""
    pressure_drop: StatedValue | None = None
    """A fixed pressure drop (bar or psi), in place of an opening."""
    min_pressure_drop: StatedValue | None = None
    """A lower limit on the pressure drop (bar or psi)."""
    max_pressure_drop: StatedValue | None = None
    """An upper limit on the pressure drop (bar or psi)."""


class ValveTable(ElementTable):
    """A valve, which is either open with no pressure loss, or closed."""

    open: bool = True
    """Whether the valve is open."""
    check: bool = False
    """Whether the valve lets flow pass only from its inlet to its outlet."""


class TabulatedElementTable(ElementTable):
    """A well's tubing or a pipe whose pressure drop is given by a VFP table or a CSV table."""

    file: File
    """The file that holds the VFPPROD or VFPINJ table, or a CSV file of pressure drops."""
    number: Count | None = None
    """The number of the VFP table, if the file holds several."""
    lift: float | None = None
    """The artificial lift quantity of a table by PUMP, COMP or BEAN, in the table's own unit."""
    lift_gas: StatedValue | None = None
    """The rate of lift gas (m3/d or Mscf/d), for a table by gas rate. The gas joins the stream."""


class WellPerformanceTable(TabulatedElementTable):
    """The tabulated element that stands for a well's `performance` file. A study does not state it directly."""


class SeparatorTable(BaseTable):
    """A separator, which is a node that takes any stream at a fixed pressure."""

    name: Name
    """The name of the vessel, which is also the name of its node."""
    pressure: StatedValue
    """The pressure of the vessel (bar or psi)."""


class SourceTable(SeparatorTable):
    """A source of injection water, which is a node that gives any rate at a fixed pressure."""

    temperature: StatedValue = "15 C"
    """The temperature of the water (C or F)."""


class FluidTable(BaseTable):
    """The oil, gas and brine of a network, whose properties follow from black-oil correlations."""

    oil_density: StatedValue | None = None
    """The density of the stock-tank oil (kg/m3 or lb/ft3), or its gravity like "35 API"; by default the deck's."""
    gas_gravity: Annotated[float, Field(ge=0.55, le=1.5)]
    """The specific gravity of the gas, with air as 1."""
    temperature: StatedValue
    """The temperature of the producers' inflow (C or F), unless a well has its own."""
    gas_oil_ratio: StatedValue = 0.0
    """The producing gas-oil ratio (m3/m3 or scf/stb), unless a well has its own or a deck has gas."""
    salinity: StatedValue | None = None
    """The mass fraction of salt in the water. By default it gives the deck's water its density, or else is 0."""
    oil_compressibility: StatedValue = "1.5e-4 /bar"
    """The compressibility of the oil above its bubble point (/bar or /psi)."""


class WellTable(BaseTable):
    """A producer in a study without a deck: its inflow performance (IPR), or its performance at the wellhead."""

    name: Name
    """The name of the well, which is also the name of the node at its reference depth."""
    reservoir_pressure: StatedValue | None = None
    """The pressure of the reservoir (bar or psi)."""
    productivity: StatedValue | None = None
    """The productivity index: the liquid rate per unit of a small drawdown (m3/d/bar or stb/d/psi)."""
    open_flow: StatedValue | None = None
    """In place of productivity: the liquid rate at a bottom-hole pressure of zero (m3/d or stb/d)."""
    inflow: Literal["linear", "vogel", "composite"] = "linear"
    """The shape of the IPR. A composite one is linear down to the bubble point, and follows Vogel below it."""
    bubble_point: StatedValue | None = None
    """The bubble point of a composite IPR (bar or psi). By default it is the fluid's."""
    water_cut: StatedValue = 0.0
    """The water's fraction of the liquid rate."""
    gas_oil_ratio: StatedValue | None = None
    """The producing gas-oil ratio (m3/m3 or scf/stb). By default it is the fluid's."""
    coning_rate: StatedValue | None = None
    """The oil rate (m3/d or stb/d) above which the gas-oil ratio rises in a straight line."""
    coning_point: tuple[StatedValue, StatedValue] | None = None
    """A point on that line: an oil rate (m3/d or stb/d) and its gas-oil ratio (m3/m3 or scf/stb)."""
    temperature: StatedValue | None = None
    """The temperature of the inflow (C or F). By default it is the fluid's."""
    liquid_rate: StatedValue | None = None
    """The liquid rate (m3/d or stb/d) to which the well's pump or choke without a setting holds it."""
    open: bool = True
    """Whether the well is open."""
    performance: File | None = None
    """In place of an IPR: a CSV file of the well's rates against its wellhead pressure."""
    outlet: Name | None = None
    """The node at the wellhead of a well with a performance file."""
    lift_gas: StatedValue | None = None
    """The rate of lift gas (m3/d or Mscf/d) of a well with a performance file."""


class WellsFromTable(BaseTable):
    """Producers that are taken from the result of a long-term study, with their linear inflow at one time."""

    result: File
    """The result of the long-term study."""
    date: DateOrValue
    """The date, or the time (d), at which the wells are taken."""
    wells: Patterns | None = None
    """Names or patterns of the wells to take. By default all open producers are taken."""


class InjectorTable(BaseTable):
    """A water injector in a study without a deck, with a linear injectivity."""

    name: Name
    """The name of the well, which is also the name of the node at its reference depth."""
    reservoir_pressure: StatedValue
    """The pressure of the reservoir (bar or psi)."""
    injectivity: StatedValue
    """The water rate per unit of pressure above the reservoir's (m3/d/bar or stb/d/psi)."""
    injection_rate: StatedValue | None = None
    """The water rate (m3/d or stb/d) to which the well's pump or choke without a setting holds it."""
    open: bool = True
    """Whether the well is open."""


class NetworkTable(BaseTable):
    """A gathering network, an injection network, or both."""

    fluid: FluidTable | None = None
    """The black-oil fluid by correlations. Without it, a long-term study's network uses the deck's PVT tables."""
    wells: tuple[WellTable, ...] = ()
    """The producers of a study without a deck."""
    well_table: File | None = None
    """A CSV file with a row for each further producer, and the keys of wells as its columns."""
    wells_from: WellsFromTable | None = None
    """Producers that are taken from the result of a long-term study."""
    injectors: tuple[InjectorTable, ...] = ()
    """The water injectors of a study without a deck."""
    pipes: tuple[PipeTable, ...] = ()
    """The pipes, tubing and risers."""
    pumps: tuple[PumpTable, ...] = ()
    """The pumps, in wells or at the surface."""
    chokes: tuple[ChokeTable, ...] = ()
    """The chokes and fixed pressure drops."""
    valves: tuple[ValveTable, ...] = ()
    """The valves, which open and close routes."""
    tables: tuple[TabulatedElementTable, ...] = ()
    """The tubing and pipes that are given by VFP or CSV tables."""
    separators: tuple[SeparatorTable, ...] = ()
    """The separators, at which production leaves the network."""
    sources: tuple[SourceTable, ...] = ()
    """The sources of injection water."""


class VfpRequestTable(BaseTable):
    """A request to write a VFPPROD table for the elements between two nodes."""

    number: Count
    """The number of the table."""
    inlet: Name
    """The node whose pressure the table gives."""
    outlet: Name
    """The node whose pressure is the table's THP."""
    liquid_rates: StatedValues
    """The axis of liquid rates (m3/d or stb/d), in rising order."""
    outlet_pressures: StatedValues
    """The axis of outlet pressures (bar or psi), in rising order."""
    water_cuts: StatedValues
    """The axis of water cuts, as fractions in rising order."""
    gas_oil_ratios: StatedValues
    """The axis of gas-oil ratios (m3/m3 or scf/stb), in rising order."""
    lift_gas_rates: StatedValues | None = None
    """The axis of lift-gas rates (m3/d or Mscf/d). By default it is the rate of the route's element with lift_gas."""
    depth: StatedValue | None = None
    """The datum depth of the table (m or ft). By default it is the rise of the pipes."""
