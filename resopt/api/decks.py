"""The public function that reads an Eclipse deck. It is apart from `loading`, since a deck needs no study package."""

import os
from collections.abc import Iterable
from pathlib import Path

from resopt.api.model import Model, wrap_model
from resopt.deck import issue_deck_warnings, parse_ignored_names, read_model
from resopt.problem import DeckReadOptions


def read_deck(
    path: str | os.PathLike[str], *, schedule: str | os.PathLike[str] | None = None, ignore: str | Iterable[str] = ()
) -> Model:
    """Read an Eclipse deck of a black-oil reservoir.

    Args:
        path: The deck's DATA file.
        schedule: A file that replaces the body of the SCHEDULE section. If the file defines no wells of its own, the
            deck's opening definitions of wells are kept.
        ignore: Keywords to skip with a warning, such as "SATOPTS", and refused items to take as defaulted, such as
            "WELSPECS:12".

    Returns:
        The model, whose results are in the deck's unit system.

    Raises:
        InputError: The deck cannot be read, is invalid, or asks for physics that is not modelled.
    """
    options = DeckReadOptions(None if schedule is None else Path(schedule), parse_ignored_names(ignore))
    return wrap_model(issue_deck_warnings(read_model(Path(path), options)))
