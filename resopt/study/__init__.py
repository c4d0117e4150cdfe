"""Validated studies: from the tables that a user states to the data that the solvers take, in internal units.

A plain function builds each kind of study as a frozen dataclass, and raises `InputError` for the first fault.

- `load` reads a study file of any kind, `examples` finds the built-in studies, `template` writes a first study for a
  deck, and `record` stores a study in its result.
- `longterm_study` builds a study on a reservoir model. Its steps are `time_and_prices`, `well_controls`,
  `network_coupling` with `equipment_controls`, `history_warnings`, `limits`, `ensemble` with `realisations`, and
  `sweep`.
- `network_study` builds a network or daily study, with the subpackage `network` and with `limits`.
- `plant_study` builds a plant study, with `plant_process` and `plant_rates`.

The keys themselves are declared in `resopt.schema`. A new key is read in the module that reads the rest of its table.
"""

from resopt.study.examples import copy_example, find_example_file, read_example_titles
from resopt.study.load import StudyData, read_study
from resopt.study.longterm_study import LongTermStudyData, build_longterm_study
from resopt.study.network_study import NetworkStudyData, SettingChanges, build_network_study
from resopt.study.plant_rates import PHASES
from resopt.study.plant_study import PlantStudyData, build_plant_study
from resopt.study.record import read_recorded_study, serialise_study
from resopt.study.sweep import describe_sweep_case
from resopt.study.template import write_first_study
from resopt.study.well_controls import TIME_TOLERANCE_DAYS, StudySchedule

__all__ = [
    "PHASES",
    "TIME_TOLERANCE_DAYS",
    "LongTermStudyData",
    "NetworkStudyData",
    "PlantStudyData",
    "SettingChanges",
    "StudyData",
    "StudySchedule",
    "build_longterm_study",
    "build_network_study",
    "build_plant_study",
    "copy_example",
    "describe_sweep_case",
    "find_example_file",
    "read_example_titles",
    "read_recorded_study",
    "read_study",
    "serialise_study",
    "write_first_study",
]
