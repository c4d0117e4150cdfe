"""The keys of a study of plants. A list of rows may be the name of a CSV file that has its keys as columns."""

from typing import Annotated, Any, Literal

from pydantic import Field

from resopt.schema.base import Name, Patterns, Section, Value
from resopt.schema.network import File
from resopt.schema.study import MilpSolver

Component = Literal["oil", "water", "gas", "chemical"]


class Plant(Section):
    """A gas-oil separation plant."""

    name: Name
    state: Literal["free", "running", "shut"] = "free"
    min_oil_rate: Value | None = None
    max_oil_rate: Value | None = None
    min_water_rate: Value | None = None
    max_water_rate: Value | None = None
    min_gas_rate: Value | None = None
    max_gas_rate: Value | None = None
    fixed_cost: Value = 0.0
    fresh_water: Value = 0.0
    chemical_dose: Value = 0.0
    chemical_price: Value | None = None


class Machines(Section):
    """Pumps or compressors that are alike, and share a task's load equally."""

    plant: Name
    task: Name
    name: Name | None = None
    count: Annotated[int, Field(ge=0, le=50)]
    min_rate: Value
    max_rate: Value
    power_at_min: Value
    power_at_middle: Value | None = None
    power_at_max: Value


class Pipeline(Section):
    """A swing pipeline."""

    inlet: Name
    outlet: Name
    min_rate: Value = 0.0
    max_rate: Value
    two_way: bool = True


class Feed(Section):
    """What a plant's own wells give in a month."""

    month: Name
    plant: Name
    oil_rate: Value
    water_rate: Value = 0.0
    gas_rate: Value = 0.0


class RatesFrom(Section):
    """The monthly rates of a long-horizon result."""

    result: File
    wells: dict[Name, Patterns]
    gas_oil_ratio: Value | None = None


class Task(Section):
    """A step of the process. What `splits` does not send elsewhere goes to its `outlet`."""

    name: Name
    inlets: Patterns
    outlet: Name
    splits: dict[Name, dict[Component, Value]] = Field(default_factory=dict)


class PlantPrices(Section):
    """What running a plant costs."""

    electricity_price: Value
    chemical_price: Value = 0.0


class PlantSolver(MilpSolver):
    """How to solve each month."""

    name: Literal["auto", "milp"] = "auto"
    gap: Value = "1 %"


class PlantSettings(Section):
    """A whole study of plants."""

    file_keys = ("format",)
    kind: Literal["plants"] = "plants"
    title: str = ""
    units: Literal["metric", "field"] = "metric"
    plants: Any
    equipment: Any = ()
    pipelines: Any = ()
    rates: Any = None
    rates_from: RatesFrom | None = None
    months: Patterns | None = None
    operating_time: Value | None = None
    gas_equivalent: Value = "5.8 Mscf/stb"
    tasks: tuple[Task, ...] = ()
    economics: PlantPrices
    solver: PlantSolver = PlantSolver()
