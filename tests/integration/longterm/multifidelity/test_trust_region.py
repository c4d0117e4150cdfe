"""The trust region on a study's own wells and periods, against a known error."""

import numpy as np
import pytest

from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting
from resopt.longterm.multifidelity.corrected_problem import RateCoordinates
from resopt.longterm.multifidelity.trust_region import TrustRegion


@pytest.fixture(scope="module")
def shooting(small_study):
    return Shooting(unwrap(small_study).problem)


def test_one_misjudged_well_does_not_shorten_the_steps_of_the_others(shooting: Shooting):
    random, coordinates = np.random.default_rng(0), RateCoordinates(shooting.problem, 100.0)
    wells = len(shooting.problem.get_names("well"))
    is_misjudged = (np.arange(coordinates.size) % wells == 1) & (np.arange(coordinates.size) < 4 * wells)
    curvature, trust = np.where(is_misjudged, 5.0, 0.01), TrustRegion(coordinates, 0.01)
    for _ in range(6):
        step = 0.05 * random.normal(size=coordinates.size) / np.sqrt(trust.compute_diagonal() / 0.01)
        trust.learn_error(step, curvature * step)
    # The true ratio is 500, of which six random steps must reveal a good part.
    assert trust.compute_diagonal()[is_misjudged].min() > 30 * trust.compute_diagonal()[~is_misjudged].max()
    assert np.median(trust.compute_diagonal()) == pytest.approx(0.01, rel=0.5)
    again = TrustRegion(coordinates, 0.01)
    again.resume(trust.restart_state)
    np.testing.assert_array_equal(again.compute_matrix(), trust.compute_matrix())
