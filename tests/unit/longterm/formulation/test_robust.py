"""The stacking of the realisations' Jacobians."""

import numpy as np
from helpers.analytic_problem import DenseJacobian

from resopt.longterm.formulation.robust import StackedJacobian


def test_stacked_jacobians_act_as_one_matrix():
    matrix = np.arange(10.0).reshape(5, 2)
    stacked = StackedJacobian([DenseJacobian(matrix[:2]), DenseJacobian(matrix[2:])], np.array([0, 10]), np.zeros(0))
    assert stacked.covered.tolist() == [0, 1, 10, 11, 12]
    np.testing.assert_array_equal(stacked.rows(np.array([1, 2, 4])), matrix[[1, 2, 4]])
    np.testing.assert_array_equal(stacked.times(np.array([1.0, -2.0])), matrix @ [1.0, -2.0])
