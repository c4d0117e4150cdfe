"""The rates between which a well flows steadily, as smooth functions of its settings.

The pressure that a well can deliver peaks at some rate. Above that it is stable by itself. Below it, it is stable only
behind a choke that takes enough: the choke's drop grows at least in proportion to the rate, and must grow faster than
the deliverable pressure. That margin is kept by a straight line from the peak, which lies under the true one.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_LEAST_RATE = 0.03
"""Of the greatest."""
_RIPPLE = 0.3
"""Bar. A smaller rise with the rate is of the correlation's making."""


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

    def rates(self, settings: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The least, the peak's and the greatest."""
        low, peak, width = np.exp(self.coefficients @ _terms(settings).T)
        return low, peak, low + width


def _peak(pressures: NDArray, least: float) -> int:
    ahead = np.maximum.accumulate(pressures[::-1])[::-1]
    rising = np.flatnonzero((ahead - pressures > _RIPPLE) & (ahead >= min(least, ahead[0])))
    return int(rising[-1] + np.argmax(pressures[rising[-1] :])) if len(rising) else 0


def _margins(rates: NDArray, pressures: NDArray) -> NDArray:
    """By curve and rate: how far above the deliverable pressure that after a choke may be."""
    with np.errstate(divide="ignore", invalid="ignore"):
        pairs = (pressures[..., None] - pressures[:, None]) / (rates / rates[:, None] - 1)
    return np.where(np.tri(len(rates), k=-1).T + np.eye(len(rates), k=-1), pairs, np.inf).min(-1)


def window_of(
    settings: NDArray, rates: NDArray, pressures: NDArray, allowed: NDArray, least: float, control: str
) -> Window | None:
    """From curves of the deliverable pressure by setting and rate. None if that never comes to `least`.

    `allowed` is where the well's own limits hold, and `control` is "held", "choked" or "none".
    """
    flows = pressures >= least
    if not (able := flows.any(1)).any():
        return None
    peaks = np.array([0 if control == "held" else _peak(curve, least) for curve in pressures])
    tops = np.array([np.interp(-least, np.maximum.accumulate(-curve[at:]), rates[at:]) for curve, at in zip(pressures, peaks, strict=True)])
    useful = flows & allowed
    floor = min(_LEAST_RATE * tops[able].max(), 0.3 * (useful * rates).max() or np.inf)
    # A setting at which the well is far from flowing says nothing of its window.
    near = pressures.max(1) >= 0.7 * least
    peak = _above(settings[near], np.maximum(rates[peaks], floor)[near])
    low, slope = peak, 0.0
    if control == "choked":
        top, margins, widths = np.exp(_terms(settings) @ peak)[:, None], _margins(rates, pressures), np.gradient(rates)
        best = 1.03 * (useful * (rates >= top) * (pressures - least) * widths).sum()
        for steepness in np.geomspace(2, 200, 11) / top[near].mean():
            line = steepness * np.minimum(rates - top, 0)
            sound = ((margins >= line - _RIPPLE) & (pressures + line >= least) & (rates >= floor)) | (rates >= top)
            sound = np.minimum.accumulate(sound[:, ::-1], axis=1)[:, ::-1]
            lows = _above(settings[near], np.minimum(rates[sound.argmax(1)], top[:, 0])[near])
            inside = rates >= 0.999 * np.exp(_terms(settings) @ lows)[:, None]
            if (area := (useful * inside * np.maximum(pressures + line - least, 0) * widths).sum()) > best:
                best, low, slope = area, lows, steepness
    lows = np.exp(_terms(settings) @ low)
    width = _above(settings[near], np.maximum(1.03 * tops - lows, 0.1 * tops[able].max())[near])
    return Window(np.array([low, peak, width]), slope)
