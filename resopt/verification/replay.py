"""Selecting the plan of a result, and replaying that plan in another simulator or with finer steps in resopt."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from reservoir import LIMIT_COLUMN_COUNT, ReportStepResults, WellControls, WellOutput
from resopt.core.errors import InputError, suggest_name
from resopt.core.progress import ShowProgress
from resopt.longterm import (
    STUDY_NUMERICS,
    PlanSimulation,
    build_well_and_network_dataset,
    select_realisation,
    simulate_history_with_progress,
    simulate_plan,
)
from resopt.problem import CELL_QUANTITIES, ObjectiveAndConstraints, SolverResult, report_constraints
from resopt.results import (
    USABLE_STATUSES,
    ResultKind,
    find_median_realisation,
    is_ensemble,
    read_result,
    result_kind,
    select_sweep_case,
)
from resopt.study import LongTermStudyData, read_recorded_study
from resopt.verification.external_simulator import run_simulator, write_replay_deck
from resopt.verification.summary_reader import read_summary

BUILT_IN_SIMULATOR = "resopt"
"""The value of `simulator` that asks for a replay with finer steps in resopt itself."""
REPLAY_SUBSTEPS = 8
"""The number of time steps into which resopt's own replay divides each report step.

The error of backward Euler is about proportional to the step, so this removes seven eighths of the time step error.
"""


class PlanToVerify(NamedTuple):
    """One plan on one reservoir model, selected from a result for verification."""

    result: xr.Dataset
    """The result, reduced to the selected sweep case and realisation."""
    study: LongTermStudyData
    """The study of that sweep case, on the model of that realisation."""
    plan: NDArray
    """The controls by control period and control, in internal units."""
    label: str
    """The words that name the sweep case and the realisation. They are empty if the result has neither."""


def _select_case_result(result: xr.Dataset, source: str, case: int | None) -> xr.Dataset:
    """Return the result of one sweep case, by default the best usable case. Any other result is returned as it is."""
    if result_kind(result) is not ResultKind.SWEEP:
        if case is not None:
            raise InputError(f"{source}: is not of a sweep; verify it without a case")
        return result
    if case is None:
        objectives = result["objective"].where(result["status"].isin(USABLE_STATUSES)).fillna(-np.inf)
        case = int(result["case"][int(np.argmax(objectives.values))])
    if case not in result["case"].values:
        raise InputError(f"{source}: has no case {case}; choose from 1 to {result.sizes['case']}")
    selected = select_sweep_case(result, case)
    if "period" in selected.dims:
        # A sweep's result is padded with NaN for the periods and controls that only other cases have.
        selected = selected.dropna("period", how="all", subset=["controls"])
        selected = selected.dropna("control", how="all", subset=["controls"])
    return selected.assign_attrs(objective=float(selected["objective"]), max_violation=float(selected["max_violation"]))


def _select_case_study(result: xr.Dataset, source: str, study: LongTermStudyData) -> LongTermStudyData:
    """Return the study of the sweep case that a result belongs to. A study without a sweep is returned as it is."""
    if not study.sweep_cases:
        return study
    if "case" not in result.coords or int(result["case"]) > len(study.sweep_cases):
        raise InputError(f"{source}: is not a case of the sweep in {study.source}; give the study it came from")
    return study.build_sweep_case(int(result["case"]) - 1)


def _choose_realisation(result: xr.Dataset, source: str, known: tuple[str, ...], requested: str | None) -> str:
    """Return the name of the requested or else the median realisation, which must be `known` and have a result."""
    simulated = result["realisation"].values[result["realisation_objective"].notnull()].tolist()
    available = [name for name in simulated if name in known]
    name = requested or find_median_realisation(result)
    if name not in available:
        raise InputError(f'{source}: has no result of a realisation "{name}"; {suggest_name(name, available)}')
    return name


def _select_realisation_result(result: xr.Dataset, name: str) -> xr.Dataset:
    """Return the result of one realisation, with its own objective and violation in place of the ensemble's."""
    selected = result.sel(realisation=name).drop_vars(["limit_violation"], errors="ignore")
    return selected.assign_attrs(
        objective=float(selected["realisation_objective"]), max_violation=float(selected["realisation_violation"])
    )


def _extract_plan(result: xr.Dataset, source: str, study: LongTermStudyData) -> NDArray:
    """Return a result's plan in internal units, or raise `InputError` if the result does not match the study."""
    problem = study.problem
    names = list(problem.get_names("control"))
    times = result["time"].values
    matches = {
        "wells": result["well"].values.tolist() == list(study.model.wells),
        "steps": times.shape == problem.time.shape and np.allclose(times, problem.time),
        "controls": sorted(result["control"].values.tolist()) == sorted(names),
        "periods": result.sizes["period"] == len(problem.start),
        "units": result.attrs["unit_system"] == study.model.units,
    }
    for aspect, is_same in matches.items():
        if not is_same:
            raise InputError(f"{source}: has other {aspect} than {study.source}; give the study and deck it came from")
    return result["controls"].sel(control=names).transpose("period", "control").values * problem.control_unit_sizes


def select_plan_to_verify(
    given: xr.Dataset | str | os.PathLike[str],
    study: LongTermStudyData | None,
    deck: Path | None = None,
    case: int | None = None,
    realisation: str | None = None,
) -> PlanToVerify:
    """Select the plan and the reservoir model to verify.

    Args:
        given: The result of a long-term optimisation, or the path of its file or folder.
        study: The result's study, or None for the study that the result records.
        deck: A deck that takes the place of the recorded study's.
        case: The number of the sweep case, from 1. The default is the best case.
        realisation: The name of the realisation. The default is the realisation with the median objective.

    Raises:
        InputError: The result has no plan, has no such case or realisation, or does not match the study.
    """
    if not isinstance(given, xr.Dataset | str | os.PathLike) or not isinstance(study, LongTermStudyData | None):
        raise InputError("verify needs a result or its folder, and the study, if one is given, must be a long-term one")
    if isinstance(given, xr.Dataset):
        source = "result"
        result = given
    else:
        source = os.fspath(given)
        result = read_result(given)
    result = _select_case_result(result, source, case)
    if "controls" not in result or "time" not in result.dims:
        raise InputError(f"{source}: has no plan to replay; verify the result of optimising a long-term study")
    labels = [f"case {int(result['case'])}"] if "case" in result.coords else []
    study = _select_case_study(result, source, study or read_recorded_study(result, source, deck))
    if is_ensemble(result) != (study.ensemble is not None) or (realisation and not study.ensemble):
        raise InputError(
            f"{source}: only an ensemble has realisations; give the study that the result came from,"
            " or name no realisation"
        )
    if study.ensemble is not None:
        name = _choose_realisation(result, source, study.ensemble.names, realisation)
        result = _select_realisation_result(result, name)
        study = select_realisation(study, name)
        labels.append(f'realisation "{name}"')
    return PlanToVerify(result=result, study=study, plan=_extract_plan(result, source, study), label=", ".join(labels))


def _complete_well_outputs(results: ReportStepResults, controls: WellControls) -> ReportStepResults:
    """Return a summary's well results with the further columns of resopt's own: zero shortfall, network settings."""
    steps, wells, _ = results.rates.shape
    no_shortfall = np.zeros((steps, wells, len(WellOutput) - WellOutput.SHORTFALL))
    return results._replace(rates=np.dstack([results.rates, no_shortfall, controls.limits[..., LIMIT_COLUMN_COUNT:]]))


def replay_in_simulator(subject: PlanToVerify, command: list[str], folder: Path, show: ShowProgress) -> PlanSimulation:
    """Run the plan's exported schedule in another simulator, and evaluate the study on that simulator's well results.

    The network, the prices and the limits are the study's own. Limits on cells are not checked.

    Args:
        subject: The plan to verify, for which `find_obstacle` has found no obstacle.
        command: The simulator's argument list.
        folder: The empty folder in which the simulator runs.
        show: The callback that displays progress.

    Raises:
        InputError: The simulator cannot be started.
        SimulationError: The simulator fails, or its summary is incomplete.
    """
    study = subject.study
    history = simulate_history_with_progress(study, show)
    history_days = np.zeros(0) if history.substeps is None else np.cumsum(history.substeps.lengths)
    show(f"running {Path(command[0]).name} in {folder}")
    write_replay_deck(study.model, str(subject.result["schedule"].item()), history_days, folder)
    summary = read_summary(run_simulator(command, folder))

    limits = tuple(limit for limit in history.problem.limits if limit.quantity not in CELL_QUANTITIES)
    warnings = []
    if len(limits) < len(history.problem.limits):
        warnings.append("limits on cells are not checked, since a summary has no values of cells")
    problem = replace(history.problem, limits=limits)

    edges = history_days.max(initial=0.0) + np.r_[0, problem.time]
    controls = problem.apply_plan(subject.plan).controls
    is_ever_connected = controls.is_connected.any((0, 2))
    results = summary.extract_well_results(
        study.model.wells, is_ever_connected, edges, has_gas=controls.gas is not None
    )
    results = _complete_well_outputs(results, controls)
    functions = ObjectiveAndConstraints(problem, uses_shortfall=False)
    objective, constraints = functions.evaluate(results, subject.plan)
    data = build_well_and_network_dataset(problem, results, functions.evaluate_quantities(results))
    data.attrs["substeps"] = summary.count_steps_after(edges[0])
    reports = report_constraints(functions, constraints, SolverResult.from_plan(subject.plan))
    return PlanSimulation(
        data=data, objective=objective, constraint_reports=reports, well_results=results, warnings=warnings
    )


def replay_with_finer_steps(subject: PlanToVerify, show: ShowProgress) -> PlanSimulation:
    """Simulate the plan in resopt with each report step divided into `REPLAY_SUBSTEPS` time steps.

    Raises:
        ConvergenceError: A time step does not converge.
    """
    numerics = STUDY_NUMERICS._replace(max_step_fraction=1 / REPLAY_SUBSTEPS)
    simulation = simulate_plan(subject.study, SolverResult.from_plan(subject.plan), numerics, show, max_states=1)
    return simulation._replace(warnings=[])


def find_obstacle(subject: PlanToVerify) -> str | None:
    """Return the reason why no other simulator can replay the plan, or None if another simulator can."""
    if subject.study.model.read_options is None:
        return "the model has no deck"
    has_schedule = "schedule" in subject.result and str(subject.result["schedule"].item())
    return None if has_schedule else "the result has no exported schedule"
