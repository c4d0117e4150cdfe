"""Finding and reading the netCDF file of a stored result. `resopt.output` writes that file."""

import os
from pathlib import Path

import xarray as xr

from resopt.core.errors import InputError
from resopt.results.variables import FORMAT_VERSION


def locate_result_file(path: Path) -> Path:
    """Return the path of a result's netCDF file, given either that file or the folder that holds `result.nc`."""
    return path / "result.nc" if path.is_dir() else path


def read_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a stored result into memory, given either its netCDF file or the folder that holds `result.nc`.

    Raises:
        InputError: The file is missing, is not a result, or has a format that this release does not read.
    """
    path = locate_result_file(Path(path))
    try:
        result = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError):
        raise InputError(f"{path}: is missing or is not a resopt result; check the path") from None
    version = result.attrs.get("format_version")
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: has format {version}, but this resopt reads format {FORMAT_VERSION}; upgrade resopt")
    return result
