"""The keywords and records of an Eclipse deck, with typed and checked access to a record's items."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from resopt.core.errors import InputError, suggest_name

MAX_VALUES = 200_000_000
"""The most numbers in one record. The limit admits ZCORN for the largest grid, and stops a wrong repeat count."""

_MAX_ITEMS = 100_000
"""The most items in a record that is read item by item, which costs a Python object for each."""

_MAX_REPEAT_DIGITS = 12
"""A longer repeat count exceeds every limit, so it is refused before Python converts it."""

_CHUNK_CHARACTERS = 4_000_000
"""How much text is converted at once. A list of words takes ten times the memory of the same numbers."""

_MAX_MAGNITUDE = 1e100
"""No deck means a number beyond this, and products of such numbers overflow."""

_TOKEN = re.compile(r"""(?:\d+\*)?(?:'[^']*'|"[^"]*")|[^\s,]+""")
_REPEAT = re.compile(r"(\d*)\*(.*)")

_FORTRAN_TO_PYTHON = str.maketrans("dD,", "ee ")
"""Turns a Fortran exponent, as in 1.5D3, into Python's, and a separating comma into a space."""


@dataclass
class Record:
    """One record of a deck keyword: the text up to a closing slash.

    Items count from 1, as in the keyword manuals. Each typed accessor takes the item's number and its `meaning`, a few
    words for error messages. An item is required unless a default is passed. A bad item raises an `InputError` that
    names the file and line.
    """

    place: str
    """The file, line and keyword, with which error messages begin."""
    text: str = ""
    """The items as written, without comments or the slash."""
    values: NDArray | None = None
    """Numbers that came from Python or from a binary file, in place of `text`."""
    wells: tuple[str, ...] = ()
    """The wells that item 1 selects by name, pattern or well list. The schedule reader fills this in."""
    _items: list[str | None] | None = field(default=None, repr=False)

    def error(self, message: str) -> InputError:
        """Return an input error whose message begins with this record's file and line."""
        return InputError(f"{self.place}: {message}")

    def _split_repeat(self, token: str, max_count: int) -> tuple[int, str]:
        """Split a token such as `3*0.2` into its repeat count and its value, which is empty for a default."""
        match = _REPEAT.fullmatch(token)
        if not match:
            return 1, token
        digits, value = match.groups()
        if value and not digits:  # A well list or a pattern, such as *PROD.
            return 1, token
        if len(digits) > _MAX_REPEAT_DIGITS or not 0 < int(digits or 1) <= max_count:
            raise self.error(f'the repeat count in "{token[:30]}" must be from 1 to {max_count:,}')
        return int(digits or 1), value

    @property
    def items(self) -> list[str | None]:
        """Every item as text without quotes, with repeat counts expanded and None for a defaulted item."""
        if self._items is None:
            items: list[str | None] = []
            for token in _TOKEN.findall(self.text):
                count, value = self._split_repeat(token, _MAX_ITEMS - len(items))
                items += [value.strip("'\"").strip() or None] * count
            self._items = items
        return self._items

    def is_given(self, item: int) -> bool:
        """Return whether the record holds the item, and has not defaulted it."""
        return item <= len(self.items) and self.items[item - 1] is not None

    def reset_to_default(self, item: int) -> None:
        """Discard an item's value, so that later reads find the item defaulted."""
        if self.is_given(item):
            self.items[item - 1] = None

    def word(self, item: int, meaning: str, default: str | None = None) -> str:
        """Return an item as text, in the letter case in which it is written."""
        value = self.items[item - 1] if self.is_given(item) else default
        if value is None:
            raise self.error(f"item {item} ({meaning}) is missing and has no default; give it")
        return value

    def choice(self, item: int, meaning: str, choices: tuple[str, ...], default: str | None = None) -> str:
        """Return an item in upper case, after checking that it is one of `choices`."""
        value = self.word(item, meaning, default).upper()
        if value not in choices:
            raise self.error(
                f"item {item} ({meaning}) is {value}, which is not one of its values; {suggest_name(value, choices)}"
            )
        return value

    def is_yes(self, item: int, meaning: str, *, default: bool) -> bool:
        """Return True for an item that is YES or Y, and False for one that is NO or N."""
        return self.choice(item, meaning, ("YES", "NO", "Y", "N"), "YES" if default else "NO").startswith("Y")

    def number(self, item: int, meaning: str, default: float | None = None, minimum: float = -math.inf) -> float:
        """Return an item as a finite number of at least `minimum`. A default is returned unchecked."""
        if default is not None and not self.is_given(item):
            return default
        text = self.word(item, meaning)
        value = _parse_float_or_nan(text.translate(_FORTRAN_TO_PYTHON))
        if not abs(value) <= _MAX_MAGNITUDE:
            raise self.error(f'item {item} ({meaning}) is "{text[:30]}"; give a number')
        if value < minimum:
            raise self.error(f"item {item} ({meaning}) is {value:g}; it must be at least {minimum:g}")
        return value

    def positive_number(self, item: int, meaning: str, default: float | None = None) -> float:
        """Return an item as a finite number above zero."""
        value = self.number(item, meaning, default)
        if value <= 0:
            raise self.error(f"item {item} ({meaning}) is {value:g}; it must be above zero")
        return value

    def integer(self, item: int, meaning: str, minimum: int, maximum: int, default: int | None = None) -> int:
        """Return an item as an integer from `minimum` to `maximum`, both included."""
        value = self.number(item, meaning, default)
        if value != int(value) or not minimum <= value <= maximum:
            raise self.error(f"item {item} ({meaning}) is {value:g}; give a whole number from {minimum} to {maximum}")
        return int(value)

    def numbers(self, max_count: int = MAX_VALUES) -> NDArray:
        """Return all items as an array of floats, with NaN for a defaulted item.

        This is the fast path for records with millions of values. Text that holds more than `max_count` values is
        refused before its repeat counts are expanded.
        """
        if self.values is not None:
            return self.values
        chunks = [np.zeros(0)]
        start = 0
        total = 0
        while start < len(self.text):
            stop = self.text.find(" ", start + _CHUNK_CHARACTERS)
            if stop < 0:
                stop = len(self.text)
            values, counts = self._parse_values_and_counts(self.text[start:stop])
            total += counts.sum()
            if total > max_count:
                found = f"{total:,}" if stop == len(self.text) else f"at least {total:,}"
                raise self.error(f"has {found} values where at most {max_count:,} fit; check the repeat counts")
            chunks.append(np.repeat(values, counts))
            start = stop
        return np.concatenate(chunks)

    def _parse_values_and_counts(self, text: str) -> tuple[NDArray, NDArray]:
        """Return the number (NaN for a default) and the repeat count of each token in a chunk of the record's text."""
        tokens = text.translate(_FORTRAN_TO_PYTHON).split()
        counts = np.ones(len(tokens), np.int64)
        is_defaulted = np.zeros(len(tokens), bool)
        if "*" in text:
            for index, token in enumerate(tokens):
                if "*" in token:
                    counts[index], value = self._split_repeat(token, MAX_VALUES)
                    tokens[index] = value or "0"
                    is_defaulted[index] = not value
        try:
            values = np.array(tokens, float)
        except ValueError:
            values = np.array([_parse_float_or_nan(token) for token in tokens])
        is_valid = np.abs(values) <= _MAX_MAGNITUDE
        if not is_valid.all():
            bad = text.replace(",", " ").split()[int(np.argmin(is_valid))]
            raise self.error(f'"{bad[:30]}" is not a number; correct it, or add the slash that should come before it')
        return np.where(is_defaulted, np.nan, values), counts

    def required_numbers(self, count: int, reason: str) -> NDArray:
        """Return exactly `count` numbers, none of which may be defaulted.

        `reason` precedes the count in the error message, as in "the pillars need".
        """
        values = self.numbers(max_count=count)
        if len(values) != count or np.isnan(values).any():
            raise self.error(f"has {np.isfinite(values).sum():,} values where {reason} {count:,}; give them all")
        return values


def _parse_float_or_nan(token: str) -> float:
    """Return the number that a token spells, or NaN if the token is not a number."""
    try:
        return float(token)
    except ValueError:
        return math.nan


@dataclass
class Keyword:
    """One occurrence of a keyword in a deck, with the records that follow it."""

    name: str
    """The keyword in upper case."""
    place: str
    """The file, line and keyword, with which error messages begin."""
    records: list[Record] = field(default_factory=list)
    lines: list[str] | None = None
    """The raw lines of data of a keyword that the reader does not know, kept so that an export can copy them."""

    @property
    def record(self) -> Record:
        """The keyword's first record, which for most keywords is the only one."""
        return self.records[0]

    def error(self, message: str) -> InputError:
        """Return an input error whose message begins with this keyword's file and line."""
        return InputError(f"{self.place}: {message}")
