"""The scaling of the controls, and the bookkeeping of constraints, against values derived by hand."""

import numpy as np
import pytest
from helpers.analytic_problem import DenseJacobian, Paraboloid, build_layout, build_problem

from resopt.longterm.formulation import multiply_transposed


@pytest.fixture
def reduced() -> Paraboloid:
    """The periods' shares of the horizon have the roots 0.6 and 0.8, and the second control is fixed."""
    return Paraboloid(problem=build_problem(days=(36.0, 64.0), bounds=((100.0, 200.0), (50.0, 50.0))))


def test_a_variable_is_a_share_of_the_range_times_the_root_of_the_periods_share(reduced: Paraboloid):
    plan = np.array([[150.0, 50.0], [200.0, 50.0]])
    variables = reduced.to_variables(plan)
    np.testing.assert_allclose(variables, [0.3, 0.0, 0.8, 0.0])
    np.testing.assert_allclose(reduced.to_plan(variables), plan)


def test_an_objective_of_zero_takes_its_scale_from_its_gradient():
    reduced = Paraboloid(peak=(1.0, 0.0))
    scale, gradient = reduced.estimate_objective_scale(reduced.evaluate([0.0, 0.0]))
    assert gradient.tolist() == [2.0, 0.0]
    assert scale == pytest.approx(0.1 * 2)


def test_the_largest_value_of_a_period_is_never_negative(reduced: Paraboloid):
    assert reduced.find_max_by_period(np.array([-0.5, 0.25])).tolist() == [0.0, 0.25]


def test_multipliers_of_limits_by_step_survive_a_refinement_of_the_periods():
    class TwoRealisations(Paraboloid):
        # Each has two limits by step, and then two limits on change that a single period did not have.
        constraint_layouts = (build_layout(2, change_scale=[1.0]),) * 2

    multipliers = TwoRealisations().transfer_multipliers(np.array([1.0, 2.0, 3.0, 4.0]))
    assert multipliers.tolist() == [1, 2, 0, 0, 3, 4, 0, 0]


def test_the_transposed_product_does_not_read_rows_without_weight():
    jacobian = DenseJacobian([[1, 2], [np.nan, np.nan], [3, 4]])
    assert multiply_transposed(jacobian, np.array([1.0, 0.0, 2.0])).tolist() == [7, 10]
