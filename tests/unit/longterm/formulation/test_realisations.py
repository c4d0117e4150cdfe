"""The handling of realisations that fail, with numbers in the place of models."""

import numpy as np
import pytest

from reservoir import BatchLayout, ConvergenceError
from resopt.longterm.formulation import EnsembleRunner, RealisationError
from resopt.parallel import Executor
from resopt.problem import RiskMeasure


def build_runner(may_drop: bool) -> EnsembleRunner:
    """Return the realisations "a", "b" and "c", of which the last is held out."""
    is_held_out = np.array([False, False, True])
    return EnsembleRunner(
        Executor(BatchLayout(1)), float, ["a", "b", "c"], [1, -1, 3], RiskMeasure(np.ones(3) / 3), is_held_out, may_drop
    )


def multiply(realisation, job):
    if realisation < 0:
        raise ConvergenceError("as planned")
    return realisation * job


def test_each_realisation_gets_its_own_job():
    assert build_runner(may_drop=False).run_all(multiply, [0, 2], [10, 100]) == [10, 300]


def test_a_failure_is_named_and_its_realisation_can_be_dropped():
    runner = build_runner(may_drop=True)
    with pytest.raises(RealisationError, match='realisation "b": as planned') as caught:
        runner.run_all(multiply, [0, 1], [1, 1])
    runner.drop(caught.value)
    assert runner.optimised_indices.tolist() == [0]


@pytest.mark.parametrize(("may_drop", "failed"), [(False, "b"), (True, "ab")])
def test_nothing_is_dropped_without_permission_or_if_none_would_be_left(may_drop, failed):
    runner = build_runner(may_drop)
    with pytest.raises(RealisationError):
        runner.drop(RealisationError(dict.fromkeys(failed, "as planned")))
    assert not runner.dropped
