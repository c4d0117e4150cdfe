"""Whole decks that differ only in spelling, encoding or included files give the same model."""

import pytest
from helpers.support import SAMPLES, SMALL_DECK, assert_same, small_model

import resopt


@pytest.fixture(scope="module")
def plain():
    return resopt.read_deck(SAMPLES / "SMALL.DATA")


@pytest.mark.parametrize(
    "changes",
    [
        ("90*40 /", "45*40.0, 44*4D1 +.4e2/ metres -- it's a / comment"),
        ("DX\n 90*40 /", "dxv\n 6*40 /\n/"),
        ("DY\n 90*50 /", "DY 30*50 /"),
        (
            "PORO\n 30*0.22 30*0.18 30*0.25 /",
            "EQUALS\n PORO 0.22 /\n 'PORO' 0.25 4* 3 3 /\n/\nBOX\n 4* 2 2 /\nPORO\n 30*0.18 /\nENDBOX",
        ),
        ("GRID", "TITLE\nOIL / WATER\nGRID\nSKIP\nGAS\nENDSKIP\nRPTGRID\nDX\n/"),
        ("SUMMARY", "SUMMARY\nFOPT\nWBHP\n'P1'\n/\nANYTHING"),
        ("12*60 /", "11*60 /\nDATES\n 22 'DEC' 2031 /\n/"),
        (" I1 G", "\t'I1' \"G\""),
        ("SCHEDULE", "SCHEDULE == what the wells do ==\nRPTSCHEDULE\n FIP /\nTUNING\n 1 /\n/\n/"),
        ("COMPDAT", "COMPDAT  where they are open\nSKIP\n I1 2* 1 1 SHUT /\nENDSKIP"),
        ("PROPS", "PROPS\nPVDG\n 10 0.1 0.01\n 99 0.01 0.02 /\nSGU\n 90*0.8 /"),
        ("SOLUTION", "REGIONS\nFIPZON\n 90*3 /\nSOLUTION"),
        ("END", "END\nGAS\nnonsense ' here"),
        ("0.500 0.15000 ", "0.500 0.15000 -- a note\n"),
    ],
)
def test_respelling_changes_nothing(plain, tmp_path, changes):
    assert_same(small_model(tmp_path, *changes), plain)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_ends(plain, tmp_path, encoding):
    (tmp_path / "A.DATA").write_bytes(("-- Trøll\n" + SMALL_DECK).replace("\n", "\r\n").encode(encoding))
    assert_same(resopt.read_deck(tmp_path / "A.DATA"), plain)


@pytest.mark.parametrize("name", ["'INC\\Top.inc' /", "inc/top.inc /", "inc/top.inc\n/", "'./inc/top.inc'/"])
def test_includes_ignore_case_and_backslashes(plain, tmp_path, name):
    (tmp_path / "inc").mkdir()
    (tmp_path / "inc" / "top.inc").write_text("TOPS\n 30*1500 /")
    assert_same(small_model(tmp_path, "TOPS\n 30*1500 /", f"INCLUDE\n {name}"), plain)


def test_includes_follow_paths_and_the_including_file(plain, tmp_path):
    (tmp_path / "inc").mkdir()
    (tmp_path / "inc" / "outer.inc").write_text("INCLUDE\n inner.inc /\nENDINC\nGAS")
    (tmp_path / "inc" / "inner.inc").write_text("TOPS\n 30*1500 /")
    changes = ("METRIC", "PATHS\n 'A' '.\\INC' /\n/", "TOPS\n 30*1500 /", "INCLUDE\n '$A/outer.inc' /")
    assert_same(small_model(tmp_path, *changes), plain)
