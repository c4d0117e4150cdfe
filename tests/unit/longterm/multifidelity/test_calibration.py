"""The correction of a coarse model's water cuts."""

import numpy as np
import pytest

from reservoir import ReportStepResults, WellOutput
from resopt.longterm.multifidelity.calibration import compute_water_cut_errors
from resopt.longterm.multifidelity.coarse_model import shift_water_to_oil, shift_water_to_oil_transposed


def build_results(oil, water) -> ReportStepResults:
    """Return the results of one producer with these rates by report step."""
    rates = np.zeros((len(oil), 1, len(WellOutput)))
    rates[:, 0, WellOutput.OIL] = oil
    rates[:, 0, WellOutput.WATER] = water
    return ReportStepResults(rates, None)


def test_the_error_is_interpolated_over_a_step_without_flow():
    coarse = build_results(oil=[80, 0, 40], water=[20, 0, 60])
    full = build_results(oil=[90, 0, 70], water=[10, 0, 30])
    errors = compute_water_cut_errors(coarse, full)
    np.testing.assert_allclose(errors.ravel(), [0.1, 0.2, 0.3])
    np.testing.assert_allclose(shift_water_to_oil(coarse.rates, errors), full.rates)


def test_the_transposed_shift_is_the_adjoint_of_the_shift():
    random = np.random.default_rng(0)
    rates, seeds = random.normal(size=(2, 4, 3, len(WellOutput)))
    share = random.normal(size=(4, 3))
    expected = np.vdot(shift_water_to_oil(rates, share), seeds)
    assert np.vdot(rates, shift_water_to_oil_transposed(seeds, share)) == pytest.approx(expected)
