"""The window of liquid rates at which a well may flow, with an upper envelope that is smooth in the well's settings.

The window must hold every rate that the network solver could give, or else a bound on the surrogate is no bound on the
network. So it starts next to zero, and takes in rates at which the well may prove unstable; see `stable_pressure`.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_MIN_RATE_SHARE = 5e-4
"""The window starts at this share of the greatest rate. A well that gives less changes no objective noticeably."""
_MIN_WIDTH_SHARE = 0.1
"""At a setting with which the well cannot flow, the window still has this share of its greatest width."""
_NEARLY_FLOWING_SHARE = 0.7
"""A setting at which the well delivers less than this share of the least pressure says nothing about its window."""
_REWEIGHTINGS = 8
_WEIGHT_GROWTH = 1.5
"""The fit is made `_REWEIGHTINGS` times, and each time the rates above it weigh more by this factor. That draws the fit
towards an envelope, so that little has to be added to make it one."""


def _polynomial_terms(settings: NDArray) -> NDArray:
    """Return, for each row of settings, all products of the settings' powers 0, 1 and 2. The constant comes first."""
    count = settings.shape[1]
    powers = np.array(list(product(range(3), repeat=count)), int).reshape(3**count, -1)
    return (settings[:, None] ** powers).prod(-1)


def _fit_upper_envelope(settings: NDArray, rates: NDArray) -> NDArray:
    """Return the coefficients of a polynomial in the settings that is nowhere below the logarithm of the rates.

    The polynomial is fitted by iteratively reweighted least squares, and then raised by its greatest shortfall.
    """
    terms = _polynomial_terms(settings)
    values = np.log(rates)
    weights = np.ones(len(values))
    for _ in range(_REWEIGHTINGS):
        coefficients = np.linalg.lstsq(terms * weights[:, None], values * weights)[0]
        weights *= np.where(terms @ coefficients < values, _WEIGHT_GROWTH, 1)
    coefficients[0] += (values - terms @ coefficients).max()
    return coefficients


class WellRateWindow(NamedTuple):
    """The range of liquid rates over which a well's route is sampled, whose top depends on the route's settings."""

    min_rate: float
    """The least rate, in m3/d."""
    coefficients: NDArray
    """The logarithm of the greatest rate is a polynomial in the settings, with these coefficients."""

    def max_rate(self, settings: NDArray) -> NDArray:
        """Return the greatest rate in m3/d for each row of settings, which run from 0 to 1."""
        return np.exp(_polynomial_terms(settings) @ self.coefficients)


class DeliverabilityScan(NamedTuple):
    """The outlet pressures that a well's route can deliver, on a coarse table of settings and liquid rates."""

    settings: NDArray
    """A row for each combination of settings, which run from 0 to 1."""
    rates: NDArray
    """The liquid rates in m3/d, in rising order."""
    pressures: NDArray
    """The deliverable pressure in bar, with the shape (settings, rates)."""
    min_pressure: float
    """The least pressure in bar that the well can meet at the end of its route."""


def _find_max_rate(scan: DeliverabilityScan, pressures: NDArray) -> float:
    """Return the last rate at which one curve of a scan reaches the least pressure, or else the rate at its peak."""
    reaching = np.flatnonzero(pressures >= scan.min_pressure)
    if not len(reaching):
        return float(scan.rates[np.argmax(pressures)])
    crossing = slice(reaching[-1], reaching[-1] + 2)
    return float(np.interp(-scan.min_pressure, -pressures[crossing], scan.rates[crossing]))


def fit_rate_window(scan: DeliverabilityScan, cap: float, margin: float) -> WellRateWindow | None:
    """Fit the window of a well's liquid rates to a scan, or return None if the well cannot flow with any setting.

    Args:
        scan: The pressures that the well can deliver.
        cap: A rate in m3/d that the study's limits do not let the well exceed.
        margin: The share by which the window reaches beyond the greatest rates of the scan.
    """
    peak_pressures = scan.pressures.max(1)
    can_flow = peak_pressures >= scan.min_pressure
    if not can_flow.any():
        return None
    max_rates = np.minimum([_find_max_rate(scan, pressures) for pressures in scan.pressures], cap)
    overall_max = max_rates[can_flow].max()
    tops = np.maximum((1 + margin) * max_rates, _MIN_WIDTH_SHARE * overall_max)
    nearly_flows = peak_pressures >= _NEARLY_FLOWING_SHARE * scan.min_pressure
    coefficients = _fit_upper_envelope(scan.settings[nearly_flows], tops[nearly_flows])
    return WellRateWindow(_MIN_RATE_SHARE * overall_max, coefficients)
