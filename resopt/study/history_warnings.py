"""Warnings about controls on wells with a production history, which are valid but unlikely to be what was meant."""

import datetime
from collections.abc import Sequence

import numpy as np

from reservoir import ControlMode
from resopt.deck import is_no_bhp_limit
from resopt.problem import ModelData
from resopt.schema import ControlTable
from resopt.study.well_controls import TIME_TOLERANCE_DAYS, StudySchedule


def list_history_warnings(model: ModelData, study_schedule: StudySchedule, tables: Sequence[ControlTable]) -> list[str]:
    """Return warnings of controls that replace the deck's history, or that go on from it with no BHP limit."""
    lengths = study_schedule.schedule.lengths
    names = np.array(model.wells)
    step_starts = np.cumsum(lengths) - lengths + study_schedule.start_day
    is_controlled = np.isin(np.arange(len(names)), study_schedule.controlled_wells)
    # By report step and well: the deck's last control is a history record, and the study controls the well instead.
    overrides_record = model.follows_history[study_schedule.deck_steps] & study_schedule.is_open & is_controlled
    warnings = []

    loses_history = overrides_record[step_starts < model.history_days - TIME_TOLERANCE_DAYS].any(0)
    if loses_history.any():
        history_end = model.start + datetime.timedelta(days=model.history_days)
        warnings.append(
            f"the study's controls replace the recorded history of {', '.join(names[loses_history])}; "
            f"to keep it, write start = {history_end:%Y-%m-%d} under [time]"
        )

    has_no_bhp_limit = is_no_bhp_limit(study_schedule.schedule.controls.limits[..., ControlMode.BHP])
    is_unlimited = overrides_record & (study_schedule.control_modes != ControlMode.BHP) & has_no_bhp_limit
    is_intended = any(isinstance(table.bhp_limit, str) and table.bhp_limit.lower() == "none" for table in tables)
    if is_unlimited.any() and not is_intended:
        warnings.append(
            f"the history gives {', '.join(names[is_unlimited.any(0)])} no BHP limit, so the plan may take them to any "
            "pressure; add bhp_limit to their controls"
        )
    return warnings
