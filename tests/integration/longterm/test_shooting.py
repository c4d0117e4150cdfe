"""Condensing, and the derivatives that the solvers use."""

import numpy as np
import pytest
from helpers.support import central_difference

import resopt
from reservoir import Numerics
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting
from resopt.longterm.solvers import Iterate, sqp
from resopt.problem import Monitor

TIGHT = Numerics(tolerance=1e-8, linear_tolerance=1e-3, sensitivity_tolerance=1e-7)


def share_of_p1(outcome):
    return outcome["oil_rate", "P1"][::4] / outcome["field_oil_rate"][::4] + 1e-3 * outcome["controls", "I1"][1]


@pytest.fixture(scope="module")
def every_row(small_study):
    """Every kind of row, in more periods than the Jacobian keeps tangents for."""
    limits = [
        *small_study.settings["limits"],
        {"quantity": "field_water_total", "max": 9000},
        {"quantity": "cell_pressure", "max": 215},
        {"quantity": "cell_water_saturation", "max": 0.75},
    ]
    constraints = [resopt.Constraint("share", share_of_p1, min=0.3, max=0.7)]
    return unwrap(small_study.replace(time={"periods": 12}, limits=limits, constraints=constraints)).problem


def interior(shooting):
    return shooting.variables(
        shooting.problem.start + np.random.default_rng(0).uniform(-8, 8, shooting.problem.start.shape)
    )


def test_jacobian_and_adjoint_match_finite_differences(every_row):
    shooting, random = Shooting(every_row, numerics=TIGHT), np.random.default_rng(1)
    point = shooting.evaluate(interior(shooting))
    direction = random.normal(size=len(point.variables))
    expected = central_difference(lambda x: shooting.evaluate(x).rows, point.variables, direction, 1e-6)

    exact = shooting.jacobian(point, point.rows, exact=True)
    np.testing.assert_allclose(exact.times(direction), expected[exact.covered], rtol=1e-4, atol=1e-5)
    dense = exact.rows(np.arange(len(exact.covered)))
    np.testing.assert_allclose(dense @ direction, exact.times(direction), atol=1e-10)
    compressed = shooting.jacobian(point, point.rows).rows(np.arange(len(exact.covered)))
    assert 0 < np.linalg.norm(compressed - dense) < 0.02 * np.linalg.norm(dense)

    weights = random.uniform(size=len(expected))
    assert shooting.gradient(point, 0.0, weights) @ direction == pytest.approx(weights @ expected, rel=1e-4)


def test_condensing_closes_gaps_to_second_order(every_row):
    shooting = Shooting(every_row, 3, TIGHT)
    closed = shooting.evaluate(interior(shooting))
    errors = []
    for size in (1e-3, 1e-4):
        broken = shooting.evaluate(closed.variables, closed.states * (1 + size))
        assert broken.gap > size / 2
        errors.append(
            [np.abs(broken.rows - closed.rows).max(), np.abs(broken.states + broken.closing - closed.states).max()]
        )
    # Each cell that crosses a table's row adds a first-order error, so single orders scatter around two.
    orders = np.log10(np.divide(*errors))
    assert orders.min() > 1.3
    assert orders.mean() > 1.8


@pytest.mark.slow
def test_multiple_shooting_from_broken_continuity_reaches_the_single_shooting_optimum(small_study, small_optimum):
    shooting, monitor = Shooting(unwrap(small_study).problem, 4), Monitor()
    variables = shooting.variables(unwrap(small_study).problem.start)
    # Every interval starts from the initial state, as if no time had passed.
    broken = shooting.evaluate(variables, np.array([np.ravel(unwrap(small_study.model).reservoir.initial)] * 3))
    assert broken.gap > 0.05
    iterate = Iterate(shooting, broken, np.zeros_like(broken.rows))
    search = sqp.Search(iterate, monitor, 1e-5)
    search.step()
    assert iterate.point.gap > 1e-4
    converged, _ = search.run()
    assert converged
    assert iterate.point.gap < 1e-5
    single = Shooting(unwrap(small_study).problem).evaluate(iterate.point.variables)
    assert single.violation < 1e-3
    assert single.objective == pytest.approx(small_optimum.attrs["objective"], rel=2e-4)
