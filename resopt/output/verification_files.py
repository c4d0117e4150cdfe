"""Writing the folder of a verification: the page, the tables of differences, the dataset and the status."""

import itertools
import json
import tempfile
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from resopt.core.errors import InputError
from resopt.output.file_formats import write_attributes, write_netcdf, write_table
from resopt.report import render_report
from resopt.results import tabulate_field_differences, tabulate_limit_violations, tabulate_well_differences

_STATUS_FILE = "verification.json"
"""The file that holds a verification's status, and marks the folder as a verification's."""


def _archive_folder(folder: Path) -> None:
    """Rename a folder to the first unused name `<folder>-previous-N` beside it."""
    folder = folder.resolve()
    candidates = (folder.with_name(f"{folder.name}-previous-{number}") for number in itertools.count(1))
    folder.rename(next(path for path in candidates if not path.exists()))


def prepare_comparison_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Create a fresh folder for a verification, whose status is "failed" until `write_comparison` replaces that.

    An earlier verification in the folder moves aside, to `<folder>-previous-N`.

    Raises:
        InputError: The folder cannot be written to, or holds one of `inputs` or anything but a verification.
    """
    try:
        if folder.exists() and any(folder.iterdir()):
            holds_input = any(folder.resolve() in path.resolve().parents for path in inputs)
            if holds_input or not (folder / _STATUS_FILE).exists():
                raise InputError(f"{folder}: holds other files than a verification; choose another folder")
            _archive_folder(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _STATUS_FILE).write_text(json.dumps({"status": "failed", "message": "the replay did not finish"}))
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}); choose another folder") from None


def write_comparison(comparison: xr.Dataset, folder: Path) -> None:
    """Write a verification's page, tables and dataset. Each file appears whole or not at all, and the status last.

    Raises:
        InputError: The folder cannot be written to.
    """
    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch_name:
            scratch = Path(scratch_name)
            (scratch / "verification.html").write_text(render_report(comparison), encoding="utf-8")
            write_table(tabulate_field_differences(comparison), scratch / "field.csv")
            write_table(tabulate_well_differences(comparison), scratch / "wells.csv")
            write_table(tabulate_limit_violations(comparison), scratch / "limits.csv")
            write_netcdf(comparison, scratch / "verification.nc")
            write_attributes(comparison, scratch / _STATUS_FILE)
            for path in sorted(scratch.iterdir(), key=lambda path: path.name == _STATUS_FILE):
                path.replace(folder / path.name)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}); choose another folder") from None
