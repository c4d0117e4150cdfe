"""The mutable state in which keyword handlers collect what a deck says."""

import datetime
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from reservoir import GridShape
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import Dimension, UnitSystem
from resopt.deck.cell_geometry import CellGeometry
from resopt.deck.schedule_state import ScheduleState

Box = tuple[slice, slice, slice]
"""A box of cells, as the ranges of k, j and i that index a cell array."""

DEFAULT_MIN_PORE_VOLUME = 1e-6
"""The default of MINPV, below which a cell is inactive."""


class Refusal(NamedTuple):
    """A keyword, item or array that the deck uses and that resopt does not model."""

    name: str
    """The name by which the user can ignore it: a keyword, or KEYWORD:item."""
    text: str
    """Its line in the error message, with the file and line number."""


class FaultFaces(NamedTuple):
    """One record of FAULTS: a plane of cell faces that belongs to a named fault."""

    multiplier_array: str
    """The array of multipliers that acts on these faces, such as MULTX or MULTY-."""
    box: Box


@dataclass
class DeckState:
    """Everything that a deck's keywords have said so far.

    Cell arrays and unread records are in the deck's units. All else is in internal units (m, bar, day, mD, cP).
    """

    source: str
    """The deck's path, for errors that belong to no one line."""
    ignored: frozenset[str] = frozenset()
    """The keywords and items (KEYWORD:item) that the user asked to ignore."""
    shuts_inoperable_wells: bool = False
    """Whether a well that cannot flow is closed until WTEST or a new control tries it."""
    refusals: list[Refusal] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    section: str = "RUNSPEC"
    """The section that is being read."""
    keywords: dict[str, list[Keyword]] = field(default_factory=dict)
    """Every keyword before the schedule, by name. Some can be understood only once the whole deck has been read."""
    places: dict[str, str] = field(default_factory=dict)
    """The file and line where each keyword or array was last given."""

    system: UnitSystem = "metric"
    start: datetime.datetime = datetime.datetime(1983, 1, 1)
    """The date of day 0. The default is Eclipse's."""
    shape: GridShape | None = None
    """The number of cells along i, j and k, once DIMENS has been read."""
    box: Box | None = None
    """The open BOX, if there is one."""
    arrays: dict[str, NDArray] = field(default_factory=dict)
    """The cell arrays by keyword, indexed k, j, i, with NaN where no value was given."""
    unedited_transmissibilities: dict[str, NDArray] = field(default_factory=dict)
    """TRANX, TRANY and TRANZ as computed from the rock, with NaN where an edit has replaced the value."""
    cell_geometry: CellGeometry | None = None
    """The cells' shapes, once they have been computed."""
    min_pore_volume: float = DEFAULT_MIN_PORE_VOLUME
    """MINPV in m3."""
    faults: dict[str, list[FaultFaces]] = field(default_factory=dict)
    multiplier_records: dict[str, list[Record]] = field(default_factory=dict)
    """The records of MULTFLT and MULTREGT. Those from the EDIT section are under "EDIT MULTFLT" and "EDIT MULTREGT"."""
    tables: dict[str, list[Any]] = field(default_factory=dict)
    """A table for each region, under a keyword (SWOF) or under a subject that several keywords can give ("oil")."""
    names_gas: bool = False
    """Whether the deck has GAS, DISGAS or RSCONST, so that its keywords may speak of gas."""
    has_water: bool = True
    """False for a deck of oil and gas alone."""
    schedule: ScheduleState = field(default_factory=ScheduleState)

    @property
    def dimensions(self) -> GridShape:
        """The number of cells along i, j and k, for code that runs only after DIMENS has been read."""
        assert self.shape is not None
        return self.shape

    @property
    def array_shape(self) -> GridShape:
        """The shape of a cell array, which is the number of cells along k, j and i."""
        return self.dimensions[::-1]

    def require_dimensions(self, keyword: Keyword) -> GridShape:
        """Return the number of cells along i, j and k, or raise an error at `keyword` if DIMENS has not been read."""
        if self.shape is None:
            raise keyword.error("the grid's size is not known yet; put DIMENS before it")
        return self.shape

    def unit_size(self, dimension: Dimension) -> float:
        """Return the factor that converts a quantity from the deck's unit to the internal unit."""
        return dimension.unit_size(self.system)

    def last_record(self, name: str) -> Record | None:
        """Return the first record of a keyword's last occurrence, or None if the deck lacks the keyword."""
        return self.keywords[name][-1].record if name in self.keywords else None

    def last_record_or_defaults(self, name: str) -> Record:
        """Return the first record of a keyword's last occurrence, or a record of defaults if the deck has none."""
        return self.last_record(name) or Record("")

    def all_records(self, name: str) -> list[Record]:
        """Return the records of every occurrence of a keyword, in the deck's order."""
        return [record for keyword in self.keywords.get(name, ()) for record in keyword.records]

    def refuse(self, keyword: Keyword, record: Record, item: int, feature: str) -> None:
        """Note that an item asks for a feature that is not modelled, and default the item so that reading goes on."""
        value = f" is {record.items[item - 1]}" if record.is_given(item) else ""
        self.refusals.append(Refusal(f"{keyword.name}:{item}", f"{record.place} item {item}{value} ({feature})"))
        record.reset_to_default(item)

    def require_gas(self, keyword: Keyword, record: Record, item: int, feature: str) -> bool:
        """Note that an item acts on the wells' gas and return True, or refuse the item in a deck without gas."""
        if self.names_gas:
            self.schedule.gas_use = self.schedule.gas_use or record.place
        else:
            self.refuse(keyword, record, item, f"{feature}, in a deck without GAS")
        return self.names_gas

    def refuse_unless(
        self, keyword: Keyword, record: Record, item: int, feature: str, modelled: Collection[str]
    ) -> None:
        """Refuse an item unless it is defaulted or is one of the words in `modelled`."""
        if record.is_given(item) and record.word(item, feature).upper() not in modelled:
            self.refuse(keyword, record, item, feature)

    def refuse_above_zero(self, keyword: Keyword, record: Record, features: dict[int, str]) -> None:
        """Refuse each listed item whose value is above zero. `features` says, by item, what such a value turns on."""
        for item, feature in features.items():
            if record.number(item, feature, 0.0) > 0:
                self.refuse(keyword, record, item, feature)
