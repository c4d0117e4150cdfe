"""The merging of a study's report steps, which needs no simulation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reservoir import ReportStepResults, ReservoirState
from resopt.api.wrapper import unwrap
from resopt.longterm.multifidelity.merged_steps import MergedSteps
from resopt.problem import ControlProblem


@pytest.fixture(scope="module")
def many_steps(small_study):
    return unwrap(small_study.replace(time={"steps": ["120*6 d"], "period_steps": ["4*30"]})).problem


def test_steps_are_merged_only_where_nothing_changes(many_steps: ControlProblem):
    controls = many_steps.schedule.controls
    connected = controls.is_connected.copy()
    connected[47:, 0] = False
    problem = replace(
        many_steps, schedule=many_steps.schedule._replace(controls=controls._replace(is_connected=connected))
    )
    merged = MergedSteps(problem, [70])
    # The first step after a change stands alone, because the study has limits.
    assert {0, 29, 30, 46, 47, 59, 60, 69, 89, 90, 119} <= set(merged.last_steps)
    lengths = merged.merge_schedule(problem.schedule).lengths
    assert len(lengths) <= 70
    # With limits under BHP control, a merged step is at most a sixtieth of the 720 days.
    assert lengths.max() == 12
    assert lengths.sum() == pytest.approx(720)


def test_few_steps_are_left_as_they_are(small_study):
    assert MergedSteps(unwrap(small_study).problem, []).last_steps.tolist() == list(range(12))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**16))
def test_merged_steps_keep_volumes_and_gather_gradients_by_the_transpose(many_steps: ControlProblem, seed):
    random, merged = np.random.default_rng(seed), MergedSteps(many_steps, [])

    def results(steps):
        states = ReservoirState(*random.normal(size=(2, steps, 7)))
        return ReportStepResults(random.normal(size=(steps, 3, 5)), random.normal(size=(steps, 3, 3)), states)

    def product(first, second):
        return sum(
            np.vdot(a, b)
            for a, b in zip(
                (first.rates, first.volumes, *first.states), (second.rates, second.volumes, *second.states), strict=True
            )
        )

    by_group, seeds = results(len(merged.last_steps)), results(120)
    by_step = merged.spread(by_group, range(120))
    np.testing.assert_allclose(merged.add_up(by_step.volumes), by_group.volumes)
    assert product(by_step, seeds) == pytest.approx(product(by_group, merged.gather(seeds)))
