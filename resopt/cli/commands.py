"""What the commands do."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import typer
import xarray as xr

from resopt.api import run as _run
from resopt.api.loading import read_deck
from resopt.api.verify import verify_subject
from resopt.api.wrapper import unwrap
from resopt.cli.device import choose_device
from resopt.cli.report_process import draw_beside
from resopt.core.errors import InputError, Interrupted
from resopt.core.file_lock import exclusive
from resopt.core.progress import display
from resopt.output import VERIFICATION, Draw, draw_here, prepare_folder, write_result
from resopt.parallel import enable_cache
from resopt.problem import ModelData
from resopt.report import describe, describe_result
from resopt.results import result_file
from resopt.schema import json_schema
from resopt.study import LongTermStudyData, StudyData, copy_example, example_path, read_study, titles, write_first_study
from resopt.verification import subject_of

_SECONDS_OF_SILENT_READING = 4.0


class Where(NamedTuple):
    """Where a run takes place. In its own process it has the cache, and may draw its report beside it."""

    device: str | None
    workers: int | None
    scheduler: str | None
    own_process: bool

    def prepare(self) -> None:
        """Before JAX makes its first array."""
        if self.own_process:
            enable_cache()
        choose_device(self.device, on_workers=(self.workers, self.scheduler) != (None, None))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Say what is going on if reading takes a while. A quick error stays the only line."""
    with display(enabled=True, delay=_SECONDS_OF_SILENT_READING) as show:
        show(f"reading {path}")
        yield


def _load(
    path: Path, deck: Path | None, ignore: list[str] | None, schedule: Path | None = None
) -> ModelData | StudyData:
    if path.suffix.lower() == ".toml":
        return read_study(path, deck, schedule, ignore or ())
    if deck is not None:
        raise InputError(f"{path}: is a deck already; --deck goes with a study file")
    return unwrap(read_deck(path, schedule=schedule, ignore=ignore or ()))


def _into(out: Path, run: Callable[..., xr.Dataset], source: ModelData | StudyData, where: Where, draw: Draw) -> str:
    """Run into a folder that no other run is using, and give the status. An interrupted run is written too."""
    inputs = source.files if isinstance(source, ModelData) else source.inputs
    models = [source] if isinstance(source, ModelData) else getattr(source, "models", ())
    told = {text for model in models for text in model.warnings}
    for text in source.warnings if isinstance(source, LongTermStudyData) else ():
        typer.echo(f"warning: {text}", err=True)
        told.add(text)

    def finish(result: xr.Dataset) -> str:
        for text in result.attrs.get("warnings", "").splitlines():
            if text not in told:
                typer.echo(f"warning: {text}", err=True)
        typer.echo("\n".join(describe_result(result)))
        write_result(result, out, draw)
        typer.echo(f"results are in {out}; open {out / 'report.html'}")
        return result.attrs["status"]

    prepare_folder(out, inputs)
    with exclusive(out):
        try:
            result = run(source, progress=True, workers=where.workers, scheduler=where.scheduler)
        except Interrupted as interrupt:
            finish(interrupt.result)
            raise
        return finish(result)


def simulate(
    source: Path, schedule: Path | None, deck: Path | None, ignore: list[str] | None, out: Path, where: Where
) -> None:
    """See the command."""
    draw = draw_beside() if where.own_process else draw_here
    where.prepare()
    with _reading(source):
        loaded = _load(source, deck, ignore, schedule)
    if _into(out, _run.simulate, loaded, where, draw) == "failed":
        raise typer.Exit(3)


def optimize(
    study: Path | None,
    example: str | None,
    deck: Path | None,
    ignore: list[str] | None,
    solver: str | None,
    start: Path | None,
    out: Path,
    where: Where,
    *,
    resume: bool,
) -> None:
    """See the command."""
    if (study is None) == (example is None):
        raise InputError("give either a study file or --example NAME")
    if (study := study or example_path(example or "")).suffix.lower() != ".toml":
        raise InputError(f"{study}: is not a study file; `resopt init DECK` writes one for a deck")
    where.prepare()
    with _reading(study):
        loaded = read_study(study, deck, ignore=ignore or ())
    _run.check_optimizable(loaded, solver, resume=resume)
    checkpoint = out / "checkpoint.npz" if isinstance(loaded, LongTermStudyData) else None
    run = partial(_run.optimize, solver=solver, start=start, checkpoint=checkpoint, resume=resume)
    if _into(out, run, loaded, where, draw_here) in ("infeasible", "failed"):
        raise typer.Exit(3)


def verify(
    result: Path,
    simulator: str | None,
    study: Path | None,
    deck: Path | None,
    case: int | None,
    realisation: str | None,
    out: Path | None,
    where: Where,
) -> None:
    """See the command."""
    where.prepare()
    with _reading(result):
        loaded = None if study is None else read_study(study, deck)
        if not isinstance(loaded, LongTermStudyData | None):
            raise InputError(f"{study}: is not a long-horizon study; give the study that the result came from")
        subject = subject_of(result, loaded, deck, case, realisation)
    out = out or result_file(result).parent / VERIFICATION
    comparison = verify_subject(subject, simulator, out, progress=True)
    for text in comparison.attrs.get("warnings", "").splitlines():
        typer.echo(f"warning: {text}", err=True)
    typer.echo("\n".join(describe_result(comparison)))
    typer.echo(f"the comparison is in {out}; open {out / 'verification.html'}")


def check(source: Path, deck: Path | None, ignore: list[str] | None, where: Where) -> None:
    """See the command."""
    where.prepare()
    typer.echo("\n".join(describe(_load(source, deck, ignore))))


def init(deck: Path, ignore: list[str] | None, out: Path) -> None:
    """See the command."""
    write_first_study(deck, ignore or [], out)
    typer.echo(f"wrote {out}; put in your prices, then run: resopt optimize {out}")


def example(name: str | None, folder: Path | None) -> None:
    """See the command."""
    if name is None:
        typer.echo("\n".join(f"{key:15} {title}" for key, title in titles().items()))
    else:
        typer.echo(f"wrote {copy_example(name, folder or Path(name))}")


def schema() -> None:
    """See the command."""
    typer.echo(json.dumps(json_schema(), indent=1))
