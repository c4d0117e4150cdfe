"""One plain simulation of a plan, and the result that is made of it."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from reservoir import LIMITS, Numerics, Results, State
from resopt.core.progress import Show, quiet
from resopt.longterm import dataset
from resopt.longterm.formulation import run_forward
from resopt.longterm.history import history_of
from resopt.problem import Answer, Finding, Measure, Problem, explain
from resopt.results import limit_data, stamp
from resopt.study import LongTermStudyData

STUDY_NUMERICS = Numerics(tolerance=1e-4)


class Replay(NamedTuple):
    """What a plan does."""

    data: xr.Dataset
    objective: float
    findings: list[Finding]
    wells: Results
    remarks: list[str]

    @property
    def worst(self) -> tuple[float, str]:
        """The largest violation, and a sentence on it."""
        worst = max(self.findings, key=lambda finding: np.nan_to_num(finding.violation, nan=np.inf), default=None)
        return (0.0, "") if worst is None or worst.violation <= 0 else (float(worst.violation), worst.worst)


def _revivals(problem: Problem, data: xr.Dataset) -> list[str]:
    """A remark on the wells that flow again by themselves, which other simulators may not let them."""
    controls, flows = problem.schedule.controls, (data["liquid_rate"] + data["injection_rate"]).values > 0
    stalled = ~flows & (data["bhp"].values > 0) & (controls.limits[..., :LIMITS] > 0).all(-1)
    again = np.array(problem.names_of("well"))[(stalled[:-1] & flows[1:]).any(0)]
    remark = "cannot flow for a time, and later can; other simulators may keep such a well shut unless WTEST tries it"
    return [f"{', '.join(again)}: {remark}"] if len(again) else []


def replay(
    study: LongTermStudyData,
    answer: Answer,
    numerics: Numerics = STUDY_NUMERICS,
    show: Show = quiet,
    most_states: int | None = None,
    first_guesses: State | None = None,
) -> Replay:
    """Simulate a plan on the study's own model; see `run_forward`. Raises `ConvergenceError`."""
    problem, past, _ = history_of(study, lambda done: show(f"simulating the history: {done:.0%}"))
    forward = run_forward(
        problem, answer.plan, numerics, lambda done: show(f"simulating: {done:.0%}"), most_states, first_guesses
    )
    measure, priced = Measure(problem, guided=False), study.settings.economics is not None
    objective, rows = measure.values(forward.results, answer.plan)
    data = dataset.simulation_data(problem, forward, measure.quantities(forward.results), priced=priced)
    return Replay(
        data.merge(past),
        objective if priced or problem.objective else np.nan,
        explain(measure, rows, answer),
        forward.results._replace(states=None),
        _revivals(problem, data),
    )


def result_of(study: LongTermStudyData, answer: Answer, replayed: Replay) -> xr.Dataset:
    """Return the simulation's data with the plan and its limits."""
    parts = [replayed.data, dataset.plan_data(study.problem, answer.plan), limit_data(replayed.findings)]
    return xr.merge(parts, combine_attrs="override")


def stamped(
    result: xr.Dataset, study: LongTermStudyData, started: float, remarks: Sequence[str], **figures: Any
) -> xr.Dataset:
    """With the attributes that every result has."""
    notes = dict.fromkeys([*(text for model in study.models for text in model.warnings), *study.warnings, *remarks])
    warned = {"warnings": "\n".join(notes)} if notes else {}
    result.attrs = figures | {
        "seconds": time.monotonic() - started,
        **result.attrs,
        **stamp(study.settings.title, str(study.path or study.model.source), study.model.units),
        "start_date": study.start.isoformat(),
        **warned,
    }
    return result
