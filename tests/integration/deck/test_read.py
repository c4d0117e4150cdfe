"""Reading whole decks: values, units, refusals, replacement schedules and errors."""

import re

import numpy as np
import pytest
from helpers.support import (
    SAMPLES,
    SMALL_DECK,
    assert_same,
    edited,
    small_deck,
    small_model,
)
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import resopt
from resopt.api.wrapper import unwrap

# Field units in bar, m and m3, to nine digits, which is why models in the two systems agree only to 1e-8.
PSI = 0.0689475729
FOOT = 0.3048
BARREL = 0.158987295


@pytest.fixture(scope="module")
def plain():
    return resopt.read_deck(SAMPLES / "SMALL.DATA")


def test_values_reach_the_model(plain):
    assert plain.shape == (3, 5, 6)
    assert plain.wells == ("I1", "P1", "P2")
    assert plain.start.year == 2030
    assert plain.permeability[:, 2, 0, 0].tolist() == [300, 300, 30]
    assert unwrap(plain).reservoir.grid.depth[::30].tolist() == [1502, 1506.5, 1510.5]
    assert np.flatnonzero(~unwrap(plain).reservoir.grid.active).tolist() == [8, 50]
    assert unwrap(plain).schedule.controls.limits[0, :2].tolist() == [
        [400, np.inf, 150, np.inf],
        [180, np.inf, np.inf, np.inf],
    ]


def test_a_deck_that_names_no_phases_runs_with_a_warning(plain, tmp_path):
    with pytest.warns(UserWarning, match="taken to be of oil and water"):
        assert_same(small_model(tmp_path, "OIL\nWATER\n", ""), plain)
    with pytest.raises(resopt.InputError, match=r"SGOF \(gas\)"):
        small_model(tmp_path, "OIL\nWATER\n", "", "PROPS", "PROPS\nSGOF\n 0 0 1 0\n 1 1 0 0 /")


def test_all_refusals_come_at_once_and_can_be_ignored(plain, tmp_path):
    action = (
        "WELSEGS\n P1 1500 /\n 2 2 1 1 5 5 /\n/\nACTIONX\n A 1 /\n FOPR < 1 /\n/\nWELOPEN\n P1 SHUT /\n/\nENDACTIO\n"
    )
    changes = ("METRIC", "POLYMER\nMETRIC", "PROPS", "EQUALS\n SIGMAV 1 /\n/\nPROPS", "TSTEP", action + "TSTEP")
    deck = small_deck(tmp_path, *changes, "1* OIL /", "1* OIL 5* AVG /")
    with pytest.raises(resopt.InputError) as error:
        resopt.read_deck(deck)
    named = ["POLYMER (polymer)", "the array SIGMAV", "item 12 is AVG", "WELSEGS (multi-segment", "ACTIONX (actions"]
    lines = str(error.value).splitlines()[1:-1]
    for name, line in zip(named, lines, strict=True):
        assert name in line
        assert "SMALL.DATA, line " in line
    with pytest.warns(UserWarning, match="is ignored, as asked") as warned:
        assert_same(resopt.read_deck(deck, ignore=re.search(r"--ignore (\S+)", str(error.value))[1].lower()), plain)
    assert len(warned) == len(named)
    with pytest.raises(resopt.InputError, match="--ignore SIGMAV,WELSPECS:12,ACTIONX "):
        resopt.read_deck(deck, ignore=["POLYMER", "WELSEGS"])


@pytest.mark.slow
def test_field_units_give_the_same_model(plain, tmp_path):
    density = 1 / 16.01846337
    changes = {
        "METRIC": "FIELD",
        "90*40": f"90*{40 / FOOT}",
        "90*50": f"90*{50 / FOOT}",
        "30*4 30*5 30*3": f"30*{4 / FOOT} 30*{5 / FOOT} 30*{3 / FOOT}",
        "30*1500": f"30*{1500 / FOOT}",
        "850 1020": f"{850 * density} {1020 * density}",
        "200 1.01 4e-5": f"{200 / PSI} 1.01 {4e-5 * PSI}",
        "200 1.1 1e-4 3 1e-3": f"{200 / PSI} 1.1 {1e-4 * PSI} 3 {1e-3 * PSI}",
        "200 4e-5": f"{200 / PSI} {4e-5 * PSI}",
        "90*200": f"90*{200 / PSI}",
        "2* 0.2 /": f"2* {0.2 / FOOT} /",
        "150 1* 400": f"{150 / BARREL} 1* {400 / PSI}",
        "5* 180": f"5* {180 / PSI}",
    }
    text = edited(SMALL_DECK, *(part for pair in changes.items() for part in pair))
    text = re.sub(r"(?m)^( 0\.\d+ \S+ +\S+ +)(\S+)$", lambda row: f"{row[1]}{float(row[2]) / PSI}", text)
    (tmp_path / "F.DATA").write_text(text)
    model = resopt.read_deck(tmp_path / "F.DATA")
    assert_same(model, plain, rtol=1e-8)
    ours = resopt.simulate(model)
    theirs = resopt.simulate(plain)
    assert ours["oil_rate"].attrs["units"] == "stb/d"
    assert ours["bhp"].attrs["units"] == "psi"
    np.testing.assert_allclose(ours["field_oil_total"] * BARREL, theirs["field_oil_total"], rtol=1e-5)


def test_a_schedule_file_without_wells_keeps_the_decks(tmp_path):
    (tmp_path / "plan.inc").write_text("WCONPROD\n P1 OPEN BHP 5* 150 /\n/\nTSTEP\n 7 /\n")
    schedule = unwrap(resopt.read_deck(SAMPLES / "SMALL.DATA", schedule=tmp_path / "plan.inc")).schedule
    assert schedule.lengths.tolist() == [7]
    assert schedule.controls.is_connected[0].any(-1).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("90*40", "89*40", r"line 15: DX: has 89 values for 90 cells"),
        ("90*40", "99999999999999*40", "repeat count"),
        ("90*40", "9000000*40", "at most 90 fit"),
        ("90*40 /", "90*40", '"DY" is not a number'),
        ("30*0.22", "30*22", r"PORO is 22 in cell \(1, 1, 1\)"),
        ("12*120", "12*-1", "PERMX is -1"),
        ("TOPS\n 30*1500 /", "", "TOPS is missing"),
        ("0.500 0.15", "0.500 0.01", "krw must not fall, which fails in row 13"),
        ("P1 G 6 5", "P1 G 7 5", r"item 3 \(i\) is 7; give a whole number from 1 to 6"),
        (" I1 WATER", " I2 WATER", 'no well "I2"'),
        (" I1 WATER", " I1 GAS", "item 2 is GAS"),
        ("BHP 5* 180", "THP 5* 180 20", "tubing head pressure"),
        ("2* 0.2 /", "2* 0.2 1* -9 /", "connection factor comes out negative"),
        ("180 /\n/", "180 /", "run into TSTEP in line 9"),
        ("PROPS", "TRANX\n 90*0 /\nPROPS", "put the keyword EDIT before this"),
        ("OIL\nWATER", "WATER", "is the only phase"),
        ("GRID", "GRID\nINCLUDE\n '$HOME/a.inc' /", 'PATHS has no alias "HOME"'),
        ("TSTEP", "MULTPV\n 90*2 /\nTSTEP", "MULTPV .a change to the reservoir during the run"),
        ("TSTEP", "GRUPTREE\n A B /\n B A /\n/\nTSTEP", "B would come under itself"),
        ("PROPS", "MULTFLT\n F 0 /\n/\nPROPS", 'no fault "F"'),
        ("12*60 /\nEND", "12*60", "file ends inside its data"),
        ("12*60", "60 0", "a step of 0 days"),
        ("12*60 /", "60 /\nDATES\n 1 JAN 2030 /\n/", "before the time already reached"),
        ("GRID", "GRID\nINCLUDE\n SMALL.DATA /", "includes itself"),
        ("GRID", "GRID\nINCLUDE\n gone.inc /", 'the file "gone.inc" is not in'),
        ("SOLUTION", "REGIONS\nSATNUM\n 90*2 /\nSOLUTION", "SATNUM is 2 in cell .* SWOF has 1 table"),
        ("OIL\nWATER", "OIL\nBRINE\nWATER\nPOLYMER", r"line 6: BRINE \(brine\)\n.*line 8: POLYMER \(polymer\)"),
        ("WELLDIMS\n 3 3 1 3 /", "WELLDIMS\n 3 3 1 3 /\nWHATNOT\n 1 /", "line 12: WHATNOT"),
    ],
)
def test_a_wrong_deck_gets_one_clear_error(tmp_path, old, new, message):
    with pytest.raises(resopt.InputError, match=message) as error:
        small_model(tmp_path, old, new)
    assert "SMALL.DATA" in str(error.value)


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_a_mutated_deck_gives_a_model_or_our_own_error(tmp_path, data):
    tokens = re.split(r"(\s+)", SMALL_DECK)
    junk = st.sampled_from(
        ["", "/", "0", "-1", "1*", "3*", "1e400", "nan", "'", "x", "1.5", "END", "\nCOPY\n", "0*1", "*"]
    )
    place = 2 * data.draw(st.integers(0, len(tokens) // 2 - 1))
    tokens[place] = data.draw(junk)
    try:
        model = resopt.read_deck(small_deck(tmp_path, SMALL_DECK, "".join(tokens)))
    except resopt.InputError as error:
        assert "SMALL.DATA" in str(error)
    else:
        assert np.isfinite(unwrap(model).reservoir.initial).all()
        assert np.isfinite(unwrap(model).reservoir.grid.geometry).all()
