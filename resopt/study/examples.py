"""The built-in example studies: finding them, listing them, and copying one for a user to edit."""

import re
import shutil
import tomllib
from pathlib import Path

from resopt.core.errors import InputError, suggest_name


def _find_study_files() -> dict[str, Path]:
    """Return the study file of every built-in example, by the example's name."""
    package = Path(__file__).parent.parent
    # A wheel carries the studies inside the package; a checkout has them beside it.
    folder = package / "_studies" if (package / "_studies").is_dir() else package.parent / "studies"
    return {path.parent.name: path for path in sorted(folder.glob("*/study.toml"))}


def find_example_file(name: str) -> Path:
    """Return the path of a built-in example's study file, or raise `InputError` if no example has the name."""
    study_files = _find_study_files()
    if name not in study_files:
        raise InputError(f'there is no example "{name}"; {suggest_name(name, study_files)}')
    return study_files[name]


def read_example_titles() -> dict[str, str]:
    """Return the title of every built-in example, by the example's name."""
    return {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in _find_study_files().items()}


def copy_example(name: str, folder: Path) -> Path:
    """Copy an example's study file, README, CSV tables and deck into a folder, and return the new study file's path.

    Raises:
        InputError: There is no such example, one of the files exists already, or the folder cannot be written to.
    """
    study_file = find_example_file(name)
    text = study_file.read_text("utf-8")
    other_files = [study_file.with_name("README.md"), *study_file.parent.glob("*.csv")]
    if deck := tomllib.loads(text).get("deck"):
        deck_folder = (study_file.parent / deck).parent
        other_files += [*deck_folder.glob("*.DATA"), *deck_folder.glob("*.INC")]
        text = re.sub(r"(?m)^deck = .*$", f'deck = "{Path(deck).name}"', text)
    for path in (study_file, *other_files):
        if (folder / path.name).exists():
            raise InputError(f"{folder / path.name}: exists already; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in other_files:
            shutil.copyfile(path, folder / path.name)
        (folder / study_file.name).write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}); choose another folder") from None
    return folder / study_file.name
