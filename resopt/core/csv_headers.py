"""Matching the titles in a CSV file's header to the columns that a table may have, and finding their units.

A title is the text that a user typed, such as "Head per stage (ft)". A column is the name that the code uses for it,
such as "head".
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from resopt.core.units import is_unit

_NAME_AND_BRACKETED_UNIT = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)
_PER_STAGES = re.compile(r"(?i)\s*(?:/|\bper\b|_per_)\s*\d*\s*(?:stages?|stgs?)\b")
"""Words such as "per stage" or "/100 stg" in the title of a pump curve's column."""
_GAP_BEFORE_UNIT = re.compile(r"[\s,_]+(?:in\s+)?|(?=[%°])")
"""What may part a name from a unit without brackets, as in "depth_ft", "Depth in ft" or "Efficiency%"."""


class ColumnMatch(NamedTuple):
    """The meaning of one title in a CSV header."""

    column: str
    """The name of the column that the title stands for."""
    unit: str
    """The unit that the title gives to the column's numbers, or "" if the title gives none."""


def normalise_name(text: str) -> str:
    """Return a name in small letters and without spaces or punctuation, so that spellings can be compared."""
    return re.sub(r"[\W_]", "", text.lower())


def split_bracketed_unit(title: str) -> tuple[str, str]:
    """Split a title like "Head (ft)" into its name and its unit. The unit is "" if the title has no brackets."""
    match = _NAME_AND_BRACKETED_UNIT.fullmatch(title)
    assert match is not None
    return match[1], match[2] or ""


def _list_name_unit_splits(title: str) -> Iterator[tuple[str, str]]:
    """Yield each way to split a title into a name and a unit: first at brackets, then before any trailing unit."""
    name, unit = split_bracketed_unit(title)
    yield name, unit
    if unit:
        return
    for gap in _GAP_BEFORE_UNIT.finditer(name):
        if is_unit(name[gap.end() :]):
            yield name[: gap.start()], name[gap.end() :]


class TitleMatcher:
    """Recognises the titles that the columns of one kind of CSV table may have.

    Args:
        columns: The columns' names, each of which is also accepted as a title.
        other_titles: Further accepted titles, by column. "Horsepower (hp)" accepts the title "Horsepower" and implies
            its unit, and "(hp)" accepts the unit alone as a title.

    Attributes:
        known: The meaning of each accepted title, by the title's normalised name.
    """

    def __init__(self, columns: Collection[str], other_titles: Mapping[str, Collection[str]]) -> None:
        self.known = {normalise_name(column): ColumnMatch(column, "") for column in columns}
        for column, titles in other_titles.items():
            for name, unit in map(split_bracketed_unit, titles):
                self.known[normalise_name(name or unit)] = ColumnMatch(column, unit)

    def match(self, title: str) -> ColumnMatch | None:
        """Return the column and the unit that a title stands for, or None if the title is not known."""
        # "Head per stage (ft)" means the same as "Head (ft per stage)".
        stages_match = _PER_STAGES.search(title)
        per_stages = stages_match[0].replace("_", " ") if stages_match else ""
        for name, written_unit in _list_name_unit_splits(_PER_STAGES.sub("", title)):
            if known := self.known.get(normalise_name(name)):
                unit = written_unit or known.unit
                has_stage_count = re.search(r"\d", per_stages)
                return ColumnMatch(known.column, unit + per_stages if unit or has_stage_count else "")
        return None
