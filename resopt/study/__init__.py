"""TODO."""

from resopt.study.examples import copy_example, example_path, titles
from resopt.study.load import StudyData, read_study
from resopt.study.longterm_study import LongTermStudyData, build_longterm_study
from resopt.study.network_study import Changes, NetworkStudyData, build_network_study
from resopt.study.plant_rates import PHASES
from resopt.study.plant_study import PlantStudyData, build_plant_study
from resopt.study.record import recorded_study, study_record
from resopt.study.sweep import described
from resopt.study.template import write_first_study
from resopt.study.well_controls import SAME_TIME, Plan

__all__ = [
    "PHASES",
    "SAME_TIME",
    "Changes",
    "LongTermStudyData",
    "NetworkStudyData",
    "Plan",
    "PlantStudyData",
    "StudyData",
    "build_longterm_study",
    "build_network_study",
    "build_plant_study",
    "copy_example",
    "described",
    "example_path",
    "read_study",
    "recorded_study",
    "study_record",
    "titles",
    "write_first_study",
]
