"""The bodies of the commands. `resopt.cli.main` declares their arguments, and turns errors into exit statuses."""

import json
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import typer
import xarray as xr

from resopt.api.decks import read_deck
from resopt.api.model import Model
from resopt.api.run import optimize, simulate
from resopt.api.studies import AnyStudy, wrap_study
from resopt.api.verification import replay_and_compare
from resopt.api.workflow_base import RunOptions, Workflow
from resopt.api.workflows import create_workflow
from resopt.api.wrapper import unwrap
from resopt.cli.device import choose_device
from resopt.cli.exit_status import ExitStatus
from resopt.cli.report_process import fork_report_process
from resopt.core.errors import InputError, Interrupted, SimulationError
from resopt.core.file_lock import lock_exclusively
from resopt.core.progress import display
from resopt.output import VERIFICATION_FOLDER, StartReport, prepare_result_folder, start_report_here, write_result
from resopt.parallel import enable_cache
from resopt.report import summarise_input, summarise_result
from resopt.results import locate_result_file
from resopt.schema import build_editor_schema
from resopt.study import copy_example, find_example_file, read_example_titles, read_study, write_first_study
from resopt.verification import select_plan_to_verify

_SECONDS_OF_SILENT_READING = 4.0
"""A log says that a file is being read only after this time, so that a quick error stays the only line."""


class RunEnvironment(NamedTuple):
    """The hardware and the processes on which a command runs."""

    is_own_process: bool
    """Whether the command has the process to itself, as from a shell, and is not called from a test or other program.

    Only then does the command turn on the compilation cache and fork a process for the report.
    """
    device: str | None = None
    workers: int | None = None
    scheduler: str | None = None

    def configure_jax(self) -> None:
        """Turn on the compilation cache and choose the device. This must be called before JAX makes its first array."""
        if self.is_own_process:
            enable_cache()
        choose_device(self.device, is_distributed=self.workers is not None or self.scheduler is not None)


@contextmanager
def _show_reading(path: Path) -> Iterator[None]:
    """Show that a file is being read, for the length of a `with` block."""
    with display(enabled=True, delay=_SECONDS_OF_SILENT_READING) as show:
        show(f"reading {path}")
        yield


def _is_study_file(path: Path) -> bool:
    """Return whether a path names a TOML study file, and not a deck."""
    return path.suffix.lower() == ".toml"


def _load_deck_or_study(
    path: Path,
    deck: Path | None,
    ignore: list[str] | None,
    schedule: Path | None = None,
    inoperable_wells: str | None = None,
) -> Model | AnyStudy:
    """Read a study file or a deck, according to the path's suffix, with the command line's options for decks."""
    if _is_study_file(path):
        return wrap_study(read_study(path, deck, schedule, ignore or (), inoperable_wells))
    if deck is not None:
        raise InputError(f"{path}: is a deck already; --deck goes with a study file")
    return read_deck(path, schedule=schedule, ignore=ignore or (), inoperable_wells=inoperable_wells or "retry")


def _print_warning(text: str) -> None:
    """Print one warning on standard error."""
    typer.echo(f"warning: {text}", err=True)


def _print_result(result: xr.Dataset, printed_warnings: Collection[str] = ()) -> None:
    """Print a result's summary, after those of its warnings that the user has not seen yet."""
    for text in result.attrs.get("warnings", "").splitlines():
        if text not in printed_warnings:
            _print_warning(text)
    typer.echo("\n".join(summarise_result(result)))


def _run_into_folder(run: Callable[[], xr.Dataset], workflow: Workflow, out: Path, start_report: StartReport) -> str:
    """Lock the output folder, run, print and write the result, and return the result's status.

    The best plan of an interrupted run, or the finished steps of a failed one, are printed and written too, before the
    exception is raised again.
    """
    for text in workflow.study_warnings:
        _print_warning(text)
    printed_warnings = {*workflow.deck_warnings, *workflow.study_warnings}

    def print_and_write(result: xr.Dataset) -> None:
        _print_result(result, printed_warnings)
        write_result(result, out, start_report)
        typer.echo(f"results are in {out}; open {out / 'report.html'}")

    prepare_result_folder(out, workflow.input_files)
    with lock_exclusively(out):
        try:
            result = run()
        except (Interrupted, SimulationError) as ending:
            if ending.result is not None:
                print_and_write(ending.result)
            raise
        print_and_write(result)
    return result.attrs["status"]


def run_simulate(
    source: Path,
    *,
    schedule: Path | None,
    deck: Path | None,
    ignore: list[str] | None,
    inoperable_wells: str | None,
    out: Path,
    environment: RunEnvironment,
) -> None:
    """Run `resopt simulate`: simulate a deck or a study file, and write the result. A broken limit is no failure."""
    start_report = fork_report_process() if environment.is_own_process else start_report_here
    environment.configure_jax()
    with _show_reading(source):
        loaded = _load_deck_or_study(source, deck, ignore, schedule, inoperable_wells)
    run = partial(simulate, loaded, progress=True, workers=environment.workers, scheduler=environment.scheduler)
    if _run_into_folder(run, create_workflow(loaded), out, start_report) == "failed":
        raise typer.Exit(ExitStatus.NO_USABLE_ANSWER)


def run_optimize(
    study_file: Path | None,
    *,
    example: str | None,
    deck: Path | None,
    ignore: list[str] | None,
    inoperable_wells: str | None,
    solver: str | None,
    start: Path | None,
    resume: bool,
    out: Path,
    environment: RunEnvironment,
) -> None:
    """Run `resopt optimize`: optimise a study file or a built-in example, and write the result."""
    if (study_file is None) == (example is None):
        raise InputError("give either a study file or --example NAME")
    study_file = study_file or find_example_file(example or "")
    if not _is_study_file(study_file):
        raise InputError(f"{study_file}: is not a study file; `resopt init DECK` writes one for a deck")
    environment.configure_jax()
    with _show_reading(study_file):
        study = wrap_study(read_study(study_file, deck, ignore=ignore or (), inoperable_wells=inoperable_wells))
    workflow = create_workflow(study)
    # A study that cannot be optimised is refused before the output folder is made.
    workflow.check_optimizable(RunOptions(solver=solver, resume=resume))
    run = partial(
        optimize,
        study,
        solver=solver,
        start=start,
        checkpoint=out / "checkpoint.npz" if workflow.is_resumable else None,
        resume=resume,
        progress=True,
        workers=environment.workers,
        scheduler=environment.scheduler,
    )
    if _run_into_folder(run, workflow, out, start_report_here) in ("infeasible", "failed"):
        raise typer.Exit(ExitStatus.NO_USABLE_ANSWER)


def run_verify(
    result: Path,
    *,
    simulator: str | None,
    study_file: Path | None,
    deck: Path | None,
    case: int | None,
    realisation: str | None,
    out: Path | None,
    environment: RunEnvironment,
) -> None:
    """Run `resopt verify`: replay a stored plan in another simulator, and print and write the comparison."""
    environment.configure_jax()
    with _show_reading(result):
        study = None
        if study_file is not None:
            study = create_workflow(read_study(study_file, deck)).require_longterm_study()
        subject = select_plan_to_verify(result, study, deck, case, realisation)
    out = out or locate_result_file(result).parent / VERIFICATION_FOLDER
    _print_result(replay_and_compare(subject, simulator, out, progress=True))
    typer.echo(f"the comparison is in {out}; open {out / 'verification.html'}")


def run_check(source: Path, *, deck: Path | None, ignore: list[str] | None, environment: RunEnvironment) -> None:
    """Run `resopt check`: validate a deck or a study file, and print its summary."""
    environment.configure_jax()
    loaded = _load_deck_or_study(source, deck, ignore)
    typer.echo("\n".join(summarise_input(unwrap(loaded))))


def run_init(deck: Path, *, ignore: list[str] | None, out: Path) -> None:
    """Run `resopt init`: write a first study file for a deck."""
    write_first_study(deck, ignore or [], out)
    typer.echo(f"wrote {out}; put in your prices, then run: resopt optimize {out}")


def run_example(name: str | None, folder: Path | None) -> None:
    """Run `resopt example`: list the built-in studies, or copy the named one into a folder."""
    if name is None:
        typer.echo("\n".join(f"{key:15} {title}" for key, title in read_example_titles().items()))
    else:
        typer.echo(f"wrote {copy_example(name, folder or Path(name))}")


def run_schema() -> None:
    """Run `resopt schema`: print the JSON Schema of study files."""
    typer.echo(json.dumps(build_editor_schema(), indent=1))
