"""Replaying a plan in another simulator."""

import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from reservoir import ConvergenceError
from resopt.api.notebook import as_result
from resopt.api.studies import Study
from resopt.api.wrapper import unwrap
from resopt.core.errors import InputError, SimulationError
from resopt.core.progress import display
from resopt.output import prepare_comparison_folder, write_comparison
from resopt.results import compared
from resopt.verification import (
    OWN_SIMULATOR,
    REPLAY_SUBSTEPS,
    Subject,
    command_of,
    find_obstacle,
    replay_in_simulator,
    replay_with_finer_steps,
    subject_of,
)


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
    subject = subject_of(result, None if study is None else unwrap(study), None, case, realisation)
    return verify_subject(subject, simulator, None if out is None else Path(out), progress=progress)


def verify_subject(subject: Subject, simulator: str | None, folder: Path | None, *, progress: bool) -> xr.Dataset:
    """See `verify`."""
    obstacle, remarks = find_obstacle(subject), []
    if simulator is None and (cause := obstacle or (None if shutil.which("flow") else "OPM Flow was not found")):
        simulator = OWN_SIMULATOR
        remarks.append(f"{cause}, so the plan is replayed with finer steps in resopt and not in another simulator")
    command = None if simulator == OWN_SIMULATOR else command_of(simulator or "flow")
    if command and obstacle:
        raise InputError(f'simulator: {obstacle}, so only resopt can replay it; give "{OWN_SIMULATOR}"')
    if folder is not None:
        prepare_comparison_folder(folder, subject.study.inputs)
    with ExitStack() as stack:
        show = stack.enter_context(display(enabled=progress))
        try:
            if command is None:
                name, replayed = (
                    f"resopt with {REPLAY_SUBSTEPS} times finer steps",
                    replay_with_finer_steps(subject, show),
                )
            else:
                place = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="resopt-")))
                (place := place / "run").mkdir()
                name, replayed = simulator or "flow", replay_in_simulator(subject, command, place, show)
        except ConvergenceError as error:
            raise SimulationError(f"{subject.study.model.source}: {error}; shorten the study's steps") from None
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be used ({error.strerror}); choose another folder") from None
    data = replayed.data.assign_attrs(objective=replayed.objective, max_violation=replayed.worst[0])
    comparison = compared(subject.result, data, replayed.findings, name, subject.label, remarks + replayed.remarks)
    if folder is not None:
        write_comparison(comparison, folder)
    return as_result(comparison)
