"""CSV tables of a well's performance or a pipe's pressure drop, with a row for each point of a rectangular grid.

Both are converted to the five-axis lift table that the network solver interpolates.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from resopt.core.csv_tables import CsvRow, read_table
from resopt.core.errors import InputError, suggest_name
from resopt.core.units import FRACTION, GAS_RATE, GAS_RATIO, PRESSURE, RATE, Dimension
from resopt.schema import InputContext

PHASE_WEIGHTS = {"O": (1, 0, 0), "W": (0, 1, 0), "L": (1, 1, 0), "G": (0, 0, 1), "-": (0, 0, 0)}
"""The weights of oil, water and gas in a rate of oil (O), water (W), liquid (L), gas (G) or nothing (-)."""
_RATE_COLUMNS = {"oil_rate": RATE, "water_rate": RATE, "gas_rate": GAS_RATE, "lift_gas_rate": GAS_RATE}
_WELL_COLUMNS = _RATE_COLUMNS | {"wellhead_pressure": PRESSURE}
_PIPE_COLUMNS = _RATE_COLUMNS | {
    "liquid_rate": RATE,
    "water_cut": FRACTION,
    "gas_oil_ratio": GAS_RATIO,
    "outlet_pressure": PRESSURE,
    "inlet_pressure": PRESSURE,
    "pressure_drop": PRESSURE,
}
_AXIS_COLUMNS = (
    ("oil_rate", "liquid_rate"),
    ("outlet_pressure",),
    ("water_rate", "water_cut"),
    ("gas_rate", "gas_oil_ratio"),
    ("lift_gas_rate",),
)
"""For each of a lift table's five axes, the columns of a pipe's table that may stand for the axis."""
_MEASURED_PHASES = {
    "oil_rate": "O",
    "liquid_rate": "L",
    "water_rate": "W-",
    "water_cut": "WL",
    "gas_rate": "G-",
    "gas_oil_ratio": "GO",
}
"""The letters in `PHASE_WEIGHTS` of a column on the rate axis, or of the numerator and denominator of a fraction."""
_SUPPLY_PRESSURE = 300.0
"""The shut-in pressure, in bar, of the fictitious supply behind a tabulated well. It cancels out of the well's rate."""
_SUPPLY_OPEN_FLOW_RATIO = 3
"""That supply's open flow, as a multiple of the greatest tabulated rate, which keeps its pressure well above zero."""
_ALL_OUTLET_PRESSURES = np.array([0.0, 2000.0])
"""The pressure axis, in bar, of a pipe whose pressure drop does not depend on the outlet pressure."""
_SINGLE_PRESSURE_SPREAD = [0.9995, 1.0005]
"""The factors that turn a table's only outlet pressure into the two values that interpolation needs."""
_CURVE_TOLERANCES = (5e-4, 1e-2)
"""The relative errors allowed in a well's composition curve. The second smooths rounded rates if the first fails."""
_MIN_ERROR_SCALE = 0.05
"""An error in that curve is relative to at least this share of the greatest rate, so that low rates add no points."""
_MIN_OIL_FRACTION = 1e-6
"""A floor on the oil's share of the liquid, which keeps the liquid rate finite at a water cut of one."""
_ROUNDING = 1e-9
"""A margin for floating-point rounding, far below the precision of any table."""


class ElementLiftTable(NamedTuple):
    """The lift table of one network element, on its own axes and in internal units."""

    axes: list[NDArray]
    """The values along the five axes: rate, outlet pressure or THP, water fraction, gas fraction and lift quantity."""
    bhp: NDArray
    """The pressure in bar on those axes: the inlet pressure or, for a well's tubing, the BHP."""
    phase_weights: NDArray
    """The weights of oil, water and gas, shape (5, 3): in the rate, then each fraction's numerator and denominator."""
    is_injection: bool
    """Whether the table is a VFPINJ table, in which the flow is from the THP to the BHP."""
    lift_kind: str
    """The lift quantity as VFPPROD names it, like "GRAT"; "" if it is defaulted; "none" for a CSV table without one."""

    @property
    def lift_values(self) -> NDArray:
        """The values along the axis of the artificial lift quantity."""
        return self.axes[-1]


def _read_columns(
    context: InputContext, rows: Sequence[CsvRow], dimensions: Mapping[str, Dimension]
) -> dict[str, NDArray]:
    """Return each column that the rows have, in internal units. Every row must have a possible value in each."""
    columns = {name: np.zeros(len(rows)) for name in dimensions if any(name in row.cells for row in rows)}
    for index, row in enumerate(rows):
        row_context = replace(context, label=row.place)
        for name, values in columns.items():
            if name not in row.cells:
                raise row_context.error(f"has no {name}; fill it in")
            value = row_context.convert(name, row.cells[name], dimensions[name])
            if (value < 0 and name != "pressure_drop") or (value > 1 and name == "water_cut"):
                raise row_context.error(f'{name} is {row.cells[name]}; correct it, and write a percentage like "30 %"')
            values[index] = value
    return columns


def _arrange_on_grid(
    context: InputContext, rows: Sequence[CsvRow], columns: Mapping[str, NDArray], axis_names: Sequence[str]
) -> tuple[list[NDArray], NDArray]:
    """Return the sorted values of the columns that span a table's grid, and the index of the row at each grid point.

    Rows may be in any order, and may be repeated if they agree. Every point of the grid must have a row.
    """
    axes, positions = zip(*(np.unique(columns[name], return_inverse=True) for name in axis_names), strict=True)
    row_by_point: dict[tuple, int] = {}
    for index, point in enumerate(zip(*(along_axis.tolist() for along_axis in positions), strict=True)):
        first = row_by_point.setdefault(point, index)
        if any(values[first] != values[index] for values in columns.values()):
            raise InputError(
                f"{rows[index].place}: has the {' and '.join(axis_names)} of {rows[first].place}, "
                "but other values; remove one"
            )
    shape = [len(axis) for axis in axes]
    if len(row_by_point) < math.prod(shape):
        missing = next(point for point in product(*map(range, shape)) if point not in row_by_point)
        nearest = min(row_by_point, key=lambda point: np.abs(np.subtract(point, missing)).sum())
        dimensions = _WELL_COLUMNS | _PIPE_COLUMNS
        coordinates = " and ".join(
            f"{name} {dimensions[name].format_value(axis[position], context.system)}"
            for name, axis, position in zip(axis_names, axes, missing, strict=True)
        )
        raise InputError(
            f"{rows[row_by_point[nearest]].place}: beside this row, one is missing for {coordinates}; "
            "give a row for every combination of the table's values"
        )
    return list(axes), np.array([row_by_point[point] for point in sorted(row_by_point)]).reshape(shape)


def _check_pipe_columns(path: Path, columns: Mapping[str, NDArray]) -> None:
    """Raise `InputError` if a pipe's table has two columns for one purpose, or an inlet but no outlet pressure."""
    for alternatives in (*_AXIS_COLUMNS, ("pressure_drop", "inlet_pressure")):
        present = [name for name in alternatives if name in columns]
        if len(present) > 1:
            raise InputError(f"{path}: has both {present[0]} and {present[1]}; remove one of the two columns")
    if "inlet_pressure" in columns and "outlet_pressure" not in columns:
        raise InputError(f"{path}: has inlet_pressure, but no outlet_pressure; add it, or give pressure_drop")


def read_pressure_drop_table(context: InputContext, path: Path) -> ElementLiftTable:
    """Read a CSV table of the pressure drop in a pipe or a well's tubing, and return it as a lift table.

    The drop does not depend on a quantity for which the table has no column.
    """
    rows = read_table(path, _PIPE_COLUMNS, [("oil_rate", "liquid_rate"), ("pressure_drop", "inlet_pressure")])
    columns = _read_columns(context, rows, _PIPE_COLUMNS)
    _check_pipe_columns(path, columns)
    names = [next((name for name in alternatives if name in columns), "") for alternatives in _AXIS_COLUMNS]
    rate_name, pressure_name, water_name, gas_name, lift_name = names
    stated_axes, row_indices = _arrange_on_grid(context, rows, columns, [name for name in names if name])
    axes = [stated_axes.pop(0) if name else np.zeros(1) for name in names]
    row_indices = row_indices.reshape([len(axis) for axis in axes])
    rates, pressures, water_fractions, gas_fractions, lift_gas_rates = axes
    if not pressure_name:
        pressures = _ALL_OUTLET_PRESSURES
    elif len(pressures) == 1:
        # The drop is known at one pressure, and stays as it is around that pressure.
        pressures = pressures * _SINGLE_PRESSURE_SPREAD
    if "pressure_drop" in columns:
        drops = columns["pressure_drop"]
    else:
        drops = columns["inlet_pressure"] - columns["outlet_pressure"]
    letters = "".join(_MEASURED_PHASES.get(name, "--") for name in (rate_name, water_name, gas_name))
    return ElementLiftTable(
        axes=[rates, pressures, water_fractions, gas_fractions, lift_gas_rates],
        bhp=drops[row_indices] + pressures[:, None, None, None],
        phase_weights=np.array([PHASE_WEIGHTS[letter] for letter in letters], float),
        is_injection=False,
        lift_kind="GRAT" if lift_name else "none",
    )


class WellPerformance(NamedTuple):
    """A well whose rates are tabulated against its wellhead pressure and its lift gas rate.

    The network solver sees a fictitious supply whose pressure falls linearly with the rate, followed by a lift table
    that needs just the pressure which the supply has at the tabulated rate. The two therefore meet at that rate.
    """

    table: ElementLiftTable
    """That lift table, which depends on the wellhead pressure and the lift gas only."""
    composition_curve: NDArray
    """The rates of liquid, oil and gas at the breakpoints of a piecewise-linear curve from zero, shape (3, points)."""
    tabulated_keys: set[str]
    """Those of the well's keys `water_cut` and `gas_oil_ratio` that follow from the table's columns."""

    def build_terminal(self, water_cut: float, gas_oil_ratio: float) -> network.Terminal:
        """Return the well's fictitious supply. The arguments serve if the table has no water or no gas column."""
        liquid, oil, gas = self.composition_curve
        if "water_cut" not in self.tabulated_keys:
            liquid = oil / max(1 - water_cut, _MIN_OIL_FRACTION)
        if "gas_oil_ratio" not in self.tabulated_keys:
            gas = gas_oil_ratio * oil
        slopes = np.diff([oil, gas]) / np.diff(liquid)
        # The terminal's water cut gives the first slope of the oil. All of the gas comes from changes of slope.
        first_oil_slope = slopes[0, 0]
        slope_changes = np.diff(slopes, prepend=[[first_oil_slope], [0]])
        return network.Terminal(
            pressure=_SUPPLY_PRESSURE,
            resistance=_SUPPLY_PRESSURE / (_SUPPLY_OPEN_FLOW_RATIO * liquid[-1]),
            water_cut=1 - first_oil_slope,
            rate_knots=np.vstack([liquid[:-1], slope_changes]),
        )


def _select_breakpoints(points: NDArray, tolerance: float) -> NDArray:
    """Return the indices of a few points between which straight lines give the oil and gas rates of all the others.

    `points` has the rows liquid, oil and gas, sorted by liquid. The worst-fitting point is added until the oil's error
    relative to the liquid, and the gas's relative to the gas, are within the tolerance (Douglas-Peucker).
    """
    liquid, oil, gas = points
    references = np.array([liquid, gas])
    scales = np.maximum(references, _MIN_ERROR_SCALE * references.max(1, keepdims=True) + _ROUNDING)
    breakpoints = [0, len(liquid) - 1]
    while True:
        fitted = np.array([np.interp(liquid, liquid[breakpoints], rates[breakpoints]) for rates in (oil, gas)])
        errors = (np.abs(fitted - [oil, gas]) / scales).max(0)
        errors[breakpoints] = 0
        if errors.max() <= tolerance:
            return np.array(breakpoints)
        breakpoints = sorted([*breakpoints, int(errors.argmax())])


def _fit_composition_curve(rows: Sequence[CsvRow], columns: Mapping[str, NDArray]) -> NDArray:
    """Return the breakpoints of a well's oil and gas rates against its liquid rate, as rows of liquid, oil and gas.

    The curve starts at zero, and none of oil, water and gas may fall along it.
    """
    oil = columns["oil_rate"]
    liquid = oil + columns.get("water_rate", 0.0)
    gas = columns.get("gas_rate", np.zeros_like(oil))
    flowing_rows = np.flatnonzero(liquid > 0)
    if not len(flowing_rows):
        raise InputError(f"{rows[0].place}: the well flows in no row; remove the well, or add rates")
    order = flowing_rows[np.argsort(liquid[flowing_rows], kind="stable")]
    points = np.column_stack([np.zeros(3), np.array([liquid, oil, gas])[:, order]])
    for tolerance in _CURVE_TOLERANCES:
        breakpoints = _select_breakpoints(points, tolerance)
        liquid_rise, oil_rise, gas_rise = np.diff(points[:, breakpoints])
        is_monotone = (
            (liquid_rise > 0) & (oil_rise >= 0) & (oil_rise <= liquid_rise * (1 + _ROUNDING)) & (gas_rise >= 0)
        )
        if is_monotone.all():
            return points[:, breakpoints]
    faulty_point = breakpoints[np.argmin(is_monotone) + 1]
    faulty_row = rows[order[faulty_point - 1]]  # The first point is the origin, which has no row.
    raise InputError(
        f"{faulty_row.place}: has less oil, water or gas than a row with less liquid; correct it, and leave lift gas "
        "out of gas_rate"
    )


def _select_well_rows(path: Path, rows: list[CsvRow], well: str) -> list[CsvRow]:
    """Return the rows that name a well, or all rows if the table has no column `well`."""
    if not any("well" in row.cells for row in rows):
        return rows
    for row in rows:
        if "well" not in row.cells:
            raise InputError(f"{row.place}: has no well; fill it in")
    names = {row.cells["well"] for row in rows}
    if well not in names:
        raise InputError(f'{path}: has no rows for the well "{well}"; {suggest_name(well, sorted(names))}')
    return [row for row in rows if row.cells["well"] == well]


def read_well_performance(context: InputContext, path: Path, well: str) -> WellPerformance:
    """Read a CSV table of a well's rates against wellhead pressure and lift gas. The file may hold several wells."""
    rows = read_table(path, (*_WELL_COLUMNS, "well"), ("wellhead_pressure", "oil_rate"), ("well",))
    rows = _select_well_rows(path, rows, well)
    columns = _read_columns(context, rows, _WELL_COLUMNS)
    has_lift_gas = "lift_gas_rate" in columns
    axis_names = ["wellhead_pressure", "lift_gas_rate"] if has_lift_gas else ["wellhead_pressure"]
    axes, row_indices = _arrange_on_grid(context, rows, columns, axis_names)
    pressures = axes[0]
    lift_gas_rates = axes[1] if has_lift_gas else np.zeros(1)
    if len(pressures) < 2:
        raise InputError(f"{rows[0].place}: the table has one wellhead_pressure; give two or more")
    liquid = (columns["oil_rate"] + columns.get("water_rate", 0.0))[row_indices]
    rises_with_pressure = np.diff(liquid, axis=0) > 0
    if rises_with_pressure.any():
        faulty_row = rows[row_indices[1:][rises_with_pressure][0]]
        raise InputError(f"{faulty_row.place}: has more liquid than at a lower pressure; correct it")
    composition_curve = _fit_composition_curve(rows, columns)
    supply_pressures = _SUPPLY_PRESSURE * (1 - liquid / (_SUPPLY_OPEN_FLOW_RATIO * liquid.max()))
    table = ElementLiftTable(
        axes=[np.zeros(1), pressures, np.zeros(1), np.zeros(1), lift_gas_rates],
        bhp=supply_pressures.reshape(1, len(pressures), 1, 1, -1),
        phase_weights=np.zeros((5, 3)),
        is_injection=False,
        lift_kind="GRAT" if has_lift_gas else "none",
    )
    key_by_column = {"water_rate": "water_cut", "gas_rate": "gas_oil_ratio"}
    return WellPerformance(table, composition_curve, {key for name, key in key_by_column.items() if name in columns})
