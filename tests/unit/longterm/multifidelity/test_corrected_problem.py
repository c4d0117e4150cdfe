"""The lifting of a gradient into the rate coordinates."""

import numpy as np

from resopt.longterm.multifidelity.corrected_problem import lift_gradient


def test_a_lifted_gradient_is_the_minimum_norm_solution_of_the_chain_rule():
    random = np.random.default_rng(0)
    jacobian = random.normal(size=(7, 3))
    gradient = random.normal(size=3)
    np.testing.assert_allclose(lift_gradient(jacobian, gradient), np.linalg.pinv(jacobian.T) @ gradient)
