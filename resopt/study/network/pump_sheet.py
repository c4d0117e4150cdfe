"""Reading a vendor's CSV sheet of one centrifugal stage: its head, and its efficiency or power, against the rate."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from resopt.core.csv_tables import CsvRow, read_table
from resopt.core.errors import InputError
from resopt.core.units import FRACTION, LENGTH, LOCAL_RATE, POWER, Dimension
from resopt.schema import InputContext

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
"""By column, the other titles under which vendors' sheets give it."""
_UNUSED_TITLES = ("NPSH", "NPSHr", "NPSH required", "point", "comment", "comments")
"""Columns that are common in such sheets, and are ignored without a warning."""
_PER_STAGES = re.compile(r"(?i)\s*(?:/|\bper\b)\s*(\d*)\s*(?:stages?|stgs?)\.?\s*$")
"""The end of a unit like "ft/stage" or "hp per 100 stages". The group is the number of stages, if there is one."""
_UNIT_LETTER = re.compile(r"[a-df-zA-DF-Z]")
"""A letter that shows that a value has a unit. An "e" may be that of an exponent."""
_KILOWATTS_PER_RATE_AND_HEAD = 1000 * 9.80665 / 86400 / 1000
"""The hydraulic power of 1 m3/d at 1 m of head. Vendors state a pump's power for fresh water."""
_MIN_DEGREE = 2
_MAX_DEGREE = 5
"""The range of a fitted polynomial's degree. A higher one would follow the errors of points read off a chart."""
_MIN_POINTS = _MIN_DEGREE + 1
_GOOD_MISFIT = 0.005
"""The largest misfit, as a share of the highest value, at which a polynomial's degree is high enough."""
_MAX_MISFIT = 0.04
"""The misfit, as a share of the highest value, beyond which a point is taken to be a mistake."""
_MIN_BEST_EFFICIENCY = 0.05
"""No stage has a lower best efficiency, so a sheet that gives one has a wrong unit or column."""
_EFFICIENCY_MISMATCH = 0.03
"""An efficiency and a power that are both read off a chart agree to about this."""


class StageCurves(NamedTuple):
    """The fitted curves of one centrifugal stage, as polynomials in rising powers of the rate in m3/d."""

    head: NDArray
    """The head in metres."""
    efficiency: NDArray | None
    """The efficiency as a fraction, or None if the sheet has neither an efficiency nor a power."""
    rates: tuple[float, float]
    """The lowest and the highest rate among the sheet's points, in m3/d."""


def _read_column(context: InputContext, rows: list[CsvRow], name: str, dimension: Dimension) -> NDArray:
    """Return a column's values for a single stage in internal units, with NaN for an empty cell."""
    values = np.full(len(rows), np.nan)
    for index, row in enumerate(rows):
        if name in row.cells:
            text = row.cells[name]
            per_stages = _PER_STAGES.search(text)
            stages = int(per_stages[1] or 1) if per_stages else 1
            value = replace(context, label=row.place).convert(name, _PER_STAGES.sub("", text), dimension)
            values[index] = value / max(stages, 1)
    return values


def _fit_polynomial(rows: list[CsvRow], rates: NDArray, values: NDArray, name: str) -> NDArray:
    """Return the coefficients of the polynomial of lowest degree that follows a column's values, skipping NaN.

    Raises `InputError`, which names the row, if a point lies far off even the polynomial of the highest degree.
    """
    given = np.flatnonzero(np.isfinite(values))
    for degree in range(_MIN_DEGREE, min(_MAX_DEGREE, len(given) - 1) + 1):
        curve = Polynomial.fit(rates[given], values[given], degree)
        misfits = np.abs(curve(rates[given]) - values[given]) / values[given].max()
        if misfits.max() < _GOOD_MISFIT:
            break
    if misfits.max() > _MAX_MISFIT:
        worst = rows[given[misfits.argmax()]]
        raise InputError(f"{worst.place}: the {name} lies {misfits.max():.0%} off a smooth curve; correct it")
    return curve.convert().coef


def _is_plausible(efficiency: NDArray) -> bool:
    """Return whether there are enough efficiencies to fit, all from 0 to 1, with a believable best one."""
    given = efficiency[~np.isnan(efficiency)]
    return len(given) >= _MIN_POINTS and given.min() >= 0 and _MIN_BEST_EFFICIENCY < given.max() <= 1


def _compute_efficiency_from_power(
    context: InputContext, path: Path, rows: list[CsvRow], hydraulic_power: NDArray
) -> NDArray:
    """Return the efficiency at each point: the stage's hydraulic power in kW over the sheet's shaft power."""
    powers = [row.cells["power"] for row in rows if "power" in row.cells]
    if not all(_UNIT_LETTER.search(_PER_STAGES.sub("", text)) for text in powers):
        raise InputError(f'{path}: the column "power" has no unit; title it "power (hp)" or "power (kW)"')
    power = _read_column(context, rows, "power", POWER)
    # At shut-off the efficiency is zero, but stays NaN if the cell is empty.
    efficiency = np.where(hydraulic_power > 0, hydraulic_power / np.maximum(power, 1e-12), 0 * power)
    if not _is_plausible(efficiency):
        raise InputError(
            f'{path}: the column "power" gives a best efficiency of {np.nanmax(efficiency):.1%}; give the power of '
            "one stage in fresh water at three or more points, and check its unit"
        )
    return efficiency


def _read_efficiency(context: InputContext, path: Path, rows: list[CsvRow], hydraulic_power: NDArray) -> NDArray | None:
    """Return the efficiency at each point from its own column, or else from the power; None if there is neither.

    If the sheet has both columns and they disagree, the efficiency is used, with a warning.
    """
    columns = {name for row in rows for name in row.cells}
    if "efficiency" not in columns:
        return _compute_efficiency_from_power(context, path, rows, hydraulic_power) if "power" in columns else None
    efficiency = _read_column(context, rows, "efficiency", FRACTION)
    if np.nanmax(efficiency) > 1:
        efficiency /= 100
    if not _is_plausible(efficiency):
        raise context.error(f"{path} needs an efficiency from 0 to 100 % at three or more points; correct the column")
    if "power" in columns:
        try:
            mismatch = np.abs(_compute_efficiency_from_power(context, path, rows, hydraulic_power) - efficiency)
        except InputError:
            mismatch = np.ones(1)
        if (mismatch > _EFFICIENCY_MISMATCH).any():
            warnings.warn(f'{path}: the column "power" does not agree with the efficiency, which is used', stacklevel=1)
    return efficiency


def read_pump_sheet(context: InputContext, path: Path, *, has_efficiency: bool) -> StageCurves:
    """Read the points of one centrifugal stage from a CSV file, and fit polynomials to its head and its efficiency.

    Args:
        context: The pump's place in the study, for errors and the units of bare numbers.
        path: The CSV file.
        has_efficiency: Whether the study states the pump's efficiency. If not, and the sheet has no efficiency or power
            either, then a column that is not understood is an error, since it may have been meant as one.
    """
    rows = read_table(
        path,
        _OTHER_TITLES,
        ("rate", "head"),
        other_titles=_OTHER_TITLES,
        unused=_UNUSED_TITLES,
        expected=() if has_efficiency else ("efficiency", "power"),
    )
    rates = _read_column(context, rows, "rate", LOCAL_RATE)
    heads = _read_column(context, rows, "head", LENGTH)
    for index, row in enumerate(rows):
        if rates[index] in rates[:index] or min(rates[index], heads[index]) < 0:
            raise InputError(f"{row.place}: repeats a rate, or has a value below zero; correct the row, or remove it")
    if len(rows) < _MIN_POINTS or not heads.any():
        raise context.error(f"{path} has too few points with a head; give at least three")
    head_curve = _fit_polynomial(rows, rates, heads, "head")
    efficiency = _read_efficiency(context, path, rows, _KILOWATTS_PER_RATE_AND_HEAD * rates * heads)
    efficiency_curve = None if efficiency is None else _fit_polynomial(rows, rates, efficiency, "efficiency")
    return StageCurves(head_curve, efficiency_curve, (float(rates.min()), float(rates.max())))
