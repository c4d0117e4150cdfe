"""The daily problem's layout, and the problems that are derived from it."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.daily_problems import GAS_LIMIT, MIN_OIL_LIMIT, make_gas_lift_problem

from resopt.daily.problem import NO_LABEL, SHARED_BY_CLUSTERS, DailyPoint, JunctionLinks


def test_a_spline_reproduces_a_quadratic_between_its_knots():
    spline = make_gas_lift_problem().surrogates[0].spline
    assert spline([0.1]) == pytest.approx([2 * 0.1 - 0.1**2, 0.1])


def test_routes_that_share_only_limits_are_separate_clusters():
    clustering = make_gas_lift_problem().clustering
    assert clustering.by_route.tolist() == [0, 1]
    assert clustering.by_constraint.tolist() == [SHARED_BY_CLUSTERS, SHARED_BY_CLUSTERS]


def test_routing_logic_joins_routes_into_one_cluster():
    assert make_gas_lift_problem(max_open=1).clustering.by_route.tolist() == [0, 0]


def test_widening_relaxes_limits_and_leaves_logic_alone():
    constraints = make_gas_lift_problem(min_oil=2.0, max_open=1).with_wider_limits(0.1).constraints
    assert constraints.high == pytest.approx([1.1, np.inf, 1])
    assert constraints.low == pytest.approx([-np.inf, 1.8, -np.inf])


def test_a_limit_is_dropped_by_its_label():
    problem = make_gas_lift_problem(max_open=1).without_limits([GAS_LIMIT])
    assert problem.constraints.label.tolist() == [MIN_OIL_LIMIT, NO_LABEL]


def test_a_point_survives_fixing_its_routing_and_expanding_it_again():
    problem = make_gas_lift_problem()
    point = DailyPoint(np.array([0, 0, 0, 1, 1.5, 0.5]), [np.array([0.0]), np.array([0.5])])
    fixed = problem.fix_routing(point)
    assert fixed.point.x.tolist() == [1, 1.5, 0.5]
    assert problem.expand_point(fixed, fixed.point).x.tolist() == point.x.tolist()


@pytest.mark.parametrize(
    ("binary", "output", "junction", "is_allowed"),
    [(1, 0.5, 0.5, True), (1, 0.5, 0.6, False), (1, 0.5, 0.4, False), (0, 0, 0.8, True), (0, 0.5, 0.5, False)],
)
def test_a_link_in_big_m_form_binds_only_while_its_route_flows(binary, output, junction, is_allowed):
    unlinked = make_gas_lift_problem().without_limits([GAS_LIMIT, MIN_OIL_LIMIT])
    matrix = unlinked.constraints.matrix.copy()
    matrix.resize((0, 7))
    problem = replace(
        unlinked,
        junction_ranges=np.array([[0.2], [0.8]]),
        constraints=unlinked.constraints._replace(matrix=matrix),
        links=JunctionLinks(np.array([6]), np.array([1]), np.array([True]), np.array([True])),
        objective=np.zeros(7),
    )
    constraints = problem.big_m_constraints(problem.variable_ranges())
    values = constraints.matrix @ np.array([binary, output, 0, 0, 0, 0, junction])
    assert ((constraints.low - 1e-12 <= values) & (values <= constraints.high + 1e-12)).all() == is_allowed
