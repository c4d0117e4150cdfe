"""Reading the values of one table of a study, with errors that say where."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from resopt.core.errors import InputError, suggestion
from resopt.core.units import FRACTION, TIME, Dimension, System
from resopt.schema.base import Section


@dataclass(frozen=True)
class Place:
    """A place in a study, and the system that bare numbers are in."""

    label: str
    system: System
    folder: Path = Path()
    """Where the paths of files start."""

    def at(self, label: str) -> "Place":
        """A place within this one."""
        return replace(self, label=f"{self.label}: {label}")

    def error(self, message: str) -> InputError:
        """An error here."""
        return InputError(f"{self.label}: {message}")

    def file(self, name: str) -> Path:
        """A file that the study names."""
        return self.folder / name.replace("\\", "/")

    def fraction(self, section: Section, key: str, default: float = math.nan) -> float:
        """A key's value, which must be from 0 to 1."""
        if (value := self.read(section, key, FRACTION, default, least=0)) > 1:
            raise self.error(f'{key} is {value:.0%}; for {value:g} per cent, write "{value:g} %"')
        return value

    def convert(self, key: str, value: float | str, dimension: Dimension) -> float:
        """A value in internal units."""
        try:
            return dimension.read(value, self.system)
        except ValueError as error:
            raise self.error(f"{key}: {error}") from None

    def read(
        self, section: Section, key: str, dimension: Dimension, default: float = math.nan, least: float = -math.inf
    ) -> float:
        """A key's value, or `default` if it is left out."""
        if getattr(section, key) is None:
            return default
        value = self.convert(key, getattr(section, key), dimension)
        if value < least:
            shown, floor = dimension.show(value, self.system), dimension.show(least, self.system)
            raise self.error(f"{key} is {shown}; it must be at least {floor}")
        return value

    def positive(self, section: Section, key: str, dimension: Dimension) -> float:
        """A key's value, which must be above zero."""
        value = self.read(section, key, dimension)
        if not value > 0:
            raise self.error(f"{key} is {dimension.show(value, self.system)}; it must be above zero")
        return value

    def bounds(
        self, section: Section, suffix: str, dimension: Dimension, least: float = -math.inf
    ) -> tuple[float, float]:
        """The keys "min" and "max" with a suffix, infinite where left out."""
        low = self.read(section, f"min{suffix}", dimension, -math.inf, least)
        high = self.read(section, f"max{suffix}", dimension, math.inf, least)
        if low > high:
            shown = [dimension.show(value, self.system) for value in (low, high)]
            raise self.error(f"min{suffix} ({shown[0]}) is above max{suffix} ({shown[1]}); swap or correct them")
        return low, high

    def select(self, patterns: Sequence[str], names: Sequence[str], kind: str) -> list[int]:
        """The positions of the names that match, in order; each pattern must match one."""
        chosen: set[int] = set()
        for pattern in patterns:
            exact = pattern in names
            matches = {i for i, name in enumerate(names) if (name == pattern if exact else fnmatchcase(name, pattern))}
            if not matches:
                raise self.error(f'there is no {kind} "{pattern}"; {suggestion(pattern, names)}')
            chosen |= matches
        return sorted(chosen)


def read_day(place: Place, key: str, given: float | str | None, deck_start: datetime.datetime) -> float:
    """The day of the deck that a date or a time stands for."""
    if isinstance(given, str) and re.match(r"\s*\d{4}-\d", given):
        try:
            date = datetime.datetime.fromisoformat(given.strip()).replace(tzinfo=None)
        except ValueError:
            raise place.error(f'{key}: "{given}" is not a date; write it like 2031-07-01') from None
        day = (date - deck_start).total_seconds() / 86400
    else:
        day = 0.0 if given is None else place.convert(key, given, TIME)
    if day < 0:
        raise place.error(f"{key} is before the deck's, which is {deck_start:%Y-%m-%d}; give a later one")
    return day
