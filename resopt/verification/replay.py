"""Replaying a result's plan in the user's simulator, or with finer steps in resopt, and comparing the two."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from reservoir import Output
from resopt.core.errors import InputError, suggestion
from resopt.core.progress import Show
from resopt.longterm import STUDY_NUMERICS, Replay, dataset, history_of, replay
from resopt.problem import CELL_QUANTITIES, Answer, Measure, explain
from resopt.results import USABLE, case_of, median_realisation, read_result
from resopt.study import LongTermStudyData, recorded_study
from resopt.verification.external_simulator import run_simulator, write_replay_deck
from resopt.verification.summary_reader import read_summary

OWN_SIMULATOR = "resopt"
REPLAY_SUBSTEPS = 8
"""resopt's own replay divides each step into this many, which removes seven eighths of the steps' error."""


class Subject(NamedTuple):
    """What is verified: one plan on one reservoir."""

    result: xr.Dataset
    study: LongTermStudyData
    plan: NDArray
    """By period and control, in internal units."""
    label: str
    """Words for the case and the realisation, if there is a choice of them."""


def _one_case(result: xr.Dataset, source: str, case: int | None) -> xr.Dataset:
    if "case" not in result.dims:
        if case is not None:
            raise InputError(f"{source}: is not of a sweep; verify it without a case")
        return result
    if case is None:
        objectives = result["objective"].where(result["status"].isin(USABLE)).fillna(-np.inf)
        case = int(result["case"][int(np.argmax(objectives.values))])
    if case not in result["case"].values:
        raise InputError(f"{source}: has no case {case}; choose from 1 to {result.sizes['case']}")
    one = case_of(result, case)
    if "period" in one.dims:
        one = one.dropna("period", how="all", subset=["controls"]).dropna("control", how="all", subset=["controls"])
    return one.assign_attrs(objective=float(one["objective"]), max_violation=float(one["max_violation"]))


def _plan_of(result: xr.Dataset, source: str, study: LongTermStudyData) -> NDArray:
    """Return the result's plan, once it is seen to have the study's wells, steps and controls."""
    problem = study.problem
    names, times = list(problem.names_of("control")), result["time"].values
    is_same = {
        "wells": result["well"].values.tolist() == list(study.model.wells),
        "steps": times.shape == problem.time.shape and np.allclose(times, problem.time),
        "controls": sorted(result["control"].values.tolist()) == sorted(names),
        "periods": result.sizes["period"] == len(problem.start),
        "units": result.attrs["unit_system"] == study.model.units,
    }
    if differing := [what for what, holds in is_same.items() if not holds]:
        raise InputError(
            f"{source}: has other {differing[0]} than {study.source}; give the study and deck it came from"
        )
    return result["controls"].sel(control=names).transpose("period", "control").values * problem.control_sizes


def subject_of(
    given: xr.Dataset | str | os.PathLike[str],
    study: LongTermStudyData | None,
    deck: Path | None = None,
    case: int | None = None,
    realisation: str | None = None,
) -> Subject:
    """Choose the plan and the reservoir to replay. See `verify`; `deck` takes the place of the recorded study's."""
    if not isinstance(given, xr.Dataset | str | os.PathLike) or not isinstance(study, LongTermStudyData | None):
        raise InputError("verify needs a result or its folder, and if any study, then a long-horizon one")
    source, result = ("result", given) if isinstance(given, xr.Dataset) else (os.fspath(given), read_result(given))
    result = _one_case(result, source, case)
    if "controls" not in result or "time" not in result.dims:
        raise InputError(f"{source}: has no plan to replay; verify the result of optimising a long-horizon study")
    labels = [f"case {int(result['case'])}"] if "case" in result.coords else []
    study = study or recorded_study(result, source, deck)
    if study.cases:
        if "case" not in result.coords or int(result["case"]) > len(study.cases):
            raise InputError(f"{source}: is not a case of the sweep in {study.source}; give the study it came from")
        study = study.sweep_case(int(result["case"]) - 1)
    if ("realisation" in result.dims) != (study.ensemble is not None) or (realisation and not study.ensemble):
        raise InputError(f"{source}: only an ensemble has realisations; give its own study, or name no realisation")
    if (ensemble := study.ensemble) is not None:
        has_run = result["realisation"].values[result["realisation_objective"].notnull()].tolist()
        names = [name for name in has_run if name in ensemble.names]
        if (name := realisation or median_realisation(result)) not in names:
            raise InputError(f'{source}: has no result of a realisation "{name}"; {suggestion(name, names)}')
        result = result.sel(realisation=name)
        figures = {"objective": result["realisation_objective"], "max_violation": result["realisation_violation"]}
        result = result.drop_vars(["limit_violation"], errors="ignore")
        result = result.assign_attrs({key: float(value) for key, value in figures.items()})
        study = study.single_model().replace(model=ensemble.models[ensemble.names.index(name)])
        labels.append(f'realisation "{name}"')
    return Subject(result, study, _plan_of(result, source, study), ", ".join(labels))


def replay_in_simulator(subject: Subject, command: list[str], folder: Path, show: Show) -> Replay:
    """Run the exported schedule, and pass the wells' results through the study's own network, prices and limits."""
    study, plan = subject.study, subject.plan
    history = history_of(study, lambda done: show(f"simulating the history: {done:.0%}"))
    history_days = np.zeros(0) if history.substeps is None else np.cumsum(history.substeps.lengths)
    show(f"running {Path(command[0]).name} in {folder}")
    write_replay_deck(study.model, str(subject.result["schedule"].item()), history_days, folder)
    summary = read_summary(run_simulator(command, folder))

    # A summary has no values of cells.
    limits = tuple(limit for limit in history.problem.limits if limit.quantity not in CELL_QUANTITIES)
    problem = replace(history.problem, limits=limits)
    edges = history_days.max(initial=0.0) + np.r_[0, problem.time]
    controls = problem.schedule_of(plan).controls
    wells = summary.well_results(study.model.wells, controls.connected.any((0, 2)), edges)
    no_shortfall = np.zeros((*wells.rates.shape[:2], len(Output) - Output.SHORTFALL))
    wells = wells._replace(rates=np.dstack([wells.rates, no_shortfall, controls.limits[..., Output.SHORTFALL :]]))
    measure = Measure(problem, guided=False)
    objective, rows = measure.values(wells, plan)
    data = dataset.well_and_network_data(problem, wells, measure.quantities(wells))
    data.attrs["substeps"] = summary.steps_after(edges[0])
    unchecked = ["limits on cells are not checked, since a summary has no values of cells"]
    remarks = unchecked if len(limits) < len(history.problem.limits) else []
    return Replay(data, objective, explain(measure, rows, Answer(plan, False, "")), wells, remarks)


def replay_with_finer_steps(subject: Subject, show: Show) -> Replay:
    numerics = STUDY_NUMERICS._replace(longest_share=1 / REPLAY_SUBSTEPS)
    replayed = replay(subject.study, Answer(subject.plan, False, ""), numerics, show, most_states=1)
    return replayed._replace(remarks=[])


def find_obstacle(subject: Subject) -> str | None:
    """Return why no other simulator can replay the plan, if that is so."""
    if subject.study.model.reading is None:
        return "the model has no deck"
    has_schedule = "schedule" in subject.result and str(subject.result["schedule"].item())
    return None if has_schedule else "the result has no exported schedule"
