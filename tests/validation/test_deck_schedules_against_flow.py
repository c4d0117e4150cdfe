"""Every kind of well and group control against a run of OPM Flow."""

import pytest
from helpers.fields import (
    LATE_WELL,
    NEW_SKIN,
    WELLS,
    YEAR,
    records,
    scheduled_deck,
)
from helpers.support import assert_agrees_with_flow, edited

pytestmark = pytest.mark.slow

TREE = "GRUPTREE\n NORTH OIL /\n SOUTH OIL /\n/\n"

LOW = "WCONPROD\n 'P*' OPEN GRUP 5* 120 /\n/\n"

SCHEDULES = {
    "reservoir volumes": records("WCONPROD", "P1 OPEN RESV 4* 150 100", "P2 OPEN ORAT 90 3* 110 100")
    + records("WCONINJE", "I1 WATER OPEN RESV 1* 250 300")
    + YEAR,
    "tubing head pressures": records("WCONPROD", "'P*' OPEN THP 3* 170 1* 100 20 1")
    + YEAR
    + records("WELTARG", "P1 THP 10")
    + YEAR,
    "a lift curve with a hump": records("WCONPROD", "'P*' OPEN THP 5* 100 5 2") + YEAR,
    "a table by oil and water ratio": records("WCONPROD", "'P*' OPEN THP 5* 100 20 3") + YEAR,
    "history": records("WCONHIST", "P1 OPEN ORAT 70 10", "P2 OPEN LRAT 60 40", "P3 OPEN RESV 60 40")
    + records("WCONINJH", "I1 WATER OPEN 150", "I2 WATER OPEN 250")
    + YEAR
    + records("WELTARG", "P2 BHP 170")
    + records("WCONHIST", "P1 OPEN WRAT 0 20", "P2 OPEN LRAT 200 340", "P3 OPEN BHP 90 70 4* 160")
    + YEAR,
    "efficiency": TREE + records("WEFAC", "P1 0.6", "I2 0.7") + records("GEFAC", "NORTH 0.8", "OIL 0.9") + YEAR,
    "connection multipliers": records("WPIMULT", "P1 0.3", "P2 0.2 2* 2")
    + YEAR
    + records("WPIMULT", "P1 0.5", "P3 0.1 3* 1 3")
    + YEAR
    + NEW_SKIN
    + YEAR,
    "completions and lists": records("COMPLUMP", "P1 2* 1 2 1", "P1 2* 3 4 2")
    + records("WLIST", "'*SOME' NEW P2 P3")
    + YEAR
    + records("WELOPEN", "P1 SHUT 3* 1 1", "'*SOME' SHUT 0 0 0")
    + YEAR
    + records("WELOPEN", "'*SOME' OPEN 0 0 0", "P2 OPEN")
    + YEAR,
    "a well that opens late": YEAR + LATE_WELL + records("WCONPROD", "P4 OPEN LRAT 3* 100 1* 150") + YEAR,
    "a well that later can flow": records("WCONPROD", "'P*' OPEN LRAT 3* 100 1* 150", "P3 OPEN BHP 5* 230")
    + records("WTEST", "P3 0.5 P")
    + YEAR * 2,
    "a least oil rate": records("WECON", "P3 60", "P1 70") + YEAR * 2,
    "a greatest water cut": records("WECON", "P3 2* 0.6 2* WELL", "P2 2* 0.3 2* CON") + YEAR * 2,
    "opening after a closure": records("WECON", "P3 60")
    + YEAR * 2
    + records("WECON", "P3 1")
    + records("WCONPROD", "P3 OPEN BHP 5* 175")
    + YEAR,
    "a group by potentials": LOW + records("GCONPROD", "FIELD LRAT 3* 380") + YEAR,
    "a group by oil potentials": LOW + records("GCONPROD", "FIELD ORAT 200") + YEAR,
    "guide rates and a well at its limit": records("WCONPROD", "'P*' OPEN GRUP 3* 160 1* 120")
    + records("WGRUPCON", "P1 YES 5 LIQ", "P2 YES 1 LIQ", "P3 YES 2 LIQ")
    + records("GCONPROD", "FIELD LRAT 3* 380")
    + YEAR,
    "guide rates of another phase": LOW
    + records("WGRUPCON", "P1 YES 3 OIL", "P2 YES 1 OIL", "P3 YES 2 OIL")
    + records("GCONPROD", "FIELD LRAT 3* 380")
    + YEAR,
    "nested limits": TREE + LOW + records("GCONPROD", "OIL LRAT 3* 380", "NORTH LRAT 3* 150") + YEAR,
    "groups with guide rates": TREE
    + LOW
    + records("GCONPROD", "OIL LRAT 3* 380", "NORTH FLD 5* YES 1 LIQ", "SOUTH FLD 5* YES 2 LIQ")
    + YEAR,
    "a group with efficiencies": TREE
    + LOW
    + records("WEFAC", "P1 0.6")
    + records("GEFAC", "NORTH 0.8")
    + records("GCONPROD", "OIL LRAT 3* 380")
    + YEAR,
    "a group's own efficiency": TREE
    + LOW
    + records("GEFAC", "OIL 0.8")
    + records("GCONPROD", "OIL LRAT 3* 380")
    + YEAR,
    "a group's second limit": LOW + records("GCONPROD", "FIELD ORAT 250 2* 400 RATE") + YEAR,
    "a group by reservoir volume": LOW + records("GCONPROD", "FIELD RESV 11* 420") + YEAR,
    "a formula for guide rates": LOW + "GUIDERAT\n 0 OIL 1 1 2 1 /\n" + records("GCONPROD", "FIELD LRAT 3* 380") + YEAR,
    "voidage replacement": records("WCONPROD", "'P*' OPEN LRAT 3* 120 1* 100")
    + records("WCONINJE", "'I*' WATER OPEN GRUP 2* 300")
    + records("GCONINJE", "FIELD WATER VREP 3* 0.95")
    + YEAR,
    "injection with a limit": records("WCONINJE", "I1 WATER OPEN GRUP 2* 300", "I2 WATER OPEN GRUP 100 1* 300")
    + records("GCONINJE", "WATER WATER RATE 500")
    + YEAR,
    "injecting again": records("WCONINJE", "'I*' WATER OPEN GRUP 2* 300")
    + records("WCONPROD", "'P*' OPEN LRAT 3* 20 1* 50")
    + records("GCONINJE", "FIELD WATER REIN 2* 2")
    + YEAR,
}


@pytest.mark.parametrize("name", SCHEDULES)
def test_a_schedule_gives_the_rates_of_flow(tmp_path, name):
    assert_agrees_with_flow(scheduled_deck(tmp_path, SCHEDULES[name]), tmp_path)


@pytest.mark.parametrize("crossflow", ["YES", "NO"])
def test_crossflow_between_layers(tmp_path, crossflow):
    parts = {
        "grid": "MULTZ\n 120*0 /",
        "initial": "PRESSURE\n 48*240 72*185 /\nSWAT\n 120*0.3 /",
        "wells": edited(
            WELLS,
            "OIL /",
            f"OIL 3* {crossflow} /",
            "WATER /",
            f"WATER 3* {crossflow} /",
            "BHP 5* 180",
            "LRAT 3* 130 1* 100",
        ),
    }
    assert_agrees_with_flow(scheduled_deck(tmp_path, YEAR, **parts), tmp_path)
