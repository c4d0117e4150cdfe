"""The wells, groups and VFP tables as the SCHEDULE section has left them so far, in internal units.

Wells and groups are immutable, and a keyword replaces them. A report step therefore keeps the state of the field by
copying a few dictionaries.
"""

import math
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import GAS_WEIGHT, ControlMode, Workover
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import suggest_name

NO_BHP_LIMIT = {False: 1.01325, True: 6895.0}
"""The BHP limit in bar that a defaulted item stands for, by whether the well is an injector."""

NO_GUIDE_RATE_FORMULA = (math.nan,) * 7
"""The value of `guide_rate_formula` while no GUIDERAT is in force."""


def is_no_bhp_limit(bhp: NDArray) -> NDArray:
    """Return where a BHP limit in bar is a producer's or injector's default, allowing for a conversion of units."""
    return np.isclose(bhp, NO_BHP_LIMIT[False], rtol=1e-8) | np.isclose(bhp, NO_BHP_LIMIT[True], rtol=1e-8)


class CompdatEntry(NamedTuple):
    """The fixed properties of a connection between a well and one cell. NaN asks for a value computed from the rock."""

    cell: int
    """The flat index of the cell."""
    axis: int
    """The direction in which the well crosses the cell: 0, 1 or 2 for i, j or k."""
    radius: float
    """The wellbore radius in m."""
    skin: float
    connection_factor: float
    """In cP m3/day/bar."""
    kh: float
    """Permeability times length, in mD m."""
    drainage_radius: float
    """The pressure-equivalent radius in m."""


class CompdatStatus(NamedTuple):
    """The part of a well's connection that the schedule can change: open or shut, its completion and its WPIMULT."""

    entry: CompdatEntry
    completion_number: int
    """Connections with one number open and close together."""
    is_open: bool
    opening_day: float
    """The day on which the connection was last told to open."""
    multiplier: float = 1.0

    def multiply(self, factor: float) -> "CompdatStatus":
        """Return the connection with a further multiplier on its connection factor."""
        return self._replace(multiplier=self.multiplier * factor)


class DeckGuideRate(NamedTuple):
    """The weight by which a well or a subgroup shares in a group's target."""

    rate: float = math.nan
    """In m3/day. NaN stands for the member's potential, and infinity for a member outside group control."""
    measure: ControlMode = ControlMode.OIL
    """The rate to which the guide rate refers: oil, water, gas, liquid or reservoir volume."""


OUTSIDE_GROUP_CONTROL = DeckGuideRate(math.inf)
"""The guide rate of a well or subgroup that is not cut back to meet the target of a group above it."""


class WeconLimits(NamedTuple):
    """A producer's economic limits from WECON. The defaults are no limits."""

    min_rates: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The minimum rates of oil, liquid and reservoir volume, in m3/day."""
    uses_potentials: bool = False
    """Whether the minimum rates are compared with the well's potentials, in place of its rates."""
    max_water_cut: float = math.inf
    workover: Workover = Workover.NOTHING
    """What is closed when a ratio exceeds its maximum."""
    gas_limits: tuple[float, float, float, float] = (0.0, math.inf, math.inf, math.inf)
    """The minimum gas rate in m3/day, and the maximum gas-oil, water-gas and gas-liquid ratios in m3/m3."""


class ObservedRates(NamedTuple):
    """The surface rates of a well under history control, in m3/day."""

    oil: float = 0.0
    water: float = 0.0
    gas: float = 0.0

    @property
    def total(self) -> float:
        """The simulator's total rate, in which gas counts for about its reservoir volume."""
        return self.oil + self.water + GAS_WEIGHT * self.gas


class DeckWellControl(NamedTuple):
    """A well's control mode and limits, as the latest control keywords left them. Rates are in m3/day."""

    is_injector: bool = False
    injects_gas: bool = False
    mode: ControlMode = ControlMode.BHP
    """The control mode that the deck names. The simulator holds the well to whichever limit binds."""
    limits: tuple[float, ...] = (NO_BHP_LIMIT[False], math.inf, math.inf, math.inf)
    """The BHP limit in bar, then the maximum rates of oil, water and liquid. The control mode is the index.

    An injector's rate, of water or of gas, has the place of the water rate.
    """
    max_voidage_rate: float = math.inf
    """The limit on the rate in reservoir volumes (RESV)."""
    max_gas_rate: float = math.inf
    """A producer's limit on its gas rate."""
    thp_limit: float = math.nan
    """In bar, or NaN for no limit."""
    vfp_number: int = 0
    """The deck's number of the well's VFP table, or 0 for none."""
    lift_quantity: float = 0.0
    """The artificial lift quantity (ALQ), in the VFP table's own unit."""
    observed_rates: ObservedRates | None = None
    """The rates of a well under history control, and otherwise None."""
    place: str = ""
    """The file and line of the latest record that set the control."""

    @property
    def injected(self) -> ControlMode | None:
        """The kind of rate, water or gas, that the well injects, or None for a producer."""
        if not self.is_injector:
            return None
        return ControlMode.GAS if self.injects_gas else ControlMode.WATER


class DeckWell(NamedTuple):
    """The state of one well at one time in the schedule."""

    group: str
    head: tuple[int, int]
    """The wellhead's i and j, counted from 1."""
    preferred_phase: ControlMode
    allows_crossflow: bool
    closes_by_stopping: bool
    """Whether an economic limit stops the well at the surface, in place of shutting it in."""
    connections: dict[int, CompdatStatus]
    """The connections by cell. Report steps share this dictionary, so it is never changed in place."""
    status: str = "SHUT"
    """OPEN, STOP or SHUT."""
    opening_day: float = 0.0
    """The day on which the well was last told to open."""
    control: DeckWellControl | None = None
    """None until a control keyword names the well."""
    efficiency: float = 1.0
    guide_rate: DeckGuideRate = DeckGuideRate()
    economic_limits: WeconLimits = WeconLimits()
    control_day: float = 0.0
    """The day on which the well was last told to open, or had its control changed."""
    retests: tuple[float, float, float] = (math.inf, math.inf, 0.0)
    """WTEST's interval in days and number of tests for a well that cannot flow, and the day on which it gave them."""


class WellTableRequest(NamedTuple):
    """An item in which a well names a PVT or saturation table. Only the table of the well's own cell is modelled."""

    keyword: Keyword
    record: Record
    item: int
    cell: int | None
    """The cell for which COMPDAT names a saturation table, or None for the PVT table in WELSPECS."""


@dataclass
class DeckWellPath:
    """The properties of a well that hold for the whole run: its reference depth and all its connections."""

    reference_depth: float = math.nan
    """The depth in m to which the BHP refers, or NaN for the default."""
    order: str = "TRACK"
    """COMPORD's rule for the order of the connections."""
    entries: dict[CompdatEntry, str] = field(default_factory=dict)
    """Every connection that the well ever has, with the file and line that first defined it."""
    first_entries: tuple[CompdatEntry, ...] = ()
    """The connections of the well's first COMPDAT, which set the default reference depth."""
    table_requests: list[WellTableRequest] = field(default_factory=list)


class DeckGroupTarget(NamedTuple):
    """A limit on a group's rate: `rate` in m3/day, plus `fraction` of what the group `source_group` produces."""

    measure: ControlMode
    """The rate that is limited: oil, water, gas, liquid or reservoir volume."""
    rate: float
    source_group: str = "FIELD"
    fraction: float = 0.0
    """The fraction for re-injection or voidage replacement."""


class DeckGroupControl(NamedTuple):
    """The targets and the guide rate of a group, for its producers or for its injectors of one fluid."""

    targets: tuple[DeckGroupTarget, ...] = ()
    guide_rate: DeckGuideRate | None = None
    """Without a guide rate, the group's members share a higher group's target directly."""


class DeckGroup(NamedTuple):
    """The state of one group of wells at one time in the schedule."""

    parent: str = "FIELD"
    """The group above, which is empty for FIELD itself."""
    efficiency: float = 1.0
    production: DeckGroupControl = DeckGroupControl()
    water_injection: DeckGroupControl = DeckGroupControl()
    gas_injection: DeckGroupControl = DeckGroupControl()

    def get_control(self, injected: ControlMode | None) -> DeckGroupControl:
        """Return the group's control of its injectors of water or of gas, or for None of its producers."""
        if injected is None:
            return self.production
        return self.gas_injection if injected is ControlMode.GAS else self.water_injection


class DeckVfpTable(NamedTuple):
    """A VFP table in internal units."""

    number: int
    datum_depth: float
    rate_kind: str
    """What the rate axis measures: OIL, LIQ, GAS or WAT."""
    water_kind: str
    """What the water axis measures: WCT, WOR or WGR."""
    gas_kind: str
    """What the gas axis measures: GOR, GLR or OGR."""
    axes: tuple[NDArray, ...]
    """The artificial lift quantities, THPs (bar), water and gas fractions (m3/m3), and rates (m3/day, from zero)."""
    bhp: NDArray
    """The BHP in bar at the datum depth, indexed like `axes`."""


class FieldSnapshot(NamedTuple):
    """The wells, groups and VFP tables that are in force during a report step. The fields are `ScheduleState`'s."""

    wells: dict[str, DeckWell]
    groups: dict[str, DeckGroup]
    vfp_indices: dict[tuple[bool, int], int]
    guide_rate_formula: tuple[float, ...]
    dissolution_limit: tuple[float, bool]
    transmissibility_change_count: int


class DeckReportStep(NamedTuple):
    """A report step: its length in days, the keywords that come before it, and the state of the field during it."""

    length: float
    keywords: tuple[Keyword, ...]
    snapshot: FieldSnapshot


@dataclass
class ScheduleState:
    """The mutable state of the SCHEDULE section while it is being read, with the report steps read so far."""

    wells: dict[str, DeckWell] = field(default_factory=dict)
    paths: dict[str, DeckWellPath] = field(default_factory=dict)
    groups: dict[str, DeckGroup] = field(default_factory=lambda: {"FIELD": DeckGroup(parent="")})
    well_lists: dict[str, list[str]] = field(default_factory=dict)
    """The lists of WLIST, under names that begin with an asterisk."""
    vfp_tables: list[DeckVfpTable] = field(default_factory=list)
    """Every VFP table read so far, those whose number has since been given anew included."""
    vfp_indices: dict[tuple[bool, int], int] = field(default_factory=dict)
    """The index in `vfp_tables` of each table in force, by whether it is for injectors and by its number."""
    guide_rate_formula: tuple[float, ...] = NO_GUIDE_RATE_FORMULA
    """GUIDERAT's phase and its constants A to F."""
    dissolution_limit: tuple[float, bool] = (math.inf, False)
    """DRSDT's limit on the rise of Rs in m3/m3 per day, and whether it holds only beside free gas."""
    transmissibility_changes: list[tuple[Keyword, Any]] = field(default_factory=list)
    """The schedule's keywords that multiply transmissibilities, each with the BOX that was open."""
    gas_use: str = ""
    """The file and line of the first record that would act on gas even if the wells had none, if there is one."""
    history_mode: str | None = None
    """WHISTCTL's control mode, which overrides that of WCONHIST."""
    default_bhp: dict[bool, float] = field(default_factory=NO_BHP_LIMIT.copy)
    """The BHP limit in bar for a defaulted item, by whether the well is an injector."""
    pending_multipliers: dict[str, float] = field(default_factory=dict)
    """WPIMULT's factors for whole wells, to be applied when the next step starts."""
    economic_retests: list[tuple[Keyword, Record]] = field(default_factory=list)
    """The records of WTEST that would reopen what WECON closes. They are refused if WECON can close anything."""
    free_gas_refusals: list[tuple[Keyword, Record, int, str]] = field(default_factory=list)
    """The items that act on free gas alone, each with its feature. They are refused if there can be free gas."""
    pending_keywords: list[Keyword] = field(default_factory=list)
    """The keywords since the last report step."""
    steps: list[DeckReportStep] = field(default_factory=list)
    time: float = 0.0
    """The end of the last report step, in days from the start."""

    def select_wells(self, record: Record, item: int = 1) -> list[str]:
        """Return the wells that an item selects by name, by a pattern or by a well list.

        The selection of item 1 is also stored in `record.wells`, for the export of schedules.
        """
        pattern = record.word(item, "well")
        list_names = []
        if pattern.startswith("*") and pattern != "*":
            list_names = [name for name in self.well_lists if fnmatchcase(name[1:], pattern[1:])]
        if list_names:
            wells = list(dict.fromkeys(well for name in list_names for well in self.well_lists[name]))
        else:
            wells = match_names(record, pattern.lstrip("\\"), self.wells, "well", "WELSPECS")
        if item == 1:
            record.wells = tuple(wells)
        return wells

    def select_groups(self, record: Record) -> list[str]:
        """Return the groups that item 1 selects by name or by a pattern. A new name creates a group under FIELD."""
        name = record.word(1, "group")
        if "*" not in name and "?" not in name:
            self.groups.setdefault(name, DeckGroup())
        return match_names(record, name, self.groups, "group", "GRUPTREE")

    def update_well(self, name: str, **changes: object) -> None:
        """Replace a well by a copy with new values for some fields of `DeckWell`. Note the day of a new control."""
        if "control" in changes or changes.get("status") == "OPEN":
            changes["control_day"] = self.time
        self.wells[name] = self.wells[name]._replace(**changes)  # type: ignore[arg-type]

    def update_connections(self, name: str, changed: dict[int, CompdatStatus]) -> None:
        """Replace a well's connections in some cells, without changing those that earlier report steps hold."""
        self.update_well(name, connections=self.wells[name].connections | changed)

    def set_status(self, name: str, status: str) -> None:
        """Set a well's status to OPEN, STOP or SHUT, and note the day of an opening."""
        opening_day = self.time if status == "OPEN" else self.wells[name].opening_day
        self.update_well(name, status=status, opening_day=opening_day)


def match_names(record: Record, pattern: str, names: dict, kind: str, defining_keyword: str) -> list[str]:
    """Return the keys of `names` that a name or a wildcard pattern selects.

    Raises:
        InputError: Nothing matches. The message says that `defining_keyword` has named no such `kind` of object.
    """
    if pattern in names:
        return [pattern]
    matches = [name for name in names if fnmatchcase(name, pattern)]
    if not matches:
        raise record.error(
            f'no {kind} "{pattern}" has been named in {defining_keyword}; {suggest_name(pattern, names)}'
        )
    return matches
