"""The keys of a plant study, which loads gas-oil separation plants at least cost.

The lists `plants`, `equipment`, `pipelines` and `rates` may each be the name of a CSV file with the keys as columns.
"""

from typing import Annotated, Any, Literal

from pydantic import Field

from resopt.schema.base import BaseTable, Name, Patterns, StatedValue
from resopt.schema.network import File
from resopt.schema.study import MilpSolverTable

Component = Literal["oil", "water", "gas", "chemical"]
"""The components of a stream inside a plant."""


class PlantTable(BaseTable):
    """One gas-oil separation plant: a row of `plants`."""

    name: Name
    """The plant's name."""
    state: Literal["free", "running", "shut"] = "free"
    """Whether the plant must be "running" or "shut". By default it is "free", and the optimiser chooses."""
    min_oil_rate: StatedValue | None = None
    """The least oil rate at which the plant can run, in m3/d or stb/d. By default 0."""
    max_oil_rate: StatedValue | None = None
    """The plant's oil capacity, in m3/d or stb/d. By default unlimited."""
    min_water_rate: StatedValue | None = None
    """The least water rate at which the plant can run, in m3/d or stb/d. By default 0."""
    max_water_rate: StatedValue | None = None
    """The plant's water capacity, in m3/d or stb/d. By default unlimited."""
    min_gas_rate: StatedValue | None = None
    """The least gas rate at which the plant can run, in m3/d or Mscf/d, or with the unit boe/d. By default 0."""
    max_gas_rate: StatedValue | None = None
    """The plant's gas capacity, in m3/d or Mscf/d, or with the unit boe/d. By default unlimited."""
    fixed_cost: StatedValue = 0.0
    """The cost of a month in which the plant runs, in currency. By default 0."""
    fresh_water: StatedValue = 0.0
    """The rate of fresh water that the plant takes while it runs, in m3/d or stb/d. By default 0."""
    chemical_dose: StatedValue = 0.0
    """The volume of chemical as a fraction of the plant's liquid, like "20 ppm". By default 0."""
    chemical_price: StatedValue | None = None
    """The price of chemical at this plant, per m3 or stb. By default the chemical_price of [economics]."""


class PlantEquipmentTable(BaseTable):
    """A bank of identical pumps or compressors that share a task's load equally: a row of `equipment`."""

    plant: Name
    """The name of the plant that has the machines."""
    task: Name
    """The name of the task whose stream the machines carry."""
    name: Name | None = None
    """A name for the bank, unique within its plant. By default the task's name."""
    count: Annotated[int, Field(ge=0, le=50)]
    """The number of machines, from 0 to 50."""
    min_rate: StatedValue
    """The least rate of one running machine, in m3/d or stb/d; for gas alone, in m3/d or Mscf/d."""
    max_rate: StatedValue
    """The greatest rate of one machine, in m3/d or stb/d; for gas alone, in m3/d or Mscf/d."""
    power_at_min: StatedValue
    """The power of one machine at min_rate, in kW."""
    power_at_middle: StatedValue | None = None
    """The power of one machine midway between min_rate and max_rate, in kW. By default the power is linear in rate."""
    power_at_max: StatedValue
    """The power of one machine at max_rate, in kW."""


class SwingPipelineTable(BaseTable):
    """A swing pipeline, which carries crude from one plant to another: a row of `pipelines`."""

    inlet: Name
    """The name of the plant that sends crude when the transfer is positive."""
    outlet: Name
    """The name of the plant that receives crude when the transfer is positive."""
    min_rate: StatedValue = 0.0
    """The least rate while the pipeline is used, in m3/d or stb/d with gas as its oil equivalent. By default 0."""
    max_rate: StatedValue
    """The pipeline's capacity, in m3/d or stb/d with gas as its oil equivalent."""
    two_way: bool = True
    """Whether crude may also flow from the outlet to the inlet. By default true."""


class PlantRatesTable(BaseTable):
    """The production of one plant's own wells in one month: a row of `rates`."""

    month: Name
    """The month's name. Months are solved in the order in which they first appear."""
    plant: Name
    """The name of the plant that the wells feed."""
    oil_rate: StatedValue
    """The wells' oil rate, in m3/d or stb/d."""
    water_rate: StatedValue = 0.0
    """The wells' water rate, in m3/d or stb/d. By default 0."""
    gas_rate: StatedValue = 0.0
    """The wells' gas rate, in m3/d or Mscf/d, or with the unit boe/d. By default 0."""


class RatesFromTable(BaseTable):
    """The table `[rates_from]`, which takes the plants' monthly rates from the result of a long-term study."""

    result: File
    """The result's folder or file, from the study file's folder."""
    wells: dict[Name, Patterns]
    """The names or patterns of the wells that feed each plant, like { North = "P*" }."""
    gas_oil_ratio: StatedValue | None = None
    """The gas-oil ratio of all wells, in m3/m3 or scf/stb. By default the gas rates are those of the result."""


class TaskTable(BaseTable):
    """One step of the process that all plants share, as a task of a state-task network: a row of `[[tasks]]`."""

    name: Name
    """The task's name, by which equipment refers to it."""
    inlets: Patterns
    """The states that the task takes whole. The states "crude", "chemical" and "fresh water" come into the plant."""
    outlet: Name
    """The state that receives whatever splits does not send elsewhere."""
    splits: dict[Name, dict[Component, StatedValue]] = Field(default_factory=dict)
    """The fraction of each component sent to other states, like { flare = { gas = "100 %" } }. By default none."""


class PlantEconomicsTable(BaseTable):
    """The table `[economics]` of a plant study: the prices of what a running plant consumes."""

    electricity_price: StatedValue
    """The price of the energy that pumps and compressors take, per kWh."""
    chemical_price: StatedValue = 0.0
    """The price of chemical, per m3 or stb. By default 0."""


class PlantSolverTable(MilpSolverTable):
    """The table `[solver]` of a plant study: how each month's mixed-integer linear program is solved."""

    name: Literal["auto", "milp"] = "auto"
    """The solver. The default, "auto", is the same as "milp"."""
    gap: StatedValue = "1 %"
    """The relative optimality gap at which a month counts as solved. By default "1 %"."""
    max_seconds: Annotated[float, Field(gt=0)] = 60.0
    """The solver's time limit for each month, in seconds. By default 60."""
    error: StatedValue | None = None
    """The relative error allowed in each machine's linearised power. By default a fifth of the gap."""


class PlantStudyTable(BaseTable):
    """The top-level table of a plant study."""

    file_keys = ("format",)
    kind: Literal["plants"] = "plants"
    """The kind of study, "plants"."""
    title: str = ""
    """The heading of the report. By default none."""
    units: Literal["metric", "field"] = "metric"
    """The unit system of bare numbers and of results: "metric" (the default) or "field"."""
    plants: Any
    """The plants, as a list of tables or the name of a CSV file."""
    equipment: Any = ()
    """The banks of pumps and compressors, as a list of tables or the name of a CSV file. By default none."""
    pipelines: Any = ()
    """The swing pipelines, as a list of tables or the name of a CSV file. By default none."""
    rates: Any = None
    """The monthly rates of each plant's own wells, as a list of tables or the name of a CSV file."""
    rates_from: RatesFromTable | None = None
    """In place of rates: the result of a long-term study from which the monthly rates are taken."""
    months: Patterns | None = None
    """The names or patterns of the months to solve. By default all."""
    operating_time: StatedValue | None = None
    """The operating time of a month, in days or like "720 h". By default 720 h, or with rates_from the calendar's."""
    gas_equivalent: StatedValue = "5.8 Mscf/stb"
    """The gas that counts as a unit volume of oil, in m3/m3 or scf/stb. By default "5.8 Mscf/stb"."""
    tasks: tuple[TaskTable, ...] = ()
    """The process inside every plant, as the tasks of a state-task network. By default none."""
    economics: PlantEconomicsTable
    """The prices of electricity and chemical."""
    solver: PlantSolverTable = PlantSolverTable()
    """How each month is solved. The defaults suit most studies."""
