"""The rows of the Jacobian that need no simulation."""

import numpy as np
from helpers.analytic_problem import build_layout

from resopt.longterm.formulation.constraint_jacobian import FactoredJacobian


def test_limits_on_change_have_the_difference_of_two_periods_as_their_rows():
    layout = build_layout(2, limits=0, change_scale=[10.0])
    jacobian = FactoredJacobian(layout, np.array([[20.0, 1.0], [30.0, 1.0]]), np.zeros(2))
    # The first control's fall is (20 x0 - 30 x2) / 10, and its rise is the opposite.
    expected = np.array([[2.0, 0.0, -3.0, 0.0], [-2.0, 0.0, 3.0, 0.0]])
    np.testing.assert_allclose(jacobian.rows(np.arange(2)), expected)
    step = np.array([1.0, 2.0, 3.0, 4.0])
    np.testing.assert_allclose(jacobian.times(step), expected @ step)
