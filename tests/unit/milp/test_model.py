"""Building and maximising small MILPs, against enumeration."""

import itertools

import numpy as np
import pytest

from resopt.core.deadline import Deadline
from resopt.milp import MilpModel, SearchOptions


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_knapsack_has_the_optimum_that_enumeration_finds(solver):
    values, weights = np.random.default_rng(0).uniform(1, 10, (2, 6))
    capacity = weights.sum() / 2
    milp = MilpModel()
    is_packed = milp.add_binaries(6)
    milp.add_constraints((weights, is_packed), high=capacity)
    solution = milp.maximise((values, is_packed), Deadline(np.inf), solver=solver)
    best = max(values @ choice for choice in itertools.product((0, 1), repeat=6) if weights @ choice <= capacity)
    assert solution.finished
    assert values @ solution.points[0] == pytest.approx(best)
    assert solution.bound == pytest.approx(best)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_an_infeasible_milp_has_no_solution_and_a_bound_of_minus_infinity(solver):
    milp = MilpModel()
    odd = milp.add_variables(1, 0, 10, integer=True)
    milp.add_equations((2, odd), to=3)
    solution = milp.maximise(([1], odd), Deadline(np.inf), solver=solver)
    assert solution.points == []
    assert solution.bound == -np.inf
    assert solution.finished


def test_the_bound_of_a_linear_program_is_its_optimum():
    milp = MilpModel()
    rates = milp.add_variables(2, 0, 3)
    milp.add_constraints(([1, 1], rates), high=4)
    assert milp.maximise(([2, 1], rates), Deadline(np.inf)).bound == pytest.approx(2 * 3 + 1)


@pytest.mark.parametrize(
    ("bound", "objective", "is_closed"),
    [(100.9, 100, True), (101.1, 100, False), (-np.inf, -np.inf, True), (5, -np.inf, False)],
)
def test_a_gap_of_one_per_cent_is_closed_by_a_near_bound_or_by_infeasibility(bound, objective, is_closed):
    assert SearchOptions(Deadline(np.inf), gap=0.01).is_gap_closed(bound, objective) == is_closed
