"""Least-squares multipliers and the test of optimality, on a paraboloid with one linear constraint."""

import numpy as np
import pytest
from helpers.analytic_problem import Paraboloid

from resopt.longterm.solvers import Stationarity, fit_multipliers


def fit_at(variables) -> Stationarity:
    reduced = Paraboloid()
    point = reduced.evaluate(variables)
    zero = np.zeros(1)
    return fit_multipliers(reduced, point, reduced.jacobian(point, zero), 1.0, zero, reduced.gradient(point, -1, zero))


def test_the_optimum_is_stationary_with_its_known_multiplier():
    stationarity = fit_at([0.6, 0.4])
    assert stationarity.multipliers == pytest.approx([0.4])
    assert stationarity.is_within(1e-6)


def test_an_interior_point_gains_its_gradient_times_a_hundredth_of_each_range():
    stationarity = fit_at([0.3, 0.4])
    assert stationarity.multipliers.tolist() == [0.0]
    assert stationarity.first_order_gain == pytest.approx(0.01 * (2 * 0.5 + 2 * 0.2))
    assert not stationarity.is_within(1e-6)
