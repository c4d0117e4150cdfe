"""A result's summary vectors, as a CSV file and in Eclipse's binary format."""

import csv
import datetime
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

MNEMONICS = {
    "FOPR": "field_oil_rate",
    "FWPR": "field_water_rate",
    "FLPR": "field_liquid_rate",
    "FWIR": "field_injection_rate",
    "FOPT": "field_oil_total",
    "FWPT": "field_water_total",
    "FWIT": "field_injection_total",
    "FPR": "field_pressure",
    "WOPR": "oil_rate",
    "WWPR": "water_rate",
    "WLPR": "liquid_rate",
    "WWIR": "injection_rate",
    "WBHP": "bhp",
    "WWCT": "water_cut",
    "WOPT": "oil_total",
    "WWPT": "water_total",
    "WWIT": "injection_total",
    "WTHP": "thp",
    "FAQT": "aquifer_total",
}
_UNITS = {"d": "DAYS", "m3": "SM3", "m3/d": "SM3/DAY", "bar": "BARSA", "stb": "STB", "stb/d": "STB/DAY", "psi": "PSIA"}
_NO_WELL = ":+:+:+:+"
_LONGEST_NAME = 99
"""The format's limit, in bytes."""


class _Vector(NamedTuple):
    mnemonic: str
    well: str | None
    unit: str
    values: NDArray


def _whole_run(result: xr.Dataset, name: str) -> NDArray:
    """A variable from the deck's start. A study that starts later counts its time and volumes from then."""
    values = result[name].values
    if f"history_{name}" not in result.variables:
        return values
    history = result[f"history_{name}"].values
    return np.concatenate([history, values + (history[-1] if name == "time" or name.endswith("_total") else 0)])


def _vectors(result: xr.Dataset) -> list[_Vector]:
    vectors = []
    for mnemonic, name in ({"TIME": "time"} | MNEMONICS).items():
        if name in result.variables:
            values, unit = _whole_run(result, name), _UNITS.get(result[name].attrs["units"], "")
            wells = result["well"].values.tolist() if "well" in result[name].dims else [None]
            columns = values.reshape(len(values), -1).T
            vectors += [_Vector(mnemonic, well, unit, column) for well, column in zip(wells, columns, strict=True)]
    return vectors


def write_csv(result: xr.Dataset, path: Path) -> None:
    """A header row, then a row for each step."""
    vectors = _vectors(result)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(v.mnemonic if v.well is None else f"{v.mnemonic}:{v.well}" for v in vectors)
        writer.writerows([f"{value:.10g}" for value in row] for row in np.column_stack([v.values for v in vectors]))


def _encoded(text: str) -> bytes:
    """Return a name in UTF-8, as OPM Flow writes it. One that is too long ends in a digest, so it stays distinct."""
    if len(whole := text.encode()) <= _LONGEST_NAME:
        return whole
    ending = f"~{zlib.crc32(whole):08x}".encode()
    return whole[: _LONGEST_NAME - len(ending)].decode(errors="ignore").encode() + ending


def _words(texts: list[str]) -> NDArray:
    encoded = [_encoded(text) for text in texts]
    width = max(8, *map(len, encoded))
    return np.array([text.ljust(width) for text in encoded], f"S{width}")


def write_binary(result: xr.Dataset, specification: Path, data: Path) -> None:
    """An SMSPEC file and its UNSMRY file."""
    import resfo

    vectors, start = _vectors(result), datetime.datetime.fromisoformat(result.attrs["start_date"])
    if "history_time" in result.coords:
        start -= datetime.timedelta(seconds=round(float(result["history_time"][-1]) * 86400))
    names = _words([vector.well or _NO_WELL for vector in vectors])
    clock = [start.day, start.month, start.year, start.hour, start.minute, start.second * 10**6 + start.microsecond]
    header = {
        "INTEHEAD": np.array([2 if result.attrs["unit_system"] == "field" else 1, 100], np.int32),
        "RESTART": _words([""] * 9),
        "DIMENS": np.array([len(vectors), *(result.sizes[axis] for axis in "ijk"), 0, -1], np.int32),
        "KEYWORDS": _words([vector.mnemonic for vector in vectors]),
        "WGNAMES" if names.itemsize == 8 else "NAMES": names,
        "NUMS": np.zeros(len(vectors), np.int32),
        "UNITS": _words([vector.unit for vector in vectors]),
        "STARTDAT": np.array(clock, np.int32),
    }
    resfo.write(specification, [(key.ljust(8), values) for key, values in header.items()])
    records = []
    for step, row in enumerate(np.column_stack([vector.values for vector in vectors]).astype(np.float32)):
        records += [("SEQHDR  ", np.int32([step + 1])), ("MINISTEP", np.int32([step])), ("PARAMS  ", row)]  # type: ignore[arg-type]
    resfo.write(data, records)
