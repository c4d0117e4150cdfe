"""The rates between which a well flows steadily, as smooth functions of its settings.

The pressure that a well can deliver peaks at some rate. Above that it is stable by itself. Below it, a rate is stable
only behind a choke that takes enough: every higher rate must need a wider opening. How much is enough is given to the
solvers as a straight line in the rate, which asks for no less than the physics does.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_LEAST_RATE = 0.03
"""Of the greatest."""
_RIPPLE = 0.3
"""Bar. A smaller rise with the rate is of the correlation's making."""
_LEVELS, _OFFSETS = np.array([0, 0.12, 0.25, 0.4, 0.6, 0.8]), (0, 1, 2, 4, 7, 11, 16, 24)
_STEEP_ENOUGH = 1.015
"""A factor on the opening from one rate of a scan to the next."""


def _terms(settings: NDArray) -> NDArray:
    powers = np.array(list(product(range(3), repeat=settings.shape[1])), int).reshape(3 ** settings.shape[1], -1)
    return (settings[:, None] ** powers).prod(-1)


def _above(settings: NDArray, rates: NDArray) -> NDArray:
    """The coefficients of a smooth function that is nowhere less."""
    terms, values = _terms(settings), np.log(rates)
    weights = np.ones(len(values))
    for _ in range(8):
        coefficients = np.linalg.lstsq(terms * weights[:, None], values * weights)[0]
        weights *= np.where(terms @ coefficients < values, 1.5, 1)
    coefficients[0] += (values - terms @ coefficients).max()
    return coefficients


class Window(NamedTuple):
    """Settings are from 0 to 1."""

    coefficients: NDArray
    """Of the logarithms of the least rate, the peak's, and the window's width."""
    slope: float
    """Of the line, in bar for each m3/day; zero if the window starts at the peak."""
    offset: float
    """The bar that the line asks of the choke at the peak."""

    def rates(self, settings: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The least, the peak's and the greatest."""
        low, peak, width = np.exp(self.coefficients @ _terms(settings).T)
        return low, peak, low + width


def _peak(pressures: NDArray, least: float) -> int:
    ahead = np.maximum.accumulate(pressures[::-1])[::-1]
    rising = np.flatnonzero((ahead - pressures > _RIPPLE) & (ahead >= min(least, ahead[0])))
    return int(rising[-1] + np.argmax(pressures[rising[-1] :])) if len(rising) else 0


class Scan(NamedTuple):
    """A well's curves, by setting and rate."""

    settings: NDArray
    rates: NDArray
    pressures: NDArray
    """That it can deliver."""
    allowed: NDArray
    """Where its own limits hold."""
    least: float
    """The least pressure that it can meet."""

    def levels(self) -> tuple[NDArray, NDArray]:
        """Pressures after the choke, by level and setting, and the rates at which to find the opening for each."""
        levels = self.least + _LEVELS[:, None, None] * (self.pressures.max(1, keepdims=True) - self.least)
        peaks = np.array([_peak(curve, self.least) for curve in self.pressures])[:, None]
        left = (np.arange(len(self.rates)) <= peaks + 1) & (peaks > 0) & (self.rates >= 0.02 * self.rates[peaks])
        return levels, left & (self.pressures > levels + 0.1) & (levels >= self.least)

    def margins(self, openings: NDArray) -> NDArray:
        """How far above the deliverable pressure that after the choke may be. `openings` are infinite if unknown."""
        rates, pressures, count = self.rates, self.pressures, len(self.rates)
        # Whatever the stream, a choke's drop grows at least in proportion to the rate.
        with np.errstate(divide="ignore", invalid="ignore"):
            pairs = (pressures[..., None] - pressures[:, None]) / (rates / rates[:, None] - 1)
        surely = np.where(np.tri(count, k=-1).T + np.eye(count, k=-1), pairs, np.inf).min(-1)
        wider = np.minimum.accumulate(openings[..., ::-1], axis=-1)[..., ::-1]
        stable = np.zeros(openings.shape, bool)
        stable[..., 1:-1] = _STEEP_ENOUGH * openings[..., 1:-1] < wider[..., 2:]
        stable[..., 1:] &= (openings[..., :-1] < openings[..., 1:]) | np.isinf(openings[..., :-1])
        found = np.where(np.minimum.accumulate(stable), self.levels()[0], -np.inf).max(0)
        return np.maximum(surely, found - pressures)


def _line(scan: Scan, margins: NDArray, peaks: NDArray, floor: float) -> tuple[float, float, NDArray]:
    """The slope and the offset that leave the well the most to choose from, and the least rates that go with them."""
    _, rates, pressures, allowed, least = scan
    # High pressures after the choke are the least likely.
    reach, widths = 0.4 * (pressures.max() - least) + 1e-6, allowed * np.gradient(rates)

    def room(pressures: NDArray, inside: NDArray) -> float:
        return float((inside * widths * -np.expm1(-np.maximum(pressures - least, 0) / reach)).sum())

    best = (1.03 * room(pressures, rates >= peaks), 0.0, 0.0, peaks[:, 0])
    for slope, offset in product(np.geomspace(2, 200, 11) / peaks.mean(), _OFFSETS):
        line = np.minimum(slope * (rates - peaks) - offset, 0)
        sound = ((margins >= line - _RIPPLE) & (pressures + line >= least) & (rates >= floor)) | (rates >= peaks)
        sound = np.minimum.accumulate(sound[:, ::-1], axis=1)[:, ::-1]
        if (found := room(pressures + line, sound)) > 1.001 * best[0]:
            best = (found, slope, offset, np.minimum(rates[sound.argmax(1)], peaks[:, 0]))
    return best[1:]


def window_of(scan: Scan, openings: NDArray | None, *, held: bool) -> Window | None:
    """None if the well cannot flow. `openings` are those for `Scan.levels`, if it has a choke to set."""
    settings, rates, pressures, allowed, least = scan
    if not (able := (pressures >= least).any(1)).any():
        return None
    peaks = np.array([0 if held else _peak(curve, least) for curve in pressures])
    tops = np.array(
        [
            np.interp(-least, np.maximum.accumulate(-curve[at:]), rates[at:])
            for curve, at in zip(pressures, peaks, strict=True)
        ]
    )
    floor = min(_LEAST_RATE * tops[able].max(), 0.3 * ((pressures >= least) * allowed * rates).max() or np.inf)
    # A setting at which the well is far from flowing says nothing of its window.
    near = pressures.max(1) >= 0.7 * least
    low = peak = _above(settings[near], np.maximum(rates[peaks], floor)[near])
    slope = offset = 0.0
    if openings is not None:
        slope, offset, lows = _line(scan, scan.margins(openings), np.exp(_terms(settings) @ peak)[:, None], floor)
        low = _above(settings[able], lows[able]) if slope and able.sum() > 2 * settings.shape[1] else low
    width = _above(
        settings[near], np.maximum(1.03 * tops - np.exp(_terms(settings) @ low), 0.1 * tops[able].max())[near]
    )
    return Window(np.array([low, peak, width]), slope, offset)
