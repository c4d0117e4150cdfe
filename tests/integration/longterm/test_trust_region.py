"""The parts of the multi-fidelity search that need no simulation, against closed forms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reservoir import Results, State
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting
from resopt.longterm.multifidelity.corrected_problem import Coordinates
from resopt.longterm.multifidelity.gradient_bundle import GradientBundle
from resopt.longterm.multifidelity.merged_steps import MergedSteps
from resopt.longterm.multifidelity.trust_region import TrustRegion
from resopt.longterm.solvers.lbfgs import Hessian


@pytest.fixture(scope="module")
def shooting(small_study):
    return Shooting(unwrap(small_study).problem)


@pytest.fixture(scope="module")
def many_steps(small_study):
    return unwrap(small_study.replace(time={"steps": ["120*6 d"], "period_steps": ["4*30"]})).problem


def test_steps_are_merged_only_where_nothing_changes(many_steps):
    controls = many_steps.schedule.controls
    connected = controls.connected.copy()
    connected[47:, 0] = False
    problem = replace(
        many_steps, schedule=many_steps.schedule._replace(controls=controls._replace(connected=connected))
    )
    merged = MergedSteps(problem, [70])
    # The first step after a change stands alone, because the study has limits.
    assert {0, 29, 30, 46, 47, 59, 60, 69, 89, 90, 119} <= set(merged.lasts)
    lengths = merged.schedule(problem.schedule).lengths
    assert len(lengths) <= 70
    assert lengths.max() == 12
    assert lengths.sum() == pytest.approx(720)


def test_few_steps_are_left_as_they_are(small_study):
    assert MergedSteps(unwrap(small_study).problem, []).lasts.tolist() == list(range(12))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**16))
def test_merged_steps_keep_volumes_and_gather_gradients_by_the_transpose(many_steps, seed):
    random, merged = np.random.default_rng(seed), MergedSteps(many_steps, [])

    def results(steps):
        states = State(*random.normal(size=(2, steps, 7)))
        return Results(random.normal(size=(steps, 3, 5)), random.normal(size=(steps, 3, 3)), states)

    def product(first, second):
        return sum(
            np.vdot(a, b) for a, b in zip((*first[:2], *first.states), (*second[:2], *second.states), strict=True)
        )

    by_group, seeds = results(len(merged.lasts)), results(120)
    by_step = merged.spread(by_group, range(120))
    np.testing.assert_allclose(merged.sums(by_step.volumes), by_group.volumes)
    assert product(by_step, seeds) == pytest.approx(product(by_group, merged.gathered(seeds)))


def test_a_hessian_that_starts_from_the_right_metric_learns_its_size():
    random = np.random.default_rng(0)
    metric = np.diag(np.logspace(0, 4, 30))
    hessian = Hessian(30, 1.0)
    hessian.use_metric(metric)
    for _ in range(10):
        step = random.normal(size=30) / np.sqrt(np.diag(metric))
        hessian.learn(step, 0.5 * metric @ step, hessian.dense() @ step)
    np.testing.assert_allclose(np.diag(hessian.dense()), 0.5 * np.diag(metric), rtol=0.01)


def test_one_misjudged_well_does_not_shorten_the_steps_of_the_others(shooting):
    random, coordinates = np.random.default_rng(0), Coordinates(shooting, 100.0)
    wells = len(shooting.problem.names_of("well"))
    is_misjudged = (np.arange(coordinates.size) % wells == 1) & (np.arange(coordinates.size) < 4 * wells)
    curvature, trust = np.where(is_misjudged, 5.0, 0.01), TrustRegion(coordinates, 0.01)
    for _ in range(6):
        step = 0.05 * random.normal(size=coordinates.size) / np.sqrt(trust.diagonal() / 0.01)
        trust.learn(step, curvature * step)
    assert trust.diagonal()[is_misjudged].min() > 30 * trust.diagonal()[~is_misjudged].max()
    assert np.median(trust.diagonal()) == pytest.approx(0.01, rel=0.5)
    again = TrustRegion(coordinates, 0.01)
    again.recall(trust.memory)
    np.testing.assert_array_equal(again.matrix(), trust.matrix())


def test_gradients_from_both_sides_show_that_a_kink_is_optimal(shooting):
    """The objective is 1 - |x0 - kink| + slope * x1, and no control moves a well's rate."""
    middle, size = shooting.upper / 2, len(shooting.upper)
    volumes = np.ones((4, len(shooting.problem.names_of("well"))))
    first, second = np.eye(size)[:2]

    def gain(offsets, slope=0.0):
        def point(offset):
            objective = 1 - abs(offset) + slope * middle[1]
            return SimpleNamespace(
                variables=middle + offset * first, objective=objective, rows=np.zeros(0), well_volumes=volumes
            )

        bundle = GradientBundle(shooting)
        for offset in offsets:
            bundle.add(point(offset), np.zeros(0), np.sign(offset) * first - slope * second)
        return bundle.first_order_gain(point(0.0), np.zeros((*volumes.shape, size)), 1.0)

    move = 0.01 * shooting.upper[0]
    assert gain([1e-3]) == pytest.approx(move)
    assert gain([1e-3, -1e-3]) == pytest.approx(0, abs=1e-9)
    assert gain([1e-3, -1e-3], slope=0.3) == pytest.approx(0.3 * move)
    assert gain([1e-3, -0.2]) == pytest.approx(move), "a gradient from far away must not count"
