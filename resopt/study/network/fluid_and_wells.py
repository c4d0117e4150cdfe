"""What flows in a network, and where it enters and leaves: its fluid, its wells and its vessels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import network
from resopt.core.csv_tables import read_table
from resopt.core.units import COMPRESSIBILITY, DENSITY, GAS_RATIO, PRESSURE, PRODUCTIVITY, RATE, TEMPERATURE
from resopt.schema import Fluid, Injector, Network, Performance, Place, Section, Source, Well, validate
from resopt.study.network.performance_tables import read_performance
from resopt.study.network.wells_from_result import wells_of_result

_API = re.compile(r"\s*(\d+\.?\d*)\s*(?:°|deg)?\s*API\s*", re.IGNORECASE)
_MOST_SALT = 0.26


class Inflow(NamedTuple):
    """A well of a network that has no reservoir model."""

    name: str
    place: Place
    terminal: network.Terminal
    injects: bool
    open: bool
    rate: float
    """What it is held to, or NaN."""
    table: Performance | None = None
    """If it is known by its performance at the wellhead. Its terminal's pressures then mean nothing."""
    usual_rate: float = np.nan
    """What it is held to if it has a free element, and no `rate`."""


def _temperature(place: Place, section: Section, default: float = np.nan) -> float:
    if not 0 <= (value := place.read(section, "temperature", TEMPERATURE, default)) <= 250:
        raise place.error(f'temperature is {value:g} C, and must be from 0 to 250 C; add units, like "350 K"')
    return value


def read_fluid(
    place: Place, fluid: Fluid, densities: tuple[float, float] | None = None
) -> tuple[network.BlackOil, network.Terminal]:
    """With what it says of every producer. A deck's `densities` of oil and water stand in for those left out."""
    if fluid.oil_density is None and densities is None:
        raise place.error('oil_density is missing; add it, like "850 kg/m3" or "35 API"')
    oil, water = densities or (np.nan, 0.0)
    api = _API.fullmatch(str(fluid.oil_density))
    oil = 141.5 * 999 / (131.5 + float(api[1])) if api else place.read(fluid, "oil_density", DENSITY, oil)
    if not 720 <= oil <= 1000:
        raise place.error(
            f'the oil has {oil:.0f} kg/m3, and the correlations hold from 720 to 1,000; add units, like "35 API"'
        )
    compressibility = place.read(fluid, "oil_compressibility", COMPRESSIBILITY, least=0)
    black_oil = network.BlackOil(*np.array([oil, fluid.gas_gravity, 0.0, compressibility]))
    salts = np.linspace(0, _MOST_SALT, 27)
    brines = black_oil._replace(salinity=salts).masses(network.Rates(*np.ones(3))).water  # type: ignore[arg-type]
    salinity = place.fraction(fluid, "salinity", float(np.interp(water, brines, salts)))
    if salinity > _MOST_SALT or compressibility > 2e-3:
        raise place.error("salinity can be 26 % at most, and oil_compressibility 2e-3 /bar; add units, or correct them")
    ratio = place.read(fluid, "gas_oil_ratio", GAS_RATIO, least=0)
    producer = network.Terminal(0.0, 1.0, gas_oil_ratio=ratio, temperature=_temperature(place, fluid))
    return black_oil._replace(salinity=np.array(salinity)), producer  # type: ignore[arg-type]


def _coning(place: Place, well: Well, ratio: float) -> tuple[float, float]:
    if well.coning_rate is None and well.coning_point is None:
        return 0.0, 0.0
    start, point = place.read(well, "coning_rate", RATE, least=0), well.coning_point or (0, 0)
    rate, reached = place.convert("coning_point", point[0], RATE), place.convert("coning_point", point[1], GAS_RATIO)
    if not (rate > start and reached >= ratio):
        raise place.error(
            "coning needs coning_rate, and a coning_point of a higher oil rate and its gas-oil ratio; give both"
        )
    return start, (reached - ratio) / (rate - start)


def _by_performance(place: Place, well: Well, usual: network.Terminal) -> Inflow:
    found = read_performance(place, place.file(well.performance or ""), well.name)
    allowed = {"name", "performance", "outlet", "lift_gas", "temperature", "liquid_rate", "open"}
    if extra := sorted(well.model_fields_set - allowed - ({"water_cut", "gas_oil_ratio"} - found.gives)):
        raise place.error(f"{extra[0]} follows from the table of its performance; remove one of the two")
    if well.outlet is None:
        raise place.error("performance needs an outlet, the node at the wellhead; add it")
    cut, ratio = place.fraction(well, "water_cut"), place.read(well, "gas_oil_ratio", GAS_RATIO, usual.gas_oil_ratio, 0)
    terminal = found.terminal(cut, ratio)._replace(temperature=_temperature(place, well, usual.temperature))
    table = Performance(
        name=well.name, inlet=well.name, outlet=well.outlet, file=well.performance or "", lift_gas=well.lift_gas
    )
    return Inflow(well.name, place, terminal, False, well.open, place.read(well, "liquid_rate", RATE, least=0), table)


def _producer(place: Place, well: Well, fluid: network.BlackOil, usual: network.Terminal) -> Inflow:
    if well.performance is not None:
        return _by_performance(place, well, usual)
    if well.outlet is not None or well.lift_gas is not None:
        raise place.error("outlet and lift_gas go with performance; give them to the well's tubing")
    if well.reservoir_pressure is None:
        raise place.error("reservoir_pressure is missing; add it, or a table of its performance")
    pressure = place.positive(well, "reservoir_pressure", PRESSURE)
    temperature = _temperature(place, well, usual.temperature)
    ratio = place.read(well, "gas_oil_ratio", GAS_RATIO, usual.gas_oil_ratio, least=0)
    bubble = pressure * (well.inflow == "vogel")
    if well.inflow == "composite":
        bubble = place.read(well, "bubble_point", PRESSURE, least=0)
        bubble = float(np.clip(fluid.bubble_point(ratio, temperature) if np.isnan(bubble) else bubble, 0, pressure))  # type: ignore[arg-type]
    elif well.bubble_point is not None:
        raise place.error('bubble_point goes with inflow = "composite"; add that, or remove it')
    if (well.productivity is None) == (well.open_flow is None):
        raise place.error("needs either productivity or open_flow; give one of the two")
    if well.open_flow is None:
        resistance = 1 / place.positive(well, "productivity", PRODUCTIVITY)
    else:
        resistance = network.Terminal(pressure, 1.0, bubble).open_flow / place.positive(well, "open_flow", RATE)
    terminal = network.Terminal(
        pressure,
        resistance,
        bubble,
        place.fraction(well, "water_cut"),
        ratio,
        *_coning(place, well, ratio),
        temperature,
    )
    return Inflow(well.name, place, terminal, False, well.open, place.read(well, "liquid_rate", RATE, least=0))


def _injector(place: Place, well: Injector) -> Inflow:
    pressure = place.positive(well, "reservoir_pressure", PRESSURE)
    index = place.positive(well, "injectivity", PRODUCTIVITY)
    rate = place.read(well, "injection_rate", RATE, least=0)
    return Inflow(well.name, place, network.Terminal(pressure, 1 / index), True, well.open, rate)


def _tabled(place: Place, name: str) -> list[tuple[Place, Well]]:
    columns, wells = [key for key in Well.model_fields if key not in ("coning_point", "coning_rate")], []
    for row in read_table(place.file(name), columns, ("name",), ("name", "inflow", "open", "performance", "outlet")):
        wells.append((replace(place, label=row.place), validate(Well, row.cells, row.place)))
    return wells


def read_wells(place: Place, spec: Network, fluid: network.BlackOil, usual: network.Terminal) -> list[Inflow]:
    """The producers, then the injectors."""
    stated = [(place, well) for well in spec.wells] + (_tabled(place, spec.well_table) if spec.well_table else [])
    rates: dict[str, float] = {}
    if spec.wells_from is not None:
        taken, rates = wells_of_result(place.at("wells_from"), spec.wells_from)
        own = {well.name: well.model_dump(exclude_unset=True) for _, well in stated}
        stated = [(place, well.model_copy(update=own.get(well.name))) for well in taken] + [
            pair for pair in stated if pair[1].name not in rates
        ]
    wells = [_producer(here.at(f'well "{well.name}"'), well, fluid, usual) for here, well in stated]
    wells = [well._replace(usual_rate=rates.get(well.name, np.nan)) for well in wells]
    wells += [_injector(place.at(f'injector "{well.name}"'), well) for well in spec.injectors]
    if not wells:
        raise place.error("has no wells; add [[network.wells]], a well_table or [[network.injectors]]")
    seen = set()
    for well in wells:
        if well.name in seen:
            raise well.place.error("there are two wells of this name; rename one")
        seen.add(well.name)
    return wells


def read_vessels(place: Place, spec: Network, wells: Sequence[str]) -> dict[str, network.Terminal]:
    """The separators, then the sources."""
    vessels: dict[str, network.Terminal] = {}
    for vessel in (*spec.separators, *spec.sources):
        here = place.at(f'{type(vessel).__name__.lower()} "{vessel.name}"')
        if vessel.name in vessels or vessel.name in wells:
            raise here.error("shares its name with a well, a separator or a source; rename it")
        terminal = network.Terminal(here.positive(vessel, "pressure", PRESSURE))
        vessels[vessel.name] = (
            terminal._replace(temperature=_temperature(here, vessel)) if isinstance(vessel, Source) else terminal
        )
    if not vessels:
        raise place.error("has no separator and no source of water; add [[network.separators]]")
    return vessels
