"""The adaptive time step against hand-derived lengths."""

import jax
import numpy as np
import pytest

from reservoir import WellControls
from reservoir.solver.timestep_control import TimeStepController, update_controller

update = jax.jit(update_controller)
CONTROLS = WellControls(np.zeros((1, 4)), np.zeros(1, bool), np.ones((1, 1), bool))


@pytest.mark.parametrize(
    ("change", "iterations", "cuts", "expected"),
    [
        pytest.param(1e-9, 1, 0, 30, id="an easy step triples"),
        pytest.param(1e-9, 1, 1, 20, id="after a cut it doubles"),
        pytest.param(0.4, 1, 0, 2.5, id="four times the target change quarters it"),
        pytest.param(1e-9, 17, 0, 5, id="twice the target iterations halve it"),
    ],
)
def test_the_step_after_one_of_ten_days(change, iterations, cuts, expected):
    controller = TimeStepController(10.0, np.full(2, 0.1))
    assert update(controller, 10.0, change, iterations, cuts, CONTROLS).max_dt == pytest.approx(expected)
