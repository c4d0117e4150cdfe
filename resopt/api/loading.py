"""Reading decks and study files."""

import os
from collections.abc import Iterable
from pathlib import Path

from resopt.api.model import Model
from resopt.api.studies import AnyStudy, wrap_study
from resopt.api.wrapper import wrap
from resopt.deck import announced, ignored_names, read_model
from resopt.problem import Reading
from resopt.study import example_path, read_study


def read_deck(
    path: str | os.PathLike[str], *, schedule: str | os.PathLike[str] | None = None, ignore: str | Iterable[str] = ()
) -> Model:
    """Read an Eclipse deck.

    The file `schedule` replaces the body of the SCHEDULE section; if it names no wells of its own,
    the deck's opening definitions of wells are kept. Raises `InputError` for a deck that is wrong
    or asks for physics that is not modelled. The keywords in `ignore` are passed over with a warning, and
    refused items that it names, like "WELSPECS:12", are defaulted.
    """
    reading = Reading(None if schedule is None else Path(schedule), ignored_names(ignore))
    return wrap(Model, announced(read_model(Path(path), reading)))


def load_study(path: str | os.PathLike[str], *, deck: str | os.PathLike[str] | None = None) -> AnyStudy:
    """Read a TOML study file. `deck` takes the place of the deck that it names."""
    return wrap_study(read_study(Path(path), deck))


def load_example(name: str, *, deck: str | os.PathLike[str] | None = None) -> AnyStudy:
    """A built-in study. `deck` takes the place of its own; the Egg and Brugge examples have none and need it."""
    return load_study(example_path(name), deck=deck)
