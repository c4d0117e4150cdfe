"""The choice of a well's control mode from its margins."""

import jax
import numpy as np

from reservoir import ControlMode, WellControls
from reservoir.wells.mode_switching import find_tightest_mode
from reservoir.wells.step_setup import WellSetup


def test_a_well_takes_its_smallest_margin_unless_it_would_flow_backwards():
    # The columns are BHP, oil, water, liquid, and the margin to a rate of zero.
    margins = np.array([[1, 5, 5, 5, -9], [4, 2, np.inf, 3, -9], [-6, 5, 5, 5, -1]])
    controls = WellControls(np.zeros((3, 4)), np.zeros(3, bool), np.ones((3, 1), bool))
    modes = jax.jit(find_tightest_mode)(margins, WellSetup(controls, np.zeros((3, 1)), ()))
    assert modes.tolist() == [ControlMode.BHP, ControlMode.OIL, ControlMode.STOPPED]
