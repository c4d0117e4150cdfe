"""TODO."""

from resopt.verification.external_simulator import command_of
from resopt.verification.replay import (
    OWN_SIMULATOR,
    REPLAY_SUBSTEPS,
    Subject,
    find_obstacle,
    replay_in_simulator,
    replay_with_finer_steps,
    subject_of,
)

__all__ = [
    "OWN_SIMULATOR",
    "REPLAY_SUBSTEPS",
    "Subject",
    "command_of",
    "find_obstacle",
    "replay_in_simulator",
    "replay_with_finer_steps",
    "subject_of",
]
