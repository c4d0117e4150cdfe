"""The risk measures, against linear programming and finite differences."""

import numpy as np
import pytest
from helpers.support import central_difference
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from resopt.longterm.solvers import elastic_qp
from resopt.problem import LinearisedRisk, RiskMeasure

SEEDS, TAILS = st.integers(0, 10**6), st.sampled_from([0, 0.1, 0.25, 0.5, 0.9])


def sample(seed):
    random = np.random.default_rng(seed)
    weights = random.integers(1, 4, random.integers(1, 12))
    return (
        random,
        weights / weights.sum(),
        random.integers(90, 100, len(weights)) + 1e-3 * random.normal(size=len(weights)),
    )


@given(SEEDS, TAILS)
def test_the_tail_is_the_least_mean_that_its_weights_allow(seed, tail):
    _, weights, values = sample(seed)
    bounds = [(0, weight / tail if tail else 1) for weight in weights]
    least, risk = (
        linprog(values, A_eq=[np.ones(len(values))], b_eq=[1], bounds=bounds).fun,
        RiskMeasure(weights, tail=tail),
    )
    assert risk.evaluate(values) == pytest.approx(least, abs=1e-6)
    assert risk.evaluate_smoothed(values, 100).value == pytest.approx(least, abs=5e-3)


def test_the_deviation_is_weighted():
    repeated = np.array([1.0, 1, 1, 5])
    assert RiskMeasure(np.array([0.75, 0.25]), 2).evaluate(np.array([1.0, 5])) == pytest.approx(
        repeated.mean() - 2 * repeated.std()
    )


@given(SEEDS, st.sampled_from([(0, 0), (0, 0.35), (1.5, 1)]))
def test_a_rounded_measure_has_the_derivatives_that_it_states(seed, kind):
    random, weights, values = sample(seed)
    risk, direction = RiskMeasure(weights, *kind), random.normal(size=len(values))
    _, shares, factor = risk.evaluate_smoothed(values, 1e4)
    for part, expected in ((0, shares @ direction), (1, -factor @ (direction @ factor))):
        slope = central_difference(lambda x, part=part: risk.evaluate_smoothed(x, 1e4)[part], values, direction, 1e-6)
        np.testing.assert_allclose(slope, expected, atol=1e-5)


@given(SEEDS)
def test_the_qp_finds_the_best_worst_case(seed):
    class NoRows:
        def times(self, step):
            return np.zeros(0)

    random, weights, values = sample(seed)
    slopes, none = 5 * random.normal(size=(len(values), 4)), np.zeros(0)
    model = LinearisedRisk(RiskMeasure(weights, tail=0), values, slopes)
    step = elastic_qp.solve_elastic_qp(
        elastic_qp.ElasticQP(np.zeros(4), 1e-3 * np.eye(4), NoRows(), none, none, -np.ones(4), np.ones(4), model),
        None,
        1e-9,
    )
    best = linprog(
        [0, 0, 0, 0, -1], np.c_[-slopes, np.ones(len(values))], values, bounds=[(-1, 1)] * 4 + [(None, None)]
    )
    assert (values + slopes @ step).min() == pytest.approx(-best.fun, abs=0.01)
