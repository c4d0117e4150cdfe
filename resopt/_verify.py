"""Replaying a result's plan in the user's simulator, or with finer steps in resopt, and comparing the two."""

import os
import shutil
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from reservoir import ConvergenceError, Output
from resopt._display import as_result
from resopt._errors import InputError, SimulationError, suggestion
from resopt._history import history_of
from resopt._progress import Show, display
from resopt._replay import STUDY_NUMERICS, Replay, replay
from resopt.control._explain import explain
from resopt.control._measure import Measure
from resopt.control._monitor import Answer
from resopt.control._quantities import CELL_QUANTITIES
from resopt.io import _dataset
from resopt.io._cases import USABLE, case_of
from resopt.io._comparison import compared, prepare_comparison_folder, write_comparison
from resopt.io._output import load_result
from resopt.io._simulator import command_of, run_simulator, write_replay_deck
from resopt.io._spread import median_realisation
from resopt.io._summary_reader import read_summary
from resopt.io.study._record import recorded_study
from resopt.io.study._study import Study

OWN_SIMULATOR = "resopt"
_SUBSTEPS = 8
"""resopt's own replay divides each step into this many, which removes seven eighths of the steps' error."""


class Subject(NamedTuple):
    """What is verified: one plan on one reservoir."""

    result: xr.Dataset
    study: Study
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


def _plan_of(result: xr.Dataset, source: str, study: Study) -> NDArray:
    """Return the result's plan, once it is seen to have the study's wells, steps and controls."""
    problem = study._problem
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
            f"{source}: has other {differing[0]} than {study._source}; give the study and deck it came from"
        )
    return result["controls"].sel(control=names).transpose("period", "control").values * problem.control_sizes


def subject_of(
    given: xr.Dataset | str | os.PathLike[str],
    study: Study | None,
    deck: Path | None = None,
    case: int | None = None,
    realisation: str | None = None,
) -> Subject:
    """Choose the plan and the reservoir to replay. See `verify`; `deck` takes the place of the recorded study's."""
    if not isinstance(given, xr.Dataset | str | os.PathLike) or not isinstance(study, Study | None):
        raise InputError("verify needs a result or its folder, and if any study, then a long-horizon one")
    source, result = ("result", given) if isinstance(given, xr.Dataset) else (os.fspath(given), load_result(given))
    result = _one_case(result, source, case)
    if "controls" not in result or "time" not in result.dims:
        raise InputError(f"{source}: has no plan to replay; verify the result of optimising a long-horizon study")
    labels = [f"case {int(result['case'])}"] if "case" in result.coords else []
    study = study or recorded_study(result, source, deck)
    if study._cases:
        if "case" not in result.coords or int(result["case"]) > len(study._cases):
            raise InputError(f"{source}: is not a case of the sweep in {study._source}; give the study it came from")
        study = study._case(int(result["case"]) - 1)
    if ("realisation" in result.dims) != (study._ensemble is not None) or (realisation and not study._ensemble):
        raise InputError(f"{source}: only an ensemble has realisations; give its own study, or name no realisation")
    if (ensemble := study._ensemble) is not None:
        has_run = result["realisation"].values[result["realisation_objective"].notnull()].tolist()
        names = [name for name in has_run if name in ensemble.names]
        if (name := realisation or median_realisation(result)) not in names:
            raise InputError(f'{source}: has no result of a realisation "{name}"; {suggestion(name, names)}')
        result = result.sel(realisation=name)
        figures = {"objective": result["realisation_objective"], "max_violation": result["realisation_violation"]}
        result = result.drop_vars(["limit_violation"], errors="ignore")
        result = result.assign_attrs({key: float(value) for key, value in figures.items()})
        study = study._plain().replace(model=ensemble.models[ensemble.names.index(name)])
        labels.append(f'realisation "{name}"')
    return Subject(result, study, _plan_of(result, source, study), ", ".join(labels))


def _in_simulator(subject: Subject, command: list[str], folder: Path, show: Show) -> Replay:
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
    data = _dataset.well_and_network_data(problem, wells, measure.quantities(wells))
    data.attrs["substeps"] = summary.steps_after(edges[0])
    unchecked = ["limits on cells are not checked, since a summary has no values of cells"]
    remarks = unchecked if len(limits) < len(history.problem.limits) else []
    return Replay(data, objective, explain(measure, rows, Answer(plan, False, "")), wells, remarks)


def _with_finer_steps(subject: Subject, show: Show) -> Replay:
    numerics = STUDY_NUMERICS._replace(longest_share=1 / _SUBSTEPS)
    replayed = replay(subject.study, Answer(subject.plan, False, ""), numerics, show, most_states=1)
    return replayed._replace(remarks=[])


def _obstacle(subject: Subject) -> str | None:
    """Return why no other simulator can replay the plan, if that is so."""
    if subject.study.model._reading is None:
        return "the model has no deck"
    has_schedule = "schedule" in subject.result and str(subject.result["schedule"].item())
    return None if has_schedule else "the result has no exported schedule"


def verify_subject(subject: Subject, simulator: str | None, folder: Path | None, *, progress: bool) -> xr.Dataset:
    """See `verify`."""
    obstacle, remarks = _obstacle(subject), []
    if simulator is None and (cause := obstacle or (None if shutil.which("flow") else "OPM Flow was not found")):
        simulator = OWN_SIMULATOR
        remarks.append(f"{cause}, so the plan is replayed with finer steps in resopt and not in another simulator")
    command = None if simulator == OWN_SIMULATOR else command_of(simulator or "flow")
    if command and obstacle:
        raise InputError(f'simulator: {obstacle}, so only resopt can replay it; give "{OWN_SIMULATOR}"')
    if folder is not None:
        prepare_comparison_folder(folder, subject.study._inputs)
    with ExitStack() as stack:
        show = stack.enter_context(display(enabled=progress))
        try:
            if command is None:
                name, replayed = f"resopt with {_SUBSTEPS} times finer steps", _with_finer_steps(subject, show)
            else:
                place = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="resopt-")))
                (place := place / "run").mkdir()
                name, replayed = simulator or "flow", _in_simulator(subject, command, place, show)
        except ConvergenceError as error:
            raise SimulationError(f"{subject.study.model.source}: {error}; shorten the study's steps") from None
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be used ({error.strerror}); choose another folder") from None
    data = replayed.data.assign_attrs(objective=replayed.objective, max_violation=replayed.worst[0])
    comparison = compared(subject.result, data, replayed.findings, name, subject.label, remarks + replayed.remarks)
    if folder is not None:
        write_comparison(comparison, folder)
    return as_result(comparison)


def verify(
    result: xr.Dataset | str | os.PathLike[str],
    study: Study | None = None,
    *,
    simulator: str | None = None,
    out: str | os.PathLike[str] | None = None,
    case: int | None = None,
    realisation: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Replay the plan of a long-horizon result, and compare its objective, rates and limits with the result's.

    Args:
        result: The result of `optimize`, or the path of its folder.
        study: Its study. That is needed only if the study has Python functions or arrays, or if the result is old.
        simulator: A command that runs an Eclipse deck and writes a summary, with "{deck}" where the deck's name goes
            if that is not last. "resopt" replays with finer steps here. The default is OPM Flow where it is installed.
        out: A folder for the tables, the plots and the simulator's files. Without it, nothing is kept.
        case: The case of a sweep, by default the best.
        realisation: The realisation of an ensemble, by default that with the median objective.
        progress: Whether to show what is being done.

    Returns:
        A dataset whose dimension `source` is "plan" and "replay". `attrs["status"]` is "agrees" or "differs".

    Raises:
        InputError: The result has no plan, does not fit the study, or the simulator cannot be started.
        SimulationError: The replay failed.
    """
    subject = subject_of(result, study, None, case, realisation)
    return verify_subject(subject, simulator, None if out is None else Path(out), progress=progress)
