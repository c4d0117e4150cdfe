"""The BFGS Hessian against the secant condition and against closed forms."""

import numpy as np
import pytest

from resopt.longterm.solvers import apply_powell_damping, build_bfgs_matrix
from resopt.longterm.solvers.lbfgs import LbfgsHessian


def test_hessian_meets_the_secant_condition_and_stays_definite():
    random, hessian = np.random.default_rng(0), LbfgsHessian(6, 1.0)
    for curvature in (2.0, -1.0, 3.0, -5.0, 4.0):
        step = random.normal(size=6)
        change = curvature * step * np.arange(1, 7)
        hessian.update(step, change, hessian.to_dense() @ step)
        assert np.linalg.eigvalsh(hessian.to_dense()).min() > 0
    np.testing.assert_allclose(hessian.to_dense() @ step, change, rtol=1e-3)


def test_a_hessian_that_starts_from_the_right_metric_learns_its_size():
    random = np.random.default_rng(0)
    metric = np.diag(np.logspace(0, 4, 30))
    hessian = LbfgsHessian(30, 1.0)
    hessian.use_metric(metric)
    for _ in range(10):
        step = random.normal(size=30) / np.sqrt(np.diag(metric))
        hessian.update(step, 0.5 * metric @ step, hessian.to_dense() @ step)
    np.testing.assert_allclose(np.diag(hessian.to_dense()), 0.5 * np.diag(metric), rtol=0.01)


def test_damping_leaves_a_change_with_enough_curvature_alone():
    change = np.array([0.3, 5.0])
    assert apply_powell_damping(np.array([1.0, 0.0]), change, np.array([1.0, 0.0])) is change


def test_damping_raises_negative_curvature_to_a_fifth_of_the_predicted():
    step = np.array([1.0, 0.0])
    assert step @ apply_powell_damping(step, -3 * step, 2 * step) == pytest.approx(0.2 * 2)


@pytest.mark.parametrize("initial", [np.ones(2), np.eye(2)])
def test_conjugate_steps_recover_the_hessian_of_a_quadratic(initial):
    hessian = np.array([[2.0, 1.0], [1.0, 3.0]])
    steps = np.array([[1.0, 0.0], [-0.5, 1.0]])
    matrix = build_bfgs_matrix(initial, [(step, hessian @ step) for step in steps])
    # The regularisation adds a millionth of the initial matrix.
    np.testing.assert_allclose(matrix, hessian + 1e-6 * np.eye(2))
