"""A plant study: gas-oil separation plants with their machines, the swing pipelines between them, and monthly rates."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from resopt.core.csv_tables import read_table
from resopt.core.errors import suggest_name
from resopt.core.units import (
    ENERGY_PRICE,
    GAS_RATE,
    GAS_RATIO,
    HOURS_PER_DAY,
    MONEY,
    POWER,
    PRICE,
    RATE,
    TIME,
    Dimension,
)
from resopt.problem import MachineBank, SeparationPlants, SwingPipeline
from resopt.results import locate_result_file
from resopt.schema import (
    BaseTable,
    InputContext,
    PlantEquipmentTable,
    PlantRatesTable,
    PlantStudyTable,
    PlantTable,
    SwingPipelineTable,
    validate_table,
)
from resopt.study.plant_process import compute_task_loads
from resopt.study.plant_rates import (
    PHASES,
    MonthlyRates,
    find_plant_index,
    read_rates_from_result,
    read_rates_from_rows,
)

RowTable = TypeVar("RowTable", bound=BaseTable)
_TEXT_COLUMNS = ("name", "plant", "task", "month", "inlet", "outlet", "state", "two_way")
"""The columns of a plant study's CSV files that hold no numbers."""
_POWER_CHECK_POINTS = 50
"""The number of rates at which a machine's power curve is checked for negative values."""
_POWER_TOLERANCE = 1e-6
"""A power curve that touches zero may fall this far below zero through rounding, in kW."""
_MAX_OPERATING_DAYS = 366
"""An operating time longer than a year is taken for hours that were written without their unit."""


@dataclass(frozen=True, eq=False, repr=False)
class PlantStudyData:
    """The validated contents of a plant study, which the public `PlantStudy` wraps. `build_plant_study` makes one.

    Instances compare and hash by identity, and are pickled for workers.
    """

    path: Path | None
    """The study file, or None for a study that was made in Python."""
    source: str
    """The study's name in messages: the path of its file, or "study"."""
    settings: PlantStudyTable
    """The validated tables, with their values and units as they were written."""
    context: InputContext
    """The location of the whole study, with its unit system and its folder."""
    gas_equivalent: float
    """The m3 of gas that count as one m3 of oil."""
    gas_rate_dimension: Dimension
    """The dimension of gas rates, whose internal unit in a plant study is m3/day of oil equivalent."""
    rate_dimensions: tuple[Dimension, Dimension, Dimension]
    """The dimensions of the rates of oil, water and gas."""
    plants: SeparationPlants
    """The plants with their capacities, costs, machines and pipelines, in internal units."""
    months: MonthlyRates
    """The months to solve, with the production of each plant's own wells."""
    input_files: set[Path]
    """Every file that the study was read from."""

    @property
    def tables(self) -> dict[str, Any]:
        """A copy of the tables that were given, as plain dictionaries without the defaults."""
        return self.settings.model_dump(exclude_unset=True)

    def __repr__(self) -> str:
        plants = self.plants
        sizes = f"{len(plants.names)} plants, {len(plants.pipelines)} pipelines, {len(self.months.names)} months"
        return f"<PlantStudy {self.settings.title or self.source!r}: {sizes}>"


def _build_gas_dimension(gas_equivalent: float) -> Dimension:
    """Return a dimension that reads gas rates, in gas units or in boe/d, as m3/day of oil equivalent."""
    gas_sizes = {unit: size / gas_equivalent for unit, size in GAS_RATE.sizes.items()}
    oil_equivalent_sizes = {unit: size for unit, size in RATE.sizes.items() if "boe" in unit}
    return replace(GAS_RATE, sizes=gas_sizes | oil_equivalent_sizes)


def _read_rows(
    context: InputContext, key: str, stated: Any, row_class: type[RowTable]
) -> list[tuple[InputContext, RowTable]]:
    """Validate the rows of a key whose value is a list of tables or a CSV file, and return each with its location."""
    if isinstance(stated, str | os.PathLike):
        required = [name for name, field in row_class.model_fields.items() if field.is_required()]
        csv_rows = read_table(context.resolve_path(os.fspath(stated)), row_class.model_fields, required, _TEXT_COLUMNS)
        rows = [(row.place, row.cells) for row in csv_rows]
    elif isinstance(stated, list | tuple):
        rows = [(f"{context.label}: {key}[{number}]", row) for number, row in enumerate(stated, 1)]
    else:
        raise context.error(f"{key}: must be the name of a CSV file, or a list of tables")
    return [(replace(context, label=label), validate_table(row_class, row, label)) for label, row in rows]


def _fit_power_curve(context: InputContext, row: PlantEquipmentTable, min_rate: float, max_rate: float) -> NDArray:
    """Return the three coefficients, constant first, of the parabola of a machine's power (kW) in its rate (m3/day)."""
    power_at_min = context.read(row, "power_at_min", POWER, minimum=0)
    power_at_max = context.read(row, "power_at_max", POWER, minimum=0)
    if min_rate == max_rate:
        raise context.error("min_rate and max_rate are the same; give a range")
    power_at_middle = context.read(row, "power_at_middle", POWER, (power_at_min + power_at_max) / 2, minimum=0)
    rates = [min_rate, (min_rate + max_rate) / 2, max_rate]
    curve = Polynomial.fit(rates, [power_at_min, power_at_middle, power_at_max], 2).convert()
    if curve(np.linspace(min_rate, max_rate, _POWER_CHECK_POINTS)).min() < -_POWER_TOLERANCE:
        raise context.error("the parabola through the three powers falls below zero; correct the powers")
    return np.pad(curve.coef, (0, 3 - len(curve.coef)))


def _read_machine_banks(
    context: InputContext,
    settings: PlantStudyTable,
    plant_names: list[str],
    chemical_doses: NDArray,
    fresh_water_rates: NDArray,
    gas_dimension: Dimension,
) -> list[MachineBank]:
    """Read `equipment` into banks of identical machines, each with its power curve and its task's load.

    `chemical_doses` (fractions of the liquid) and `fresh_water_rates` (m3/day) are by plant. Empty banks are left out.
    """
    task_loads = compute_task_loads(context.at("tasks"), settings.tasks)
    banks: dict[tuple[int, str], MachineBank] = {}
    for row_context, row in _read_rows(context, "equipment", settings.equipment, PlantEquipmentTable):
        if row.task not in task_loads:
            raise row_context.error(f'there is no task "{row.task}"; {suggest_name(row.task, task_loads)}')
        plant = find_plant_index(row_context, row.plant, plant_names)
        oil, water, gas, chemical, fresh_water = task_loads[row.task]
        carries_gas_only = bool(gas) and not any([oil, water, chemical, fresh_water])
        min_rate, max_rate = row_context.read_bounds(
            row, "_rate", gas_dimension if carries_gas_only else RATE, minimum=0
        )
        power = _fit_power_curve(row_context, row, min_rate, max_rate)
        # Chemical is dosed on the liquid, so its load is counted with the oil and the water.
        crude_load = np.array([oil, water, gas]) + chemical * chemical_doses[plant] * np.array([1, 1, 0])
        load = np.r_[crude_load, fresh_water * fresh_water_rates[plant]]
        name = row.name or row.task
        if (plant, name) in banks:
            raise row_context.error(f'plant "{row.plant}" has "{name}" already; give each row its own name')
        banks[plant, name] = MachineBank(
            plant=plant,
            task=row.task,
            name=name,
            count=row.count,
            min_rate=min_rate,
            max_rate=max_rate,
            power_curve=power,
            load=load,
            takes_gas=carries_gas_only,
        )
    return [bank for bank in banks.values() if bank.count]


def _read_pipelines(context: InputContext, settings: PlantStudyTable, plant_names: list[str]) -> list[SwingPipeline]:
    """Read the swing pipelines, of which at most one may join any two plants."""
    pipelines: dict[frozenset[int], SwingPipeline] = {}
    for row_context, row in _read_rows(context, "pipelines", settings.pipelines, SwingPipelineTable):
        inlet = find_plant_index(row_context, row.inlet, plant_names)
        outlet = find_plant_index(row_context, row.outlet, plant_names)
        min_rate, max_rate = row_context.read_bounds(row, "_rate", RATE, minimum=0)
        ends = frozenset((inlet, outlet))
        if inlet == outlet or ends in pipelines:
            raise row_context.error("must join two plants that no other pipeline joins; remove it, or write two_way")
        pipelines[ends] = SwingPipeline(inlet, outlet, min_rate, max_rate, row.two_way)
    return list(pipelines.values())


def _read_plants(
    context: InputContext, settings: PlantStudyTable, phase_dimensions: tuple[Dimension, Dimension, Dimension]
) -> SeparationPlants:
    """Read the plants with their capacities, costs, machines and pipelines into internal units."""
    rows = _read_rows(context, "plants", settings.plants, PlantTable)
    names = [plant.name for _, plant in rows]
    if not names:
        raise context.error("plants: there are none; add at least one plant")
    for index, (row_context, plant) in enumerate(rows):
        if plant.name in names[:index]:
            raise row_context.error(f'there are two plants "{plant.name}"; rename one')

    economics_context = context.at("economics")
    default_price = economics_context.read(settings.economics, "chemical_price", PRICE, minimum=0)
    chemical_doses = np.array([at_row.read_fraction(plant, "chemical_dose") for at_row, plant in rows])
    fresh_water_rates = np.array([at_row.read(plant, "fresh_water", RATE, minimum=0) for at_row, plant in rows])
    phases = list(zip(PHASES, phase_dimensions, strict=True))
    rate_ranges = [
        [at_row.read_bounds(plant, f"_{phase}_rate", dimension, minimum=0) for phase, dimension in phases]
        for at_row, plant in rows
    ]
    fixed_costs = np.array([at_row.read(plant, "fixed_cost", MONEY, minimum=0) for at_row, plant in rows])
    chemical_prices = [at_row.read(plant, "chemical_price", PRICE, default_price, minimum=0) for at_row, plant in rows]
    electricity_price = economics_context.read(settings.economics, "electricity_price", ENERGY_PRICE, minimum=0)
    gas_dimension = phase_dimensions[PHASES.index("gas")]
    return SeparationPlants(
        names=names,
        states=np.array([plant.state for _, plant in rows]),
        ranges=np.array(rate_ranges).clip(min=0),
        fixed_cost=fixed_costs,
        chemical_cost=chemical_doses * chemical_prices,
        power_cost=HOURS_PER_DAY * electricity_price,
        banks=_read_machine_banks(context, settings, names, chemical_doses, fresh_water_rates, gas_dimension),
        pipelines=_read_pipelines(context, settings, names),
    )


def _read_months(
    context: InputContext,
    settings: PlantStudyTable,
    plant_names: list[str],
    phase_dimensions: tuple[Dimension, Dimension, Dimension],
    gas_equivalent: float,
) -> MonthlyRates:
    """Return the months that the study solves, with their operating times and the rates of each plant's wells."""
    if (settings.rates is None) == (settings.rates_from is None):
        raise context.error("needs either rates or rates_from; give one of the two")
    if settings.rates_from is None:
        rows = _read_rows(context, "rates", settings.rates, PlantRatesTable)
        months = read_rates_from_rows(context.at("rates"), rows, plant_names, phase_dimensions)
    else:
        months = read_rates_from_result(context.at("rates_from"), settings.rates_from, plant_names, gas_equivalent)
    if settings.operating_time is not None:
        months.days[:] = context.read_positive(settings, "operating_time", TIME)
        if months.days.max(initial=0) > _MAX_OPERATING_DAYS:
            raise context.error(f'operating_time is {months.days[0]:g} days; add its unit, like "720 h"')
    selected = context.at("months").select(settings.months or ["*"], months.names, "month")
    return MonthlyRates([months.names[index] for index in selected], months.rates[selected], months.days[selected])


def _list_input_files(context: InputContext, settings: PlantStudyTable, path: Path | None) -> set[Path]:
    """Return the files that a plant study was read from: the study file, its CSV files and any long-term result."""
    row_sources = (settings.plants, settings.equipment, settings.pipelines, settings.rates)
    files = {context.resolve_path(os.fspath(stated)) for stated in row_sources if isinstance(stated, str | os.PathLike)}
    if settings.rates_from is not None:
        files.add(locate_result_file(context.resolve_path(settings.rates_from.result)))
    if path:
        files.add(path)
    return files


def build_plant_study(tables: dict[str, Any], path: Path | None) -> PlantStudyData:
    """Validate the tables of a plant study, and convert them to internal units.

    Args:
        tables: The study's tables, as in a study file but without `format`.
        path: The study file, which errors name and from whose folder other files are found, or None.

    Raises:
        InputError: For the first fault in the study.
    """
    source = str(path or "study")
    settings = validate_table(PlantStudyTable, tables, source)
    context = InputContext(source, settings.units, path.parent if path else Path())
    gas_equivalent = context.read_positive(settings, "gas_equivalent", GAS_RATIO)
    gas_dimension = _build_gas_dimension(gas_equivalent)
    phase_dimensions = (RATE, RATE, gas_dimension)
    plants = _read_plants(context, settings, phase_dimensions)
    months = _read_months(context, settings, plants.names, phase_dimensions, gas_equivalent)
    return PlantStudyData(
        path=path,
        source=source,
        settings=settings,
        context=context,
        gas_equivalent=gas_equivalent,
        gas_rate_dimension=gas_dimension,
        rate_dimensions=phase_dimensions,
        plants=plants,
        months=months,
        input_files=_list_input_files(context, settings, path),
    )
