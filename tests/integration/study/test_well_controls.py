"""A study's well controls on the schedule of a deck."""

import numpy as np
import pytest
from helpers.support import small_model

import resopt
from resopt.api.wrapper import unwrap


def test_a_control_replaces_the_decks_target_and_keeps_its_other_limits(tmp_path):
    model = small_model(tmp_path, "'P*' OPEN BHP 5* 180", "'P*' OPEN ORAT 70 1* 1* 120 1* 150")
    controls = [
        {"wells": "P1", "quantity": "bhp", "min": 100, "max": 200},
        {"wells": "P2", "quantity": "water_rate", "fixed": 30},
    ]
    problem = unwrap(resopt.Study(model, controls=controls)).problem
    assert problem.apply_plan(problem.start).controls.limits[0, 1:].tolist() == [
        [150, np.inf, np.inf, 120],
        [150, np.inf, 30, 120],
    ]


def test_a_deck_event_inside_a_step_is_refused(tmp_path):
    model = small_model(tmp_path, "12*60 /", "100 /\nWELOPEN\n P2 SHUT /\n/\nTSTEP\n 100 /")
    with pytest.raises(resopt.InputError, match='well "P2" at day 100, inside a step'):
        resopt.Study(model, time={"steps": [60, 60]})
    connected = unwrap(resopt.Study(model, time={"steps": ["6*50"]})).problem.schedule.controls.is_connected
    assert connected[:, 2].any(-1).tolist() == [True, True, False, False, False, False]
