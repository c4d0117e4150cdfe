"""The keys of studies: their types, defaults and descriptions, and the reading of their values.

- `base` has the base class of all tables, the value types, and validation with one clear error.
- `study` has the tables of long-term, network and daily studies.
- `network` has the tables of a surface network.
- `plants` has the tables of a plant study.
- `input_context` converts values to internal units, with errors that say where the fault is.
- `editor_schema` generates the JSON Schema for editors.

To add a key, add a field with a default and a docstring to its table class, and read it in `resopt.study`. Then add
it to the manual and to any matching dictionary type in `resopt.api.study_keys`, and write docs/study.schema.json again
with `resopt schema`. Tests check all three.
"""

from resopt.schema.base import Section, lower_keys, validate
from resopt.schema.editor_schema import json_schema
from resopt.schema.input_context import Place, read_day
from resopt.schema.network import (
    Choke,
    Element,
    Fluid,
    Injector,
    LiftTable,
    Network,
    Performance,
    Pipe,
    Pump,
    Source,
    Table,
    Valve,
    Well,
    WellsFrom,
)
from resopt.schema.plants import (
    Component,
    PlantEquipmentTable,
    PlantRatesTable,
    PlantStudyTable,
    PlantTable,
    RatesFromTable,
    SwingPipelineTable,
    TaskTable,
)
from resopt.schema.study import (
    STUDY_FORMAT,
    ControlTable,
    DailyControlTable,
    DailyEconomicsTable,
    DailySettings,
    EconomicsTable,
    EnsembleTable,
    LimitTable,
    LongTermStudyTable,
    MilpSolver,
    NetworkStudyTable,
    TimeTable,
)

__all__ = [
    "STUDY_FORMAT",
    "Choke",
    "Component",
    "ControlTable",
    "DailyControlTable",
    "DailyEconomicsTable",
    "DailySettings",
    "EconomicsTable",
    "Element",
    "EnsembleTable",
    "Fluid",
    "Injector",
    "LiftTable",
    "LimitTable",
    "LongTermStudyTable",
    "MilpSolver",
    "Network",
    "NetworkStudyTable",
    "Performance",
    "Pipe",
    "Place",
    "PlantEquipmentTable",
    "PlantRatesTable",
    "PlantStudyTable",
    "PlantTable",
    "Pump",
    "RatesFromTable",
    "Section",
    "Source",
    "SwingPipelineTable",
    "Table",
    "TaskTable",
    "TimeTable",
    "Valve",
    "Well",
    "WellsFrom",
    "json_schema",
    "lower_keys",
    "read_day",
    "validate",
]
