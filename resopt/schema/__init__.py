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

from resopt.schema.base import BaseTable, lowercase_known_keys, validate_table
from resopt.schema.editor_schema import build_editor_schema
from resopt.schema.input_context import InputContext, read_day
from resopt.schema.network import (
    ChokeTable,
    ElementTable,
    FluidTable,
    InjectorTable,
    NetworkTable,
    PipeTable,
    PumpTable,
    SourceTable,
    TabulatedElementTable,
    ValveTable,
    VfpRequestTable,
    WellPerformanceTable,
    WellsFromTable,
    WellTable,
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
    DailyStudyTable,
    EconomicsTable,
    EnsembleTable,
    LimitTable,
    LongTermStudyTable,
    MilpSolverTable,
    NetworkStudyTable,
    TimeTable,
)

__all__ = [
    "STUDY_FORMAT",
    "BaseTable",
    "ChokeTable",
    "Component",
    "ControlTable",
    "DailyControlTable",
    "DailyEconomicsTable",
    "DailyStudyTable",
    "EconomicsTable",
    "ElementTable",
    "EnsembleTable",
    "FluidTable",
    "InjectorTable",
    "InputContext",
    "LimitTable",
    "LongTermStudyTable",
    "MilpSolverTable",
    "NetworkStudyTable",
    "NetworkTable",
    "PipeTable",
    "PlantEquipmentTable",
    "PlantRatesTable",
    "PlantStudyTable",
    "PlantTable",
    "PumpTable",
    "RatesFromTable",
    "SourceTable",
    "SwingPipelineTable",
    "TabulatedElementTable",
    "TaskTable",
    "TimeTable",
    "ValveTable",
    "VfpRequestTable",
    "WellPerformanceTable",
    "WellTable",
    "WellsFromTable",
    "build_editor_schema",
    "lowercase_known_keys",
    "read_day",
    "validate_table",
]
