"""The table of solvers, and the stages on coarser control periods."""

import numpy as np
import pytest
from helpers.analytic_problem import build_problem

from resopt.longterm.solver_registry import SOLVERS, choose_stages, expand_stage_plan
from resopt.problem import SOLVER_SPECS, LongTermSolverOptions, SolverMonitor


def test_every_solver_has_a_specification_and_every_specification_a_solver():
    assert set(SOLVERS) == set(SOLVER_SPECS)


@pytest.mark.parametrize(
    ("coarse_periods", "is_warm_start", "violation", "expected"),
    [
        (None, False, 0.1, [4]),
        (None, False, 0.9, [1, 4]),
        (None, True, 0.9, [4]),
        ((), False, 0.9, [4]),
        ((2, 1, 2, 4, 8), False, 0.0, [1, 2, 4]),
    ],
)
def test_stages_are_the_users_or_else_follow_from_the_violation(coarse_periods, is_warm_start, violation, expected):
    monitor = SolverMonitor(LongTermSolverOptions(coarse_periods=coarse_periods), is_warm_start=is_warm_start)
    assert choose_stages(build_problem(days=[1.0] * 4), monitor, violation) == expected


def test_a_stages_plan_is_repeated_over_the_periods_that_it_merged():
    plan = expand_stage_plan(np.array([[10.0], [20.0]]), build_problem(days=[1.0] * 5))
    assert plan.ravel().tolist() == [10, 10, 10, 20, 20]
