"""The course of a pipe: a straight line, a profile of elevations, or a well's deviation survey."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from resopt.core.csv_tables import CsvRow, read_table
from resopt.core.errors import InputError
from resopt.core.units import ANGLE, LENGTH, Dimension
from resopt.schema import InputContext
from resopt.study.network.entries import ElementEntry

_OTHER_TITLES = {
    "MD": ("measured depth", "depth", "MDRKB", "MD RKB", "MD KB", "MD RT", "AHD", "along hole depth"),
    "TVD": ("true vertical depth", "vertical depth", "TVDRKB", "TVD RKB", "TVD KB", "TVD RT"),
    "TVDSS": ("TVD SS", "SSTVD", "TVDMSL", "TVD MSL", "subsea depth"),
    "inclination": ("inc", "incl", "deviation", "dev", "devi", "angle", "hole angle"),
    "azimuth": ("azi", "azim", "az", "hazi"),
}
"""For each column of a deviation survey, the other titles under which survey reports give it."""
_UNUSED_TITLES = (
    *("north", "northing", "NS", "east", "easting", "EW", "X", "Y", "DLS", "dogleg", "dogleg severity", "VS"),
    *("vertical section", "departure", "closure", "build", "turn", "toolface", "station", "comment", "comments"),
)
"""The other columns of a survey report, which say nothing about the pressure along the well."""
_DEPTH_ROUNDING = 0.15
"""Rounded depths may make the TVD grow by this many metres more than the MD does between two stations."""
_DEPTH_TOLERANCE = 1.0
"""Stations are left out while that moves the well by less than this many metres, or about a tenth of a bar."""
_MIN_WELL_DEPTH = 500.0
"""A profile with a smaller change of elevation, in metres, is not taken for a well's."""
_VERTICAL_COSINE = 0.98
"""A piece of pipe counts as vertical if the cosine of its inclination is above this value."""
_DEVIATED_COSINE = 0.95
"""A piece of pipe counts as deviated if the cosine of its inclination is below this value."""
_MIN_HALF_DOGLEG = 1e-9
"""A floor on half the dogleg angle, in radians, which avoids 0 / 0 in the ratio factor of a straight section."""
_MAX_RISE_RATIO = 1 + 1e-9
"""The greatest rise for each unit of a pipe's length: vertical, with a margin for the rounding of unit conversions."""


def _read_survey_column(context: InputContext, rows: list[CsvRow], name: str, dimension: Dimension) -> NDArray:
    """Return one column of a deviation survey in internal units. Every row must have a value in it."""
    for row in rows:
        if name not in row.cells:
            raise InputError(f"{row.place}: has no {name}; fill it in, or remove the row")
    return np.array([replace(context, label=row.place).convert(name, row.cells[name], dimension) for row in rows])


def _compute_minimum_curvature_depths(measured_depths: NDArray, inclinations: NDArray, azimuths: NDArray) -> NDArray:
    """Return each station's vertical depth below the first by the minimum curvature method. Angles are in degrees."""
    cosines = np.cos(np.radians(inclinations))
    sines = np.sin(np.radians(inclinations))
    dogleg_cosine = cosines[1:] * cosines[:-1] + sines[1:] * sines[:-1] * np.cos(np.radians(np.diff(azimuths)))
    half_dogleg = np.maximum(np.arccos(np.clip(dogleg_cosine, -1, 1)) / 2, _MIN_HALF_DOGLEG)
    ratio_factor = np.tan(half_dogleg) / half_dogleg
    return np.r_[0, np.cumsum(np.diff(measured_depths) * (cosines[1:] + cosines[:-1]) / 2 * ratio_factor)]


def _read_vertical_depths(context: InputContext, rows: list[CsvRow], measured_depths: NDArray) -> NDArray:
    """Return a survey's vertical depths in metres, from its TVD or TVDSS column, or else from its inclinations."""
    present = {name for row in rows for name in row.cells}
    for name in ("TVD", "TVDSS"):
        if name in present:
            depths = _read_survey_column(context, rows, name, LENGTH)
            # Some reports count the vertical depth upwards, as an elevation.
            return depths if depths[-1] >= depths[0] else -depths
    inclinations = _read_survey_column(context, rows, "inclination", ANGLE)
    for row, angle in zip(rows, inclinations, strict=True):
        if not 0 <= angle < 180:
            raise InputError(f"{row.place}: the inclination is {angle:g} degrees; give the angle from the vertical")
    azimuths = _read_survey_column(context, rows, "azimuth", ANGLE) if "azimuth" in present else np.zeros(len(rows))
    return _compute_minimum_curvature_depths(measured_depths, inclinations, azimuths)


def _read_survey(context: InputContext, path: Path) -> tuple[NDArray, NDArray]:
    """Return the measured and the vertical depths of a CSV deviation survey's stations in metres, from the top down."""
    required = ("MD", ("TVD", "TVDSS", "inclination"))
    rows = read_table(path, _OTHER_TITLES, required, other_titles=_OTHER_TITLES, unused=_UNUSED_TITLES)
    measured = _read_survey_column(context, rows, "MD", LENGTH)
    if measured[0] > measured[-1]:
        rows = rows[::-1]
        measured = measured[::-1]
    # A report repeats a station where two runs of the survey tool meet.
    is_new = np.r_[True, np.diff(measured) != 0]
    rows = [rows[index] for index in np.flatnonzero(is_new)]
    measured = measured[is_new]
    if len(rows) < 2:
        raise InputError(f"{path}: has one station; give at least two")
    goes_back = np.diff(measured) < 0
    if goes_back.any():
        raise InputError(f"{rows[goes_back.argmax() + 1].place}: the MD is out of order; sort the stations by MD")
    vertical = _read_vertical_depths(context, rows, measured)
    is_too_steep = np.abs(np.diff(vertical)) > np.diff(measured) + _DEPTH_ROUNDING
    if is_too_steep.any():
        raise InputError(
            f"{rows[is_too_steep.argmax() + 1].place}: the TVD changes by more than the MD since the station above; "
            "correct the row, or the columns' titles and units"
        )
    return measured, vertical


def _select_stations(measured: NDArray, vertical: NDArray) -> list[int]:
    """Return the indices of a few stations between which straight pieces follow a survey's vertical depths.

    Each piece costs solver time, so the worst-fitting station is added only until all fit (Douglas-Peucker).
    """
    kept = [0, len(measured) - 1]
    while True:
        errors = np.abs(np.interp(measured, measured[kept], vertical[kept]) - vertical)
        if errors.max() <= _DEPTH_TOLERANCE:
            return kept
        kept = sorted([*kept, int(errors.argmax())])


def _read_survey_pieces(entry: ElementEntry) -> NDArray:
    """Return the length and rise, in metres, of each straight piece of a pipe that follows a deviation survey.

    The pieces are in the direction of flow: down the survey for an injector, and up it for a producer.
    """
    context = entry.context
    pipe = entry.keys
    path = context.resolve_path(pipe.profile)
    measured, vertical = _read_survey(context, path)
    if pipe.measured_depths is not None:
        top, bottom = sorted(context.convert("measured_depths", value, LENGTH) for value in pipe.measured_depths)
        if top == bottom or top < measured[0] - _DEPTH_ROUNDING or bottom > measured[-1] + _DEPTH_ROUNDING:
            span = " to ".join(LENGTH.format_value(depth, context.system) for depth in measured[[0, -1]])
            raise context.error(f"{path} reaches from {span}; give two different measured_depths within that")
        stations = np.r_[top, measured[(measured > top) & (measured < bottom)], bottom]
        vertical = np.interp(stations, measured, vertical)
        measured = stations
    kept = _select_stations(measured, vertical)
    lengths = np.diff(measured[kept])
    descents = np.clip(np.diff(vertical[kept]), -lengths, lengths)
    if entry.serves_injectors:
        return np.column_stack([lengths, -descents])
    return np.column_stack([lengths, descents])[::-1]


def _looks_like_survey(entry: ElementEntry, lengths: NDArray, rises: NDArray) -> bool:
    """Return whether a stated profile seems to be a well's MD and TVD from the top down, and not a pipe's elevations.

    A well is vertical at its top, so a producer's pipe that is vertical only at its inlet has been turned over, and so
    has an injector's pipe that rises vertically from its inlet.
    """
    cosines = np.abs(rises) / lengths
    total_rise = rises.sum()
    starts_vertical = cosines[0] > _VERTICAL_COSINE
    if entry.serves_injectors:
        return bool(total_rise > _MIN_WELL_DEPTH and starts_vertical)
    # A riser or a tubing may end in a level flowline, which a survey's last piece seldom is exactly.
    return bool(abs(total_rise) > _MIN_WELL_DEPTH and starts_vertical and 0 < cosines[-1] < _DEVIATED_COSINE)


def _read_profile_pieces(entry: ElementEntry) -> NDArray:
    """Return the length and rise, in metres, of each straight piece of a profile of [distance, elevation] pairs."""
    context = entry.context
    points = [[context.convert("profile", value, LENGTH) for value in pair] for pair in entry.keys.profile]
    pieces = np.diff(points, axis=0)
    lengths, rises = pieces.T
    is_possible = (lengths > 0) & (np.abs(rises) <= lengths * _MAX_RISE_RATIO)
    if not len(pieces) or not is_possible.all():
        raise context.error(
            f"profile goes wrong at point {np.argmin(is_possible) + 2 if len(pieces) else 2}; give two or more pairs "
            "of [distance along the pipe, elevation], in which the distance grows by at least the change in elevation"
        )
    if points[0] == [0, 0] and _looks_like_survey(entry, lengths, rises):
        warnings.warn(
            f"{context.label}: profile looks like a survey of MD and TVD from the top down, but is read as distance "
            "and elevation from the inlet. If it is a survey, save it as a CSV file, and write "
            'profile = "survey.csv"',
            stacklevel=1,
        )
    return pieces


def read_pipe_pieces(entry: ElementEntry) -> list[tuple[float, float]]:
    """Return the length and the rise of each straight piece of a pipe in metres, from its inlet to its outlet."""
    context = entry.context
    pipe = entry.keys
    if (pipe.profile is None) == (pipe.length is None) or (pipe.profile is not None and pipe.rise is not None):
        raise context.error("needs either a length, with any rise, or a profile; give one of the two")
    is_surveyed = isinstance(pipe.profile, str)
    if pipe.measured_depths is not None and not is_surveyed:
        raise context.error("measured_depths picks a part of a survey; name the survey's file as profile, or remove it")
    if pipe.profile is not None:
        pieces = _read_survey_pieces(entry) if is_surveyed else _read_profile_pieces(entry)
        return [(length, rise) for length, rise in pieces.tolist()]
    length = context.read_positive(pipe, "length", LENGTH)
    rise = context.read(pipe, "rise", LENGTH, 0.0)
    if abs(rise) > length * _MAX_RISE_RATIO:
        raise context.error(f"rise ({pipe.rise}) is more than the length ({pipe.length}); correct one")
    return [(length, rise)]
