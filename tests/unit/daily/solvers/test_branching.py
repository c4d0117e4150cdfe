"""Splitting a region of the spatial branch-and-bound."""

from helpers.daily_problems import make_gas_lift_problem

from resopt.daily.solvers.branching import BranchingCandidate, split_region
from resopt.daily.solvers.relaxation import SearchRegion

PROBLEM = make_gas_lift_problem()
REGION = SearchRegion(PROBLEM.variable_ranges(), (((0.0, 0.5),), ((0.0, 1.0),)))


def test_a_binary_is_fixed_to_one_and_then_to_zero():
    halves = split_region(PROBLEM, REGION, BranchingCandidate(1.0, variable=3, axis=None, value=0.5))
    assert [half.ranges[:, 3].tolist() for half in halves] == [[1, 1], [0, 0]]


def test_a_split_outside_the_box_moves_to_its_middle_and_only_one_half_may_be_off():
    upper, lower = split_region(PROBLEM, REGION, BranchingCandidate(1.0, variable=0, axis=0, value=0.75))
    assert (lower.boxes[0], upper.boxes[0]) == (((0.0, 0.25),), ((0.25, 0.5),))
    assert (lower.ranges[0, 0], upper.ranges[0, 0]) == (0, 1)
