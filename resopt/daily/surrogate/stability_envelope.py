"""The rates between which a well may flow, as a smooth function of its settings.

The window must hold every rate that the network solver could give, or else a bound on the surrogate is none on the
network. So it starts next to zero, and takes in rates at which the well may prove unstable; see `_stability`.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_LEAST_RATE = 5e-4
"""The window starts at this share of the greatest rate. A well that gives less changes no objective noticeably."""
_LEAST_WIDTH = 0.1
"""At a setting with which the well cannot flow, the window still has this share of its greatest width."""
_NEARLY_FLOWS = 0.7
"""A setting at which the well delivers less than this share of the least pressure says nothing about its window."""
_REWEIGHTINGS = 8


def _terms(settings: NDArray) -> NDArray:
    powers = np.array(list(product(range(3), repeat=settings.shape[1])), int).reshape(3 ** settings.shape[1], -1)
    return (settings[:, None] ** powers).prod(-1)


def _envelope(settings: NDArray, rates: NDArray) -> NDArray:
    """Return the coefficients of a smooth function of the settings that is nowhere below the rates' logarithm."""
    terms, values = _terms(settings), np.log(rates)
    weights = np.ones(len(values))
    for _ in range(_REWEIGHTINGS):
        coefficients = np.linalg.lstsq(terms * weights[:, None], values * weights)[0]
        weights *= np.where(terms @ coefficients < values, 1.5, 1)
    coefficients[0] += (values - terms @ coefficients).max()
    return coefficients


class Window(NamedTuple):
    """A well's least rate in m3/d, and the coefficients of the logarithm of its greatest."""

    least: float
    coefficients: NDArray

    def greatest(self, settings: NDArray) -> NDArray:
        """Return the greatest rate in m3/d for each row of settings, which run from 0 to 1."""
        return np.exp(_terms(settings) @ self.coefficients)


class Scan(NamedTuple):
    """The pressure that a well can deliver in bar, by setting and rate."""

    settings: NDArray
    rates: NDArray
    pressures: NDArray
    least_pressure: float
    """The least that it can meet at the end of its route."""


def _greatest_rate(scan: Scan, curve: NDArray) -> float:
    """Return the last rate at which one curve reaches the least pressure, or else the rate at which it is highest."""
    if not len(reaching := np.flatnonzero(curve >= scan.least_pressure)):
        return float(scan.rates[np.argmax(curve)])
    last = slice(reaching[-1], reaching[-1] + 2)
    return float(np.interp(-scan.least_pressure, -curve[last], scan.rates[last]))


def window_of(scan: Scan, cap: float, margin: float) -> Window | None:
    """Return the window, or None if the well cannot flow. It reaches a share `margin` beyond the rates of the scan.

    `cap` is a rate in m3/d that the study's limits do not let the well exceed.
    """
    highest = scan.pressures.max(1)
    if not (is_able := highest >= scan.least_pressure).any():
        return None
    tops = np.minimum([_greatest_rate(scan, curve) for curve in scan.pressures], cap)
    greatest, is_near = tops[is_able].max(), highest >= _NEARLY_FLOWS * scan.least_pressure
    reach = np.maximum((1 + margin) * tops, _LEAST_WIDTH * greatest)
    return Window(_LEAST_RATE * greatest, _envelope(scan.settings[is_near], reach[is_near]))
