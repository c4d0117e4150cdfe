"""The piecewise-linear underestimate of a power curve, against the exact parabola."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polyval

from resopt.plants.power_curves import underestimate_power_curve
from resopt.problem import MachineBank

ROUND_OFF_KW = 1e-9


@given(curvature=st.floats(-0.005, 0.02), error=st.floats(1e-4, 0.1))
def test_the_polyline_is_below_the_curve_by_no_more_than_the_allowed_error(curvature, error):
    bank = MachineBank(0, "export", "pumps", 2, 20.0, 100.0, np.array([50, 1, curvature]), np.ones(4), False)
    rates = np.linspace(20, 100, 501)
    exact = polyval(rates, bank.power_curve)
    shortfall = exact - np.interp(rates, *underestimate_power_curve(bank, error))
    assert shortfall.min() >= -ROUND_OFF_KW
    assert shortfall.max() <= error * exact.min() + ROUND_OFF_KW
