"""Handlers for the keywords that set the control modes, limits, efficiencies and economic limits of wells."""

import math

from reservoir import ControlMode, Workover
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import GAS_RATE, PRESSURE, RATE
from resopt.deck.live_oil import get_gas_oil_ratio_unit
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.schedule_state import DeckWellControl, ObservedRates, WeconLimits
from resopt.deck.tables import MAX_IDENTIFIER
from resopt.deck.wells import read_status

_SHARED_MODES = {"RESV": ControlMode.VOIDAGE, "BHP": ControlMode.BHP, "THP": ControlMode.THP, "GRUP": ControlMode.GROUP}

PRODUCER_MODES = {
    "ORAT": ControlMode.OIL,
    "WRAT": ControlMode.WATER,
    "GRAT": ControlMode.GAS,
    "LRAT": ControlMode.LIQUID,
} | _SHARED_MODES
"""The control modes of WCONPROD, by their words in a deck."""

INJECTOR_MODES = {"RATE": ControlMode.WATER} | _SHARED_MODES
"""The control modes of WCONINJE, by their words in a deck."""

_WCONPROD_LIMIT_ITEMS = {
    ControlMode.OIL: 4,
    ControlMode.WATER: 5,
    ControlMode.GAS: 6,
    ControlMode.LIQUID: 7,
    ControlMode.VOIDAGE: 8,
    ControlMode.BHP: 9,
    ControlMode.THP: 10,
}
_WCONINJE_LIMIT_ITEMS = {ControlMode.WATER: 5, ControlMode.VOIDAGE: 6, ControlMode.BHP: 7, ControlMode.THP: 8}
_HISTORY_MODES = ("ORAT", "WRAT", "GRAT", "LRAT", "RESV", "BHP")
_WELTARG_QUANTITIES = ("ORAT", "WRAT", "LRAT", "RESV", "BHP", "THP", "GRAT", "VFP", "LIFT", "GUID")
_WORKOVERS = {"NONE": Workover.NOTHING, "WELL": Workover.WELL, "CON": Workover.WORST, "+CON": Workover.WORST_AND_BELOW}
_GAS_TARGET = "a target of gas"
_OTHER_TARGET = "this kind of target"


def _get_limit(control: DeckWellControl, mode: ControlMode) -> float:
    """Return the limit that a well's control sets for one mode, in bar or m3/day."""
    if mode is ControlMode.THP:
        return control.thp_limit
    if mode is ControlMode.VOIDAGE:
        return control.max_voidage_rate
    if mode is ControlMode.GAS:
        return control.max_gas_rate
    return control.limits[mode]


def _replace_limit(control: DeckWellControl, mode: ControlMode, value: float) -> DeckWellControl:
    """Return a well's control with a new limit for one mode, in bar or m3/day. A THP of zero removes that limit."""
    if mode is ControlMode.THP:
        return control._replace(thp_limit=value or math.nan)
    if mode is ControlMode.VOIDAGE:
        return control._replace(max_voidage_rate=value)
    if mode is ControlMode.GAS:
        return control._replace(max_gas_rate=value)
    limits = list(control.limits)
    limits[mode] = value
    return control._replace(limits=tuple(limits))


def get_rate_unit(deck: DeckState, measure: ControlMode | None) -> float:
    """Return the size in m3/day of the deck's unit for a kind of rate, which differs for gas."""
    return deck.unit_size(GAS_RATE if measure is ControlMode.GAS else RATE)


def _read_limit(deck: DeckState, record: Record, item: int, mode: ControlMode, *, injects_gas: bool = False) -> float:
    """Return the limit in an item, in bar for a pressure mode and in m3/day for a rate mode."""
    value = record.number(item, "limit", minimum=0)
    if mode in (ControlMode.BHP, ControlMode.THP):
        return value * deck.unit_size(PRESSURE)
    return value * get_rate_unit(deck, ControlMode.GAS if injects_gas and mode is ControlMode.WATER else mode)


def _read_vfp_number(record: Record, item: int, default: int = 0) -> int:
    """Return the number of the VFP table in an item, where 0 means that the well has none."""
    return record.integer(item, "lift table", 0, MAX_IDENTIFIER, default)


def _make_default_control(deck: DeckState, record: Record, *, is_injector: bool) -> DeckWellControl:
    """Return a well control with no rate limits and with the default BHP limit, placed at `record` for messages."""
    control = DeckWellControl(is_injector=is_injector, place=record.place)
    return _replace_limit(control, ControlMode.BHP, deck.schedule.default_bhp[is_injector])


def _make_injector_control(deck: DeckState, keyword: Keyword, record: Record) -> DeckWellControl:
    """Return the default control of an injector of the fluid in item 2 of a record. Oil is refused."""
    fluid = record.word(2, "injected fluid").upper()
    deck.refuse_unless(keyword, record, 2, "an injected fluid other than water or gas", ("WATER", "WAT", "GAS"))
    if fluid != "GAS" and not deck.has_water:
        raise record.error("injects water, and the deck has no WATER; add WATER with its tables, or inject gas")
    injects_gas = fluid == "GAS" and deck.require_gas(keyword, record, 2, "an injected fluid other than water")
    return _make_default_control(deck, record, is_injector=True)._replace(injects_gas=injects_gas)


def _check_mode(deck: DeckState, keyword: Keyword, record: Record, item: int) -> None:
    """Refuse the control mode CRAT in an item, and GRAT too in a deck without gas."""
    mode = record.word(item, "control mode", "").upper()
    if mode == "CRAT":
        deck.refuse(keyword, record, item, _OTHER_TARGET)
    elif mode == "GRAT":
        deck.require_gas(keyword, record, item, _GAS_TARGET)


def _apply_forecast_control(deck: DeckState, keyword: Keyword, record: Record, control: DeckWellControl) -> None:
    """Add the mode and limits of a WCONPROD or WCONINJE record to `control`, and give it to the record's wells."""
    modes = INJECTOR_MODES if control.is_injector else PRODUCER_MODES
    limit_items = _WCONINJE_LIMIT_ITEMS if control.is_injector else _WCONPROD_LIMIT_ITEMS
    status_item = 3 if control.is_injector else 2
    mode_item = status_item + 1
    status = read_status(deck, keyword, record, status_item)
    _check_mode(deck, keyword, record, mode_item)
    control = control._replace(mode=modes[record.choice(mode_item, "control mode", tuple(modes), "BHP")])
    for mode, item in limit_items.items():
        if record.is_given(item) and (deck.names_gas or mode is not ControlMode.GAS):
            limit = _read_limit(deck, record, item, mode, injects_gas=control.injects_gas)
            control = _replace_limit(control, mode, limit)
    for name in deck.schedule.select_wells(record):
        deck.schedule.update_well(name, control=control)
        deck.schedule.set_status(name, status)


@reads("WCONPROD", KeywordLayout.LIST, "SCHEDULE")
def _read_producer_controls(deck: DeckState, keyword: Keyword) -> None:
    """Read a producer's limits on oil, water, gas, liquid, reservoir volume, BHP and THP, or its group control.

    A defaulted rate is no limit.
    """
    for record in keyword.records:
        control = _make_default_control(deck, record, is_injector=False)._replace(
            vfp_number=_read_vfp_number(record, 11), lift_quantity=record.number(12, "lift quantity", 0.0)
        )
        _apply_forecast_control(deck, keyword, record, control)


@reads("WCONINJE", KeywordLayout.LIST, "SCHEDULE")
def _read_injector_controls(deck: DeckState, keyword: Keyword) -> None:
    """Read the limits of an injector of water or gas on rate, reservoir volume, BHP and THP, or its group control."""
    for record in keyword.records:
        control = _make_injector_control(deck, keyword, record)._replace(vfp_number=_read_vfp_number(record, 9))
        if control.injects_gas:
            deck.refuse_above_zero(keyword, record, {10: "oil in the injected gas"})
        _apply_forecast_control(deck, keyword, record, control)


def _read_observed_rate(deck: DeckState, record: Record, item: int, measure: ControlMode | None = None) -> float:
    """Return an observed rate of WCONHIST or WCONINJH in m3/day. A defaulted rate is zero."""
    return record.number(item, "rate", 0.0, minimum=0) * get_rate_unit(deck, measure)


def _apply_history_control(deck: DeckState, record: Record, name: str, control: DeckWellControl) -> None:
    """Put one well under history control, which holds it to one observed rate or pressure, and to its BHP limit.

    `control` has the mode and the observed rates, and no limits yet. The well keeps its VFP table unless the record
    names another, and it keeps its BHP limit if it was already following observed rates.
    """
    old = deck.schedule.wells[name].control or DeckWellControl()
    is_same_type = old.is_injector == control.is_injector
    mode = control.mode
    observed = control.observed_rates
    assert observed is not None
    if mode is ControlMode.BHP:
        control = _replace_limit(control, mode, _read_limit(deck, record, 5 if control.is_injector else 10, mode))
    else:
        if old.observed_rates is not None and is_same_type and old.mode is not ControlMode.BHP:
            control = _replace_limit(control, ControlMode.BHP, old.limits[ControlMode.BHP])
        rates = {
            ControlMode.OIL: observed.oil,
            ControlMode.WATER: observed.gas if control.injects_gas else observed.water,
            ControlMode.GAS: observed.gas,
            ControlMode.LIQUID: observed.oil + observed.water,
            # The simulator converts the total rate to reservoir volume, at the observed composition.
            ControlMode.VOIDAGE: observed.total,
        }
        control = _replace_limit(control, mode, rates[mode])
    control = control._replace(
        vfp_number=_read_vfp_number(record, 7, old.vfp_number if is_same_type else 0),
        lift_quantity=0.0 if control.is_injector else record.number(8, "lift quantity", old.lift_quantity),
    )
    deck.schedule.update_well(name, control=control)


@reads("WCONHIST", KeywordLayout.LIST, "SCHEDULE")
def _read_producer_history(deck: DeckState, keyword: Keyword) -> None:
    """Hold a producer to an observed rate (ORAT, WRAT, GRAT, LRAT or RESV) or to an observed BHP.

    A BHP limit from WELTARG stays in force while the well follows its history.
    """
    schedule = deck.schedule
    for record in keyword.records:
        status = read_status(deck, keyword, record, 2)
        if schedule.history_mode is None:
            _check_mode(deck, keyword, record, 3)
            deck.refuse_unless(keyword, record, 3, _OTHER_TARGET, _HISTORY_MODES)
        mode = PRODUCER_MODES[schedule.history_mode or record.word(3, "control mode", "ORAT").upper()]
        gas_rate = _read_observed_rate(deck, record, 6, ControlMode.GAS) if deck.names_gas else 0.0
        observed = ObservedRates(_read_observed_rate(deck, record, 4), _read_observed_rate(deck, record, 5), gas_rate)
        control = _make_default_control(deck, record, is_injector=False)._replace(mode=mode, observed_rates=observed)
        for name in schedule.select_wells(record):
            _apply_history_control(deck, record, name, control)
            schedule.set_status(name, status)


@reads("WCONINJH", KeywordLayout.LIST, "SCHEDULE")
def _read_injector_history(deck: DeckState, keyword: Keyword) -> None:
    """Hold an injector to an observed rate or BHP. A BHP limit from WELTARG stays in force, as for WCONHIST."""
    for record in keyword.records:
        status = read_status(deck, keyword, record, 3)
        control = _make_injector_control(deck, keyword, record)
        rate = _read_observed_rate(deck, record, 4, control.injected)
        control = control._replace(
            mode=INJECTOR_MODES[record.choice(12, "control mode", ("RATE", "BHP"), "RATE")],
            observed_rates=ObservedRates(gas=rate) if control.injects_gas else ObservedRates(water=rate),
        )
        for name in deck.schedule.select_wells(record):
            _apply_history_control(deck, record, name, control)
            deck.schedule.set_status(name, status)


@reads("WHISTCTL", KeywordLayout.RECORD, "SCHEDULE")
def _read_history_control_mode(deck: DeckState, keyword: Keyword) -> None:
    """Read one control mode that overrides the mode in all later WCONHIST records."""
    record = keyword.record
    _check_mode(deck, keyword, record, 1)
    deck.refuse_unless(keyword, record, 1, _OTHER_TARGET, (*_HISTORY_MODES, "NONE"))
    deck.refuse_unless(keyword, record, 2, "ending the run at a BHP limit", ("NO",))
    mode = record.word(1, "control mode", "NONE").upper()
    deck.schedule.history_mode = None if mode == "NONE" else mode


@reads("FBHPDEF", KeywordLayout.RECORD, "SCHEDULE")
def _read_default_bhp_limits(deck: DeckState, keyword: Keyword) -> None:
    """Read the BHP limits of the producers and injectors whose later controls default that limit."""
    for item, is_injector in ((1, False), (2, True)):
        if keyword.record.is_given(item):
            deck.schedule.default_bhp[is_injector] = _read_limit(deck, keyword.record, item, ControlMode.BHP)


def _change_limit(
    deck: DeckState, keyword: Keyword, record: Record, control: DeckWellControl, mode: ControlMode
) -> DeckWellControl:
    """Return a well's control after a record of WELTARG, WELCNTL or WTMULT has changed its limit for one mode."""
    if keyword.name == "WTMULT":
        limit = _get_limit(control, mode)
        if math.isfinite(limit):
            limit *= record.number(3, "value")
        return _replace_limit(control, mode, limit)
    control = _replace_limit(control, mode, _read_limit(deck, record, 3, mode, injects_gas=control.injects_gas))
    if mode is ControlMode.VOIDAGE and control.observed_rates is not None:
        # The new limit is already a reservoir volume, so no observed rates may convert it.
        control = control._replace(observed_rates=ObservedRates())
    return control._replace(mode=mode) if keyword.name == "WELCNTL" else control


def _change_well_target(deck: DeckState, keyword: Keyword, record: Record, name: str, quantity: str) -> None:
    """Apply a record of WELTARG, WELCNTL or WTMULT to one well. A quantity that the well lacks is passed over."""
    well = deck.schedule.wells[name]
    control = well.control
    value = record.number(3, "value", minimum=0)
    is_multiplier = keyword.name == "WTMULT"
    if quantity == "GUID":
        rate = value * (well.guide_rate.rate if is_multiplier else get_rate_unit(deck, well.guide_rate.measure))
        deck.schedule.update_well(name, guide_rate=well.guide_rate._replace(rate=rate))
        return
    if control is None or (quantity == "GRAT" and not deck.names_gas):
        return
    if control.is_injector and quantity in ("ORAT", "WRAT", "GRAT", "LRAT", "LIFT"):
        if quantity != ("GRAT" if control.injects_gas else "WRAT"):
            return
        control = _change_limit(deck, keyword, record, control, INJECTOR_MODES["RATE"])
    elif quantity == "VFP":
        if is_multiplier:
            raise record.error("the number of a VFP table cannot be multiplied; choose the table with WELTARG")
        control = control._replace(vfp_number=int(value))
    elif quantity == "LIFT":
        control = control._replace(lift_quantity=value * control.lift_quantity if is_multiplier else value)
    else:
        control = _change_limit(deck, keyword, record, control, PRODUCER_MODES[quantity])
    deck.schedule.update_well(name, control=control._replace(place=record.place))


@reads("WELTARG WELCNTL WTMULT", KeywordLayout.LIST, "SCHEDULE")
def _read_target_changes(deck: DeckState, keyword: Keyword) -> None:
    """Change one of a well's limits, or its VFP table, artificial lift quantity or guide rate.

    WELCNTL also makes that limit the control mode, and WTMULT multiplies the old value.
    """
    for record in keyword.records:
        if record.word(2, "limit").upper() == "CRAT":
            deck.refuse(keyword, record, 2, _OTHER_TARGET)
            continue
        quantity = record.choice(2, "limit", _WELTARG_QUANTITIES)
        if keyword.name == "WTMULT":
            deck.refuse_unless(keyword, record, 4, "a factor that is applied again", ("1",))
        for name in deck.schedule.select_wells(record):
            _change_well_target(deck, keyword, record, name, quantity)


def read_efficiency(record: Record) -> float:
    """Return the efficiency factor in item 2 of WEFAC or GEFAC, a fraction of the time above 0 and up to 1."""
    efficiency = record.positive_number(2, "efficiency", 1.0)
    if efficiency > 1:
        raise record.error(f"item 2 (efficiency) is {efficiency:g}; give a share of the time, up to 1")
    return efficiency


@reads("WEFAC", KeywordLayout.LIST, "SCHEDULE")
def _read_well_efficiency(deck: DeckState, keyword: Keyword) -> None:
    """Read the fraction of the time in which a well flows."""
    for record in keyword.records:
        for name in deck.schedule.select_wells(record):
            deck.schedule.update_well(name, efficiency=read_efficiency(record))


def _read_gas_economic_limits(deck: DeckState, keyword: Keyword, record: Record) -> tuple[float, float, float, float]:
    """Return the `gas_limits` in a record of WECON. Those that a well without gas would break need a deck with gas."""
    for item, feature in {3: "a least gas rate", 6: "a water-gas ratio"}.items():
        if record.number(item, feature, 0.0) > 0:
            deck.require_gas(keyword, record, item, feature)
    unit = get_gas_oil_ratio_unit(deck)
    ratios = [record.number(item, "ratio", 0.0) * size for item, size in ((5, unit), (6, 1 / unit), (13, unit))]
    gas_oil, water_gas, gas_liquid = (ratio if ratio > 0 else math.inf for ratio in ratios)
    return record.number(3, "least rate", 0.0) * deck.unit_size(GAS_RATE), gas_oil, water_gas, gas_liquid


@reads("WECON", KeywordLayout.LIST, "SCHEDULE")
def _read_economic_limits(deck: DeckState, keyword: Keyword) -> None:
    """Read a producer's economic limits.

    These are minimum rates or potentials of oil, gas, liquid and reservoir volume, and a maximum water cut, gas-oil
    ratio, water-gas ratio and gas-liquid ratio, with the workover WELL, CON or +CON.
    """
    for record in keyword.records:
        deck.refuse_above_zero(keyword, record, {11: "a second water cut", 15: "a temperature"})
        deck.refuse_unless(keyword, record, 7, "this workover", _WORKOVERS)
        deck.refuse_unless(keyword, record, 8, "ending the run", ("NO",))
        deck.refuse_unless(keyword, record, 9, "a follow-on well", ())
        oil, liquid, voidage = (record.number(item, "least rate", 0.0) * deck.unit_size(RATE) for item in (2, 14, 16))
        water_cut = record.number(4, "water cut", 0.0)
        limits = WeconLimits(
            min_rates=(oil, liquid, voidage),
            uses_potentials=record.choice(10, "quantity", ("RATE", "POTN"), "RATE") == "POTN",
            max_water_cut=water_cut if water_cut > 0 else math.inf,
            workover=_WORKOVERS[record.word(7, "workover", "NONE").upper()],
            gas_limits=_read_gas_economic_limits(deck, keyword, record),
        )
        for name in deck.schedule.select_wells(record):
            deck.schedule.update_well(name, economic_limits=limits)


@reads("WTEST", KeywordLayout.LIST, "SCHEDULE")
def _read_well_testing(deck: DeckState, keyword: Keyword) -> None:
    """Read the periodic testing of wells that cannot flow (reason P), which acts with `--inoperable-wells shut`.

    Testing the wells and connections that WECON has closed (reasons E and C) is refused.
    """
    for record in keyword.records:
        reasons = record.word(3, "reason", "").upper()
        if "E" in reasons or "C" in reasons:
            deck.schedule.economic_retests.append((keyword, record))
        if deck.shuts_inoperable_wells:
            interval = record.number(2, "interval") if "P" in reasons else math.inf
            count = record.number(4, "number of tests", 0) or math.inf
            if interval < 0 or count < 0:
                raise record.error("the interval and the number of tests cannot be negative; correct them")
            deck.refuse_above_zero(keyword, record, {5: "a time for starting up"})
            for name in deck.schedule.select_wells(record):
                deck.schedule.update_well(name, retests=(interval, count, deck.schedule.time))


@reads("WVFPEXP", KeywordLayout.LIST, "SCHEDULE")
def _check_vfp_lookup_options(deck: DeckState, keyword: Keyword) -> None:
    """Accept the default, implicit use of a well's VFP table. Every other option is refused."""
    for record in keyword.records:
        for item, default in ((2, "IMP"), (3, "NO"), (4, "NO")):
            deck.refuse_unless(keyword, record, item, "another treatment of lift tables", (default,))
