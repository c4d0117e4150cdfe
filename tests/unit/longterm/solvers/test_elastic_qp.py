"""The elastic QP against a library solver and against a closed form."""

import daqp
import numpy as np
import pytest
from helpers.analytic_problem import DenseJacobian
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from resopt.longterm.solvers import ElasticQP, solve_elastic_qp


@settings(max_examples=100)
@given(seed=st.integers(0, 10**6), size=st.integers(1, 25), count=st.integers(0, 60), stiffness=st.floats(-1, 4))
@example(seed=782833, size=6, count=3, stiffness=4.0)  # block pivoting cycles on these three
@example(seed=51434, size=25, count=42, stiffness=4.0)
@example(seed=687040, size=6, count=8, stiffness=3.0)
def test_elastic_qp_matches_daqp(seed, size, count, stiffness):
    random = np.random.default_rng(seed)
    root, matrix = random.normal(size=(size, size)), random.normal(size=(count, size))
    qp = ElasticQP(
        3 * random.normal(size=size),
        root @ root.T + 0.05 * np.eye(size),
        DenseJacobian(matrix),
        random.normal(size=count) - 0.7,
        10**stiffness * random.uniform(0.5, 2, count),
        -random.choice([0, 0.3, 2], size),
        random.choice([0, 0.3, 2], size),
    )

    def value(step):
        return (
            step @ (qp.gradient + qp.hessian @ step / 2)
            + qp.penalty @ np.maximum(qp.offset + matrix @ step, 0) ** 2 / 2
        )

    with_slacks = (
        block_diag(qp.hessian, np.diag(qp.penalty)),
        np.r_[qp.gradient, np.zeros(count)],
        np.c_[matrix, -np.eye(count)],
    )
    expected, _, flag, _ = daqp.solve(*with_slacks, np.r_[qp.upper, -qp.offset], np.r_[qp.lower, np.full(count, -1e30)])
    step = solve_elastic_qp(qp, tolerance=1e-12)
    assert flag == 1
    assert np.all((qp.lower <= step) & (step <= qp.upper))
    assert value(step) == pytest.approx(value(expected[:size]), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("upper", "expected"), [(10.0, 1.1), (0.5, 0.5)])
def test_a_broken_constraint_costs_its_quadratic_penalty(upper, expected):
    """The derivative of -2 d + d^2 / 2 + 9 (d - 1)^2 / 2 vanishes at d = 1.1."""
    one = np.ones(1)
    qp = ElasticQP(-2 * one, np.eye(1), DenseJacobian([[1.0]]), -one, 9 * one, -one, upper * one)
    assert solve_elastic_qp(qp, tolerance=1e-12) == pytest.approx([expected])
