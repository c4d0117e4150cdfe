"""Keywords for groups, and their targets as the simulator takes them."""

import math

import numpy as np
from numpy.typing import NDArray

from reservoir import Groups, Mode
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import suggestion
from resopt.core.units import RATE
from resopt.deck.controls import read_efficiency
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads
from resopt.deck.schedule_state import Duty, Group, Guide, Moment, Target

_MEASURES = {"OIL": Mode.OIL, "WAT": Mode.WATER, "WATER": Mode.WATER, "LIQ": Mode.LIQUID, "RES": Mode.VOIDAGE}
_PRODUCTION = {
    "ORAT": (Mode.OIL, 3, 7),
    "WRAT": (Mode.WATER, 4, 11),
    "LRAT": (Mode.LIQUID, 6, 13),
    "RESV": (Mode.VOIDAGE, 14, 0),
}
"""Each limit's measure, its item, and the item that says what is done when it is broken."""
_FIXED = Guide(math.inf)


def lineage(groups: dict[str, Group], name: str) -> list[str]:
    """A group and those above it."""
    names = []
    while name:
        names.append(name)
        name = groups[name].parent
    return names


@reads("GRUPTREE", Layout.LIST, "SCHEDULE")
def _tree(draft: Draft, keyword: Keyword) -> None:
    """Each group's parent, by default the field."""
    groups = draft.plan.groups
    for record in keyword.records:
        name, parent = record.word(1, "group"), record.word(2, "parent", "FIELD")
        groups.setdefault(parent, Group())
        if name == parent == "FIELD":
            continue
        if name in lineage(groups, parent):
            raise record.error(f"{name} would come under itself; give it another parent")
        groups[name] = groups.get(name, Group())._replace(parent=parent)


@reads("GEFAC", Layout.LIST, "SCHEDULE")
def _efficiency(draft: Draft, keyword: Keyword) -> None:
    """The share of the time in which a group flows."""
    groups = draft.plan.groups
    for record in keyword.records:
        for name in draft.plan.groups_named(record):
            groups[name] = groups[name]._replace(efficiency=read_efficiency(record))


def _production_targets(draft: Draft, keyword: Keyword, record: Record) -> tuple[Target, ...]:
    draft.refuse_unless(keyword, record, 2, "this kind of target", (*_PRODUCTION, "NONE", "FLD"))
    mode, targets = record.word(2, "control mode", "NONE").upper(), []
    for word, (measure, item, own_action) in _PRODUCTION.items():
        rate = record.number(item, "limit", -1) * draft.size(RATE)
        action = own_action if own_action and record.given(own_action) else 7
        if rate >= 0 and word not in (mode, "RESV"):
            draft.refuse_unless(keyword, record, action, "a workover to meet a group's limit", ("RATE", "NONE"))
        if rate >= 0 and (word in (mode, "RESV") or record.word(action, "action", "NONE").upper() == "RATE"):
            targets.append(Target(measure, rate))
    return tuple(targets)


def _guide(draft: Draft, record: Record, measure: Mode | None) -> Guide | None:
    """From items 8 and 9 of either control keyword."""
    if not record.yes(8, "whether it gives way to higher groups", default=True):
        return _FIXED
    rate = record.number(9, "guide rate", 0.0) * draft.size(RATE)
    return Guide(rate, measure) if rate > 0 and measure is not None else None


@reads("GCONPROD", Layout.LIST, "SCHEDULE")
def _produce(draft: Draft, keyword: Keyword) -> None:
    """Targets on oil, water, liquid and reservoir volume, other limits with the action RATE, and a guide rate."""
    groups = draft.plan.groups
    for record in keyword.records:
        draft.refuse_above_zero(keyword, record, {15: "balancing against injection"})
        draft.refuse_unless(keyword, record, 10, "this kind of guide rate", (*_MEASURES, "POTN"))
        kind = record.word(10, "guide rate's phase", "").upper()
        guide = _guide(draft, record, _MEASURES.get(kind)) or (Guide() if kind == "POTN" else None)
        duty = Duty(_production_targets(draft, keyword, record), guide)
        for name in draft.plan.groups_named(record):
            groups[name] = groups[name]._replace(production=duty)


@reads("GCONINJE", Layout.LIST, "SCHEDULE")
def _inject(draft: Draft, keyword: Keyword) -> None:
    """Limits on water by rate, reservoir volume, re-injection and voidage replacement, and a group's guide rate."""
    groups = draft.plan.groups
    for record in keyword.records:
        if record.choice(2, "phase", ("WATER", "WAT", "OIL", "GAS")) in ("OIL", "GAS"):
            continue
        record.choice(3, "control mode", ("NONE", "RATE", "RESV", "REIN", "VREP", "FLD"), "NONE")
        draft.refuse_unless(keyword, record, 10, "this kind of guide rate", ("RATE", "RESV"))
        kind = record.word(10, "guide rate's kind", "").upper()
        guide = _guide(draft, record, {"RATE": Mode.WATER, "RESV": Mode.VOIDAGE}.get(kind))
        for name in draft.plan.groups_named(record):
            targets = []
            for measure, rate, fraction, source in ((Mode.WATER, 4, 6, 11), (Mode.VOIDAGE, 5, 7, 12)):
                if record.given(rate):
                    targets.append(Target(measure, record.number(rate, "limit", least=0) * draft.size(RATE)))
                if record.given(fraction):
                    if (group := record.word(source, "group", name)) not in groups:
                        raise record.error(f'there is no group "{group}"; {suggestion(group, groups)}')
                    targets.append(Target(measure, 0.0, group, record.number(fraction, "fraction", least=0)))
            groups[name] = groups[name]._replace(injection=Duty(tuple(targets), guide))


@reads("WGRUPCON", Layout.LIST, "SCHEDULE")
def _well_guides(draft: Draft, keyword: Keyword) -> None:
    """Whether a well gives way to its groups, and its guide rate; by default that is its potential."""
    for record in keyword.records:
        draft.refuse_unless(keyword, record, 4, "this kind of guide rate", (*_MEASURES, "RAT"))
        rate = record.number(3, "guide rate", -1) * draft.size(RATE)
        if rate <= 0 and record.number(5, "scaling factor", 1.0) != 1:
            draft.refuse(keyword, record, 5, "a factor on a potential")
        rate = rate * record.positive(5, "scaling factor", 1.0) if rate > 0 else math.nan
        for name in draft.plan.wells_named(record):
            measure = (_MEASURES | {"RAT": Mode.WATER}).get(
                record.word(4, "phase", "").upper(), draft.plan.wells[name].phase
            )
            draft.plan.change(name, guide=Guide(rate, measure) if record.yes(2, "available", default=True) else _FIXED)


@reads("GUIDERAT", Layout.RECORD, "SCHEDULE")
def _formula(draft: Draft, keyword: Keyword) -> None:
    """Guide rates from a formula in the potentials, worked out anew at every step."""
    record = keyword.record
    draft.refuse_above_zero(keyword, record, {1: "guide rates that are kept for a time", 12: "a least guide rate"})
    draft.refuse_unless(keyword, record, 2, "this kind of guide rate", ("OIL", "LIQ", "RES", "NONE"))
    draft.refuse_unless(keyword, record, 9, "guide rates that may not rise", ("YES",))
    if record.number(10, "damping", 1.0) != 1:
        draft.refuse(keyword, record, 10, "damped guide rates")
    measure = _MEASURES.get(record.word(2, "phase", "NONE").upper())
    a, b, c, d, e, f = (record.number(item, "constant", 0.0) for item in range(3, 9))
    # The gas-oil ratio is zero.
    b += e * (f == 0)
    if measure is not None and not (min(b, c) >= 0 < b + c):
        raise record.error("the formula would divide by zero; give B or C above zero")
    # The formula is in the deck's unit of rate.
    scale = draft.size(RATE) ** (a - 1) if abs(a) <= 3 else math.nan
    if math.isnan(scale) or abs(d) > 3:
        raise record.error("a power is beyond 3; give powers from -3 to 3")
    draft.plan.formula = (math.nan,) * 5 if measure is None else (measure, a, b * scale, c * scale, d)


def uptime(moment: Moment, name: str, within: str = "") -> float:
    """The share of a well's rate that counts for a group above it; zero if that is not one."""
    well = moment.wells[name]
    above = lineage(moment.groups, well.group)
    if within and within not in above:
        return 0.0
    below = above[: above.index(within)] if within else above[:-1]
    return well.efficiency * math.prod(moment.groups[group].efficiency for group in below)


def _targets(moment: Moment) -> list[tuple[bool, str, Target]]:
    """Production before injection, and inner groups first."""
    names = sorted(moment.groups, key=lambda name: -len(lineage(moment.groups, name)))
    duties = [(side, name, moment.groups[name].duty(injection=side)) for side in (False, True) for name in names]
    return [(side, name, target) for side, name, duty in duties for target in duty.targets]


def _members(moment: Moment, name: str, group: str, *, injector: bool) -> list[tuple[str, Guide]]:
    """From a group down to a well: the subgroups with guide rates, then the well."""
    above = lineage(moment.groups, moment.wells[name].group)
    between = [(each, moment.groups[each]) for each in reversed(above[: above.index(group)])]
    guides = [(f"group {each}", found.duty(injection=injector).guide) for each, found in between]
    own = moment.wells[name].guide
    own = own._replace(measure=Mode.WATER) if injector and own.measure is not Mode.VOIDAGE else own
    return [*((each, guide) for each, guide in guides if guide is not None), (f"well {name}", own)]


def build_groups(moments: list[Moment], names: list[str], *, as_forecast: bool = False) -> Groups | None:
    """Return the targets of each moment for the wells `names`. With `as_forecast`, no well follows its history."""
    targets = [_targets(moment) for moment in moments]
    if not any(targets):
        return None
    shape = (len(moments), max(map(len, targets)))
    target, measure = np.full(shape, np.inf), np.full(shape, Mode.LIQUID, np.int32)
    weight, pull, source = np.zeros((3, *shape, len(names)))
    levels: list[tuple[NDArray, NDArray, NDArray]] = []
    for at, (moment, rows) in enumerate(zip(moments, targets, strict=True)):
        wells = [
            (n, name, well.setting) for n, name in enumerate(names) if (well := moment.wells.get(name)) and well.setting
        ]
        for row, (injector, group, limit) in enumerate(rows):
            target[at, row], measure[at, row], first = limit.rate, limit.measure, dict[str, int]()
            for number, name, setting in wells:
                if not setting.injector:
                    source[at, row, number] = limit.fraction * uptime(moment, name, limit.source)
                if setting.injector != injector or not (share := uptime(moment, name, group)):
                    continue
                weight[at, row, number], members = share, _members(moment, name, group, injector=injector)
                pull[at, row, number], (label, own) = share / moment.wells[name].efficiency, members[-1]
                # A well that follows its history gives way to no group.
                members[-1] = (
                    label,
                    _FIXED
                    if setting.observed and not as_forecast
                    else own._replace(rate=own.rate * pull[at, row, number]),
                )
                while len(levels) < len(members):
                    alone = np.tile(np.arange(len(names), dtype=np.int32), (*shape, 1))
                    levels.append((alone, np.full(weight.shape, np.nan), np.full(weight.shape, Mode.LIQUID, np.int32)))
                for (member, guide), arrays in zip(members, levels, strict=False):
                    for array, value in zip(arrays, (first.setdefault(member, number), *guide), strict=True):
                        array[at, row, number] = value
    if not levels:
        return None
    by_level = (np.stack(arrays, axis=2) for arrays in zip(*levels, strict=True))
    return Groups(
        target, measure, weight, pull, source, *by_level, np.array([moment.formula for moment in moments], float)
    )  # type: ignore[call-arg]
