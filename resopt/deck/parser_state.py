"""What the keywords have said so far. Cell arrays are in the deck's units, all else in internal ones."""

import datetime
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from reservoir import Shape
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import Dimension, System
from resopt.deck.schedule_state import Plan

Box = tuple[slice, slice, slice]
"""Ranges of k, j and i."""


class Refusal(NamedTuple):
    """Something that is not modelled. `name`, a keyword or KEYWORD:item, is what the user may ignore it by."""

    name: str
    text: str


@dataclass
class Draft:
    """A deck while it is being read."""

    source: str
    ignored: frozenset[str] = frozenset()
    refusals: list[Refusal] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    section: str = "RUNSPEC"
    keywords: dict[str, list[Keyword]] = field(default_factory=dict)
    """Those before the schedule, by name: for the ones that can be understood only once all has been read."""
    places: dict[str, str] = field(default_factory=dict)
    """Where each keyword, or each array, was last given."""

    system: System = "metric"
    start: datetime.datetime = datetime.datetime(1983, 1, 1)
    shape: Shape | None = None
    box: Box | None = None
    arrays: dict[str, NDArray] = field(default_factory=dict)
    """By keyword, indexed k, j, i; NaN where nothing was given."""
    unedited: dict[str, NDArray] = field(default_factory=dict)
    """Of the transmissibility arrays, what the rock gives; NaN where an edit has put another value in its place."""
    cells: Any = None
    """The cells' shapes, once they have been worked out."""
    tables: dict[str, list[Any]] = field(default_factory=dict)
    """By subject, a table for each region."""
    plan: Plan = field(default_factory=Plan)

    def size(self, dimension: Dimension) -> float:
        """The deck's unit, in internal units."""
        return dimension.size(self.system)

    def grid_shape(self, keyword: Keyword) -> Shape:
        """The grid's size, which `keyword` needs to know."""
        if self.shape is None:
            raise keyword.error("the grid's size is not known yet; put DIMENS before it")
        return self.shape

    def last(self, name: str) -> Record | None:
        """The first record of a keyword, where it was last given."""
        return self.keywords[name][-1].record if name in self.keywords else None

    def records(self, name: str) -> list[Record]:
        """The records of a keyword, from every time that it was given."""
        return [record for keyword in self.keywords.get(name, ()) for record in keyword.records]

    def refuse(self, keyword: Keyword, record: Record, item: int, what: str) -> None:
        """Note that an item is not modelled, and read on as if it were defaulted."""
        value = f" is {record.items[item - 1]}" if record.given(item) else ""
        self.refusals.append(Refusal(f"{keyword.name}:{item}", f"{record.place} item {item}{value} ({what})"))
        record.forget(item)

    def refuse_unless(self, keyword: Keyword, record: Record, item: int, what: str, modelled: Collection[str]) -> None:
        """Refuse a word that is not among those that are modelled."""
        if record.given(item) and record.word(item, what).upper() not in modelled:
            self.refuse(keyword, record, item, what)

    def refuse_above_zero(self, keyword: Keyword, record: Record, items: dict[int, str]) -> None:
        """Refuse numbers that turn something on."""
        for item, what in items.items():
            if record.number(item, what, 0.0) > 0:
                self.refuse(keyword, record, item, what)
