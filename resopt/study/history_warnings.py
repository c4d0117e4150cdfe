"""Warnings about a study that is valid, but unlikely to be what its author meant."""

import datetime
from collections.abc import Sequence

import numpy as np

from reservoir import Mode
from resopt.deck import is_no_bhp_limit
from resopt.problem import ModelData
from resopt.schema import Controls
from resopt.study.well_controls import SAME_TIME, Plan


def history_remarks(model: ModelData, plan: Plan, entries: Sequence[Controls]) -> list[str]:
    """Return warnings of controls that replace the deck's history, or that go on from it with no BHP limit."""
    lengths, names = plan.schedule.lengths, np.array(model.wells)
    starts = np.cumsum(lengths) - lengths + (0.0 if plan.history is None else plan.history.lengths.sum())
    follows_history = model.follows_history[plan.deck_steps]
    is_taken = follows_history & plan.flowing & np.isin(np.arange(len(names)), plan.wells)
    remarks = []
    if (replaces := is_taken[starts < model.history_days - SAME_TIME].any(0)).any():
        end = model.start + datetime.timedelta(days=model.history_days)
        remarks.append(
            f"the study's controls replace the recorded history of {', '.join(names[replaces])}; "
            f"to keep it, write start = {end:%Y-%m-%d} under [time]"
        )
    is_unlimited = is_taken & (plan.targets != Mode.BHP) & is_no_bhp_limit(plan.schedule.controls.limits[..., Mode.BHP])
    is_asked_for = any(isinstance(entry.bhp_limit, str) and entry.bhp_limit.lower() == "none" for entry in entries)
    if is_unlimited.any() and not is_asked_for:
        remarks.append(
            f"the history gives {', '.join(names[is_unlimited.any(0)])} no BHP limit, so the plan may take them to any "
            "pressure; add bhp_limit to their controls"
        )
    return remarks
