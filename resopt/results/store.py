"""The files of a result."""

import os
from pathlib import Path

import xarray as xr

from resopt.core.errors import InputError
from resopt.results.variables import FORMAT_VERSION


def result_file(path: Path) -> Path:
    """`result.nc`, given it or its folder."""
    return path / "result.nc" if path.is_dir() else path


def read_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read `result.nc`, given it or its folder."""
    path = result_file(Path(path))
    try:
        result = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError):
        raise InputError(f"{path}: is missing or is not a resopt result; check the path") from None
    if (version := result.attrs.get("format_version")) != FORMAT_VERSION:
        raise InputError(f"{path}: has format {version}, but this resopt reads format {FORMAT_VERSION}; upgrade resopt")
    return result
