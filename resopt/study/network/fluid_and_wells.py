"""A network's fluid and boundary conditions: the wells' inflow relations, the separators and the water sources."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import network
from resopt.core.csv_tables import read_table
from resopt.core.units import COMPRESSIBILITY, DENSITY, GAS_RATIO, PRESSURE, PRODUCTIVITY, RATE, TEMPERATURE
from resopt.schema import (
    BaseTable,
    FluidTable,
    InjectorTable,
    InputContext,
    NetworkTable,
    SourceTable,
    WellPerformanceTable,
    WellTable,
    validate_table,
)
from resopt.study.network.performance_tables import read_well_performance
from resopt.study.network.wells_from_result import read_wells_from_result

_API_GRAVITY = re.compile(r"\s*(\d+\.?\d*)\s*(?:°|deg)?\s*API\s*", re.IGNORECASE)
_WATER_DENSITY = 999
"""The density of water at 60 F, in kg/m3, to which API gravity refers."""
_MIN_OIL_DENSITY = 720
_MAX_OIL_DENSITY = 1000
"""The black-oil correlations hold between these two surface densities, in kg/m3."""
_MAX_SALINITY = 0.26
"""The mass fraction of salt in a saturated brine."""
_SALINITY_POINTS = 27
"""The brine's density is inverted for salinity on this many points, one for each per cent up to saturation."""
_MAX_OIL_COMPRESSIBILITY = 2e-3
"""A greater oil compressibility, per bar, is taken for a mistake in its units."""
_MAX_TEMPERATURE = 250
"""A higher temperature, in degrees Celsius, is taken for a mistake in its units."""
_PERFORMANCE_WELL_KEYS = {"name", "performance", "outlet", "lift_gas", "temperature", "liquid_rate", "open"}
"""The keys that any well with a performance table may state."""
_WELL_TEXT_COLUMNS = ("name", "inflow", "open", "performance", "outlet")
"""The columns of a `well_table` that hold no numbers."""


class NetworkWell(NamedTuple):
    """A producer or injector of a network study, which has an inflow relation in place of a reservoir model."""

    name: str
    context: InputContext
    """The well's location in the study, for error messages."""
    terminal: network.Terminal
    """The inflow relation, with the composition and the temperature of the well's stream."""
    is_injector: bool
    """Whether the well is a water injector."""
    is_open: bool
    """Whether the well is open."""
    target_rate: float
    """The target liquid or injection rate in m3/day, or NaN if the well's rate follows from the pressures."""
    performance_element: WellPerformanceTable | None = None
    """The element that stands for the well's performance table, if it has one. The terminal then gives no BHP."""
    default_rate: float = np.nan
    """The well's rate in a long-term result, in m3/day: its target if it has a free element and states no rate."""


def _read_temperature(context: InputContext, table: BaseTable, default: float = np.nan) -> float:
    """Return the key `temperature` of a table in degrees Celsius, and refuse a value that suggests a wrong unit."""
    temperature = context.read(table, "temperature", TEMPERATURE, default)
    if not 0 <= temperature <= _MAX_TEMPERATURE:
        raise context.error(
            f'temperature is {temperature:g} C, and must be from 0 to {_MAX_TEMPERATURE} C; add units, like "350 K"'
        )
    return temperature


def _read_oil_density(context: InputContext, table: FluidTable, default: float) -> float:
    """Return the oil's surface density in kg/m3, from a stated density or API gravity, or else from `default`."""
    if api_gravity := _API_GRAVITY.fullmatch(str(table.oil_density)):
        density = 141.5 * _WATER_DENSITY / (131.5 + float(api_gravity[1]))
    else:
        density = context.read(table, "oil_density", DENSITY, default)
    if not _MIN_OIL_DENSITY <= density <= _MAX_OIL_DENSITY:
        raise context.error(
            f"the oil has {density:.0f} kg/m3, and the correlations hold from {_MIN_OIL_DENSITY} to "
            f'{_MAX_OIL_DENSITY:,}; add units, like "35 API"'
        )
    return density


def _estimate_salinity(fluid: network.BlackOil, water_density: float) -> float:
    """Return the mass fraction of salt at which the fluid's brine has a surface density, clipped to the valid range."""
    salinities = np.linspace(0, _MAX_SALINITY, _SALINITY_POINTS)
    unit_volumes = network.Rates(*np.ones(3))
    densities = fluid._replace(salinity=salinities).mass_rates(unit_volumes).water  # type: ignore[arg-type]
    return float(np.interp(water_density, densities, salinities))


def read_fluid(
    context: InputContext, table: FluidTable, deck_densities: tuple[float, float] | None = None
) -> tuple[network.BlackOil, network.Terminal]:
    """Read `[network.fluid]` into a black-oil model.

    Args:
        context: The location of the table.
        table: The table.
        deck_densities: The surface densities of a deck's oil and water in kg/m3, from which the oil density and the
            salinity follow if the table leaves them out. Without them the default water is fresh.

    Returns:
        The fluid, and a terminal that holds the producers' default gas-oil ratio and temperature.
    """
    if table.oil_density is None and deck_densities is None:
        raise context.error('oil_density is missing; add it, like "850 kg/m3" or "35 API"')
    default_oil_density, water_density = deck_densities or (np.nan, 0.0)
    oil_density = _read_oil_density(context, table, default_oil_density)
    compressibility = context.read(table, "oil_compressibility", COMPRESSIBILITY, minimum=0)
    fresh_water_fluid = network.BlackOil(*np.array([oil_density, table.gas_gravity, 0.0, compressibility]))
    salinity = context.read_fraction(table, "salinity", _estimate_salinity(fresh_water_fluid, water_density))
    if salinity > _MAX_SALINITY or compressibility > _MAX_OIL_COMPRESSIBILITY:
        raise context.error(
            "salinity can be 26 % at most, and oil_compressibility 2e-3 /bar; add units, or correct them"
        )
    default_terminal = network.Terminal(
        pressure=0.0,
        resistance=1.0,
        gas_oil_ratio=context.read(table, "gas_oil_ratio", GAS_RATIO, minimum=0),
        temperature=_read_temperature(context, table),
    )
    return fresh_water_fluid._replace(salinity=np.array(salinity)), default_terminal  # type: ignore[arg-type]


def _read_gas_coning(context: InputContext, well: WellTable, gas_oil_ratio: float) -> tuple[float, float]:
    """Return the oil rate at which gas coning starts (m3/day), and the rise of the gas-oil ratio per m3/day above it.

    Both are zero for a well without coning.
    """
    if well.coning_rate is None and well.coning_point is None:
        return 0.0, 0.0
    critical_rate = context.read(well, "coning_rate", RATE, minimum=0)
    stated_rate, stated_ratio = well.coning_point or (0, 0)
    point_rate = context.convert("coning_point", stated_rate, RATE)
    point_ratio = context.convert("coning_point", stated_ratio, GAS_RATIO)
    if not (point_rate > critical_rate and point_ratio >= gas_oil_ratio):
        raise context.error(
            "coning needs coning_rate, and a coning_point of a higher oil rate and its gas-oil ratio; give both"
        )
    return critical_rate, (point_ratio - gas_oil_ratio) / (point_rate - critical_rate)


def _read_performance_well(context: InputContext, well: WellTable, default_terminal: network.Terminal) -> NetworkWell:
    """Read a producer that is given by a CSV table of its rates against wellhead pressure and lift gas."""
    file = well.performance or ""
    performance = read_well_performance(context, context.resolve_path(file), well.name)
    allowed_keys = _PERFORMANCE_WELL_KEYS | ({"water_cut", "gas_oil_ratio"} - performance.tabulated_keys)
    if surplus_keys := sorted(well.model_fields_set - allowed_keys):
        raise context.error(f"{surplus_keys[0]} follows from the table of its performance; remove one of the two")
    if well.outlet is None:
        raise context.error("performance needs an outlet, the node at the wellhead; add it")
    water_cut = context.read_fraction(well, "water_cut")
    gas_oil_ratio = context.read(well, "gas_oil_ratio", GAS_RATIO, default_terminal.gas_oil_ratio, minimum=0)
    temperature = _read_temperature(context, well, default_terminal.temperature)
    return NetworkWell(
        name=well.name,
        context=context,
        terminal=performance.build_terminal(water_cut, gas_oil_ratio)._replace(temperature=temperature),
        is_injector=False,
        is_open=well.open,
        target_rate=context.read(well, "liquid_rate", RATE, minimum=0),
        performance_element=WellPerformanceTable(
            name=well.name, inlet=well.name, outlet=well.outlet, file=file, lift_gas=well.lift_gas
        ),
    )


def _read_vogel_pressure(
    context: InputContext,
    well: WellTable,
    fluid: network.BlackOil,
    pressure: float,
    gas_oil_ratio: float,
    temperature: float,
) -> float:
    """Return the BHP, in bar, below which a well's inflow follows Vogel's curve and not a straight line.

    That BHP is zero for linear inflow, the reservoir's `pressure` for Vogel, and the bubble point for composite inflow.
    """
    if well.inflow != "composite":
        if well.bubble_point is not None:
            raise context.error('bubble_point goes with inflow = "composite"; add that, or remove bubble_point')
        return pressure if well.inflow == "vogel" else 0.0
    bubble_point = context.read(well, "bubble_point", PRESSURE, minimum=0)
    if np.isnan(bubble_point):
        bubble_point = fluid.bubble_point(gas_oil_ratio, temperature)  # type: ignore[arg-type, assignment]
    return float(np.clip(bubble_point, 0, pressure))


def _read_producer(
    context: InputContext, well: WellTable, fluid: network.BlackOil, default_terminal: network.Terminal
) -> NetworkWell:
    """Read a producer, which has a linear, Vogel or composite inflow relation, or else a table of its performance."""
    if well.performance is not None:
        return _read_performance_well(context, well, default_terminal)
    if well.outlet is not None or well.lift_gas is not None:
        raise context.error("outlet and lift_gas go with performance; give them to the well's tubing")
    if well.reservoir_pressure is None:
        raise context.error("reservoir_pressure is missing; add it, or a table of the well's performance")
    pressure = context.read_positive(well, "reservoir_pressure", PRESSURE)
    temperature = _read_temperature(context, well, default_terminal.temperature)
    gas_oil_ratio = context.read(well, "gas_oil_ratio", GAS_RATIO, default_terminal.gas_oil_ratio, minimum=0)
    vogel_pressure = _read_vogel_pressure(context, well, fluid, pressure, gas_oil_ratio, temperature)
    if (well.productivity is None) == (well.open_flow is None):
        raise context.error("needs either productivity or open_flow; give one of the two")
    if well.open_flow is None:
        resistance = 1 / context.read_positive(well, "productivity", PRODUCTIVITY)
    else:
        open_flow_at_unit_resistance = network.Terminal(pressure, 1.0, vogel_pressure).open_flow
        resistance = open_flow_at_unit_resistance / context.read_positive(well, "open_flow", RATE)
    water_cut = context.read_fraction(well, "water_cut")
    coning_rate, coning_slope = _read_gas_coning(context, well, gas_oil_ratio)
    terminal = network.Terminal(
        pressure=pressure,
        resistance=resistance,
        bubble_point=vogel_pressure,
        water_cut=water_cut,
        gas_oil_ratio=gas_oil_ratio,
        coning_rate=coning_rate,
        coning_slope=coning_slope,
        temperature=temperature,
    )
    rate = context.read(well, "liquid_rate", RATE, minimum=0)
    return NetworkWell(well.name, context, terminal, is_injector=False, is_open=well.open, target_rate=rate)


def _read_injector(context: InputContext, well: InjectorTable) -> NetworkWell:
    """Read a water injector, whose rate is its injectivity times the excess of its BHP over the reservoir pressure."""
    pressure = context.read_positive(well, "reservoir_pressure", PRESSURE)
    injectivity = context.read_positive(well, "injectivity", PRODUCTIVITY)
    rate = context.read(well, "injection_rate", RATE, minimum=0)
    terminal = network.Terminal(pressure, 1 / injectivity)
    return NetworkWell(well.name, context, terminal, is_injector=True, is_open=well.open, target_rate=rate)


def _read_well_csv(context: InputContext, file: str) -> list[tuple[InputContext, WellTable]]:
    """Return the producers in the CSV file that `well_table` names, each with the location of its row."""
    columns = [key for key in WellTable.model_fields if key not in ("coning_point", "coning_rate")]
    rows = read_table(context.resolve_path(file), columns, ("name",), _WELL_TEXT_COLUMNS)
    return [(replace(context, label=row.place), validate_table(WellTable, row.cells, row.place)) for row in rows]


def _collect_producers(
    context: InputContext, table: NetworkTable
) -> tuple[list[tuple[InputContext, WellTable]], dict[str, float]]:
    """Return the tables of all producers with their locations, and the liquid rates of those taken from a result.

    The wells of a result come first. A stated well with the name of one of them overrides the keys that it states.
    """
    stated = [(context, well) for well in table.wells]
    if table.well_table:
        stated += _read_well_csv(context, table.well_table)
    if table.wells_from is None:
        return stated, {}
    result_wells, result_rates = read_wells_from_result(context.at("wells_from"), table.wells_from)
    overrides = {well.name: well.model_dump(exclude_unset=True) for _, well in stated}
    producers = [(context, well.model_copy(update=overrides.get(well.name))) for well in result_wells]
    producers += [(well_context, well) for well_context, well in stated if well.name not in result_rates]
    return producers, result_rates


def read_wells(
    context: InputContext, table: NetworkTable, fluid: network.BlackOil, default_terminal: network.Terminal
) -> list[NetworkWell]:
    """Read all wells of a network study, and return the producers followed by the injectors.

    `default_terminal` holds the gas-oil ratio and the temperature of a producer that states none.
    """
    producers, result_rates = _collect_producers(context, table)
    wells = []
    for well_context, producer in producers:
        well = _read_producer(well_context.at(f'well "{producer.name}"'), producer, fluid, default_terminal)
        wells.append(well._replace(default_rate=result_rates.get(well.name, np.nan)))
    wells += [_read_injector(context.at(f'injector "{injector.name}"'), injector) for injector in table.injectors]
    if not wells:
        raise context.error("has no wells; add [[network.wells]], a well_table or [[network.injectors]]")
    seen_names = set()
    for well in wells:
        if well.name in seen_names:
            raise well.context.error("there are two wells of this name; rename one")
        seen_names.add(well.name)
    return wells


def read_vessels(context: InputContext, table: NetworkTable, well_names: Sequence[str]) -> dict[str, network.Terminal]:
    """Return the fixed-pressure terminals of a network by name: the separators, and then the water sources."""
    terminals: dict[str, network.Terminal] = {}
    for vessel in (*table.separators, *table.sources):
        noun = "source" if isinstance(vessel, SourceTable) else "separator"
        vessel_context = context.at(f'{noun} "{vessel.name}"')
        if vessel.name in terminals or vessel.name in well_names:
            raise vessel_context.error("shares its name with a well, a separator or a source; rename it")
        terminal = network.Terminal(vessel_context.read_positive(vessel, "pressure", PRESSURE))
        if isinstance(vessel, SourceTable):
            terminal = terminal._replace(temperature=_read_temperature(vessel_context, vessel))
        terminals[vessel.name] = terminal
    if not terminals:
        raise context.error("has no separator and no source of water; add [[network.separators]]")
    return terminals
