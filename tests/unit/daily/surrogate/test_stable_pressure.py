"""The stability test, on a well without a choke whose deliverable pressure peaks at 50 bar and 500 m3/d."""

import numpy as np

from resopt.daily.surrogate import RouteColumn
from resopt.daily.surrogate.stable_pressure import find_max_stable_pressures


def deliverable(rate):
    return 50 - ((rate - 500) / 100) ** 2


class ParabolicWell:
    def pressure_deficit(self, routes, points, outlet_pressure, throttle_drop):
        return outlet_pressure + throttle_drop - deliverable(points[:, RouteColumn.RATE])


def is_stable(rate, back_pressure_slope):
    points = np.zeros((1, len(RouteColumn)))
    points[0, RouteColumn.RATE] = rate
    pressure = deliverable(points[:, RouteColumn.RATE])
    found = find_max_stable_pressures(
        ParabolicWell(),
        np.zeros(1, int),
        points,
        pressure,
        has_throttle=np.array([False]),
        max_rates=np.array([1000.0]),
        slopes=np.array([back_pressure_slope]),
    )
    return found[0] >= pressure[0]


def test_a_well_is_stable_only_beyond_the_peak_of_its_curve():
    assert is_stable(600, back_pressure_slope=0.0)
    assert not is_stable(300, back_pressure_slope=0.0)


def test_back_pressure_that_rises_faster_than_the_curve_makes_a_well_stable():
    """At 300 m3/d the curve rises by 0.04 bar per m3/d."""
    assert is_stable(300, back_pressure_slope=0.05)
