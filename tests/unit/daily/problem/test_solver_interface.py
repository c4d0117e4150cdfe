"""The pool of a daily solver's solutions."""

import numpy as np
from helpers.daily_problems import make_gas_lift_problem

from resopt.daily.problem import DailyPoint, SolutionPool


def test_the_pool_keeps_the_best_point_of_each_routing_and_reports_a_new_incumbent():
    pool = SolutionPool(make_gas_lift_problem())
    vectors = ([1, 0.5, 0, 0, 0, 0], [0, 0, 0, 1, 2, 0], [1, 0.9, 0, 0, 0, 0], [1, 0.7, 0, 0, 0, 0])
    assert [pool.add(DailyPoint(np.array(x), [])) for x in vectors] == [True, True, False, False]
    assert [point.x[1] + point.x[4] for point in pool.points] == [2, 0.9]
