"""The wells and groups as the schedule has left them so far. A report step keeps them as they were."""

import math
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import Mode, Workover
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import suggestion

NO_BHP_LIMIT = {False: 1.01325, True: 6895.0}
"""What a defaulted BHP limit means for a producer and for an injector, bar."""


def is_no_bhp_limit(bhp: NDArray) -> NDArray:
    """Return where a BHP limit in bar is one of those two, perhaps after rounding in another unit."""
    return np.isclose(bhp, NO_BHP_LIMIT[False], rtol=1e-8) | np.isclose(bhp, NO_BHP_LIMIT[True], rtol=1e-8)


class Connection(NamedTuple):
    """One COMPDAT entry; NaN leaves a value to be computed from the rock."""

    cell: int
    axis: int
    radius: float
    skin: float
    factor: float
    capacity: float
    drainage_radius: float


class Completion(NamedTuple):
    """The state of a connection."""

    connection: Connection
    number: int
    is_open: bool
    opened: float
    """The day on which it was last told to open."""
    multiplier: float = 1.0


class Guide(NamedTuple):
    """A guide rate, as `reservoir.Groups` has it."""

    rate: float = math.nan
    measure: Mode = Mode.OIL


class EconomicLimits(NamedTuple):
    """See `reservoir.Economic`."""

    least: tuple[float, float, float] = (0.0, 0.0, 0.0)
    by_potential: bool = False
    most_cut: float = math.inf
    workover: Workover = Workover.NOTHING


class Setting(NamedTuple):
    """What the last control keyword said of a well. `limits` is indexed by `Mode`."""

    injector: bool = False
    target: Mode = Mode.BHP
    limits: tuple[float, ...] = (NO_BHP_LIMIT[False], math.inf, math.inf, math.inf)
    voidage: float = math.inf
    thp: float = math.nan
    table: int = 0
    lift: float = 0.0
    observed: tuple[float, float] | None = None
    """Oil and water, for a well that follows its history."""
    place: str = ""


class Well(NamedTuple):
    """A well at one time. `status` is OPEN, STOP or SHUT."""

    group: str
    head: tuple[int, int]
    phase: Mode
    crossflow: bool
    stops: bool
    completions: dict[int, Completion]
    """By cell; never changed in place."""
    status: str = "SHUT"
    opened: float = 0.0
    setting: Setting | None = None
    efficiency: float = 1.0
    guide: Guide = Guide()
    economic: EconomicLimits = EconomicLimits()


@dataclass
class Path:
    """What stays the same of a well through the run."""

    reference_depth: float
    order: str = "TRACK"
    connections: dict[Connection, str] = field(default_factory=dict)
    """Every connection that it ever had, and where it was defined."""
    first: tuple[Connection, ...] = ()
    """Those of its first COMPDAT, which set the default reference depth."""
    tables: list[tuple[Keyword, Record, int, int | None]] = field(default_factory=list)
    """Where it names a table, in which item, and for which cell's saturations; or else for its fluid."""


class Target(NamedTuple):
    """A group's limit on a rate: `rate`, plus `fraction` of what the group `source` produces."""

    measure: Mode
    rate: float
    source: str = "FIELD"
    fraction: float = 0.0


class Duty(NamedTuple):
    """A group's control of its producers, or of its injectors."""

    targets: tuple[Target, ...] = ()
    guide: Guide | None = None
    """Without one, its members share a higher target directly."""


class Group(NamedTuple):
    """A group at one time."""

    parent: str = "FIELD"
    efficiency: float = 1.0
    production: Duty = Duty()
    injection: Duty = Duty()

    def duty(self, *, injection: bool) -> Duty:
        """One of the two."""
        return self.injection if injection else self.production


class LiftTable(NamedTuple):
    """A VFP table without its gas axis; see `reservoir.LiftTables`."""

    number: int
    depth: float
    by_oil: bool
    by_ratio: bool
    axes: tuple[NDArray, ...]
    bhp: NDArray


class Moment(NamedTuple):
    """The field during a step."""

    wells: dict[str, Well]
    groups: dict[str, Group]
    tables: dict[tuple[bool, int], int]
    """For injectors or not, and by number: the place in `Plan.lift_tables`."""
    formula: tuple[float, ...]


class ReportStep(NamedTuple):
    """A step's length, the keywords that come before it, and the field in it."""

    length: float
    events: tuple[Keyword, ...]
    moment: Moment


@dataclass
class Plan:
    """The schedule while it is being read."""

    wells: dict[str, Well] = field(default_factory=dict)
    paths: dict[str, Path] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=lambda: {"FIELD": Group("")})
    lists: dict[str, list[str]] = field(default_factory=dict)
    lift_tables: list[LiftTable] = field(default_factory=list)
    tables: dict[tuple[bool, int], int] = field(default_factory=dict)
    formula: tuple[float, ...] = (math.nan,) * 5
    history_mode: str | None = None
    default_bhp: dict[bool, float] = field(default_factory=NO_BHP_LIMIT.copy)
    multipliers: dict[str, float] = field(default_factory=dict)
    """For whole wells, to be applied when the step starts."""
    retests: list[tuple[Keyword, Record]] = field(default_factory=list)
    events: list[Keyword] = field(default_factory=list)
    steps: list[ReportStep] = field(default_factory=list)
    time: float = 0.0

    def wells_named(self, record: Record, item: int = 1) -> list[str]:
        """The wells that an item names: one, those that match a pattern, or those of a list."""
        pattern = record.word(item, "well")
        lists = [name for name in self.lists if pattern != "*" and fnmatchcase(name[1:], pattern[1:])]
        if pattern.startswith("*") and lists:
            wells = list(dict.fromkeys(well for name in lists for well in self.lists[name]))
        else:
            wells = matching(record, pattern.lstrip("\\"), self.wells, "well", "WELSPECS")
        if item == 1:
            record.wells = tuple(wells)
        return wells

    def groups_named(self, record: Record) -> list[str]:
        """The groups that item 1 names. A new name makes a group under the field."""
        name = record.word(1, "group")
        if not set(name) & set("*?"):
            self.groups.setdefault(name, Group())
        return matching(record, name, self.groups, "group", "GRUPTREE")

    def change(self, name: str, **changes: object) -> None:
        """Give a well other values."""
        self.wells[name] = self.wells[name]._replace(**changes)  # type: ignore[arg-type]

    def set_status(self, name: str, status: str) -> None:
        """Open, stop or shut a well."""
        self.change(name, status=status, opened=self.time if status == "OPEN" else self.wells[name].opened)


def matching(record: Record, pattern: str, names: dict, kind: str, keyword: str) -> list[str]:
    """The names that a pattern means; it must mean one."""
    if pattern in names:
        return [pattern]
    if found := [name for name in names if fnmatchcase(name, pattern)]:
        return found
    raise record.error(f'no {kind} "{pattern}" has been named in {keyword}; {suggestion(pattern, names)}')
