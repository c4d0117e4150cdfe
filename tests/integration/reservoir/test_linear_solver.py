"""The linear solver's iteration counts on large, strongly heterogeneous grids."""

import sys

import numpy as np
import pytest
from helpers.support import ROOT

import reservoir
import resopt
from reservoir import Numerics
from resopt.api.wrapper import unwrap


@pytest.mark.slow
def test_linear_iterations_stay_flat_as_channelised_rock_grows(tmp_path):
    sys.path.insert(0, str(ROOT / "studies" / "benchmarks"))
    from generated import channels

    counts = []
    for shape in ((10, 55, 30), (20, 110, 60), (85, 44, 24)):
        model = resopt.read_deck(channels(tmp_path / "CHANNELS.DATA", shape, 2))
        assert np.ptp(np.log10(model.permeability[0])) > 6
        data = unwrap(model).reservoir
        numerics = Numerics(first_step=1.0)
        tape = reservoir.Tape(reservoir.discretise(data), unwrap(model).schedule, data.initial, range(2), numerics)
        newton, linear, cuts = tape.end.work_counts.tolist()
        counts.append(linear / newton)
        assert cuts == 0
    # The largest grid has eight times the cells of the first. Without multigrid, the count would grow with its size.
    assert max(counts) < 2 * counts[0], counts
    assert max(counts) < 20, counts
