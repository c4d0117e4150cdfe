"""The window of a well's rates, for a well that delivers 100 + 50 s - q / 10 bar at the setting s and the rate q."""

import numpy as np
import pytest

from resopt.daily.surrogate.stability_envelope import DeliverabilityScan, fit_rate_window

SETTINGS = np.linspace(0, 1, 6)[:, None]
RATES = np.linspace(1, 2000, 50)
PRESSURES = 100 + 50 * SETTINGS - RATES / 10


def test_the_window_closely_encloses_every_rate_that_reaches_the_least_pressure():
    window = fit_rate_window(DeliverabilityScan(SETTINGS, RATES, PRESSURES, 20.0), np.inf, 0.0)
    ratios = window.max_rate(SETTINGS) / (800 + 500 * SETTINGS[:, 0])
    assert ratios.min() == pytest.approx(1)
    assert ratios.max() < 1.01


def test_the_window_ends_a_margin_beyond_a_cap():
    window = fit_rate_window(DeliverabilityScan(SETTINGS, RATES, PRESSURES, 20.0), 500.0, 0.1)
    assert window.max_rate(SETTINGS) == pytest.approx(550)


def test_a_well_that_never_reaches_the_least_pressure_has_no_window():
    assert fit_rate_window(DeliverabilityScan(SETTINGS, RATES, PRESSURES, 200.0), np.inf, 0.0) is None
