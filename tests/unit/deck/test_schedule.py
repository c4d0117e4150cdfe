"""From the keywords of the SCHEDULE section to the simulator's controls, for two wells with one connection each."""

import numpy as np
from helpers.decks import parse

from reservoir import ControlMode
from resopt.deck.schedule import build_schedule

WELLS = "SCHEDULE\nWELSPECS\n A NORTH 1 1 /\n B FIELD 2 1 /\n/\nCOMPDAT\n '*' 2* 1 1 /\n/\n"
OPEN = "WCONPROD\n '*' OPEN ORAT 50 4* 100 /\n/\n"
STEP = "TSTEP\n 1 /\n"


def build(text):
    deck = parse(WELLS + text)
    slots = [{repr(entry): 0 for entry in path.entries} for path in deck.schedule.paths.values()]
    return build_schedule(deck, ["A", "B"], slots, 1, has_gas=False).schedule


def test_a_well_is_shut_until_a_control_names_it():
    connected = build(STEP + "WCONPROD\n B OPEN BHP 5* 100 /\n/\n" + STEP).controls.is_connected
    assert connected[..., 0].tolist() == [[False, False], [False, True]]


def test_a_changed_target_leaves_earlier_steps_alone():
    limits = build(OPEN + STEP * 2 + "WTMULT\n A ORAT 0.5 /\n/\n" + STEP).controls.limits
    assert limits[..., ControlMode.OIL].tolist() == [[50, 50], [50, 50], [25, 50]]


def test_dates_and_times_become_step_lengths():
    # The default start is 1 January 1983.
    assert build("DATES\n 1 FEB 1983 12:00 /\n/\nTIME\n 31.5 40 /").lengths.tolist() == [31.5, 8.5]


def test_well_and_group_efficiencies_multiply():
    efficiency = build(OPEN + "WEFAC\n A 0.5 /\n/\nGEFAC\n NORTH 0.8 /\n/\n" + STEP).controls.efficiency
    np.testing.assert_allclose(efficiency, [[0.5 * 0.8, 1]])


def test_an_inner_groups_target_comes_first_and_covers_only_its_wells():
    groups = build(OPEN + "GCONPROD\n FIELD ORAT 80 /\n NORTH ORAT 30 /\n/\n" + STEP).controls.groups
    assert groups.target.tolist() == [[30, 80]]
    assert groups.weight.tolist() == [[[1, 0], [1, 1]]]
