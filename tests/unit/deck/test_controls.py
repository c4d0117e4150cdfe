"""Keywords that change a well's limits."""

import pytest
from helpers.decks import parse

import resopt

PRODUCER = """SCHEDULE
WELSPECS
 P1 G 1 1 1* OIL /
/
COMPDAT
 P1 2* 1 3 OPEN 2* 0.2 /
/
WCONPROD
 P1 OPEN BHP 5* 100 /
/
"""


def test_weltarg_chooses_a_vfp_table():
    assert parse(PRODUCER + "WELTARG\n P1 VFP 2 /\n/\n").schedule.wells["P1"].control.vfp_number == 2


def test_wtmult_does_not_take_its_factor_for_the_number_of_a_vfp_table():
    with pytest.raises(resopt.InputError, match="cannot be multiplied"):
        parse(PRODUCER + "WTMULT\n P1 VFP 2 /\n/\n")
