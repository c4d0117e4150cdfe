"""Handlers for the keywords that set the tree of groups, the groups' targets, and guide rates."""

import math

from reservoir import ControlMode
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import suggest_name
from resopt.deck.controls import get_rate_unit, read_efficiency
from resopt.deck.group_targets import list_ancestry
from resopt.deck.live_oil import get_gas_oil_ratio_unit
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.schedule_state import (
    NO_GUIDE_RATE_FORMULA,
    OUTSIDE_GROUP_CONTROL,
    DeckGroup,
    DeckGroupControl,
    DeckGroupTarget,
    DeckGuideRate,
)

_MEASURES = {
    "OIL": ControlMode.OIL,
    "WAT": ControlMode.WATER,
    "WATER": ControlMode.WATER,
    "GAS": ControlMode.GAS,
    "LIQ": ControlMode.LIQUID,
    "RES": ControlMode.VOIDAGE,
}
_WELL_MEASURES = _MEASURES | {"RAT": ControlMode.WATER}

_GENERAL_ACTION_ITEM = 7
"""The item of GCONPROD with the action for each exceeded limit that has no action of its own."""

_PRODUCTION_LIMITS = {
    "ORAT": (ControlMode.OIL, 3, _GENERAL_ACTION_ITEM),
    "WRAT": (ControlMode.WATER, 4, 11),
    "LRAT": (ControlMode.LIQUID, 6, 13),
    "RESV": (ControlMode.VOIDAGE, 14, _GENERAL_ACTION_ITEM),
    "GRAT": (ControlMode.GAS, 5, 12),
}
"""For each limit of GCONPROD: the rate that it limits, its item, and the item with the action when it is exceeded."""

_INJECTION_LIMITS = ((4, 6, 11), (5, 7, 12))
"""For the surface rate and then the reservoir volume in GCONINJE: the items of the limit, of the fraction of
production, and of the producing group."""

_MAX_POWER = 3
"""The largest size of the powers A, D and F in GUIDERAT."""


@reads("GRUPTREE", KeywordLayout.LIST, "SCHEDULE")
def _read_group_tree(deck: DeckState, keyword: Keyword) -> None:
    """Read each group's parent group, which is FIELD by default."""
    groups = deck.schedule.groups
    for record in keyword.records:
        name = record.word(1, "group")
        parent = record.word(2, "parent", "FIELD")
        groups.setdefault(parent, DeckGroup())
        if name == parent == "FIELD":
            continue
        if name in list_ancestry(groups, parent):
            raise record.error(f"{name} would come under itself; give it another parent")
        groups[name] = groups.get(name, DeckGroup())._replace(parent=parent)


@reads("GEFAC", KeywordLayout.LIST, "SCHEDULE")
def _read_group_efficiency(deck: DeckState, keyword: Keyword) -> None:
    """Read the fraction of the time in which a group's wells flow."""
    groups = deck.schedule.groups
    for record in keyword.records:
        for name in deck.schedule.select_groups(record):
            groups[name] = groups[name]._replace(efficiency=read_efficiency(record))


def _check_gas_measure(deck: DeckState, keyword: Keyword, record: Record, item: int) -> None:
    """Refuse an item that names gas as the measure of a target or of a guide rate, in a deck without gas."""
    if record.word(item, "phase", "").upper() in ("GAS", "GRAT"):
        deck.require_gas(keyword, record, item, "a target or a guide rate of gas")


def _read_production_targets(deck: DeckState, keyword: Keyword, record: Record) -> tuple[DeckGroupTarget, ...]:
    """Return the limits of a GCONPROD record that are enforced: the control mode's, RESV, and any with action RATE."""
    deck.refuse_unless(keyword, record, 2, "this kind of target", (*_PRODUCTION_LIMITS, "NONE", "FLD"))
    _check_gas_measure(deck, keyword, record, 2)
    control_mode = record.word(2, "control mode", "NONE").upper()
    targets = []
    for name, (measure, limit_item, own_action_item) in _PRODUCTION_LIMITS.items():
        rate = record.number(limit_item, "limit", -1) * get_rate_unit(deck, measure)
        if rate < 0 or (measure is ControlMode.GAS and not deck.names_gas):
            continue
        if name not in (control_mode, "RESV"):
            action_item = own_action_item if record.is_given(own_action_item) else _GENERAL_ACTION_ITEM
            deck.refuse_unless(keyword, record, action_item, "a workover to meet a group's limit", ("RATE", "NONE"))
            if record.word(action_item, "action", "NONE").upper() != "RATE":
                continue
        targets.append(DeckGroupTarget(measure, rate))
    return tuple(targets)


def _read_group_guide_rate(deck: DeckState, record: Record, measure: ControlMode | None) -> DeckGuideRate | None:
    """Return a group's guide rate from items 8 and 9 of GCONPROD or GCONINJE, or None without a rate and a measure."""
    if not record.is_yes(8, "whether it gives way to higher groups", default=True):
        return OUTSIDE_GROUP_CONTROL
    rate = record.number(9, "guide rate", 0.0) * get_rate_unit(deck, measure)
    return DeckGuideRate(rate, measure) if rate > 0 and measure is not None else None


@reads("GCONPROD", KeywordLayout.LIST, "SCHEDULE")
def _read_group_production_controls(deck: DeckState, keyword: Keyword) -> None:
    """Read a group's target on oil, water, gas, liquid or reservoir volume, and its guide rate.

    Further limits are enforced if their action is RATE. Workovers are refused.
    """
    groups = deck.schedule.groups
    for record in keyword.records:
        deck.refuse_above_zero(keyword, record, dict.fromkeys((15, 16, 17), "balancing against injection"))
        deck.refuse_unless(keyword, record, 10, "this kind of guide rate", (*_MEASURES, "POTN"))
        _check_gas_measure(deck, keyword, record, 10)
        guide_kind = record.word(10, "guide rate's phase", "").upper()
        guide_rate = _read_group_guide_rate(deck, record, _MEASURES.get(guide_kind))
        if guide_rate is None and guide_kind == "POTN":
            guide_rate = DeckGuideRate()
        control = DeckGroupControl(_read_production_targets(deck, keyword, record), guide_rate)
        for name in deck.schedule.select_groups(record):
            groups[name] = groups[name]._replace(production=control)


def _read_injection_targets(
    deck: DeckState, record: Record, group: str, injected: ControlMode
) -> tuple[DeckGroupTarget, ...]:
    """Return every limit that a GCONINJE record gives for a group, whatever the record's control mode."""
    targets = []
    for measure, items in zip((injected, ControlMode.VOIDAGE), _INJECTION_LIMITS, strict=True):
        limit_item, fraction_item, source_item = items
        if record.is_given(limit_item):
            rate = record.number(limit_item, "limit", minimum=0) * get_rate_unit(deck, measure)
            targets.append(DeckGroupTarget(measure, rate))
        if record.is_given(fraction_item):
            source_group = record.word(source_item, "group", group)
            if source_group not in deck.schedule.groups:
                raise record.error(
                    f'there is no group "{source_group}"; {suggest_name(source_group, deck.schedule.groups)}'
                )
            fraction = record.number(fraction_item, "fraction", minimum=0)
            targets.append(DeckGroupTarget(measure, rate=0.0, source_group=source_group, fraction=fraction))
    return tuple(targets)


@reads("GCONINJE", KeywordLayout.LIST, "SCHEDULE")
def _read_group_injection_controls(deck: DeckState, keyword: Keyword) -> None:
    """Read a group's limits on the injection of water or of gas, and its guide rate.

    The limits are by surface rate, reservoir volume, re-injection and voidage replacement. A limit in reservoir volumes
    counts the group's injection of the other fluid too, and only one fluid may have such a limit. Records for oil are
    passed over.
    """
    groups = deck.schedule.groups
    for record in keyword.records:
        phase = record.choice(2, "phase", ("WATER", "WAT", "OIL", "GAS"))
        if phase == "OIL" or (phase == "GAS" and not deck.names_gas):
            continue
        injected = _MEASURES[phase]
        measures = {"RATE": injected, "RESV": ControlMode.VOIDAGE}
        record.choice(3, "control mode", ("NONE", "RATE", "RESV", "REIN", "VREP", "FLD"), "NONE")
        deck.refuse_unless(keyword, record, 10, "this kind of guide rate", measures)
        guide_rate = _read_group_guide_rate(
            deck, record, measures.get(record.word(10, "guide rate's kind", "").upper())
        )
        for name in deck.schedule.select_groups(record):
            control = DeckGroupControl(_read_injection_targets(deck, record, name, injected), guide_rate)
            if injected is ControlMode.GAS:
                groups[name] = groups[name]._replace(gas_injection=control)
            else:
                groups[name] = groups[name]._replace(water_injection=control)


@reads("WGRUPCON", KeywordLayout.LIST, "SCHEDULE")
def _read_well_guide_rates(deck: DeckState, keyword: Keyword) -> None:
    """Read whether a well is available for group control, and its guide rate, which by default is its potential."""
    schedule = deck.schedule
    for record in keyword.records:
        deck.refuse_unless(keyword, record, 4, "this kind of guide rate", _WELL_MEASURES)
        _check_gas_measure(deck, keyword, record, 4)
        rate = record.number(3, "guide rate", -1)
        if rate > 0:
            rate *= record.positive_number(5, "scaling factor", 1.0)
        else:
            rate = math.nan
            if record.number(5, "scaling factor", 1.0) != 1:
                deck.refuse(keyword, record, 5, "a factor on a potential")
        for name in schedule.select_wells(record):
            measure = _WELL_MEASURES.get(record.word(4, "phase", "").upper(), schedule.wells[name].preferred_phase)
            control = schedule.wells[name].control
            is_for_gas = (
                schedule.wells[name].preferred_phase is ControlMode.GAS if control is None else control.injects_gas
            )
            if measure is ControlMode.WATER and is_for_gas:
                measure = ControlMode.GAS
            guide_rate = DeckGuideRate(rate * get_rate_unit(deck, measure), measure)
            is_available = record.is_yes(2, "available", default=True)
            schedule.update_well(name, guide_rate=guide_rate if is_available else OUTSIDE_GROUP_CONTROL)


@reads("GUIDERAT", KeywordLayout.RECORD, "SCHEDULE")
def _read_guide_rate_formula(deck: DeckState, keyword: Keyword) -> None:
    """Read the formula for producers' guide rates, potential^A / (B + C (water ratio)^D + E (gas ratio)^F).

    The guide rates are computed anew at every step, so delays and damping are refused.
    """
    record = keyword.record
    deck.refuse_above_zero(keyword, record, {1: "guide rates that are kept for a time", 12: "a least guide rate"})
    deck.refuse_unless(keyword, record, 2, "this kind of guide rate", ("OIL", "LIQ", "GAS", "RES", "NONE"))
    _check_gas_measure(deck, keyword, record, 2)
    deck.refuse_unless(keyword, record, 9, "guide rates that may not rise", ("YES",))
    if record.number(10, "damping", 1.0) != 1:
        deck.refuse(keyword, record, 10, "damped guide rates")
    measure = _MEASURES.get(record.word(2, "phase", "NONE").upper())
    a, b, c, d, e, f = (record.number(item, "constant", 0.0) for item in range(3, 9))
    if f == 0:
        b += e
    if f == 0 or not deck.names_gas:
        e = f = 0.0
    if measure is not None and (min(b, c, e) < 0 or b + c + e <= 0):
        raise record.error("the formula would divide by zero; give B or C above zero")
    if max(abs(a), abs(d), abs(f)) > _MAX_POWER:
        raise record.error(f"a power is beyond {_MAX_POWER}; give powers from -{_MAX_POWER} to {_MAX_POWER}")
    if measure is None:
        deck.schedule.guide_rate_formula = NO_GUIDE_RATE_FORMULA
    else:
        # The formula is in the deck's units of rates and of their ratios.
        scale = get_rate_unit(deck, measure) ** (a - 1)
        ratio_unit = get_gas_oil_ratio_unit(deck)
        water_unit, gas_unit = (1 / ratio_unit,) * 2 if measure is ControlMode.GAS else (1, ratio_unit)
        terms = (c * scale / water_unit**d, d, e * scale / gas_unit**f, f)
        deck.schedule.guide_rate_formula = (measure, a, b * scale, *terms)
