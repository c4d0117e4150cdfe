"""The root finder for the pressures that wells deliver."""

import numpy as np
import pytest

from resopt.daily.surrogate.route_physics import find_rising_roots


def test_many_roots_are_found_at_once():
    squares = np.array([4.0, 400.0, 90_000.0])
    roots = find_rising_roots(lambda which, x: x**2 - squares[which], np.ones(3))
    assert roots == pytest.approx([2, 20, 300], abs=1e-4)


def test_a_root_below_the_least_pressure_is_extrapolated_along_a_line():
    assert find_rising_roots(lambda _, x: 2 * x - 6, np.array([10.0])) == pytest.approx([3])
