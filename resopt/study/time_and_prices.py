"""A study's steps, control periods and prices."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from resopt.core.units import ENERGY_PRICE, FRACTION, GAS_PRICE, PRICE, TIME, Dimension
from resopt.deck import MAX_STEPS
from resopt.problem import Economics
from resopt.schema import Place, Prices, Time

_DAYS_PER_YEAR = 365.25


def _expand(place: Place, key: str, entries: Sequence[float | str], dimension: Dimension, repeat: int) -> NDArray:
    """A list in which "11*30 d" stands for eleven entries."""
    counts, values = [], []
    for entry in entries:
        match = re.fullmatch(r"\s*(\d{1,12})\s*\*(.*)", entry) if isinstance(entry, str) else None
        counts.append(int(match[1]) if match else 1)
        values.append(place.convert(key, match[2] if match else entry, dimension))
        if values[-1] <= 0 or not counts[-1]:
            raise place.error(f"{key}: {entry} is not above zero; remove it")
    if sum(counts) * repeat > MAX_STEPS:
        raise place.error(f"{key}: there are more than {MAX_STEPS:,} entries; use fewer and longer ones")
    return np.tile(np.repeat(values, counts), repeat)


def read_time(place: Place, time: Time, deck_steps: NDArray) -> tuple[NDArray, NDArray]:
    """The length of each step, and its control period."""
    if time.steps is None and time.repeat > 1:
        raise place.error("repeat has no steps to repeat; add steps")
    if time.steps is None and not len(deck_steps):
        raise place.error("the deck has no steps after start; add steps, or start earlier")
    lengths = deck_steps if time.steps is None else _expand(place, "steps", time.steps, TIME, time.repeat)
    if time.period_steps is None:
        periods = time.periods or 1
        if periods > len(lengths):
            raise place.error(
                f"periods ({periods}) is more than the {len(lengths)} steps; use fewer periods or more steps"
            )
        return lengths, np.arange(len(lengths)) * periods // len(lengths)
    if time.periods is not None:
        raise place.error("periods and period_steps both set the control periods; keep one")
    counts = _expand(place, "period_steps", time.period_steps, Dimension("number of steps", {"steps": 1.0}), 1)
    if (counts % 1).any() or counts.sum() != len(lengths):
        raise place.error(
            f"period_steps add up to {counts.sum():g}; give whole numbers that add up to the {len(lengths)} steps"
        )
    return lengths, np.repeat(np.arange(len(counts)), counts.astype(int))


def read_economics(place: Place, prices: Prices | None, lengths: NDArray) -> Economics:
    """Prices at the middle of each step, discounted from its end."""
    if prices is None:
        return Economics(np.zeros((len(lengths), 3)), *np.zeros((2, len(lengths))))
    ends = np.cumsum(lengths)

    def curve(key: str, dimension: Dimension) -> NDArray:
        days, values = zip(
            *((place.convert(key, t, TIME), place.convert(key, v, dimension)) for t, v in getattr(prices, key)),
            strict=True,
        )
        if (np.diff(days) <= 0).any():
            raise place.error(f"{key}: the times of a curve must rise; put its [time, price] pairs in order")
        return np.interp(ends - lengths / 2, days, values)

    rate = place.read(prices, "discount_rate", FRACTION, least=0)
    if rate >= 1:
        raise place.error(f'discount_rate is {rate:.0%} a year; for {rate:g} per cent, write "{rate:g} %"')
    discount = (1 + rate) ** (-ends / _DAYS_PER_YEAR)
    volumes = np.column_stack([curve("oil_price", PRICE), -curve("water_cost", PRICE), -curve("injection_cost", PRICE)])
    power, gas = 24 * curve("electricity_price", ENERGY_PRICE), curve("lift_gas_cost", GAS_PRICE)
    return Economics(volumes * discount[:, None], -lengths * power * discount, -lengths * gas * discount)
