"""Writing a result's Eclipse summary vectors, such as FOPR and WBHP, as a CSV file and in Eclipse's binary format."""

import csv
import datetime
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resopt.core.units import SECONDS_PER_DAY

SUMMARY_MNEMONICS = {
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
"""The result variable that each of Eclipse's summary mnemonics stands for."""
GAS_MNEMONICS = {
    "FGPR": "field_gas_rate",
    "FGPT": "field_gas_total",
    "FGIR": "field_gas_injection_rate",
    "FGIT": "field_gas_injection_total",
    "FGOR": "field_gas_oil_ratio",
    "WGPR": "gas_rate",
    "WGPT": "gas_total",
    "WGIR": "gas_injection_rate",
    "WGIT": "gas_injection_total",
    "WGOR": "gas_oil_ratio",
}
"""The same for a reservoir with gas. Gas that only a surface network has is no part of the summary."""
_ECLIPSE_UNITS = {
    "d": "DAYS",
    "m3": "SM3",
    "m3/d": "SM3/DAY",
    "bar": "BARSA",
    "stb": "STB",
    "stb/d": "STB/DAY",
    "Mscf": "MSCF",
    "Mscf/d": "MSCF/DAY",
    "psi": "PSIA",
    "m3/m3": "SM3/SM3",
    "scf/stb": "MSCF/STB",
}
_SCF_PER_MSCF = 1000
_NO_WELL = ":+:+:+:+"
"""What the format has in place of a well's name for a vector of the field."""
_STANDARD_NAME_BYTES = 8
"""The width of the format's usual strings. Longer well names go under the keyword NAMES in place of WGNAMES."""
_MAX_NAME_BYTES = 99
"""The width of the format's longest strings."""
_UNIT_SYSTEM_CODES = {"metric": 1, "field": 2}
_ECLIPSE_100_CODE = 100
"""The code in INTEHEAD for the simulator whose conventions the files follow."""
_RESTART_NAME_WORDS = 9
"""The number of strings that name the run from which this one was restarted. They are blank here."""


class _SummaryVector(NamedTuple):
    """One time series of an Eclipse summary, such as the oil rate of one well."""

    mnemonic: str
    well: str | None
    """The well's name, or None for the time and for a vector of the field."""
    unit: str
    """The unit as Eclipse spells it."""
    values: NDArray
    """The value at each report step."""


def _prepend_history(result: xr.Dataset, name: str) -> NDArray:
    """Return a variable's values from the start of the deck, with those of any history before the study's own.

    A study that starts later counts its time and its cumulative volumes from then, so the history's last value is added
    to those.
    """
    values = result[name].values
    if f"history_{name}" not in result.variables:
        return values
    history = result[f"history_{name}"].values
    is_cumulative = name == "time" or name.endswith("_total")
    offset = history[-1] if is_cumulative else 0
    return np.concatenate([history, values + offset])


def _collect_vectors(result: xr.Dataset) -> list[_SummaryVector]:
    """Return every summary vector that a result holds, with TIME first."""
    vectors = []
    gas_mnemonics = GAS_MNEMONICS if "field_gas_total" in result else {}
    for mnemonic, name in ({"TIME": "time"} | SUMMARY_MNEMONICS | gas_mnemonics).items():
        if name not in result.variables:
            continue
        values = _prepend_history(result, name)
        unit = _ECLIPSE_UNITS.get(result[name].attrs["units"], "")
        if unit == "MSCF/STB":
            values = values / _SCF_PER_MSCF
        wells = result["well"].values.tolist() if "well" in result[name].dims else [None]
        columns = values.reshape(len(values), -1).T
        vectors += [_SummaryVector(mnemonic, well, unit, column) for well, column in zip(wells, columns, strict=True)]
    return vectors


def write_csv_summary(result: xr.Dataset, path: Path) -> None:
    """Write a result's summary vectors as CSV, with titles like "WOPR:P1" and a row for each report step."""
    vectors = _collect_vectors(result)
    header = [vector.mnemonic if vector.well is None else f"{vector.mnemonic}:{vector.well}" for vector in vectors]
    rows = np.column_stack([vector.values for vector in vectors])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows([f"{value:.10g}" for value in row] for row in rows)


def _encode_name(name: str) -> bytes:
    """Return a name in UTF-8, as OPM Flow writes it. A name that is too long ends in a checksum, to stay distinct."""
    encoded = name.encode()
    if len(encoded) <= _MAX_NAME_BYTES:
        return encoded
    ending = f"~{zlib.crc32(encoded):08x}".encode()
    # Decoding drops a character that the cut has split.
    return encoded[: _MAX_NAME_BYTES - len(ending)].decode(errors="ignore").encode() + ending


def _make_string_array(names: list[str]) -> NDArray:
    """Return names as the format's array of strings, padded with spaces to one width of at least eight bytes."""
    encoded = [_encode_name(name) for name in names]
    width = max(_STANDARD_NAME_BYTES, *map(len, encoded))
    return np.array([name.ljust(width) for name in encoded], f"S{width}")


def _make_start_date(result: xr.Dataset) -> NDArray:
    """Return the STARTDAT record: the day, month, year, hour, minute and microsecond at which the deck starts."""
    start = datetime.datetime.fromisoformat(result.attrs["start_date"])
    if "history_time" in result.coords:
        start -= datetime.timedelta(seconds=round(float(result["history_time"][-1]) * SECONDS_PER_DAY))
    microseconds = start.second * 10**6 + start.microsecond
    return np.array([start.day, start.month, start.year, start.hour, start.minute, microseconds], np.int32)


def write_binary_summary(result: xr.Dataset, smspec_path: Path, unsmry_path: Path) -> None:
    """Write a result's summary vectors in Eclipse's binary format: an SMSPEC index and a UNSMRY file of values."""
    import resfo

    vectors = _collect_vectors(result)
    well_names = _make_string_array([vector.well or _NO_WELL for vector in vectors])
    names_keyword = "WGNAMES" if well_names.itemsize == _STANDARD_NAME_BYTES else "NAMES"
    specification = {
        "INTEHEAD": np.array([_UNIT_SYSTEM_CODES[result.attrs["unit_system"]], _ECLIPSE_100_CODE], np.int32),
        "RESTART": _make_string_array([""] * _RESTART_NAME_WORDS),
        "DIMENS": np.array([len(vectors), *(result.sizes[axis] for axis in "ijk"), 0, -1], np.int32),
        "KEYWORDS": _make_string_array([vector.mnemonic for vector in vectors]),
        names_keyword: well_names,
        "NUMS": np.zeros(len(vectors), np.int32),
        "UNITS": _make_string_array([vector.unit for vector in vectors]),
        "STARTDAT": _make_start_date(result),
    }
    resfo.write(smspec_path, [(key.ljust(_STANDARD_NAME_BYTES), values) for key, values in specification.items()])

    records: list[tuple[str, Any]] = []
    for step, row in enumerate(np.column_stack([vector.values for vector in vectors]).astype(np.float32)):
        records.append(("SEQHDR  ", np.array([step + 1], np.int32)))
        records.append(("MINISTEP", np.array([step], np.int32)))
        records.append(("PARAMS  ", row))
    resfo.write(unsmry_path, records)
