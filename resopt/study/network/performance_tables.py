"""Wells and pipes as CSV tables, with a row for each point of a grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from resopt.core.csv_tables import Row, read_table
from resopt.core.errors import InputError, suggestion
from resopt.core.units import FRACTION, GAS_RATE, GAS_RATIO, PRESSURE, RATE, Dimension
from resopt.schema import Place

PHASES = {"O": (1, 0, 0), "W": (0, 1, 0), "L": (1, 1, 0), "G": (0, 0, 1), "-": (0, 0, 0)}
_RATES = {"oil_rate": RATE, "water_rate": RATE, "gas_rate": GAS_RATE, "lift_gas_rate": GAS_RATE}
_OF_WELLS = _RATES | {"wellhead_pressure": PRESSURE}
_OF_PIPES = _RATES | {"liquid_rate": RATE, "water_cut": FRACTION, "gas_oil_ratio": GAS_RATIO}
_OF_PIPES |= dict.fromkeys(("outlet_pressure", "inlet_pressure", "pressure_drop"), PRESSURE)
_AXES = (
    {"oil_rate": "O", "liquid_rate": "L"},
    {"outlet_pressure": ""},
    {"water_rate": "W-", "water_cut": "WL"},
    {"gas_rate": "G-", "gas_oil_ratio": "GO"},
    {"lift_gas_rate": ""},
)
"""The columns that may stand for each of `network.AXES`, with the phases that they measure."""
_SUPPLY, _ANY_PRESSURE = 300.0, np.array([0.0, 2000.0])


class LiftTable(NamedTuple):
    """One of `network.LiftTables`, on its own axes."""

    axes: list[NDArray]
    bhp: NDArray
    measures: NDArray
    injects: bool
    lift_kind: str


def _columns(place: Place, rows: Sequence[Row], dimensions: Mapping[str, Dimension]) -> dict[str, NDArray]:
    columns = {name: np.zeros(len(rows)) for name in dimensions if any(name in row.cells for row in rows)}
    for index, row in enumerate(rows):
        here = replace(place, label=row.place)
        for name, values in columns.items():
            if name not in row.cells:
                raise here.error(f"has no {name}; fill it in")
            values[index] = value = here.convert(name, row.cells[name], dimensions[name])
            if (value < 0 and name != "pressure_drop") or (value > 1 and name == "water_cut"):
                raise here.error(f'{name} is {row.cells[name]}; correct it, and write a percentage like "30 %"')
    return columns


def _grid(
    place: Place, rows: Sequence[Row], columns: Mapping[str, NDArray], names: Sequence[str]
) -> tuple[list[NDArray], NDArray]:
    """The axes, and the row at each point. Rows may be in any order, and may be repeated if they agree."""
    axes, positions = zip(*(np.unique(columns[name], return_inverse=True) for name in names), strict=True)
    found: dict[tuple, int] = {}
    for index, point in enumerate(zip(*(each.tolist() for each in positions), strict=True)):
        first = found.setdefault(point, index)
        if any(values[first] != values[index] for values in columns.values()):
            raise InputError(
                f"{rows[index].place}: has the {' and '.join(names)} of {rows[first].place}, "
                "but other values; remove one"
            )
    shape = [len(axis) for axis in axes]
    if len(found) < math.prod(shape):
        point = next(point for point in product(*map(range, shape)) if point not in found)
        nearest = rows[found[min(found, key=lambda other: np.abs(np.subtract(other, point)).sum())]]
        values = (
            (_OF_WELLS | _OF_PIPES)[name].show(axis[i], place.system)
            for name, axis, i in zip(names, axes, point, strict=True)
        )
        raise InputError(
            f"{nearest.place}: beside this row, one is missing for "
            f"{' and '.join(f'{name} {value}' for name, value in zip(names, values, strict=True))}; "
            "give a row for every combination of the table's values"
        )
    return list(axes), np.array([found[point] for point in sorted(found)]).reshape(shape)


def read_drops(place: Place, path: Path) -> LiftTable:
    """A pipe, or a well's tubing. What has no column makes no difference to it."""
    rows = read_table(path, _OF_PIPES, [("oil_rate", "liquid_rate"), ("pressure_drop", "inlet_pressure")])
    columns = _columns(place, rows, _OF_PIPES)
    for either in (*_AXES, ("pressure_drop", "inlet_pressure")):
        if len(both := [name for name in either if name in columns]) > 1:
            raise InputError(f"{path}: has both {both[0]} and {both[1]}; remove one of the two columns")
    if "inlet_pressure" in columns and "outlet_pressure" not in columns:
        raise InputError(f"{path}: has inlet_pressure, but no outlet_pressure; add it, or give pressure_drop")
    names = [next((name for name in either if name in columns), "") for either in _AXES]
    found, index = _grid(place, rows, columns, [name for name in names if name])
    axes = [found.pop(0) if name else np.zeros(1) for name in names]
    index = index.reshape([len(axis) for axis in axes])
    axes[1] = axes[1] if names[1] else _ANY_PRESSURE
    drop = columns.get("pressure_drop", columns.get("inlet_pressure", 0.0) - columns.get("outlet_pressure", 0.0))
    if len(axes[1]) == 1:
        # The drop is known at one pressure, and stays as it is around it.
        axes[1] = axes[1] * [0.9995, 1.0005]
    letters = "".join(either.get(name, "--" * (len(either) > 1)) for either, name in zip(_AXES, names, strict=True))
    measures = np.array([PHASES[letter] for letter in letters], float)
    return LiftTable(
        axes, np.asarray(drop)[index] + axes[1][:, None, None, None], measures, False, "GRAT" if names[4] else "none"
    )


def _corners(points: NDArray, tolerance: float) -> NDArray:
    """Those points, by liquid, oil and gas, through which lines pass all others within the tolerance."""
    sizes = np.maximum(points[[0, 2]], 0.05 * points[[0, 2]].max(1, keepdims=True) + 1e-9)
    chosen = [0, len(points[0]) - 1]
    while True:
        lines = np.array([np.interp(points[0], points[0, chosen], each[chosen]) for each in points[1:]])
        errors = (np.abs(lines - points[1:]) / sizes).max(0)
        errors[chosen] = 0
        if errors.max() <= tolerance:
            return np.array(chosen)
        chosen = sorted([*chosen, int(errors.argmax())])


class WellPerformance(NamedTuple):
    """A well whose rate is a function of its wellhead pressure and its lift gas.

    To the solver it is a supply whose pressure falls in a line with the rate, and a table that needs the pressure
    which that line has at the tabulated rate.
    """

    table: LiftTable
    curve: NDArray
    """Liquid, oil and gas, from zero."""
    gives: set[str]
    """The keys of a well that the table has columns for."""

    def terminal(self, cut: float, ratio: float) -> network.Terminal:
        """`cut` and `ratio` stand in for columns that the table does not have."""
        liquid, oil, gas = self.curve
        if "water_cut" not in self.gives:
            liquid = oil / max(1 - cut, 1e-6)
        slopes = np.diff([oil, gas if "gas_oil_ratio" in self.gives else ratio * oil]) / np.diff(liquid)
        bends = np.vstack([liquid[:-1], np.diff(slopes, prepend=[[slopes[0, 0]], [0]])])
        return network.Terminal(_SUPPLY, _SUPPLY / (3 * liquid[-1]), water_cut=1 - slopes[0, 0], bends=bends)


def _curve(rows: Sequence[Row], columns: Mapping[str, NDArray]) -> NDArray:
    oil = columns["oil_rate"]
    points = np.array([oil + columns.get("water_rate", 0.0), oil, columns.get("gas_rate", 0 * oil)])
    order = np.flatnonzero(points[0] > 0)[np.argsort(points[0, points[0] > 0], kind="stable")]
    if not len(order):
        raise InputError(f"{rows[0].place}: the well flows in no row; remove it, or add rates")
    points = np.column_stack([np.zeros(3), points[:, order]])
    for tolerance in (5e-4, 1e-2):
        chosen = _corners(points, tolerance)
        liquid, more_oil, more_gas = np.diff(points[:, chosen])
        sound = (liquid > 0) & (more_oil >= 0) & (more_oil <= liquid * (1 + 1e-9)) & (more_gas >= 0)
        if sound.all():
            return points[:, chosen]
    raise InputError(
        f"{rows[order[chosen[np.argmin(sound) + 1] - 1]].place}: has less oil, water or gas than a row with less "
        "liquid; correct it, and leave lift gas out of gas_rate"
    )


def read_performance(place: Place, path: Path, well: str) -> WellPerformance:
    """Of the rows that name this well, if the table has a column for wells."""
    rows = read_table(path, (*_OF_WELLS, "well"), ("wellhead_pressure", "oil_rate"), ("well",))
    if any("well" in row.cells for row in rows):
        if unnamed := [row for row in rows if "well" not in row.cells]:
            raise InputError(f"{unnamed[0].place}: has no well; fill it in")
        names, rows = {row.cells["well"] for row in rows}, [row for row in rows if row.cells["well"] == well]
        if not rows:
            raise InputError(f'{path}: has no rows for the well "{well}"; {suggestion(well, sorted(names))}')
    columns = _columns(place, rows, _OF_WELLS)
    lifted = "lift_gas_rate" in columns
    axes, index = _grid(place, rows, columns, ["wellhead_pressure", *["lift_gas_rate"] * lifted])
    if len(axes[0]) < 2:
        raise InputError(f"{rows[0].place}: the table has one wellhead_pressure; give two or more")
    liquid = (columns["oil_rate"] + columns.get("water_rate", 0.0))[index]
    if (rises := np.diff(liquid, axis=0) > 0).any():
        raise InputError(f"{rows[index[1:][rises][0]].place}: has more liquid than at a lower pressure; correct it")
    curve = _curve(rows, columns)
    needed = _SUPPLY * (1 - liquid / (3 * liquid.max())).reshape(1, len(axes[0]), 1, 1, -1)
    every = [np.zeros(1), axes[0], np.zeros(1), np.zeros(1), axes[1] if lifted else np.zeros(1)]
    table = LiftTable(every, needed, np.zeros((5, 3)), False, "GRAT" if lifted else "none")
    gives = {key for key, name in (("water_cut", "water_rate"), ("gas_oil_ratio", "gas_rate")) if name in columns}
    return WellPerformance(table, curve, gives)
