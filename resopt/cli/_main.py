"""The four commands. Exit status: 0 done, 2 bad input, 3 no usable answer, 130 interrupted."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
import xarray as xr

import resopt
from resopt._errors import Interrupted
from resopt._run import check_optimizable
from resopt.cli._describe import describe_model, describe_network, describe_plants, describe_result, describe_study
from resopt.cli._device import choose_device
from resopt.cli._drawing import draw_beside
from resopt.io._cache import enable_cache
from resopt.io._examples import copy_example, example_path, titles
from resopt.io._lock import exclusive
from resopt.io._output import Draw, draw_here, prepare_folder, write_result
from resopt.io.study._study import read_study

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
Loaded = resopt.Model | resopt.Study | resopt.NetworkStudy | resopt.PlantStudy
_OWN_PROCESS = "own process"
_RESULTS = Path("results")


@contextmanager
def _exit_status(leave: type[BaseException] = typer.Exit) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: typer.echo(f"warning: {message}", err=True)
            yield
    except (resopt.InputError, resopt.SimulationError) as error:
        typer.echo(f"error: {error}", err=True)
        raise leave(2 if isinstance(error, resopt.InputError) else 3) from None
    except KeyboardInterrupt:
        typer.echo("interrupted; an optimisation goes on from its last iteration with --resume", err=True)
        raise leave(130) from None


def _load(path: Path, deck: Path | None, ignore: list[str] | None, schedule: Path | None = None) -> Loaded:
    if path.suffix.lower() == ".toml":
        return read_study(path, deck, schedule, ignore or ())
    if deck is not None:
        raise resopt.InputError(f"{path}: is a deck already; --deck goes with a study file")
    return resopt.read_deck(path, schedule=schedule, ignore=ignore or ())


def _run(run: Callable[[], xr.Dataset], out: Path, source: Loaded, draw: Draw = draw_here) -> xr.Dataset:
    """Into a folder that no other run is using. What an interrupted run has reached is written too."""
    inputs = source._files if isinstance(source, resopt.Model) else source._inputs
    models = [source] if isinstance(source, resopt.Model) else getattr(source, "_models", ())
    told = {text for model in models for text in model._warnings}

    def finish(result: xr.Dataset) -> xr.Dataset:
        for text in result.attrs.get("warnings", "").splitlines():
            if text not in told:
                typer.echo(f"warning: {text}", err=True)
        typer.echo("\n".join(describe_result(result)))
        write_result(result, out, draw)
        typer.echo(f"results are in {out}; open {out / 'report.html'}")
        return result

    prepare_folder(out, inputs)
    with exclusive(out):
        try:
            result = run()
        except Interrupted as interrupt:
            finish(interrupt.result)
            raise
        return finish(result)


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
    """Simulate a deck, or a study's starting plan with its network and prices, or a network alone."""
    draw = draw_beside() if context.obj == _OWN_PROCESS else draw_here
    with _exit_status():
        choose_device(device, on_workers=(workers, scheduler) != (None, None))
        loaded = _load(source, deck, ignore, schedule)
        run = partial(resopt.simulate, loaded, progress=True, workers=workers, scheduler=scheduler)
        if _run(run, out, loaded, draw).attrs["status"] == "failed":
            raise typer.Exit(3)


@app.command()
def optimize(
    study: Annotated[Path | None, typer.Argument(metavar="[STUDY.toml]", help="A study file.")] = None,
    example: Annotated[str | None, typer.Option(metavar="NAME", help="A built-in study; see `resopt example`.")] = None,
    deck: Deck = None,
    ignore: Ignore = None,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the study's; a wrong name lists them.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the results folder.")] = False,
    out: Out = _RESULTS,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the best plan of a study."""
    with _exit_status():
        if study is not None and example is None:
            if study.suffix.lower() != ".toml":
                raise resopt.InputError(
                    f"{study}: is not a study file; `resopt example esp5-quick DIR` gives one to edit"
                )
        elif example is not None and study is None:
            study = example_path(example)
        else:
            raise resopt.InputError("give either a study file or --example NAME")
        choose_device(device, on_workers=(workers, scheduler) != (None, None))
        loaded = read_study(study, deck, ignore=ignore or ())
        checkpoint = out / "checkpoint.npz" if isinstance(loaded, resopt.Study) else None
        check_optimizable(loaded, solver, resume=resume)
        run = partial(resopt.optimize, loaded, solver=solver, checkpoint=checkpoint, resume=resume)
        result = _run(partial(run, progress=True, workers=workers, scheduler=scheduler), out, loaded)
    if result.attrs["status"] in ("infeasible", "failed"):
        raise typer.Exit(3)


@app.command()
def check(source: Source, deck: Deck = None, ignore: Ignore = None) -> None:
    """Validate and summarise a deck or a study, without running it."""
    with _exit_status():
        loaded = _load(source, deck, ignore)
        if isinstance(loaded, resopt.NetworkStudy):
            typer.echo("\n".join(describe_network(loaded)))
        elif isinstance(loaded, resopt.PlantStudy):
            typer.echo("\n".join(describe_plants(loaded)))
        else:
            typer.echo(
                "\n".join(describe_study(loaded) if isinstance(loaded, resopt.Study) else describe_model(loaded))
            )


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The study to copy.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to; by default a folder of its name.")
    ] = None,
) -> None:
    """List the built-in studies, or copy one out to edit."""
    with _exit_status():
        if name is None:
            typer.echo("\n".join(f"{key:15} {title}" for key, title in titles().items()))
        else:
            typer.echo(f"wrote {copy_example(name, folder or Path(name))}")


def main() -> None:
    """Run the command line."""
    # What has been imported stays to the end; sparing the collector its visits saves a tenth of a short run.
    gc.freeze()
    gc.set_threshold(50_000)
    # A queueing system's time limit is to end a run as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with _exit_status(SystemExit):
            enable_cache()
        app(prog_name="resopt", obj=_OWN_PROCESS)
    except SystemExit as done:
        # Every file is closed, and taking JAX down piece by piece would cost another half second.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(int(done.code or 0))
