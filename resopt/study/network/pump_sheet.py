"""A vendor's sheet of one pump stage: its head, and its efficiency or its power, against the rate."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from resopt.core.csv_tables import Row, read_table
from resopt.core.errors import InputError
from resopt.core.units import FRACTION, LENGTH, LOCAL_RATE, POWER, Dimension
from resopt.schema import Place

_OTHER_TITLES = {
    "rate": (
        *("flow", "flow rate", "capacity", "Q", "liquid rate", "fluid rate", "pump rate", "intake rate", "discharge"),
        *("volume flow", "volumetric flow", "volumetric flow rate", "(bpd)", "(bfpd)", "(blpd)", "(gpm)", "(m3/d)"),
    ),
    "head": ("H", "stage head", "pump head", "total head", "TDH", "total dynamic head", "differential head", "lift"),
    "efficiency": ("eff", "effy", "eta", "η", "E", "pump efficiency", "pump eff", "pump only efficiency"),
    "power": (
        *("P", "P2", "shaft power", "brake power", "pump power", "stage power", "absorbed power", "motor load"),
        *("horsepower (hp)", "brake horsepower (hp)", "(hp)", "(bhp)", "(kW)"),
    ),
}
_UNUSED_TITLES = ("NPSH", "NPSHr", "NPSH required", "point", "comment", "comments")
_PER_STAGES = re.compile(r"(?i)\s*(?:/|\bper\b)\s*(\d*)\s*(?:stages?|stgs?)\.?\s*$")
_KILOWATTS_PER_DUTY = 1000 * 9.80665 / 86400 / 1000
"""The hydraulic power of 1 m3/d at 1 m of head. Vendors state a pump's power for fresh water."""
_MAX_DEGREE = 5
_GOOD_FIT = 0.005
_WORST_FIT = 0.04
"""The misfit at which a polynomial's degree is high enough, and that at which a point is wrong, beside the highest."""
_LEAST_BEST_EFFICIENCY = 0.05
_EFFICIENCY_MISMATCH = 0.03
"""An efficiency and a power that are both read off a chart agree to about this."""


class StageCurves(NamedTuple):
    """Polynomials in rising powers of the rate in m3/d, and the least and the greatest rate of their points."""

    head: NDArray
    """In metres."""
    efficiency: NDArray | None
    rates: tuple[float, float]


def _values(place: Place, rows: list[Row], name: str, dimension: Dimension) -> NDArray:
    """Return a column for one stage in internal units, with NaN for an empty cell."""
    values = np.full(len(rows), np.nan)
    for index, row in enumerate(rows):
        if name in row.cells:
            text = row.cells[name]
            stages = int(match[1] or 1) if (match := _PER_STAGES.search(text)) else 1
            value = replace(place, label=row.place).convert(name, _PER_STAGES.sub("", text), dimension)
            values[index] = value / max(stages, 1)
    return values


def _fitted(rows: list[Row], rates: NDArray, values: NDArray, name: str) -> NDArray:
    """Return the polynomial of least degree that follows the values that are given."""
    given = np.flatnonzero(np.isfinite(values))
    for degree in range(2, min(_MAX_DEGREE, len(given) - 1) + 1):
        curve = Polynomial.fit(rates[given], values[given], degree)
        misses = np.abs(curve(rates[given]) - values[given]) / values[given].max()
        if misses.max() < _GOOD_FIT:
            break
    if misses.max() > _WORST_FIT:
        worst = rows[given[misses.argmax()]]
        raise InputError(f"{worst.place}: the {name} lies {misses.max():.0%} off a smooth curve; correct it")
    return curve.convert().coef


def _is_plausible(efficiency: NDArray) -> bool:
    given = efficiency[~np.isnan(efficiency)]
    return len(given) >= 3 and given.min() >= 0 and _LEAST_BEST_EFFICIENCY < given.max() <= 1


def _efficiency_from_power(place: Place, path: Path, rows: list[Row], hydraulic_power: NDArray) -> NDArray:
    """Return the efficiency at each point, given the power in kW that the stage puts into the water."""
    if any(not re.search(r"[a-df-zA-DF-Z]", _PER_STAGES.sub("", row.cells.get("power", "kW"))) for row in rows):
        raise InputError(f'{path}: the column "power" has no unit; title it "power (hp)" or "power (kW)"')
    power = _values(place, rows, "power", POWER)
    efficiency = np.where(hydraulic_power > 0, hydraulic_power / np.maximum(power, 1e-12), 0 * power)
    if not _is_plausible(efficiency):
        raise InputError(
            f'{path}: the column "power" gives a best efficiency of {np.nanmax(efficiency):.1%}; give the power of '
            "one stage in fresh water at three or more points, and check its unit"
        )
    return efficiency


def _efficiency(place: Place, path: Path, rows: list[Row], hydraulic_power: NDArray) -> NDArray | None:
    """Return the efficiency at each point. Its own column comes first, and a column of power is held against it."""
    given = {name for row in rows for name in row.cells}
    if "efficiency" not in given:
        return _efficiency_from_power(place, path, rows, hydraulic_power) if "power" in given else None
    efficiency = _values(place, rows, "efficiency", FRACTION)
    if np.nanmax(efficiency) > 1:
        efficiency /= 100
    if not _is_plausible(efficiency):
        raise place.error(f"{path} needs an efficiency from 0 to 100 % at three or more points; correct the column")
    if "power" in given:
        try:
            mismatch = np.abs(_efficiency_from_power(place, path, rows, hydraulic_power) - efficiency)
        except InputError:
            mismatch = np.ones(1)
        if (mismatch > _EFFICIENCY_MISMATCH).any():
            warnings.warn(f'{path}: the column "power" does not agree with the efficiency, which is used', stacklevel=1)
    return efficiency


def read_pump_sheet(place: Place, path: Path, *, has_efficiency: bool) -> StageCurves:
    """Read and fit the points of one stage. `has_efficiency` tells whether the study states the pump's efficiency."""
    rows = read_table(
        path,
        _OTHER_TITLES,
        ("rate", "head"),
        other_titles=_OTHER_TITLES,
        unused=_UNUSED_TITLES,
        expected=() if has_efficiency else ("efficiency", "power"),
    )
    rates, heads = _values(place, rows, "rate", LOCAL_RATE), _values(place, rows, "head", LENGTH)
    for index, row in enumerate(rows):
        if rates[index] in rates[:index] or min(rates[index], heads[index]) < 0:
            raise InputError(f"{row.place}: repeats a rate, or has a value below zero; correct the row, or remove it")
    if len(rows) < 3 or not heads.any():
        raise place.error(f"{path} has too few points with a head; give at least three")
    head = _fitted(rows, rates, heads, "head")
    efficiency = _efficiency(place, path, rows, _KILOWATTS_PER_DUTY * rates * heads)
    curve = None if efficiency is None else _fitted(rows, rates, efficiency, "efficiency")
    return StageCurves(head, curve, (float(rates.min()), float(rates.max())))
