"""Conversion of a study's values to internal units, with errors that say where in the study the fault is."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from resopt.core.errors import InputError, suggest_name
from resopt.core.units import FRACTION, SECONDS_PER_DAY, TIME, Dimension, UnitSystem
from resopt.schema.base import BaseTable


@dataclass(frozen=True)
class InputContext:
    """A location in a study's input, with what is needed to read values there: the unit system and the folder.

    The reading methods return internal (metric) units, and raise an `InputError` that starts with the location.
    """

    label: str
    """The location as error messages give it, like `field.toml: network: pump "P3"`."""
    system: UnitSystem
    """The unit system of bare numbers, and of the values that messages show."""
    folder: Path = Path()
    """The folder from which the study's relative paths start."""

    def at(self, label: str) -> "InputContext":
        """Return the context of a table or key inside this location, whose label is appended to this one's."""
        return replace(self, label=f"{self.label}: {label}")

    def error(self, message: str) -> InputError:
        """Return, without raising it, an `InputError` whose message starts with this location."""
        return InputError(f"{self.label}: {message}")

    def resolve_path(self, name: str) -> Path:
        """Return the path of a file that the study names. Backslashes count as separators on every platform."""
        return self.folder / name.replace("\\", "/")

    def read_fraction(self, table: BaseTable, key: str, default: float = math.nan) -> float:
        """Return the value of a table's key as a fraction from 0 to 1, or `default` if the key is left out."""
        value = self.read(table, key, FRACTION, default, minimum=0)
        if value > 1:
            raise self.error(f'{key} is {value:.0%}; for {value:g} per cent, write "{value:g} %"')
        return value

    def convert(self, key: str, value: float | str, dimension: Dimension) -> float:
        """Convert a bare number, or text with a unit, to internal units. `key` names the value in an error."""
        try:
            return dimension.read(value, self.system)
        except ValueError as error:
            raise self.error(f"{key}: {error}") from None

    def read(
        self, table: BaseTable, key: str, dimension: Dimension, default: float = math.nan, minimum: float = -math.inf
    ) -> float:
        """Return the value of a table's key in internal units, or `default` if the key is left out.

        A stated value below the minimum, which is in internal units, is an error. The default is not checked.
        """
        stated = getattr(table, key)
        if stated is None:
            return default
        value = self.convert(key, stated, dimension)
        if value < minimum:
            shown_value = dimension.format_value(value, self.system)
            shown_minimum = dimension.format_value(minimum, self.system)
            raise self.error(f"{key} is {shown_value}; it must be at least {shown_minimum}")
        return value

    def read_positive(self, table: BaseTable, key: str, dimension: Dimension) -> float:
        """Return the value of a table's key in internal units. The value must be stated, and above zero."""
        value = self.read(table, key, dimension)
        if not value > 0:
            raise self.error(f"{key} is {dimension.format_value(value, self.system)}; it must be above zero")
        return value

    def read_bounds(
        self, table: BaseTable, suffix: str, dimension: Dimension, minimum: float = -math.inf
    ) -> tuple[float, float]:
        """Return the values of the keys `min<suffix>` and `max<suffix>` in internal units, which must be in order.

        A bound that is left out is infinite. A stated bound below the minimum is an error.
        """
        lower = self.read(table, f"min{suffix}", dimension, -math.inf, minimum)
        upper = self.read(table, f"max{suffix}", dimension, math.inf, minimum)
        if lower > upper:
            shown_lower = dimension.format_value(lower, self.system)
            shown_upper = dimension.format_value(upper, self.system)
            raise self.error(f"min{suffix} ({shown_lower}) is above max{suffix} ({shown_upper}); swap or correct them")
        return lower, upper

    def select(self, patterns: Sequence[str], names: Sequence[str], noun: str) -> list[int]:
        """Return the ascending indices of the names that match any of some names or wildcard patterns.

        Every pattern must match at least one name; `noun` says in the error what was looked for, like "well". A
        pattern that is itself one of the names matches that name alone, so names may contain wildcard characters.
        """
        selected: set[int] = set()
        for pattern in patterns:
            if pattern in names:
                matches = {index for index, name in enumerate(names) if name == pattern}
            else:
                matches = {index for index, name in enumerate(names) if fnmatchcase(name, pattern)}
            if not matches:
                raise self.error(f'there is no {noun} "{pattern}"; {suggest_name(pattern, names)}')
            selected |= matches
        return sorted(selected)


def read_day(context: InputContext, key: str, value: float | str | None, deck_start: datetime.datetime) -> float:
    """Return the days from the deck's start to a value that is an ISO 8601 date or a time. None stands for day 0."""
    if value is None:
        return 0.0
    if isinstance(value, str) and re.match(r"\s*\d{4}-\d", value):
        try:
            date = datetime.datetime.fromisoformat(value.strip()).replace(tzinfo=None)
        except ValueError:
            raise context.error(f'{key}: "{value}" is not a date; write it like 2031-07-01') from None
        day = (date - deck_start).total_seconds() / SECONDS_PER_DAY
    else:
        day = context.convert(key, value, TIME)
    if day < 0:
        raise context.error(f"{key} is before the deck's start, {deck_start:%Y-%m-%d}; give a later date")
    return day
