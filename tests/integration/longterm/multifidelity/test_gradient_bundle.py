"""The test of optimality at a kink, against a closed form."""

import numpy as np
import pytest
from helpers.analytic_problem import build_point

from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting
from resopt.longterm.multifidelity.gradient_bundle import GradientBundle


@pytest.fixture(scope="module")
def shooting(small_study):
    return Shooting(unwrap(small_study).problem)


def test_gradients_from_both_sides_show_that_a_kink_is_optimal(shooting: Shooting):
    """The objective is 1 - |x0 - kink| + slope * x1, and no control moves a well's rate."""
    middle, size = shooting.upper_bounds / 2, len(shooting.upper_bounds)
    volumes = np.ones((4, len(shooting.problem.get_names("well"))))
    first, second = np.eye(size)[:2]

    def gain(offsets, slope=0.0):
        def point(offset):
            objective = 1 - abs(offset) + slope * middle[1]
            return build_point(middle + offset * first, objective, well_volumes=volumes)

        bundle = GradientBundle(shooting)
        for offset in offsets:
            bundle.add(point(offset), np.zeros(0), np.sign(offset) * first - slope * second)
        return bundle.compute_first_order_gain(point(0.0), np.zeros((*volumes.shape, size)), 1.0)

    move = 0.01 * shooting.upper_bounds[0]
    assert gain([1e-3]) == pytest.approx(move)
    assert gain([1e-3, -1e-3]) == pytest.approx(0, abs=1e-9)
    assert gain([1e-3, -1e-3], slope=0.3) == pytest.approx(0.3 * move)
    assert gain([1e-3, -0.2]) == pytest.approx(move), "a gradient from far away must not count"
