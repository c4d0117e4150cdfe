"""Keywords that set the targets and limits of wells."""

import math
from typing import Any

from reservoir import Mode, Workover
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import PRESSURE, RATE
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads
from resopt.deck.schedule_state import EconomicLimits, Guide, Setting
from resopt.deck.wells import read_status

_SHARED_MODES = {"RESV": Mode.VOIDAGE, "BHP": Mode.BHP, "THP": Mode.THP, "GRUP": Mode.GROUP}
PRODUCER_MODES = {"ORAT": Mode.OIL, "WRAT": Mode.WATER, "LRAT": Mode.LIQUID} | _SHARED_MODES
INJECTOR_MODES = {"RATE": Mode.WATER} | _SHARED_MODES
_HISTORY_MODES = ("ORAT", "WRAT", "LRAT", "RESV", "BHP")
_WORKOVERS = {"NONE": Workover.NOTHING, "WELL": Workover.WELL, "CON": Workover.WORST, "+CON": Workover.WORST_AND_BELOW}


def _limit_of(setting: Setting, mode: Mode) -> float:
    return setting.limits[mode] if mode < Mode.STOPPED else setting.voidage if mode is Mode.VOIDAGE else setting.thp


def _with_limit(setting: Setting, mode: Mode, value: float) -> Setting:
    if mode is Mode.THP:
        return setting._replace(thp=value or math.nan)
    if mode is Mode.VOIDAGE:
        return setting._replace(voidage=value)
    return setting._replace(limits=(*setting.limits[:mode], value, *setting.limits[mode + 1 :]))


def _read_limit(draft: Draft, record: Record, item: int, mode: Mode) -> float:
    return record.number(item, "limit", least=0) * draft.size(PRESSURE if mode in (Mode.BHP, Mode.THP) else RATE)


def _unlimited(draft: Draft, record: Record, *, injector: bool) -> Setting:
    return _with_limit(Setting(injector, place=record.place), Mode.BHP, draft.plan.default_bhp[injector])


def _injects_water(draft: Draft, keyword: Keyword, record: Record) -> None:
    record.word(2, "injected fluid")
    draft.refuse_unless(keyword, record, 2, "an injected fluid other than water", ("WATER", "WAT"))


def _predict(
    draft: Draft, keyword: Keyword, record: Record, first: int, items: dict[Mode, int], setting: Setting
) -> None:
    """Item `first` is the status, and the next the control mode."""
    modes, status = INJECTOR_MODES if setting.injector else PRODUCER_MODES, read_status(draft, keyword, record, first)
    if record.word(first + 1, "control mode", "").upper() in ("GRAT", "CRAT"):
        draft.refuse(keyword, record, first + 1, "a target with gas in it")
    setting = setting._replace(target=modes[record.choice(first + 1, "control mode", tuple(modes), "BHP")])
    for mode, item in items.items():
        if record.given(item):
            setting = _with_limit(setting, mode, _read_limit(draft, record, item, mode))
    for name in draft.plan.wells_named(record):
        draft.plan.change(name, setting=setting)
        draft.plan.set_status(name, status)


@reads("WCONPROD", Layout.LIST, "SCHEDULE")
def _produce(draft: Draft, keyword: Keyword) -> None:
    """Limits on oil, water, liquid, reservoir volume, BHP and THP, or group control. A defaulted rate is no limit."""
    items = {Mode.OIL: 4, Mode.WATER: 5, Mode.LIQUID: 7, Mode.VOIDAGE: 8, Mode.BHP: 9, Mode.THP: 10}
    for record in keyword.records:
        table, lift = record.integer(11, "lift table", 0, 10**6, 0), record.number(12, "lift quantity", 0.0)
        setting = _unlimited(draft, record, injector=False)._replace(table=table, lift=lift)
        _predict(draft, keyword, record, 2, items, setting)


@reads("WCONINJE", Layout.LIST, "SCHEDULE")
def _inject(draft: Draft, keyword: Keyword) -> None:
    """Water, with limits on rate, reservoir volume, BHP and THP, or group control."""
    for record in keyword.records:
        _injects_water(draft, keyword, record)
        setting = _unlimited(draft, record, injector=True)._replace(table=record.integer(9, "lift table", 0, 10**6, 0))
        _predict(draft, keyword, record, 3, {Mode.WATER: 5, Mode.VOIDAGE: 6, Mode.BHP: 7, Mode.THP: 8}, setting)


def _following(setting: Setting, target: Mode, observed: tuple[float, float]) -> Setting:
    """A well that follows its history: it is held to one observed rate, and to its BHP limit."""
    limits = (setting.limits[Mode.BHP], math.inf, math.inf, math.inf)
    setting = setting._replace(target=target, observed=observed, limits=limits, voidage=math.inf)
    rate = {Mode.OIL: observed[0], Mode.WATER: observed[1]}.get(target, sum(observed))
    return setting if target is Mode.BHP else _with_limit(setting, target, rate)


@reads("WCONHIST WCONINJH", Layout.LIST, "SCHEDULE")
def _follow(draft: Draft, keyword: Keyword) -> None:
    """Observed rates or pressures as targets. A BHP limit from WELTARG stays while the well follows its history."""
    plan, injector = draft.plan, keyword.name == "WCONINJH"
    for record in keyword.records:
        status = read_status(draft, keyword, record, 3 if injector else 2)
        if injector:
            _injects_water(draft, keyword, record)
            target = INJECTOR_MODES[record.choice(12, "control mode", ("RATE", "BHP"), "RATE")]
        else:
            if plan.history_mode is None:
                draft.refuse_unless(keyword, record, 3, "a target with gas in it", _HISTORY_MODES)
            target = PRODUCER_MODES[plan.history_mode or record.word(3, "control mode", "ORAT").upper()]
        rates = [
            record.number(item, "rate", 0.0, least=0) * draft.size(RATE) for item in ((4,) if injector else (4, 5))
        ]
        for name in plan.wells_named(record):
            old = plan.wells[name].setting or Setting()
            setting = _unlimited(draft, record, injector=injector)
            if target is Mode.BHP:
                setting = _with_limit(setting, Mode.BHP, _read_limit(draft, record, 5 if injector else 10, Mode.BHP))
            elif old.observed is not None and old.injector == injector and old.target is not Mode.BHP:
                setting = _with_limit(setting, Mode.BHP, old.limits[Mode.BHP])
            table = record.integer(7, "lift table", 0, 10**6, old.table if old.injector == injector else 0)
            setting = setting._replace(
                table=table, lift=0.0 if injector else record.number(8, "lift quantity", old.lift)
            )
            plan.change(
                name, setting=_following(setting, target, (0.0, rates[0]) if injector else (rates[0], rates[1]))
            )
            plan.set_status(name, status)


@reads("WHISTCTL", Layout.RECORD, "SCHEDULE")
def _history_mode(draft: Draft, keyword: Keyword) -> None:
    """One control mode for all producers that follow their history."""
    record, plan = keyword.record, draft.plan
    draft.refuse_unless(keyword, record, 1, "a target with gas in it", (*_HISTORY_MODES, "NONE"))
    draft.refuse_unless(keyword, record, 2, "ending the run at a BHP limit", ("NO",))
    mode = record.word(1, "control mode", "NONE").upper()
    plan.history_mode = None if mode == "NONE" else mode


@reads("FBHPDEF", Layout.RECORD, "SCHEDULE")
def _default_pressures(draft: Draft, keyword: Keyword) -> None:
    """The BHP limits of wells that default theirs."""
    for item, injector in ((1, False), (2, True)):
        if keyword.record.given(item):
            draft.plan.default_bhp[injector] = _read_limit(draft, keyword.record, item, Mode.BHP)


@reads("WELTARG WELCNTL WTMULT", Layout.LIST, "SCHEDULE")
def _retarget(draft: Draft, keyword: Keyword) -> None:
    """A new limit, lift table, lift quantity or guide rate. WELCNTL makes it the target, and WTMULT multiplies."""
    plan, scales = draft.plan, keyword.name == "WTMULT"
    for record in keyword.records:
        if record.word(2, "limit").upper() == "CRAT":
            draft.refuse(keyword, record, 2, "a target with gas in it")
            continue
        key = record.choice(2, "limit", (*(k for k in PRODUCER_MODES if k != "GRUP"), "GRAT", "VFP", "LIFT", "GUID"))
        if scales:
            draft.refuse_unless(keyword, record, 4, "a factor that is applied again", ("1",))
        for name in plan.wells_named(record):
            well = plan.wells[name]
            value, setting = record.number(3, "value", least=0), well.setting
            if key == "GUID":
                plan.change(
                    name, guide=Guide(value * (well.guide.rate if scales else draft.size(RATE)), well.guide.measure)
                )
            elif setting is None or key == "GRAT" or (setting.injector and key in ("ORAT", "LRAT", "LIFT")):
                continue
            elif key in ("VFP", "LIFT"):
                change: dict[str, Any] = (
                    {"table": int(value)} if key == "VFP" else {"lift": value * (setting.lift if scales else 1)}
                )
                plan.change(name, setting=setting._replace(place=record.place, **change))
            else:
                mode = PRODUCER_MODES[key]
                old = _limit_of(setting, mode)
                value = (old * value if math.isfinite(old) else old) if scales else _read_limit(draft, record, 3, mode)
                setting = _with_limit(setting, mode, value)._replace(place=record.place)
                if mode is Mode.VOIDAGE and not scales and setting.observed is not None:
                    setting = setting._replace(observed=(0.0, 0.0))
                plan.change(name, setting=setting._replace(target=mode) if keyword.name == "WELCNTL" else setting)


def read_efficiency(record: Record) -> float:
    """Item 2, a share of the time."""
    if (value := record.positive(2, "efficiency", 1.0)) > 1:
        raise record.error(f"item 2 (efficiency) is {value:g}; give a share of the time, up to 1")
    return value


@reads("WEFAC", Layout.LIST, "SCHEDULE")
def _efficiency(draft: Draft, keyword: Keyword) -> None:
    """The share of the time in which a well flows."""
    for record in keyword.records:
        for name in draft.plan.wells_named(record):
            draft.plan.change(name, efficiency=read_efficiency(record))


@reads("WECON", Layout.LIST, "SCHEDULE")
def _economic_limits(draft: Draft, keyword: Keyword) -> None:
    """Least oil, liquid and reservoir rates or potentials; a greatest water cut with the workover WELL, CON or +CON."""
    refused = {3: "a least gas rate", 6: "a water-gas ratio", 11: "a second water cut", 15: "a temperature"}
    for record in keyword.records:
        draft.refuse_above_zero(keyword, record, refused)
        draft.refuse_unless(keyword, record, 7, "this workover", _WORKOVERS)
        draft.refuse_unless(keyword, record, 8, "ending the run", ("NO",))
        draft.refuse_unless(keyword, record, 9, "a follow-on well", ())
        oil, liquid, voidage = (record.number(item, "least rate", 0.0) * draft.size(RATE) for item in (2, 14, 16))
        cut = record.number(4, "water cut", 0.0)
        limits = EconomicLimits(
            (oil, liquid, voidage),
            record.choice(10, "quantity", ("RATE", "POTN"), "RATE") == "POTN",
            cut if cut > 0 else math.inf,
            _WORKOVERS[record.word(7, "workover", "NONE").upper()],
        )
        for name in draft.plan.wells_named(record):
            draft.plan.change(name, economic=limits)


@reads("WTEST", Layout.LIST, "SCHEDULE")
def _retest(draft: Draft, keyword: Keyword) -> None:
    """No effect: a well that cannot flow is tried at every step. Testing what WECON has closed is refused."""
    draft.plan.retests += [(keyword, r) for r in keyword.records if set(r.word(3, "reason", "").upper()) & set("EC")]


@reads("WVFPEXP", Layout.LIST, "SCHEDULE")
def _look_up(draft: Draft, keyword: Keyword) -> None:
    """With its defaults only."""
    for record in keyword.records:
        for item, default in ((2, "IMP"), (3, "NO"), (4, "NO")):
            draft.refuse_unless(keyword, record, item, "another treatment of lift tables", (default,))
