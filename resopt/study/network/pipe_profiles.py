"""The course of a pipe: a straight line, a profile of elevations, or a well's deviation survey."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from resopt.core.csv_tables import Row, read_table
from resopt.core.errors import InputError
from resopt.core.units import ANGLE, LENGTH, Dimension
from resopt.schema import Place
from resopt.study.network.entries import Entry

_OTHER_TITLES = {
    "MD": ("measured depth", "depth", "MDRKB", "MD RKB", "MD KB", "MD RT", "AHD", "along hole depth"),
    "TVD": ("true vertical depth", "vertical depth", "TVDRKB", "TVD RKB", "TVD KB", "TVD RT"),
    "TVDSS": ("TVD SS", "SSTVD", "TVDMSL", "TVD MSL", "subsea depth"),
    "inclination": ("inc", "incl", "deviation", "dev", "devi", "angle", "hole angle"),
    "azimuth": ("azi", "azim", "az", "hazi"),
}
_UNUSED_TITLES = (
    *("north", "northing", "NS", "east", "easting", "EW", "X", "Y", "DLS", "dogleg", "dogleg severity", "VS"),
    *("vertical section", "departure", "closure", "build", "turn", "toolface", "station", "comment", "comments"),
)
"""The other columns of a survey report, which say nothing about the pressure along the well."""
_ROUNDING = 0.15
"""By so many metres, rounded depths may make the TVD grow more than the MD does between two stations."""
_DEPTH_TOLERANCE = 1.0
"""Stations are left out while that moves the well by less than this many metres, or a tenth of a bar."""
_LEAST_WELL_DEPTH = 500.0
"""A profile with a smaller change of elevation, in metres, is not taken for a well's."""
_VERTICAL = 0.98
_DEVIATED = 0.95
"""The cosines of the inclination above which a piece of pipe counts as vertical, and below which as deviated."""


def _column(place: Place, rows: list[Row], name: str, dimension: Dimension) -> NDArray:
    for row in rows:
        if name not in row.cells:
            raise InputError(f"{row.place}: has no {name}; fill it in, or remove the row")
    return np.array([replace(place, label=row.place).convert(name, row.cells[name], dimension) for row in rows])


def _by_minimum_curvature(measured: NDArray, inclination: NDArray, azimuth: NDArray) -> NDArray:
    """Return the vertical depth below the first station, with a circular arc between stations. Angles are degrees."""
    down, across = np.cos(np.radians(inclination)), np.sin(np.radians(inclination))
    cosine = down[1:] * down[:-1] + across[1:] * across[:-1] * np.cos(np.radians(np.diff(azimuth)))
    half_dogleg = np.maximum(np.arccos(np.clip(cosine, -1, 1)) / 2, 1e-9)
    ratio_factor = np.tan(half_dogleg) / half_dogleg
    return np.r_[0, np.cumsum(np.diff(measured) * (down[1:] + down[:-1]) / 2 * ratio_factor)]


def _vertical_depths(place: Place, rows: list[Row], measured: NDArray) -> NDArray:
    given = {name for row in rows for name in row.cells}
    for name in ("TVD", "TVDSS"):
        if name in given:
            vertical = _column(place, rows, name, LENGTH)
            # Some reports count the vertical depth upwards, as an elevation.
            return vertical if vertical[-1] >= vertical[0] else -vertical
    inclination = _column(place, rows, "inclination", ANGLE)
    for row, angle in zip(rows, inclination, strict=True):
        if not 0 <= angle < 180:
            raise InputError(f"{row.place}: the inclination is {angle:g} degrees; give the angle from the vertical")
    azimuth = _column(place, rows, "azimuth", ANGLE) if "azimuth" in given else np.zeros(len(rows))
    return _by_minimum_curvature(measured, inclination, azimuth)


def _read_survey(place: Place, path: Path) -> tuple[NDArray, NDArray]:
    """Return the measured and the vertical depths of the stations in metres, from the top down."""
    required = ("MD", ("TVD", "TVDSS", "inclination"))
    rows = read_table(path, _OTHER_TITLES, required, other_titles=_OTHER_TITLES, unused=_UNUSED_TITLES)
    measured = _column(place, rows, "MD", LENGTH)
    if measured[0] > measured[-1]:
        rows, measured = rows[::-1], measured[::-1]
    # A report repeats a station where two runs of the survey tool meet.
    is_new = np.r_[True, np.diff(measured) != 0]
    rows, measured = [row for row, keeps in zip(rows, is_new, strict=True) if keeps], measured[is_new]
    if len(rows) < 2:
        raise InputError(f"{path}: has one station; give at least two")
    if (is_back := np.diff(measured) < 0).any():
        raise InputError(f"{rows[is_back.argmax() + 1].place}: the MD is out of order; sort the stations by MD")
    vertical = _vertical_depths(place, rows, measured)
    if (is_steep := np.abs(np.diff(vertical)) > np.diff(measured) + _ROUNDING).any():
        raise InputError(
            f"{rows[is_steep.argmax() + 1].place}: the TVD changes by more than the MD since the station above; "
            "correct the row, or the columns' titles and units"
        )
    return measured, vertical


def _fewest_stations(measured: NDArray, vertical: NDArray) -> list[int]:
    """Return the stations through which straight pieces follow the whole survey. Each piece costs solver time."""
    kept = [0, len(measured) - 1]
    while (error := np.abs(np.interp(measured, measured[kept], vertical[kept]) - vertical)).max() > _DEPTH_TOLERANCE:
        kept = sorted([*kept, int(error.argmax())])
    return kept


def _surveyed_pieces(entry: Entry) -> NDArray:
    place, pipe = entry.place, entry.keys
    measured, vertical = _read_survey(place, path := place.file(pipe.profile))
    if pipe.measured_depths is not None:
        top, bottom = sorted(place.convert("measured_depths", value, LENGTH) for value in pipe.measured_depths)
        if top == bottom or top < measured[0] - _ROUNDING or bottom > measured[-1] + _ROUNDING:
            span = " to ".join(LENGTH.show(depth, place.system) for depth in measured[[0, -1]])
            raise place.error(f"{path} reaches from {span}; give two different measured_depths within that")
        stations = np.r_[top, measured[(measured > top) & (measured < bottom)], bottom]
        measured, vertical = stations, np.interp(stations, measured, vertical)
    kept = _fewest_stations(measured, vertical)
    lengths = np.diff(measured[kept])
    drops = np.clip(np.diff(vertical[kept]), -lengths, lengths)
    return np.column_stack([lengths, -drops]) if entry.serves_injectors else np.column_stack([lengths, drops])[::-1]


def _looks_like_survey(entry: Entry, pieces: NDArray) -> bool:
    """A well is vertical at its top. A producer's pipe that is vertical at its inlet only has been turned over."""
    steepness = np.abs(pieces[:, 1]) / pieces[:, 0]
    rise = pieces[:, 1].sum()
    if entry.serves_injectors:
        return bool(rise > _LEAST_WELL_DEPTH and steepness[0] > _VERTICAL)
    # A riser or a tubing may end in a level flowline, which a survey's last piece seldom is exactly.
    return bool(abs(rise) > _LEAST_WELL_DEPTH and steepness[0] > _VERTICAL and 0 < steepness[-1] < _DEVIATED)


def _stated_pieces(entry: Entry) -> NDArray:
    place = entry.place
    points = [[place.convert("profile", value, LENGTH) for value in pair] for pair in entry.keys.profile]
    pieces = np.diff(points, axis=0)
    is_sound = (pieces[:, 0] > 0) & (np.abs(pieces[:, 1]) <= pieces[:, 0] * (1 + 1e-9))
    if not len(pieces) or not is_sound.all():
        raise place.error(
            f"profile goes wrong at point {np.argmin(is_sound) + 2 if len(pieces) else 2}; give two or more pairs of "
            "[distance along the pipe, elevation], in which the distance grows by at least the change in elevation"
        )
    if points[0] == [0, 0] and _looks_like_survey(entry, pieces):
        warnings.warn(
            f"{place.label}: profile looks like a survey of MD and TVD from the top down, but is read as distance and "
            'elevation from the inlet. If it is a survey, save it as a CSV file, and write profile = "survey.csv"',
            stacklevel=1,
        )
    return pieces


def pieces_of(entry: Entry) -> list[tuple[float, float]]:
    """Return the length and the rise of each straight piece of a pipe in metres, from its inlet to its outlet."""
    place, pipe = entry.place, entry.keys
    if (pipe.profile is None) == (pipe.length is None) or (pipe.profile is not None and pipe.rise is not None):
        raise place.error("needs either a length, with any rise, or a profile; give one of the two")
    is_surveyed = isinstance(pipe.profile, str)
    if pipe.measured_depths is not None and not is_surveyed:
        raise place.error("measured_depths picks a part of a survey; name the survey's file as profile, or remove it")
    if pipe.profile is not None:
        pieces = _surveyed_pieces(entry) if is_surveyed else _stated_pieces(entry)
        return [(length, rise) for length, rise in pieces.tolist()]
    length, rise = place.positive(pipe, "length", LENGTH), place.read(pipe, "rise", LENGTH, 0.0)
    if abs(rise) > length * (1 + 1e-9):
        raise place.error(f"rise ({pipe.rise}) is more than the length ({pipe.length}); correct one")
    return [(length, rise)]
