"""Whole decks against OPM Flow."""

import pytest
from helpers.fields import END_POINTS, EVERY_PROPERTY, field_deck
from helpers.support import ESP5_DECK, assert_agrees_with_flow, own_deck, shared_deck, small_deck

PUBLIC = [
    f"public/{name}"
    for name in ("aq-carter-tracy", "aq-fetkovich", "spe1-2p", "model6-base", "mult2d-trans", "ressimad-ex2")
]
EVENTS = """TSTEP
 3*30 /
WCONPROD
 P1 OPEN ORAT 60 1* 1* 90 1* 170 /
/
WELTARG
 I1 BHP 215 /
/
DATES
 1 JAN 2031 /
/
WELOPEN
 P2 SHUT /
 P1 SHUT 0 0 3 /
/
TSTEP
 4*50 /
WCONINJE
 P2 WATER OPEN BHP 2* 230 /
/
WCONPROD
 P1 OPEN LRAT 3* 200 1* 100 /
/
TSTEP
 6*40 /"""
EQUILIBRIUM = (
    "PRESSURE\n 90*200 /\nSWAT\n 90*0.22 /",
    "EQUIL\n 1500 200 1520 0 4* 0 /",
    "TABDIMS",
    "EQLDIMS\n/\nTABDIMS",
)


@pytest.mark.slow
def test_esp5(tmp_path):
    assert_agrees_with_flow(ESP5_DECK, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["faulted", "groups"])
def test_own_deck(tmp_path, name):
    assert_agrees_with_flow(own_deck(name), tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*OPTIONS")
@pytest.mark.parametrize("folder", ["egg", *PUBLIC])
def test_shared_deck(tmp_path, folder):
    assert_agrees_with_flow(shared_deck(folder), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("without", ["", "SWATINIT"])
def test_regions_scaling_compaction_and_aquifers(tmp_path, without):
    props = EVERY_PROPERTY["props"].replace(END_POINTS.get(without, ""), "")
    assert_agrees_with_flow(field_deck(tmp_path, **EVERY_PROPERTY | {"props": props}), tmp_path)


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param(EQUILIBRIUM, id="transition zone"),
        pytest.param(("TSTEP\n 12*60 /", EVENTS), id="events and limit switching"),
        pytest.param(
            (
                "PROPS",
                "NTG\n 30*0.6 60*0.9 /\nBOX\n 3 3 1 5 1 3 /\nMULTX\n 15*0.05 /\nENDBOX\nPROPS",
                "2* 0.2 /",
                "2* 0.2 1* 2 1* X /",
            ),
            id="multipliers and horizontal connections",
        ),
    ],
)
def test_small_deck(tmp_path, changes):
    (tmp_path / "deck").mkdir()
    assert_agrees_with_flow(small_deck(tmp_path / "deck", *changes), tmp_path)
