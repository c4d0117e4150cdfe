"""Condensing, and the derivatives that the solvers use, against finite differences."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from helpers.support import central_difference

import reservoir
import resopt
from reservoir import Numerics
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting
from resopt.problem import ControlProblem

TIGHT = Numerics(tolerance=1e-8, linear_tolerance=1e-3, sensitivity_tolerance=1e-7)


def share_of_p1(outcome):
    return outcome["oil_rate", "P1"][::4] / outcome["field_oil_rate"][::4] + 1e-3 * outcome["controls", "I1"][1]


@pytest.fixture(scope="module")
def every_kind_of_constraint(small_study):
    """A problem with every kind of constraint, in more periods than the Jacobian keeps tangents for."""
    limits = [
        *small_study.settings["limits"],
        {"quantity": "field_water_total", "max": 9000},
        {"quantity": "cell_pressure", "max": 215},
        {"quantity": "cell_water_saturation", "max": 0.75},
    ]
    constraints = [resopt.Constraint("share", share_of_p1, min=0.3, max=0.7)]
    return unwrap(small_study.replace(time={"periods": 12}, limits=limits, constraints=constraints)).problem


def interior(shooting: Shooting):
    """Return variables near the start that differ in every period, so that no limit on change is at its kink."""
    return shooting.to_variables(
        shooting.problem.start + np.random.default_rng(0).uniform(-8, 8, shooting.problem.start.shape)
    )


def test_jacobian_and_adjoint_match_finite_differences(every_kind_of_constraint: ControlProblem):
    shooting, random = Shooting(every_kind_of_constraint, numerics=TIGHT), np.random.default_rng(1)
    point = shooting.evaluate(interior(shooting))
    direction = random.normal(size=len(point.variables))
    expected = central_difference(lambda x: shooting.evaluate(x).constraints, point.variables, direction, 1e-6)

    exact = shooting.jacobian(point, point.constraints, exact=True)
    np.testing.assert_allclose(exact.times(direction), expected[exact.covered], rtol=1e-4, atol=1e-5)
    dense = exact.rows(np.arange(len(exact.covered)))
    np.testing.assert_allclose(dense @ direction, exact.times(direction), atol=1e-10)
    compressed = shooting.jacobian(point, point.constraints).rows(np.arange(len(exact.covered)))
    # The compression must have taken place, and yet have lost little.
    assert 0 < np.linalg.norm(compressed - dense) < 0.02 * np.linalg.norm(dense)

    weights = random.uniform(size=len(expected))
    assert shooting.gradient(point, 0.0, weights) @ direction == pytest.approx(weights @ expected, rel=1e-4)


def test_condensing_closes_gaps_to_second_order(every_kind_of_constraint: ControlProblem):
    shooting = Shooting(every_kind_of_constraint, 3, TIGHT)
    closed = shooting.evaluate(interior(shooting))
    errors = []
    for size in (1e-3, 1e-4):
        broken = shooting.evaluate(closed.variables, closed.interval_states * (1 + size))
        assert broken.gap > size / 2
        errors.append(
            [
                np.abs(broken.constraints - closed.constraints).max(),
                np.abs(broken.interval_states + broken.gap_correction - closed.interval_states).max(),
            ]
        )
    # Each cell that crosses a table's row adds a first-order error, so single orders scatter around two.
    orders = np.log10(np.divide(*errors))
    assert orders.min() > 1.3
    assert orders.mean() > 1.8


@pytest.mark.slow
def test_a_run_with_a_chance_cut_is_repeated_without_it(small_study):
    """From a first guess that is far off, Newton's method runs out of iterations."""
    shooting = Shooting(unwrap(small_study).problem, 1, Numerics(max_iterations=8))
    variables = shooting.to_variables(shooting.problem.start)
    whole = Shooting(unwrap(small_study).problem).evaluate(variables)
    misleading = reservoir.ReservoirState(*(np.array(values) for values in whole.trajectory.state_changes))
    misleading.pressure[5] += 3000
    near = replace(whole, trajectory=copy.copy(whole.trajectory))
    near.trajectory.state_changes = misleading
    assert near.trajectory.cut_count == 0
    assert shooting.evaluate(variables, None, near).trajectory.cut_count == 1
    shooting.avoids_cuts = True
    repeated = shooting.evaluate(variables, None, near)
    assert repeated.trajectory.cut_count == 0
    assert repeated.objective == pytest.approx(whole.objective, rel=1e-4)
