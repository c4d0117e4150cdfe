"""Registered solvers follow the protocol, on a problem that can be solved by hand."""

import numpy as np
import pytest
from helpers.daily_problems import make_gas_lift_problem

from resopt.core.deadline import Deadline
from resopt.daily.solvers import DAILY_SOLVERS
from resopt.milp import SearchOptions


def test_every_substitute_takes_piecewise_linear_surrogates():
    substitutes = {spec.piecewise_linear_substitute for spec in DAILY_SOLVERS.values()} - {None}
    assert all(DAILY_SOLVERS[name].takes_piecewise_linear for name in substitutes)


@pytest.mark.parametrize("name", ["auto", "dantzig-wolfe"])
def test_a_solver_on_splines_finds_the_optimum_and_bounds_it(name):
    problem = make_gas_lift_problem()
    result = DAILY_SOLVERS[name].solve(problem, SearchOptions(Deadline(np.inf), 0.02))
    assert problem.objective @ result.points[0].x == pytest.approx(7 / 3)
    assert 7 / 3 - 1e-6 <= result.bound <= 1.02 * 7 / 3


def test_the_milp_finds_the_best_point_of_the_linear_interpolant():
    """The gas goes to the four steepest quarters, whose slopes are 3.5, 2.5, 1.75 and 1.5."""
    problem = make_gas_lift_problem()
    result = DAILY_SOLVERS["milp"].solve(problem, SearchOptions(Deadline(np.inf), 0.0))
    assert problem.objective @ result.points[0].x == pytest.approx((3.5 + 2.5 + 1.75 + 1.5) / 4)
