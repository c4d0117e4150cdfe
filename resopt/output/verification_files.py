"""The files of a verification."""

import itertools
import json
import tempfile
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from resopt.core.errors import InputError
from resopt.output.result_files import write_json, write_netcdf, write_table
from resopt.results import field_rows, limit_rows, well_rows

_MARKER = "verification.json"


def prepare_comparison_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Make an empty folder. An earlier verification there moves aside, and any other content is an error."""
    try:
        if folder.exists() and any(folder.iterdir()):
            holds_input = any(folder.resolve() in path.resolve().parents for path in inputs)
            if holds_input or not (folder / _MARKER).exists():
                raise InputError(f"{folder}: holds other files than a verification; choose another folder")
            names = (folder.resolve().with_name(f"{folder.resolve().name}-previous-{n}") for n in itertools.count(1))
            folder.resolve().rename(next(name for name in names if not name.exists()))
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARKER).write_text(json.dumps({"status": "failed", "message": "the replay did not finish"}))
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}); choose another folder") from None


def write_comparison(comparison: xr.Dataset, folder: Path) -> None:
    """Write the page, the tables and the dataset. Each file appears whole or not at all, and the verdict last."""
    from resopt.report.figures import render  # Matplotlib is slow to import.

    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
            scratch = Path(name)
            (scratch / "verification.html").write_text(render(comparison), encoding="utf-8")
            for table, rows in (("field", field_rows), ("wells", well_rows), ("limits", limit_rows)):
                write_table(rows(comparison), scratch / f"{table}.csv")
            write_netcdf(comparison, scratch / "verification.nc")
            write_json(comparison, scratch / _MARKER)
            for path in sorted(scratch.iterdir(), key=lambda path: path.name == _MARKER):
                path.replace(folder / path.name)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}); choose another folder") from None
