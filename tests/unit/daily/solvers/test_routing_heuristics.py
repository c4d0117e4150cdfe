"""The routing logic, on two wells of which at most one may flow."""

import numpy as np
from helpers.daily_problems import make_gas_lift_problem

from resopt.daily.solvers import find_best_routing
from resopt.daily.solvers.routing_heuristics import propagate_binaries

PROBLEM = make_gas_lift_problem(max_open=1)


def test_opening_one_well_shuts_the_other():
    _, high = propagate_binaries(PROBLEM, np.array([1, 0]), np.ones(2))
    assert high.tolist() == [1, 0]


def test_opening_both_wells_is_infeasible():
    assert propagate_binaries(PROBLEM, np.ones(2), np.ones(2)) is None


def test_the_best_routing_takes_the_greater_weight():
    assert find_best_routing(PROBLEM, np.array([1.0, 2.0])).tolist() == [False, True]
