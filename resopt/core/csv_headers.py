"""Which column a title in a CSV file stands for, and in which unit."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from resopt.core.units import is_unit

_BRACKETED = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)
_PER_STAGES = re.compile(r"(?i)\s*(?:/|\bper\b|_per_)\s*\d*\s*(?:stages?|stgs?)\b")
_BEFORE_UNIT = re.compile(r"[\s,_]+(?:in\s+)?|(?=[%°])")


class Title(NamedTuple):
    """A column's name, and the unit that its title gives to its numbers."""

    column: str
    unit: str


def key_of(text: str) -> str:
    """Return a name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", text.lower())


def name_and_unit(title: str) -> tuple[str, str]:
    """Split a title like "Head (ft)"."""
    match = _BRACKETED.fullmatch(title)
    assert match is not None
    return match[1], match[2] or ""


def _readings(title: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to split a title into a name and a unit, the plainest first."""
    name, unit = name_and_unit(title)
    yield name, unit
    for gap in _BEFORE_UNIT.finditer(name) if not unit else ():
        if is_unit(name[gap.end() :]):
            yield name[: gap.start()], name[gap.end() :]


class Titles:
    """The titles that a table's columns may have."""

    def __init__(self, columns: Collection[str], others: Mapping[str, Collection[str]]) -> None:
        """`others` lists further titles by column. "Horsepower (hp)" implies its unit, and "(hp)" is a unit alone."""
        self.known = {key_of(column): Title(column, "") for column in columns}
        for column, titles in others.items():
            for name, unit in map(name_and_unit, titles):
                self.known[key_of(name or unit)] = Title(column, unit)

    def read(self, title: str) -> Title | None:
        """Return what a title stands for, or None if it is not known."""
        # "Head per stage (ft)" means the same as "Head (ft per stage)".
        per_stages = match[0].replace("_", " ") if (match := _PER_STAGES.search(title)) else ""
        for name, unit in _readings(_PER_STAGES.sub("", title)):
            if known := self.known.get(key_of(name)):
                unit = unit or known.unit
                return Title(known.column, unit + per_stages if unit or re.search(r"\d", per_stages) else "")
        return None
