"""The commands. Exit status: 0 done, 2 bad input, 3 no usable answer, 130 interrupted."""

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

from resopt.core.errors import InputError, SimulationError

app = typer.Typer(
    help="Find how to run an oil field for the most value, within what its pumps, chokes and pipes can do.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Source = Annotated[Path, typer.Argument(metavar="DECK|STUDY.toml", help="An Eclipse deck, or a study file.")]
Deck = Annotated[Path | None, typer.Option(metavar="PATH", help="A deck to use in place of the study's own.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Ignore = Annotated[
    list[str] | None, typer.Option(metavar="NAMES", help="Deck keywords, or items like WELSPECS:12, to run without.")
]
Device = Annotated[str | None, typer.Option(metavar="cpu|gpu", help="By default a GPU, if JAX finds one.")]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="Share out realisations, cases or clusters among so many processes here."),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Share them out on this Dask cluster.")]
_OWN_PROCESS = "own process"
_RESULTS = Path("results")


def _hide_dask(context: typer.Context, workers: int | None, scheduler: str | None) -> None:
    """Wherever Dask is installed, xarray imports it to ask if arrays are Dask's, which takes most of a second."""
    if context.obj == _OWN_PROCESS and (workers, scheduler) == (None, None) and "xarray" not in sys.modules:
        hidden: Any = None
        sys.modules.update(dict.fromkeys({"dask", "distributed"} - sys.modules.keys(), hidden))


@contextmanager
def _commands() -> Iterator[Any]:
    """They are imported only now, so that help comes at once. Errors become messages and exit statuses."""
    collecting = gc.isenabled()
    try:
        # Importing makes many objects and no garbage; the collector's visits would add a third to its time.
        gc.disable()
        from resopt.cli import commands

        if not gc.get_freeze_count():
            gc.freeze()
        if collecting:
            gc.enable()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: typer.echo(f"warning: {message}", err=True)
            yield commands
    except (InputError, SimulationError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(2 if isinstance(error, InputError) else 3) from None
    except KeyboardInterrupt:
        typer.echo("interrupted; a long-horizon search goes on from its last iteration with --resume", err=True)
        raise typer.Exit(130) from None


@app.command()
def init(
    deck: Annotated[Path, typer.Argument(metavar="DECK", help="An Eclipse deck.")],
    ignore: Ignore = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")] = Path("study.toml"),
) -> None:
    """Write a first study of a deck, to edit and optimise."""
    with _commands() as commands:
        commands.init(deck, ignore, out)


@app.command()
def simulate(
    context: typer.Context,
    source: Source,
    schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A plan to run in place of the SCHEDULE section.")
    ] = None,
    deck: Deck = None,
    ignore: Ignore = None,
    out: Out = _RESULTS,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulate a deck, or a study as it stands: its starting plan, or today's settings."""
    _hide_dask(context, workers, scheduler)
    with _commands() as commands:
        where = commands.Where(device, workers, scheduler, context.obj == _OWN_PROCESS)
        commands.simulate(source, schedule, deck, ignore, out, where)


@app.command()
def optimize(
    context: typer.Context,
    study: Annotated[Path | None, typer.Argument(metavar="[STUDY.toml]", help="A study file.")] = None,
    example: Annotated[str | None, typer.Option(metavar="NAME", help="A built-in study; see `resopt example`.")] = None,
    deck: Deck = None,
    ignore: Ignore = None,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the study's; a wrong name lists them.")
    ] = None,
    start: Annotated[
        Path | None, typer.Option(metavar="RESULT", help="Start from the plan of an earlier result, given its folder.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the results folder.")] = False,
    out: Out = _RESULTS,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the best plan of a study."""
    _hide_dask(context, workers, scheduler)
    with _commands() as commands:
        where = commands.Where(device, workers, scheduler, context.obj == _OWN_PROCESS)
        commands.optimize(study, example, deck, ignore, solver, start, out, where, resume=resume)


@app.command()
def verify(
    context: typer.Context,
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="The folder of an optimised long-horizon study.")],
    simulator: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND",
            help='Runs a deck and writes an Eclipse summary; {deck} stands for the deck. "resopt" takes finer steps '
            "here. By default flow, if that is installed.",
        ),
    ] = None,
    study: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default the study that the result records.")
    ] = None,
    deck: Deck = None,
    case: Annotated[int | None, typer.Option(metavar="N", help="Of a sweep; by default the best.")] = None,
    realisation: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of an ensemble; by default the median.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default RESULT/verification.")] = None,
) -> None:
    """Replay a plan in your own simulator, and compare its NPV, rates and limits."""
    _hide_dask(context, None, None)
    with _commands() as commands:
        where = commands.Where(None, None, None, context.obj == _OWN_PROCESS)
        commands.verify(result, simulator, study, deck, case, realisation, out, where)


@app.command()
def check(context: typer.Context, source: Source, deck: Deck = None, ignore: Ignore = None) -> None:
    """Validate and summarise a deck or a study, without running it."""
    with _commands() as commands:
        commands.check(source, deck, ignore, commands.Where(None, None, None, context.obj == _OWN_PROCESS))


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The study to copy.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to; by default a folder of its name.")
    ] = None,
) -> None:
    """List the built-in studies, or copy one out to edit."""
    with _commands() as commands:
        commands.example(name, folder)


@app.command()
def schema() -> None:
    """Print the JSON Schema of study files, for an editor."""
    with _commands() as commands:
        commands.schema()


def main() -> None:
    """Run the command line."""
    gc.set_threshold(50_000)
    # A queueing system's time limit is to end a run as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="resopt", obj=_OWN_PROCESS)
    except SystemExit as done:
        # Every file is closed, and taking JAX down piece by piece would cost another half second.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(int(done.code or 0))
