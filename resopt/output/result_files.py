"""Writing the folder of a result: the dataset, the report, and the tables and schedule of the result's kind."""

import itertools
import json
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import xarray as xr

from resopt.core.errors import InputError
from resopt.output.file_formats import write_attributes, write_netcdf, write_table
from resopt.report import render_report
from resopt.results import (
    ResultKind,
    average_realisations,
    is_ensemble,
    is_multi_start,
    result_kind,
    select_sweep_case,
    tabulate_cases,
    tabulate_network,
    tabulate_plants,
    tabulate_realisations,
    tabulate_setting_changes,
    tabulate_starts,
    write_binary_summary,
    write_csv_summary,
)

StartReport = Callable[[xr.Dataset], Callable[[], str]]
"""A function that starts to render a result's report, and returns a function that waits for the page's HTML."""

VERIFICATION_FOLDER = "verification"
"""The subfolder of a result's folder in which the result's plan is verified."""

_NETWORK_TABLE_AXES = {"wells.csv": "well", "nodes.csv": "node", "elements.csv": "element"}
"""The dimension that gives the rows of each CSV file of a network result."""
_PLANT_TABLE_AXES = {
    "costs.csv": None,
    "loading.csv": "plant",
    "transfers.csv": "pipeline",
    "machines.csv": "equipment",
}
"""The dimension, besides the month, that gives the rows of each CSV file of a plant result."""
_RESULT_FILES = (
    "summary.csv",
    "SUMMARY.SMSPEC",
    "SUMMARY.UNSMRY",
    "result.nc",
    "SCHEDULE.INC",
    "realisations.csv",
    "starts.csv",
    "cases.csv",
    "cases",
    *_NETWORK_TABLE_AXES,
    "changes.csv",
    *_PLANT_TABLE_AXES,
    "VFPPROD.INC",
    "report.html",
    VERIFICATION_FOLDER,
    "result.json",
)
"""Every file and subfolder that a result of any kind may have, in the order in which they are moved into place.

`result.json` comes last, so that its presence shows the others to be complete.
"""


def start_report_here(result: xr.Dataset) -> Callable[[], str]:
    """Return a function that renders a result's report in this process. This is the default `StartReport`."""
    return partial(render_report, result)


def _list_result_files(folder: Path) -> list[Path]:
    """Return the files and subfolders in a folder that saving a result would replace, such as result.nc."""
    return [folder / name for name in _RESULT_FILES if (folder / name).exists()]


def _holds_result(folder: Path) -> bool:
    """Return whether a folder has a `result.json` that resopt wrote."""
    try:
        return "resopt_version" in json.loads((folder / "result.json").read_bytes())
    except (OSError, ValueError, TypeError):
        return False


def prepare_result_folder(folder: Path, inputs: Iterable[Path] = ()) -> None:
    """Create a result's folder, and check that a result can be written there without harm to any other file.

    Raises:
        InputError: The folder cannot be written to, or the result would replace one of `inputs` or a file that resopt
            did not write.
    """
    try:
        in_the_way = _list_result_files(folder)
        for path in inputs:
            path_and_parents = [path, *path.absolute().parents] if path.exists() else []
            if any(place.samefile(output) for place in path_and_parents for output in in_the_way):
                raise InputError(f"{path}: is an input, and the results would replace it; choose another output folder")
        if in_the_way and not _holds_result(folder):
            raise InputError(
                f"{in_the_way[0]}: is not from resopt, and the results would replace it; choose another output folder"
            )
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}); choose another output folder") from None


def _write_summary_and_schedule(result: xr.Dataset, folder: Path) -> None:
    """Write a long-term result's `summary.csv`, and any `realisations.csv`, `starts.csv` and `SCHEDULE.INC`.

    A failed run has no report steps, and gets none of the files.
    """
    if "time" not in result.coords:
        return
    write_csv_summary(average_realisations(result), folder / "summary.csv")
    if is_ensemble(result):
        write_table(tabulate_realisations(result), folder / "realisations.csv")
    if is_multi_start(result):
        write_table(tabulate_starts(result), folder / "starts.csv")
    if "schedule" in result and result["schedule"].item():
        (folder / "SCHEDULE.INC").write_text(str(result["schedule"].item()), encoding="utf-8")


def _write_longterm_files(result: xr.Dataset, folder: Path) -> None:
    """Write a long-term result's tables and schedule, and its binary summary, which needs the grid's dimensions."""
    _write_summary_and_schedule(result, folder)
    if "time" in result.coords and "i" in result.dims:
        write_binary_summary(average_realisations(result), folder / "SUMMARY.SMSPEC", folder / "SUMMARY.UNSMRY")


def _write_sweep_files(sweep: xr.Dataset, folder: Path) -> None:
    """Write a sweep's `cases.csv`, and each case's tables and schedule in the subfolder `cases/N`."""
    write_table(tabulate_cases(sweep), folder / "cases.csv")
    for number in sweep["case"].values:
        case_folder = folder / "cases" / str(number)
        case_folder.mkdir(parents=True)
        _write_summary_and_schedule(select_sweep_case(sweep, number), case_folder)


def _write_plant_files(result: xr.Dataset, folder: Path) -> None:
    """Write a plant result's CSV tables of costs, loading, transfers and machines."""
    for name, axis in _PLANT_TABLE_AXES.items():
        write_table(tabulate_plants(result, axis), folder / name)


def _write_network_files(result: xr.Dataset, folder: Path) -> None:
    """Write a network result's CSV tables, a daily plan's changes, and any VFP tables that the study generated."""
    for name, axis in _NETWORK_TABLE_AXES.items():
        write_table(tabulate_network(result, axis), folder / name)
    if "setting" in result.dims:
        write_table(tabulate_setting_changes(result), folder / "changes.csv")
    if "lift_tables" in result:
        (folder / "VFPPROD.INC").write_text(str(result["lift_tables"].item()), encoding="utf-8")


_WRITERS: dict[ResultKind, Callable[[xr.Dataset, Path], None]] = {
    ResultKind.LONG_TERM: _write_longterm_files,
    ResultKind.SWEEP: _write_sweep_files,
    ResultKind.NETWORK: _write_network_files,
    ResultKind.PLANTS: _write_plant_files,
}
"""The function that writes the files peculiar to each kind of result. A verification has a folder of its own."""


def _write_all_files(result: xr.Dataset, folder: Path, start_report: StartReport) -> None:
    """Write every file of a result into an empty folder, while the report is being rendered."""
    wait_for_page = start_report(result)
    _WRITERS[result_kind(result)](result, folder)
    write_netcdf(result, folder / "result.nc")
    (folder / "report.html").write_text(wait_for_page(), encoding="utf-8")
    write_attributes(result, folder / "result.json")


def _archive_earlier_result(folder: Path) -> None:
    """Move the files of any earlier result in a folder into the first unused subfolder `previous-N`."""
    earlier_files = _list_result_files(folder)
    if not earlier_files:
        return
    candidates = (folder / f"previous-{number}" for number in itertools.count(1))
    archive = next(path for path in candidates if not path.exists())
    archive.mkdir()
    for path in earlier_files:
        path.replace(archive / path.name)


def write_result(result: xr.Dataset, folder: Path, start_report: StartReport = start_report_here) -> None:
    """Write a result's files into a folder, and move any earlier result there to `previous-N`.

    The files are first written into a scratch subfolder, so that each appears whole or not at all, and a failed write
    leaves the earlier result as it was.

    Raises:
        InputError: The dataset is a verification, the folder cannot be written to, or a file that resopt did not write
            would be replaced.
    """
    if result_kind(result) not in _WRITERS:
        raise InputError(f"{folder}: a verification cannot be saved as a result; give the folder to verify as out")
    prepare_result_folder(folder)
    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
            _write_all_files(result, Path(scratch), start_report)
            _archive_earlier_result(folder)
            for path in _list_result_files(Path(scratch)):
                path.replace(folder / path.name)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written to ({error.strerror or error}); free space, or choose another folder"
        ) from None
