"""A centrifugal pump's run-out, envelope and stacking, against values worked out by hand."""

import numpy as np
import pytest

from network import CentrifugalPumps, PumpLimits, find_runout, stack_pumps

PARABOLA = CentrifugalPumps(np.array([1000.0, 0.0, -0.05]), 130.0, 60.0, 0.6)


def test_a_curve_is_not_trusted_beyond_its_head():
    # The head is 2 % of its shut-off value at a rate of 99, and rates are tried in steps of 2.
    assert find_runout([10, 0, -1e-3], 200) == pytest.approx(98, abs=2)


def test_the_corners_of_the_envelope_follow_the_affinity_laws():
    def limits(low, high):
        return np.array([low]), np.array([high])

    envelope = stack_pumps([PARABOLA]).envelope(PumpLimits(limits(30, 90), limits(40, 100), limits(0, np.nan)), 5)
    # At 60 Hz the curve runs from 920 m at 40 m3/d to 500 m at 100 m3/d. The relative speeds are 0.5 and 1.5.
    assert envelope.outline_rate[::5, 0] == pytest.approx([20, 50, 150, 60])
    assert envelope.outline_head[::5, 0] == pytest.approx([230, 125, 1125, 2070])


def test_stacking_pads_polynomials_and_leaves_out_what_no_pump_has():
    pumps = stack_pumps([PARABOLA, PARABOLA._replace(head=np.array([500.0, -1.0]))])
    assert pumps.head.tolist() == [[1000, 500], [0, -1], [-0.05, 0]]
    assert pumps.efficiency_curve is None
    assert pumps.derating_data is None


def test_the_bound_on_the_rise_is_above_the_shut_off_head_in_brine():
    assert PARABOLA.max_pressure_rise(90.0) > 1.5**2 * 1000 * 1200 * 9.81 / 1e5
