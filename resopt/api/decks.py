"""The public function that reads an Eclipse deck. It is apart from `loading`, since a deck needs no study package."""

import os
from collections.abc import Iterable
from pathlib import Path

from resopt.api.model import Model, wrap_model
from resopt.deck import issue_deck_warnings, parse_ignored_names, parse_inoperable_wells, read_model
from resopt.problem import DeckReadOptions


def read_deck(
    path: str | os.PathLike[str],
    *,
    schedule: str | os.PathLike[str] | None = None,
    ignore: str | Iterable[str] = (),
    inoperable_wells: str = "retry",
) -> Model:
    """Read an Eclipse deck of a black-oil reservoir.

    Args:
        path: The deck's DATA file.
        schedule: A file that replaces the body of the SCHEDULE section. If the file defines no wells of its own, the
            deck's opening definitions of wells are kept.
        ignore: Keywords to skip with a warning, such as "SATOPTS", and refused items to take as defaulted, such as
            "WELSPECS:12".
        inoperable_wells: The rule for a well that cannot flow at its pressure limits. With "retry" the well flows again
            as soon as it can. With "shut" it is closed until WTEST or a new control tries it, as in OPM Flow.

    Returns:
        The model, whose results are in the deck's unit system.

    Raises:
        InputError: The deck cannot be read, is invalid, or asks for physics that is not modelled.
    """
    options = DeckReadOptions(
        None if schedule is None else Path(schedule),
        parse_ignored_names(ignore),
        inoperable_wells=parse_inoperable_wells(inoperable_wells),
    )
    return wrap_model(issue_deck_warnings(read_model(Path(path), options)))
