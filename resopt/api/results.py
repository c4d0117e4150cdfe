"""Saving and loading results."""

import os
from pathlib import Path

import xarray as xr

from resopt.api.notebook import as_result
from resopt.output import draw_here, write_result
from resopt.results import read_result


def save_result(result: xr.Dataset, folder: str | os.PathLike[str]) -> None:
    """Write a result's files. Each appears whole or not at all, and an earlier result moves to `previous-N`."""
    write_result(result, Path(folder), draw_here)


def load_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read `result.nc`, given it or its folder."""
    return as_result(read_result(path))
