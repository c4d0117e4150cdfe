"""The commands' arguments and help, and the entry point of the program `resopt`.

This module imports no numerics, so that help comes at once. The commands' bodies are in `resopt.cli.commands`.
"""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from resopt.cli.exit_status import ExitStatus
from resopt.core.errors import InputError, SimulationError

app = typer.Typer(
    help="Find how to run an oil field for the most value, within what its pumps, chokes and pipes can do.",
    epilog="The exit status is 0 when done, 2 for bad input, 3 without a usable answer, and 130 when interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_OWN_PROCESS = "own process"
"""The context object by which `main` tells a command that no test or other program shares the process."""
_DEFAULT_RESULTS_FOLDER = Path("results")
_DEFAULT_STUDY_FILE = Path("study.toml")
_GC_THRESHOLD = 50_000
"""The net allocations between two garbage collections. More than Python's default trades memory for time."""

SourceArgument = Annotated[
    Path, typer.Argument(metavar="DECK|STUDY.toml", help="Read this Eclipse deck or study file.")
]
DeckOption = Annotated[Path | None, typer.Option(metavar="PATH", help="Use this deck in place of the study's own.")]
OutOption = Annotated[Path, typer.Option(metavar="DIR", help="Write the results into this folder.")]
InoperableWellsOption = Annotated[
    str | None,
    typer.Option(
        metavar="retry|shut",
        help="Try a well that cannot flow at every step (retry, the default), or close it until WTEST or a new control "
        "tries it, as OPM Flow does (shut).",
    ),
]
IgnoreOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAMES", help="Skip these deck keywords, or take items like WELSPECS:12 as defaulted."),
]
DeviceOption = Annotated[
    str | None, typer.Option(metavar="cpu|gpu", help="Run on this device. The default is a GPU, if JAX finds one.")
]
WorkersOption = Annotated[
    int | None,
    typer.Option(metavar="N", help="Share out realisations, sweep cases or well clusters among N local processes."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Share out realisations or sweep cases on the Dask cluster at this address."),
]


def _is_own_process(context: typer.Context) -> bool:
    """Return whether the command was started through `main`, and so has the process to itself."""
    return context.obj == _OWN_PROCESS


def _hide_unused_dask(context: typer.Context, workers: int | None = None, scheduler: str | None = None) -> None:
    """Make Dask look uninstalled to a command that has its own process and uses no workers.

    Wherever Dask is installed, xarray imports Dask to ask whether arrays are Dask's, which takes most of a second.
    """
    if _is_own_process(context) and workers is None and scheduler is None and "xarray" not in sys.modules:
        # None in sys.modules makes an import fail.
        hidden: Any = None
        sys.modules.update(dict.fromkeys({"dask", "distributed"} - sys.modules.keys(), hidden))


def _preload_commands() -> None:
    """Import `resopt.cli.commands`, and with it the numerics, while the garbage collector is paused.

    Importing makes many objects and no garbage, and the collector's visits would add a third to the time.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    import resopt.cli.commands  # noqa: F401

    if not gc.get_freeze_count():
        gc.freeze()
    if was_collecting:
        gc.enable()


@contextmanager
def _run_as_command() -> Iterator[None]:
    """Load the commands' bodies, and within the block turn warnings and errors into plain lines and exit statuses."""
    try:
        _preload_commands()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: typer.echo(f"warning: {message}", err=True)
            yield
    except (InputError, SimulationError) as error:
        typer.echo(f"error: {error}", err=True)
        status = ExitStatus.BAD_INPUT if isinstance(error, InputError) else ExitStatus.NO_USABLE_ANSWER
        raise typer.Exit(status) from None
    except KeyboardInterrupt:
        typer.echo("interrupted; a long-term search goes on from its last iteration with --resume", err=True)
        raise typer.Exit(ExitStatus.INTERRUPTED) from None


def _print_version(is_requested: bool) -> None:
    """Print resopt's version and exit, if `--version` was given."""
    if is_requested:
        import importlib.metadata

        typer.echo(f"resopt {importlib.metadata.version('resopt')}")
        raise typer.Exit


@app.callback()
def _declare_global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Declare the options that come before a command's name."""


@app.command()
def init(
    deck: Annotated[Path, typer.Argument(metavar="DECK", help="Read this Eclipse deck.")],
    ignore: IgnoreOption = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Write the study to this file.")] = _DEFAULT_STUDY_FILE,
) -> None:
    """Write a first study file for a deck, to edit and optimise."""
    with _run_as_command():
        from resopt.cli.commands import run_init

        run_init(deck, ignore=ignore, out=out)


@app.command()
def simulate(
    context: typer.Context,
    source: SourceArgument,
    schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run the plan in this file in place of the SCHEDULE section.")
    ] = None,
    deck: DeckOption = None,
    ignore: IgnoreOption = None,
    inoperable_wells: InoperableWellsOption = None,
    out: OutOption = _DEFAULT_RESULTS_FOLDER,
    device: DeviceOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Simulate a deck or a study without optimising.

    A deck runs its own schedule, a long-term study its starting plan, and a network today's settings. Plants are run
    as in current practice.
    """
    _hide_unused_dask(context, workers, scheduler)
    with _run_as_command():
        from resopt.cli.commands import RunEnvironment, run_simulate

        environment = RunEnvironment(_is_own_process(context), device=device, workers=workers, scheduler=scheduler)
        run_simulate(
            source,
            schedule=schedule,
            deck=deck,
            ignore=ignore,
            inoperable_wells=inoperable_wells,
            out=out,
            environment=environment,
        )


@app.command()
def optimize(
    context: typer.Context,
    study: Annotated[Path | None, typer.Argument(metavar="[STUDY.toml]", help="Optimise this study file.")] = None,
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="Optimise this built-in study. `resopt example` lists the names.")
    ] = None,
    deck: DeckOption = None,
    ignore: IgnoreOption = None,
    inoperable_wells: InoperableWellsOption = None,
    solver: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Use this solver in place of the study's. A wrong name lists the choices."),
    ] = None,
    start: Annotated[
        Path | None, typer.Option(metavar="RESULT", help="Start from the plan of the earlier result in this folder.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue from the checkpoint in the results folder.")
    ] = False,
    out: OutOption = _DEFAULT_RESULTS_FOLDER,
    device: DeviceOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Find the best plan of a study within the study's limits."""
    _hide_unused_dask(context, workers, scheduler)
    with _run_as_command():
        from resopt.cli.commands import RunEnvironment, run_optimize

        run_optimize(
            study,
            example=example,
            deck=deck,
            ignore=ignore,
            inoperable_wells=inoperable_wells,
            solver=solver,
            start=start,
            resume=resume,
            out=out,
            environment=RunEnvironment(_is_own_process(context), device=device, workers=workers, scheduler=scheduler),
        )


@app.command()
def verify(
    context: typer.Context,
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="Replay the optimised long-term plan in this folder.")
    ],
    simulator: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND",
            help="Use this command, which must run a deck and write an Eclipse summary; {deck} stands for the deck. "
            '"resopt" replays the plan in resopt with finer time steps. The default is flow, if that is installed.',
        ),
    ] = None,
    study: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use this study in place of the one that the result records.")
    ] = None,
    deck: DeckOption = None,
    case: Annotated[
        int | None, typer.Option(metavar="N", help="Replay this case of a sweep. The default is the best case.")
    ] = None,
    realisation: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Replay this realisation of an ensemble. The default is the median one."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the comparison into this folder. The default is RESULT/verification."),
    ] = None,
) -> None:
    """Replay a plan in your own simulator, and compare the results.

    The comparison covers the NPV, the rates and the limits.
    """
    _hide_unused_dask(context)
    with _run_as_command():
        from resopt.cli.commands import RunEnvironment, run_verify

        run_verify(
            result,
            simulator=simulator,
            study_file=study,
            deck=deck,
            case=case,
            realisation=realisation,
            out=out,
            environment=RunEnvironment(_is_own_process(context)),
        )


@app.command()
def check(context: typer.Context, source: SourceArgument, deck: DeckOption = None, ignore: IgnoreOption = None) -> None:
    """Validate and summarise a deck or a study, without a run."""
    with _run_as_command():
        from resopt.cli.commands import RunEnvironment, run_check

        run_check(source, deck=deck, ignore=ignore, environment=RunEnvironment(_is_own_process(context)))


@app.command()
def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Copy this study. Without a name, the studies are listed.")
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="Copy the study into this folder. The default is the study's name."),
    ] = None,
) -> None:
    """List the built-in studies, or copy one out to edit."""
    with _run_as_command():
        from resopt.cli.commands import run_example

        run_example(name, folder)


@app.command()
def schema() -> None:
    """Print the JSON Schema of study files, for an editor."""
    with _run_as_command():
        from resopt.cli.commands import run_schema

        run_schema()


def main() -> None:
    """Run the command line, and end the process with the command's exit status."""
    gc.set_threshold(_GC_THRESHOLD)
    # A queueing system's time limit is to end a run as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="resopt", obj=_OWN_PROCESS)
    except SystemExit as request:
        # Every file is closed, and taking JAX down piece by piece would cost another half second.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(int(request.code or 0))
