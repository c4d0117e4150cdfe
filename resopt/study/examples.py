"""The built-in studies."""

import re
import shutil
import tomllib
from pathlib import Path

from resopt.core.errors import InputError, suggestion


def _files() -> dict[str, Path]:
    """A wheel carries the studies inside the package; a checkout has them beside it."""
    package = Path(__file__).parent.parent
    folder = package / "_studies" if (package / "_studies").is_dir() else package.parent / "studies"
    return {path.parent.name: path for path in sorted(folder.glob("*/study.toml"))}


def example_path(name: str) -> Path:
    """An example's study file."""
    if name not in (files := _files()):
        raise InputError(f'there is no example "{name}"; {suggestion(name, files)}')
    return files[name]


def titles() -> dict[str, str]:
    """Each example's title, by name."""
    return {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in _files().items()}


def copy_example(name: str, folder: Path) -> Path:
    """Copy a study and its deck into a folder, replacing nothing, and return the study file."""
    source = example_path(name)
    text, copies = source.read_text("utf-8"), [source.with_name("README.md"), *source.parent.glob("*.csv")]
    if deck := tomllib.loads(text).get("deck"):
        copies += [*(source.parent / deck).parent.glob("*.DATA"), *(source.parent / deck).parent.glob("*.INC")]
        text = re.sub(r"(?m)^deck = .*$", f'deck = "{Path(deck).name}"', text)
    if taken := [folder / path.name for path in (source, *copies) if (folder / path.name).exists()]:
        raise InputError(f"{taken[0]}: exists already; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in copies:
            shutil.copyfile(path, folder / path.name)
        (folder / source.name).write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}); choose another folder") from None
    return folder / source.name
