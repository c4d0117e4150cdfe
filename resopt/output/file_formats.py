"""Writing tables as CSV, datasets as netCDF and attributes as JSON."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import xarray as xr

from resopt.results import Table

_MIN_BYTES_TO_COMPRESS = 2**24
"""Only larger variables are compressed, since compression takes time and saves little space on small ones."""
_FORMULA_STARTS = ("=", "+", "-", "@")
"""The first characters that make a spreadsheet take a text for a formula."""


def _format_csv_cell(value: object) -> object:
    """Return a value as a CSV cell: a float to ten digits or empty if not finite, and a text that is no formula."""
    if isinstance(value, float):
        return f"{value:.10g}" if np.isfinite(value) else ""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def write_table(rows: Table, path: Path) -> None:
    """Write rows of texts and numbers as a CSV file in UTF-8."""
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(_format_csv_cell, row) for row in rows)


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Write a whole dataset as a netCDF file, with its large variables compressed."""
    encoding = {
        name: {"zlib": True, "complevel": 1}
        for name, values in result.data_vars.items()
        if values.nbytes > _MIN_BYTES_TO_COMPRESS
    }
    # The file is built in memory, because HDF5 does not recover from a disk that fills up under it.
    buffer = io.BytesIO()
    result.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)
    path.write_bytes(buffer.getbuffer())


def _convert_to_json(value: object) -> object:
    """Return an attribute as a value that JSON can hold: a plain Python value, or None for NaN and infinity."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value


def write_attributes(result: xr.Dataset, path: Path) -> None:
    """Write a dataset's attributes as a JSON file, with null for a number that is not finite."""
    attributes = {key: _convert_to_json(value) for key, value in result.attrs.items()}
    path.write_text(json.dumps(attributes, indent=2) + "\n", encoding="utf-8")
