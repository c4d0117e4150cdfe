"""Richardson extrapolation from halved time steps, and its warnings."""

import numpy as np
import pytest

from resopt.longterm.time_step_error import HalvedStepFigures


def test_an_error_that_is_proportional_to_the_step_is_found_exactly():
    """If the objective is 110 - 10 h, it is 100 at h = 1 and 105 at h = 1/2, and the limit is 10 % above 100."""
    check = HalvedStepFigures(105.0, 0.0, "").compare(100.0, 0.0)
    assert check.attributes["time_step_error"] == pytest.approx(0.1)
    assert "by about +10.0%" in check.warnings[0]


def test_changes_below_one_per_cent_bring_no_warning():
    assert HalvedStepFigures(100.4, 0.009, "").compare(100.0, 0.0).warnings == []


def test_a_failed_simulation_is_reported_with_its_realisation():
    (warning,) = HalvedStepFigures(np.nan, np.nan, "no convergence").compare(100.0, 0.0, "low").warnings
    assert warning.startswith('in realisation "low", the plan could not be simulated')
