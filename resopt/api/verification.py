"""The public function that replays a long-term plan in another simulator, and compares the two."""

import logging
import os
import shutil
import tempfile
from contextlib import nullcontext
from pathlib import Path

import xarray as xr

from reservoir import ConvergenceError
from resopt.api.notebook import as_result
from resopt.api.studies import Study
from resopt.api.wrapper import unwrap
from resopt.core.errors import InputError, SimulationError
from resopt.core.progress import ShowProgress, display
from resopt.longterm import PlanSimulation
from resopt.output import prepare_comparison_folder, write_comparison
from resopt.results import build_comparison
from resopt.verification import (
    BUILT_IN_SIMULATOR,
    REPLAY_SUBSTEPS,
    PlanToVerify,
    build_simulator_command,
    find_obstacle,
    replay_in_simulator,
    replay_with_finer_steps,
    select_plan_to_verify,
)

_logger = logging.getLogger(__name__)

_DEFAULT_SIMULATOR = "flow"
"""The command of OPM Flow."""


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
    """Replay the plan of a long-term result in another simulator, and compare the objective, rates and limits.

    Args:
        result: The result of `optimize`, or the path of its folder.
        study: The study that the result came from. It is needed only if the study has no deck, or has Python functions
            or arrays, or if the result is from an earlier release.
        simulator: A command that runs an Eclipse deck and writes a summary, with "{deck}" where the deck's name goes
            if that is not last. "resopt" replays the plan in resopt, with finer time steps. The default is OPM Flow
            where that is installed, and else "resopt".
        out: A folder for the tables, the plots and the simulator's files. Without a folder, no file is kept.
        case: The number of a sweep's case, from 1. The default is the best case.
        realisation: The name of an ensemble's realisation. The default is the one with the median objective.
        progress: Whether to show progress in the terminal or the notebook.

    Returns:
        A dataset in the result's units, whose dimension `source` is "plan" and "replay". `attrs["status"]` is "agrees"
        if the objective and the field's volumes are within 1 % and no limit is broken by more, and else "differs".

    Raises:
        InputError: The result has no plan or does not fit the study, or the simulator cannot be started.
        SimulationError: The replay failed.
    """
    subject = select_plan_to_verify(result, None if study is None else unwrap(study), None, case, realisation)
    return replay_and_compare(subject, simulator, None if out is None else Path(out), progress=progress)


def _choose_simulator(requested: str | None, obstacle: str | None) -> tuple[str, list[str]]:
    """Return the simulator for a replay, and a warning if the default falls back from OPM Flow to resopt.

    Args:
        requested: The user's choice, or None for the default.
        obstacle: The reason why no other simulator can replay the plan, or None if there is no such reason.
    """
    if requested is not None:
        return requested or _DEFAULT_SIMULATOR, []
    if not obstacle and shutil.which(_DEFAULT_SIMULATOR):
        return _DEFAULT_SIMULATOR, []
    cause = obstacle or "OPM Flow was not found"
    return BUILT_IN_SIMULATOR, [
        f"{cause}, so the plan is replayed with finer steps in resopt and not in another simulator"
    ]


def _replay_plan(
    subject: PlanToVerify, command: list[str] | None, folder: Path | None, show: ShowProgress
) -> PlanSimulation:
    """Replay a plan with another simulator's command, or in resopt with finer time steps if `command` is None.

    The other simulator works in the subfolder `run` of `folder`, or of a temporary folder if `folder` is None.
    """
    try:
        if command is None:
            return replay_with_finer_steps(subject, show)
        with nullcontext(str(folder)) if folder else tempfile.TemporaryDirectory(prefix="resopt-") as parent:
            run_folder = Path(parent) / "run"
            run_folder.mkdir(exist_ok=True)
            return replay_in_simulator(subject, command, run_folder, show)
    except ConvergenceError as error:
        raise SimulationError(f"{subject.study.model.source}: {error}; shorten the study's steps") from None
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be used ({error.strerror}); choose another folder") from None


def replay_and_compare(
    subject: PlanToVerify, simulator: str | None, folder: Path | None, *, progress: bool
) -> xr.Dataset:
    """Replay one chosen plan, compare the replay with the plan, and write the comparison to `folder` if there is one.

    This is the part of `verify` that the command shares. `verify` describes the arguments and the errors.
    """
    obstacle = find_obstacle(subject)
    simulator, fallback_warnings = _choose_simulator(simulator, obstacle)
    command = None if simulator == BUILT_IN_SIMULATOR else build_simulator_command(simulator)
    if command and obstacle:
        raise InputError(f'simulator: {obstacle}, so only resopt can replay it; give "{BUILT_IN_SIMULATOR}"')
    if folder is not None:
        prepare_comparison_folder(folder, subject.study.input_files)

    simulator_name = f"resopt with {REPLAY_SUBSTEPS} times finer steps" if command is None else simulator
    _logger.info("Started the verification of %s in %s.", subject.study.source, simulator_name)
    with display(enabled=progress) as show:
        replayed = subject.study.run_on_enough_phases(
            lambda study: _replay_plan(subject._replace(study=study), command, folder, show)
        )
    max_violation, *_ = replayed.worst_violation
    comparison = build_comparison(
        result=subject.result,
        replay=replayed.data.assign_attrs(objective=replayed.objective, max_violation=max_violation),
        reports=replayed.constraint_reports,
        simulator=simulator_name,
        subtitle=subject.label,
        warnings=fallback_warnings + replayed.warnings,
    )
    _logger.info("Ended the verification of %s with the status %s.", subject.study.source, comparison.attrs["status"])
    if folder is not None:
        write_comparison(comparison, folder)
    return as_result(comparison)
