"""The resizing of the trust region after a step."""

import numpy as np
import pytest

from resopt.longterm.multifidelity.step_assessment import choose_resize_factors


@pytest.mark.parametrize(("actual_gain", "expected"), [(-0.1, 0.5), (0.2, 0.5), (0.5, 1.0), (0.8, 2.0)])
def test_the_ratio_of_actual_to_predicted_gain_resizes_all_periods(actual_gain, expected):
    assert choose_resize_factors(1.0, actual_gain, np.zeros(2), 0.0).tolist() == [expected] * 2


def test_a_misjudged_limit_shrinks_its_period_and_less_so_the_earlier_ones():
    """A gain of 0.01 allows a violation of 0.02, which is a ninth of the violation met."""
    factors = choose_resize_factors(0.01, 0.01, np.array([0.0, 0.18, 0.0]), 0.0)
    np.testing.assert_allclose(factors, [1 / 3, 1 / 9, 2])
