"""The smooth program for Ipopt, against the closed-form allocation of lift gas."""

import numpy as np
import pytest
from helpers.daily_problems import GAS_LIMIT, make_gas_lift_problem

from resopt.daily.solvers import DailyNlp, SplineCorrection

BOTH = np.ones(2)


def test_gas_is_shared_at_equal_marginal_oil_which_is_its_shadow_price():
    problem = make_gas_lift_problem()
    solution = DailyNlp(problem).solve(problem.interior_point(), BOTH, BOTH)
    assert np.concatenate(solution.point.inputs) == pytest.approx([1 / 3, 2 / 3], abs=1e-6)
    assert solution.constraint_multipliers[GAS_LIMIT] == pytest.approx(4 / 3, abs=1e-5)


def test_a_correction_of_a_slope_moves_the_optimum():
    """With 1 more oil for a unit of the first well's gas, 3 - 2 u1 = 4 - 4 u2 gives equal shares."""
    problem = make_gas_lift_problem()
    start = problem.interior_point()
    correction = SplineCorrection(start.inputs, [np.array([[0.0, 1], [0, 0]]), np.zeros((2, 2))], 0.0)
    solution = DailyNlp(problem, has_correction=True).solve(start, BOTH, BOTH, correction=correction)
    assert np.concatenate(solution.point.inputs) == pytest.approx([0.5, 0.5], abs=1e-6)
