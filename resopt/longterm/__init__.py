"""TODO."""

from resopt.longterm.checkpoint import Journal
from resopt.longterm.final_simulation import STUDY_NUMERICS, Replay, replay
from resopt.longterm.fingerprints import fingerprint
from resopt.longterm.history import history_of
from resopt.longterm.optimize import Errand, check_solvable, optimize_study, remedy, simulate_study
from resopt.longterm.sweep import Batch
from resopt.longterm.warm_start import read_earlier_plan

__all__ = [
    "STUDY_NUMERICS",
    "Batch",
    "Errand",
    "Journal",
    "Replay",
    "check_solvable",
    "fingerprint",
    "history_of",
    "optimize_study",
    "read_earlier_plan",
    "remedy",
    "replay",
    "simulate_study",
]
