"""The public functions that read study files and the built-in examples."""

import os
from pathlib import Path

from resopt.api.studies import AnyStudy, wrap_study
from resopt.study import find_example_file, read_study


def load_study(path: str | os.PathLike[str], *, deck: str | os.PathLike[str] | None = None) -> AnyStudy:
    """Read and validate a TOML study file, with the deck and the tables that the file names.

    Args:
        path: The study file. Paths within the file are relative to its folder.
        deck: A deck to use in place of the one that the file names. Only a long-term study has a deck.

    Returns:
        A `Study`, a `NetworkStudy` or a `PlantStudy`, according to what the file holds.

    Raises:
        InputError: The study file, or a file that it names, cannot be read or is invalid.
    """
    return wrap_study(read_study(Path(path), deck))


def load_example(name: str, *, deck: str | os.PathLike[str] | None = None) -> AnyStudy:
    """Read one of the built-in studies.

    Args:
        name: The example's name, such as "esp5-quick". The command `resopt example` lists the names.
        deck: A deck to use in place of the example's own. The Egg and Brugge examples come without a deck, and need
            this argument.

    Returns:
        A `Study`, a `NetworkStudy` or a `PlantStudy`, according to the example.

    Raises:
        InputError: There is no such example, or its deck is missing or invalid.
    """
    return load_study(find_example_file(name), deck=deck)
