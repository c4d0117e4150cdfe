"""The linear relaxation and the bound tightening that rests on it, on the problem whose optimum is 7/3."""

from dataclasses import replace

import numpy as np
from helpers.daily_problems import make_gas_lift_problem

from resopt.daily.problem import NO_LABEL, OutputBounds
from resopt.daily.solvers.bound_tightening import tighten_by_feasibility, tighten_by_reduced_costs
from resopt.daily.solvers.convex_hull import unit_box
from resopt.daily.solvers.relaxation import LinearRelaxation, SearchRegion, maximise_over_box


def make_root(problem):
    return SearchRegion(problem.variable_ranges(), tuple(map(unit_box, problem.surrogates)))


def relax(problem):
    return LinearRelaxation(problem, make_root(problem)).solve(problem.objective, None, -np.inf, 1e-9)


def test_a_zero_coefficient_ignores_an_infinite_bound():
    assert maximise_over_box(np.array([2.0, -1, 0]), np.array([0, -3, -np.inf]), np.array([1, 5, np.inf])) == 5


def test_the_bound_is_just_above_the_optimum_of_a_concave_problem():
    """Control points lie h^2 |f''| / 6 above a parabola. With h = 1/8 and |f''| = 2 + 4, that is 1/64 in all."""
    assert 7 / 3 <= relax(make_gas_lift_problem()).bound <= 7 / 3 + 1 / 64


def test_an_infeasible_region_has_a_bound_of_minus_infinity():
    assert relax(make_gas_lift_problem(min_oil=2.5)).bound == -np.inf


def test_a_bound_on_an_output_trims_the_box_but_keeps_all_feasible_inputs():
    max_gas_of_first_well = OutputBounds(np.array([2]), np.array([1]), np.array([0.3]), np.array([NO_LABEL]))
    problem = replace(make_gas_lift_problem(), bounds=max_gas_of_first_well)
    ((_, high),) = tighten_by_feasibility(problem, make_root(problem)).boxes[0]
    # A cubic's control point reaches two spans of 1/8 beyond its abscissa.
    assert 0.3 <= high <= 0.3 + 2 / 8


def test_reduced_costs_show_that_both_wells_must_flow_to_beat_one_alone():
    """At the shadow price of 4/3 the first well adds 1/9, which is more than the bound's distance from the cutoff."""
    problem = make_gas_lift_problem()
    region = tighten_by_reduced_costs(problem, make_root(problem), relax(problem), cutoff=2.3)
    assert region.ranges[0, problem.binaries].tolist() == [1, 1]
