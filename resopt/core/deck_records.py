"""A deck's keywords and records, and typed access to their items."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from resopt.core.errors import InputError, suggestion

MAX_VALUES = 200_000_000

_MAX_ITEMS = 100_000

_PIECE = 4_000_000

_LARGEST = 1e100
"""No deck means a number beyond this, and products of such numbers overflow."""

_TOKEN = re.compile(r"""(?:\d+\*)?(?:'[^']*'|"[^"]*")|[^\s,]+""")

_REPEAT = re.compile(r"(\d*)\*(.*)")

_FORTRAN = str.maketrans("dD,", "ee ")


@dataclass
class Record:
    """The text up to a slash. Items count from 1, as in the keyword manuals."""

    place: str
    text: str = ""
    values: NDArray | None = None
    """Numbers that were given from Python instead of as text."""
    wells: tuple[str, ...] = ()
    """The wells that the first item turned out to name, by their name, a pattern or a well list."""
    _items: list[str | None] | None = field(default=None, repr=False)

    def error(self, message: str) -> InputError:
        """An error at this record."""
        return InputError(f"{self.place}: {message}")

    def _repeat(self, token: str, most: int) -> tuple[int, str]:
        match = _REPEAT.fullmatch(token)
        if not match or (not match[1] and match[2]):
            return 1, token
        if len(match[1]) > 12 or not 0 < int(match[1] or 1) <= most:
            raise self.error(f'the repeat count in "{token[:30]}" must be from 1 to {most:,}')
        return int(match[1] or 1), match[2]

    @property
    def items(self) -> list[str | None]:
        """Every item, with repeats spelt out and None for a default."""
        if self._items is None:
            items: list[str | None] = []
            for token in _TOKEN.findall(self.text):
                count, value = self._repeat(token, _MAX_ITEMS - len(items))
                items += [value.strip("'\"").strip() or None] * count
            self._items = items
        return self._items

    def given(self, item: int) -> bool:
        """Whether the item is there and not defaulted."""
        return item <= len(self.items) and self.items[item - 1] is not None

    def word(self, item: int, what: str, default: str | None = None) -> str:
        """An item as text; without a default it is required."""
        value = self.items[item - 1] if self.given(item) else default
        if value is None:
            raise self.error(f"item {item} ({what}) is missing and has no default; give it")
        return value

    def choice(self, item: int, what: str, choices: tuple[str, ...], default: str | None = None) -> str:
        """An item that must be one of `choices`."""
        value = self.word(item, what, default).upper()
        if value not in choices:
            raise self.error(
                f"item {item} ({what}) is {value}, which is not one of its values; {suggestion(value, choices)}"
            )
        return value

    def yes(self, item: int, what: str, *, default: bool) -> bool:
        """An item that is YES or NO."""
        return self.choice(item, what, ("YES", "NO", "Y", "N"), "YES" if default else "NO").startswith("Y")

    def forget(self, item: int) -> None:
        """Take an item as defaulted."""
        if self.given(item):
            self.items[item - 1] = None

    def number(self, item: int, what: str, default: float | None = None, least: float = -math.inf) -> float:
        """A finite number of at least `least`."""
        if default is not None and not self.given(item):
            return default
        text = self.word(item, what)
        try:
            value = float(text.translate(_FORTRAN))
        except ValueError:
            value = math.nan
        if not abs(value) <= _LARGEST:
            raise self.error(f'item {item} ({what}) is "{text[:30]}"; give a number')
        if value < least:
            raise self.error(f"item {item} ({what}) is {value:g}; it must be at least {least:g}")
        return value

    def positive(self, item: int, what: str, default: float | None = None) -> float:
        """A number above zero."""
        value = self.number(item, what, default)
        if value <= 0:
            raise self.error(f"item {item} ({what}) is {value:g}; it must be above zero")
        return value

    def integer(self, item: int, what: str, least: int, most: int, default: int | None = None) -> int:
        """A whole number in a range."""
        value = self.number(item, what, default)
        if value != int(value) or not least <= value <= most:
            raise self.error(f"item {item} ({what}) is {value:g}; give a whole number from {least} to {most}")
        return int(value)

    def numbers(self, most: int = MAX_VALUES) -> NDArray:
        """All items as numbers, NaN where defaulted; quick on millions of them."""
        if self.values is not None:
            return self.values
        parts, start, total = [np.zeros(0)], 0, 0
        while start < len(self.text):
            # A piece at a time, since a list of words takes ten times the memory of its numbers.
            stop = self.text.find(" ", start + _PIECE) % (len(self.text) + 1)
            values, counts = self._counted(self.text[start:stop])
            start, total = stop, total + counts.sum()
            if total > most:
                least = "" if stop == len(self.text) else "at least "
                raise self.error(f"has {least}{total:,} values where at most {most:,} fit; check the repeat counts")
            parts.append(np.repeat(values, counts))
        return np.concatenate(parts)

    def _counted(self, text: str) -> tuple[NDArray, NDArray]:
        tokens = text.translate(_FORTRAN).split()
        counts = np.ones(len(tokens), np.int64)
        defaulted = np.zeros(len(tokens), bool)
        if "*" in text:
            for index, token in enumerate(tokens):
                if "*" in token:
                    counts[index], value = self._repeat(token, MAX_VALUES)
                    tokens[index], defaulted[index] = value or "0", not value
        try:
            values = np.array(tokens, float)
        except ValueError:
            values = np.array([_float_or_nan(token) for token in tokens])
        if not (sound := np.abs(values) <= _LARGEST).all():
            bad = text.replace(",", " ").split()[int(np.argmin(sound))]
            raise self.error(f'"{bad[:30]}" is not a number; correct it, or add the slash that should come before it')
        return np.where(defaulted, np.nan, values), counts

    def exactly(self, count: int, needs: str) -> NDArray:
        """So many numbers, none defaulted."""
        values = self.numbers(most=count)
        if len(values) != count or np.isnan(values).any():
            raise self.error(f"has {np.isfinite(values).sum():,} values where {needs} {count:,}; give them all")
        return values


def _float_or_nan(token: str) -> float:
    try:
        return float(token)
    except ValueError:
        return math.nan


@dataclass
class Keyword:
    """A keyword with its records."""

    name: str
    place: str
    records: list[Record] = field(default_factory=list)
    lines: list[str] | None = None
    """Of one that is not known, the text as it stands."""

    @property
    def record(self) -> Record:
        """The first record."""
        return self.records[0]

    def error(self, message: str) -> InputError:
        """An error at this keyword."""
        return InputError(f"{self.place}: {message}")
