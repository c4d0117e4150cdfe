"""The wells' results from a summary with three time steps."""

from pathlib import Path

import numpy as np
import pytest

from resopt import SimulationError
from resopt.verification.external_simulator import WELL_RATE_VECTORS, WELL_TOTAL_VECTORS
from resopt.verification.summary_reader import EclipseSummary

VECTORS = {(name, b"PRODUCER"): np.array([1.0, 3.0, 7.0]) for name in (*WELL_RATE_VECTORS, *WELL_TOTAL_VECTORS)}
SUMMARY = EclipseSummary(Path("A.SMSPEC"), "metric", np.array([10.0, 20.0, 30.0]), VECTORS)


def test_volumes_count_from_the_start_of_the_study_and_a_cut_name_is_found():
    results = SUMMARY.extract_well_results(("PRODUCER-1",), np.array([True]), np.array([10.0, 30.0]))
    assert results.rates.tolist() == [[[7.0] * 6]]
    assert results.volumes.tolist() == [[[7.0 - 1.0] * 5]]


def test_a_cut_name_that_two_wells_share_is_not_used():
    with pytest.raises(SimulationError, match='has no WOPR of well "PRODUCER-1"'):
        SUMMARY.extract_well_results(("PRODUCER-1", "PRODUCER-2"), np.array([True, True]), np.array([0.0, 30.0]))
