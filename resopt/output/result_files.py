"""The files of a result."""

import csv
import io
import itertools
import json
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from resopt.core.errors import InputError
from resopt.results import (
    PLANT_TABLES,
    TABLES,
    case_of,
    case_rows,
    change_rows,
    mean_of,
    plant_rows,
    realisation_rows,
    rows_along,
    write_binary,
    write_csv,
)

Draw = Callable[[xr.Dataset], Callable[[], str]]
"""Starts on a result's report, and returns a function that waits for it."""

VERIFICATION = "verification"
"""The folder within a result's in which its plan is verified."""

_WORTH_PACKING = 2**24

_BINARY = ("SUMMARY.SMSPEC", "SUMMARY.UNSMRY")

_FILES = (
    "summary.csv",
    *_BINARY,
    "result.nc",
    "SCHEDULE.INC",
    "realisations.csv",
    "cases.csv",
    "cases",
    *TABLES,
    "changes.csv",
    *PLANT_TABLES,
    "VFPPROD.INC",
    "report.html",
    VERIFICATION,
    "result.json",
)


def prepare_folder(folder: Path, inputs: Iterable[Path] = ()) -> None:
    """Make sure that a result can be written there without harm to any other file."""
    try:
        present = [folder / name for name in _FILES if (folder / name).exists()]
        for path in inputs:
            places = [path, *path.absolute().parents] if path.exists() else []
            if any(place.samefile(output) for place in places for output in present):
                raise InputError(f"{path}: is an input, and the results would replace it; choose another output folder")
        if present and not _holds_result(folder):
            raise InputError(
                f"{present[0]}: is not from resopt, and the results would replace it; choose another output folder"
            )
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}); choose another output folder") from None


def _holds_result(folder: Path) -> bool:
    try:
        return "resopt_version" in json.loads((folder / "result.json").read_bytes())
    except (OSError, ValueError, TypeError):
        return False


def draw_here(result: xr.Dataset) -> Callable[[], str]:
    """The plain way to `Draw`."""
    from resopt.report.figures import render  # Matplotlib is slow to import.

    return lambda: render(result)


def write_table(rows: list[list], path: Path) -> None:
    """Write rows of texts and numbers as a CSV file."""

    def cell(value: object) -> object:
        if isinstance(value, float):
            return f"{value:.10g}" if np.isfinite(value) else ""
        # A spreadsheet would take it for a formula.
        return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value

    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(cell, row) for row in rows)


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Write a whole dataset, with its large variables compressed."""
    packed = {
        name: {"zlib": True, "complevel": 1}
        for name, values in result.data_vars.items()
        if values.nbytes > _WORTH_PACKING
    }
    # HDF5 does not recover from a disk that fills up under it.
    result.to_netcdf(image := io.BytesIO(), engine="h5netcdf", encoding=packed)
    path.write_bytes(image.getbuffer())


def write_json(result: xr.Dataset, path: Path) -> None:
    """Write a dataset's attributes, with null for a number that is not finite."""

    def plain(value: object) -> object:
        value = value.item() if isinstance(value, np.generic) else value
        return None if isinstance(value, float) and not np.isfinite(value) else value

    figures = {key: plain(value) for key, value in result.attrs.items()}
    path.write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")


def _write_plan(result: xr.Dataset, folder: Path) -> None:
    if "time" in result.coords:
        write_csv(mean_of(result), folder / "summary.csv")
        if "realisation" in result.coords:
            write_table(realisation_rows(result), folder / "realisations.csv")
        if "schedule" in result and result["schedule"].item():
            (folder / "SCHEDULE.INC").write_text(str(result["schedule"].item()), encoding="utf-8")


def _write_all(result: xr.Dataset, folder: Path, draw: Draw) -> None:
    page = draw(result)
    if "case" in result.dims:
        write_table(case_rows(result), folder / "cases.csv")
        for number in result["case"].values:
            (own := folder / "cases" / str(number)).mkdir(parents=True)
            _write_plan(case_of(result, number), own)
    elif "plant" in result.dims:
        for name, along in PLANT_TABLES.items():
            write_table(plant_rows(result, along), folder / name)
    elif "element" in result.dims:
        for name, axis in TABLES.items():
            write_table(rows_along(result, axis), folder / name)
        if "setting" in result.dims:
            write_table(change_rows(result), folder / "changes.csv")
        if "lift_tables" in result:
            (folder / "VFPPROD.INC").write_text(str(result["lift_tables"].item()), encoding="utf-8")
    else:
        _write_plan(result, folder)
        if "time" in result.coords and "i" in result.dims:
            write_binary(mean_of(result), *(folder / name for name in _BINARY))
    write_netcdf(result, folder / "result.nc")
    (folder / "report.html").write_text(page(), encoding="utf-8")
    write_json(result, folder / "result.json")


def write_result(result: xr.Dataset, folder: Path, draw: Draw) -> None:
    """See `save_result`."""
    prepare_folder(folder)
    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
            _write_all(result, Path(scratch), draw)
            if earlier := [name for name in _FILES if (folder / name).exists()]:
                archive = next(path for n in itertools.count(1) if not (path := folder / f"previous-{n}").exists())
                archive.mkdir()
                for name in earlier:
                    (folder / name).replace(archive / name)
            for name in _FILES:
                if (Path(scratch) / name).exists():
                    (Path(scratch) / name).replace(folder / name)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written to ({error.strerror or error}); free space, or choose another folder"
        ) from None
