"""The merit function, its QP and the restoration of feasibility, against closed forms."""

import numpy as np
import pytest
from helpers.analytic_problem import Paraboloid, build_point

from resopt.longterm.solvers import SqpIterate, compute_augmented_lagrangian


def test_the_augmented_lagrangian_ignores_constraints_that_are_well_inside():
    point = build_point([0.0], objective=6.0, constraints=[0.1, -1.0])
    merit = compute_augmented_lagrangian(point, 2.0, np.array([1.0, 1.0]), np.array([10.0, 10.0]))
    assert merit == pytest.approx(-6 / 2 + (1 + 10 * 0.1) ** 2 / 10 / 2)


def test_the_qp_has_the_gradient_of_the_merit_function():
    reduced = Paraboloid()
    iterate = SqpIterate(reduced, reduced.evaluate([0.9, 0.5]), np.array([0.3]))
    qp = iterate.build_subproblem()
    gradient = qp.gradient + (qp.penalty * qp.offset) @ qp.matrix.rows(np.arange(1))
    # The merit function is quadratic here, so central differences are exact.
    merits = [
        [iterate.compute_merit(reduced.evaluate(iterate.point.variables + side * move)) for side in (-1, 1)]
        for move in 0.01 * np.eye(2)
    ]
    np.testing.assert_allclose(gradient, np.diff(merits).ravel() / 0.02)


def test_restoration_projects_a_point_onto_a_linear_constraint():
    reduced = Paraboloid()
    iterate = SqpIterate(reduced, reduced.evaluate([0.9, 0.5]), np.zeros(1))
    restored = iterate.restore_feasibility(iterate.point, 1e-7)
    np.testing.assert_allclose(restored.variables, [0.7, 0.3], atol=1e-7)
