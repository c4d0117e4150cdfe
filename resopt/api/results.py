"""The public functions that save and load results."""

import os
from pathlib import Path

import xarray as xr

from resopt.api.notebook import as_result
from resopt.core.errors import InputError
from resopt.output import write_result
from resopt.results import read_result


def save_result(result: xr.Dataset, folder: str | os.PathLike[str]) -> None:
    """Write a result's files: `result.nc`, `result.json`, `report.html`, and the tables and schedule of its kind.

    Each file appears whole or not at all. An earlier result in the folder moves to the subfolder `previous-N`.

    Args:
        result: A dataset from `simulate`, `optimize` or `load_result`.
        folder: The folder, which is created if it does not exist.

    Raises:
        InputError: `result` is not such a dataset, the folder cannot be written to, or a file that resopt did not
            write would be replaced.
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(f"save_result needs a result, not {type(result).__name__}; get one from simulate or optimize")
    write_result(result, Path(folder))


def load_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result that `save_result` or a command has written, in this release or an earlier one.

    Args:
        path: The result's folder, or its netCDF file.

    Returns:
        The whole dataset, in memory and in the unit system that `attrs["unit_system"]` names.

    Raises:
        InputError: The file is missing, is not a result, or has the format of a later release.
    """
    return as_result(read_result(path))
