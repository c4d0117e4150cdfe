"""Piecewise-linear underestimates of the parabolic power curves of pumps and compressors."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from resopt.problem import MachineBank

_MAX_INTERVALS = 256
"""Caps the size of the MILP when a study asks for a very small linearisation error."""
_POWER_SAMPLES = 33
"""The number of rates at which a curve is sampled for its least and greatest power. A parabola needs few."""
_POWER_RANGE = 10
"""The error is relative to at least the peak power over this number, so a curve near zero needs few breakpoints."""
_TINY_POWER = 1e-9
"""Keeps the relative error finite for a machine that takes no power (kW)."""


def get_curvature(bank: MachineBank) -> float:
    """Return the quadratic coefficient of a machine's power curve, which is positive for a convex curve."""
    return bank.power_curve[2]


def _choose_breakpoints(bank: MachineBank, error: float) -> NDArray:
    """Return evenly spaced rates (m3/day) whose chords follow the power curve to the relative `error`.

    A chord over an interval of width h is at most |c| h^2 / 4 from a parabola with the quadratic coefficient c.
    """
    power = polyval(np.linspace(bank.min_rate, bank.max_rate, _POWER_SAMPLES), bank.power_curve)
    reference_power = max(power.min(), power.max() / _POWER_RANGE, _TINY_POWER)
    intervals = (bank.max_rate - bank.min_rate) * np.sqrt(abs(get_curvature(bank)) / (4 * error * reference_power))
    return np.linspace(bank.min_rate, bank.max_rate, int(np.clip(np.ceil(intervals), 1, _MAX_INTERVALS)) + 1)


def underestimate_power_curve(bank: MachineBank, error: float) -> tuple[NDArray, NDArray]:
    """Return the rates (m3/day) and powers (kW) of a polyline that is nowhere above one machine's power curve.

    A lower bound on the cost with the polyline is then a lower bound on the exact cost too. A concave curve is replaced
    by its chords, and a convex curve by its tangents. The polyline is within the relative `error` of the curve.
    """
    rates = _choose_breakpoints(bank, error)
    curvature = get_curvature(bank)
    if curvature <= 0:
        return rates, polyval(rates, bank.power_curve)
    # The tangents of a parabola cross midway between the points that they touch.
    corners = np.r_[rates[0], (rates[1:] + rates[:-1]) / 2, rates[-1]]
    depth_below_curve = np.pad(curvature * np.diff(rates) ** 2 / 4, 1)
    return corners, polyval(corners, bank.power_curve) - depth_below_curve
