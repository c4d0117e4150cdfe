"""The `[time]` and `[economics]` of a long-term study: report steps, control periods and discounted prices."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from resopt.core.units import ENERGY_PRICE, FRACTION, GAS_PRICE, HOURS_PER_DAY, PRICE, TIME, Dimension
from resopt.deck import MAX_STEPS
from resopt.problem import VOLUME_KINDS, DiscountedPrices
from resopt.schema import EconomicsTable, InputContext, TimeTable

_DAYS_PER_YEAR = 365.25
_STEP_COUNT = Dimension("number of steps", {"steps": 1.0})
_REPEATED_VALUE = re.compile(r"\s*(\d{1,12})\s*\*(.*)")
"""A count and a value, as in "11*30 d"."""


def _expand_repeats(
    context: InputContext, key: str, entries: Sequence[float | str], dimension: Dimension, repeat: int
) -> NDArray:
    """Return positive values in internal units, with "11*30 d" written out as eleven, and the list `repeat` times."""
    counts = []
    values = []
    for entry in entries:
        match = _REPEATED_VALUE.fullmatch(entry) if isinstance(entry, str) else None
        count = int(match[1]) if match else 1
        value = context.convert(key, match[2] if match else entry, dimension)
        if value <= 0 or count == 0:
            raise context.error(f"{key}: {entry} is not above zero; remove it")
        counts.append(count)
        values.append(value)
    if sum(counts) * repeat > MAX_STEPS:
        raise context.error(f"{key}: there are more than {MAX_STEPS:,} entries; use fewer and longer ones")
    return np.tile(np.repeat(values, counts), repeat)


def _assign_periods(context: InputContext, table: TimeTable, step_count: int) -> NDArray:
    """Return the index of each report step's control period, from the key `periods` or the key `period_steps`."""
    if table.period_steps is None:
        period_count = table.periods or 1
        if period_count > step_count:
            raise context.error(
                f"periods ({period_count}) is more than the {step_count} steps; use fewer periods or more steps"
            )
        return np.arange(step_count) * period_count // step_count
    if table.periods is not None:
        raise context.error("periods and period_steps both set the control periods; keep one")
    counts = _expand_repeats(context, "period_steps", table.period_steps, _STEP_COUNT, repeat=1)
    if (counts % 1).any() or counts.sum() != step_count:
        raise context.error(
            f"period_steps add up to {counts.sum():g}; give whole numbers that add up to the {step_count} steps"
        )
    return np.repeat(np.arange(len(counts)), counts.astype(int))


def read_steps_and_periods(context: InputContext, table: TimeTable, deck_lengths: NDArray) -> tuple[NDArray, NDArray]:
    """Return the length of each of a study's report steps in days, and the index of each step's control period.

    `deck_lengths` are the deck's report steps after the study's start, which serve if `[time]` states no steps.
    """
    if table.steps is not None:
        lengths = _expand_repeats(context, "steps", table.steps, TIME, table.repeat)
    elif table.repeat > 1:
        raise context.error("repeat has no steps to repeat; add steps")
    elif not len(deck_lengths):
        raise context.error("the deck has no steps after start; add steps, or start earlier")
    else:
        lengths = deck_lengths
    return lengths, _assign_periods(context, table, len(lengths))


def _interpolate_price(
    context: InputContext, table: EconomicsTable, key: str, dimension: Dimension, days: NDArray
) -> NDArray:
    """Return a price on some days in internal units, linear between its [time, price] pairs and level beyond them."""
    curve_days = []
    curve_prices = []
    for time, price in getattr(table, key):
        curve_days.append(context.convert(key, time, TIME))
        curve_prices.append(context.convert(key, price, dimension))
    if (np.diff(curve_days) <= 0).any():
        raise context.error(f"{key}: the times of a curve must rise; put its [time, price] pairs in order")
    return np.interp(days, curve_days, curve_prices)


def read_economics(context: InputContext, table: EconomicsTable | None, step_lengths: NDArray) -> DiscountedPrices:
    """Return each report step's coefficients of the net present value, which are all zero without `[economics]`.

    A price is read at the middle of its step, and discounted from the step's end t by (1 + rate)^(-t / 365.25 days).
    The coefficients are per m3 of each fluid that is produced or injected, per kW of pump power through the step, and
    per m3/day of lift gas through the step. Costs are negative.
    """
    step_count = len(step_lengths)
    if table is None:
        return DiscountedPrices(
            volumes=np.zeros((step_count, len(VOLUME_KINDS))), power=np.zeros(step_count), lift_gas=np.zeros(step_count)
        )
    rate = context.read(table, "discount_rate", FRACTION, minimum=0)
    if rate >= 1:
        raise context.error(f'discount_rate is {rate:.0%} a year; for {rate:g} per cent, write "{rate:g} %"')
    step_ends = np.cumsum(step_lengths)
    midpoints = step_ends - step_lengths / 2
    discount = (1 + rate) ** (-step_ends / _DAYS_PER_YEAR)
    oil_price = _interpolate_price(context, table, "oil_price", PRICE, midpoints)
    water_cost = _interpolate_price(context, table, "water_cost", PRICE, midpoints)
    injection_cost = _interpolate_price(context, table, "injection_cost", PRICE, midpoints)
    gas_price = _interpolate_price(context, table, "gas_price", GAS_PRICE, midpoints)
    gas_injection_cost = _interpolate_price(context, table, "gas_injection_cost", GAS_PRICE, midpoints)
    daily_power_cost = HOURS_PER_DAY * _interpolate_price(context, table, "electricity_price", ENERGY_PRICE, midpoints)
    lift_gas_cost = _interpolate_price(context, table, "lift_gas_cost", GAS_PRICE, midpoints)
    prices = np.column_stack([oil_price, -water_cost, -injection_cost, gas_price, -gas_injection_cost])
    return DiscountedPrices(
        volumes=prices * discount[:, None],
        power=-step_lengths * daily_power_cost * discount,
        lift_gas=-step_lengths * lift_gas_cost * discount,
    )
