"""The names of wells in the binary summary."""

import resfo
from helpers.support import SMALL_DECK

import resopt


def test_well_names_stay_distinct_in_the_binary_summary(tmp_path):
    names = {"I1": "Å-1 H", "P1": "Ø-1 H", "P2": "Æ-1 H"}
    text = SMALL_DECK
    for old, new in names.items():
        text = text.replace(f"'{old}'", old).replace(old, f"'{new}'")
    (tmp_path / "CASE.DATA").write_text(text.replace("'P*'", "'Ø*'"), encoding="utf-8")
    resopt.save_result(resopt.simulate(resopt.read_deck(tmp_path / "CASE.DATA")), tmp_path / "out")
    written = dict(resfo.read(tmp_path / "out" / "SUMMARY.SMSPEC"))["WGNAMES "]
    assert {name.decode().strip() for name in written} >= set(names.values())
