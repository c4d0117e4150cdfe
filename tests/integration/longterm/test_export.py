"""The exported schedule means the plan, whatever else the deck holds."""

import runpy
import shutil

import numpy as np
import pytest
from helpers.fields import lift_table, records
from helpers.support import ROOT, small_model
from hypothesis import given
from hypothesis import strategies as st

import resopt
from resopt.api.wrapper import unwrap
from resopt.core.deck_records import Record
from resopt.deck import time_steps
from resopt.deck.writing import record_lines
from resopt.longterm import replay
from resopt.longterm.export import ExportError
from resopt.longterm.export import schedule as _export
from resopt.problem import Answer

RANDOM = runpy.run_path(str(ROOT / "studies" / "benchmarks" / "random_schedules.py"))
PRODUCERS = "WCONPROD\n 'P*' OPEN BHP 5* 180 /\n/\n"
HISTORY = records("WCONHIST", "'P*' OPEN LRAT 50 10 0")
ON_P1 = {"wells": "P1", "quantity": "bhp", "min": 150, "max": 200, "start": 170}


def exported(study):
    answer = Answer(unwrap(study).problem.start, False, "")
    replayed = replay(study, answer)
    schedule = unwrap(study).problem.schedule_of(answer.plan)
    return _export.export_schedule(study.model, unwrap(study).plan, schedule, replayed.wells), replayed.data


def assert_replays(study, folder):
    text, planned = exported(study)
    (folder / "SCHEDULE.INC").write_text(text)
    model = resopt.read_deck(study.model.source, schedule=folder / "SCHEDULE.INC")
    again = resopt.simulate(study.replace(model=model, controls=None))
    for name in ("oil_total", "water_total", "injection_total"):
        np.testing.assert_allclose(again[name], planned[name], rtol=1e-4, atol=1e-3)
    return text, planned


def test_no_bhp_limit_is_not_filled_by_the_decks_default(tmp_path):
    model = small_model(tmp_path, "WCONINJE", "FBHPDEF\n 100 205 /\nWCONINJE")
    control = {"wells": "I1", "quantity": "injection_rate", "min": 100, "max": 400, "bhp_limit": "none"}
    _, planned = assert_replays(resopt.Study(model, controls=[control]), tmp_path)
    np.testing.assert_allclose(planned["field_injection_rate"], 150)


def test_a_well_list_is_not_taken_for_a_wildcard(tmp_path):
    listed = records("WLIST", "'*1' NEW P1 P2") + PRODUCERS.replace("P*", "*1")
    controls = [ON_P1, {"wells": "I1", "quantity": "injection_rate", "fixed": 120}]
    _, planned = assert_replays(resopt.Study(small_model(tmp_path, PRODUCERS, listed), controls=controls), tmp_path)
    assert planned["oil_total"].sel(well="P2")[-1] > 1000


def test_no_line_is_too_long_for_eclipse(tmp_path):
    table = lift_table(1).replace(
        "10 50 100 200 400 1500", " ".join(f"{q:.25E}" for q in (10, 50, 100, 200, 400, 1500))
    )
    text, _ = assert_replays(
        resopt.Study(small_model(tmp_path, "WCONINJE", table + "WCONINJE"), controls=[ON_P1]), tmp_path
    )
    assert 100 < max(map(len, text.splitlines())) <= 132


@given(st.lists(st.sampled_from(["1*", "3*", "'Ø-1 H'", '"O\'NEIL 2"', "1.23456789E+02", "'A / B'"]), max_size=60))
def test_a_wrapped_record_keeps_its_items(items):
    lines = record_lines(" ".join(items))
    assert all(len(line.encode()) <= 132 for line in lines)
    assert lines[-1].strip() != "/" or not items
    assert Record("", " ".join(lines).removesuffix("/")).items == Record("", " ".join(items)).items


def test_one_keyword_has_no_more_steps_than_eclipse_takes():
    assert time_steps([2.0] * 1500) == ["TSTEP", " 1000*2 /", "", "TSTEP", " 500*2 /", ""]


def test_a_controlled_well_that_followed_its_history_gives_way_to_its_group(tmp_path):
    model = small_model(tmp_path, PRODUCERS, HISTORY + records("GCONPROD", "FIELD LRAT 3* 100"))
    _, planned = assert_replays(resopt.Study(model, controls=[ON_P1]), tmp_path)
    np.testing.assert_allclose(planned["liquid_rate"].sel(well=["P1", "P2"])[0], [40, 60], rtol=1e-3)


def test_a_schedule_that_does_not_mean_the_plan_is_withheld(small_study, tmp_path, monkeypatch):
    right = _export._control_record
    monkeypatch.setattr(_export, "_control_record", lambda *given: right(*given).replace(" 450", " 1*"))
    with pytest.raises(ExportError, match=r'from day 0, .* limits on BHP and rates of well "I1"'):
        exported(small_study)
    result = resopt.optimize(small_study.replace(solver={"max_iterations": 1}))
    resopt.save_result(result, tmp_path)
    assert "there is no SCHEDULE.INC" in result.attrs["warnings"]
    assert not (tmp_path / "SCHEDULE.INC").exists()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_random_plan_on_a_random_deck_is_replayed(seed, tmp_path):
    own, flow = RANDOM["differences"](seed, tmp_path, in_flow=bool(shutil.which("flow")))
    assert own < 1e-3
    if np.isnan(flow):
        pytest.skip("the replay in resopt agrees, and the other needs OPM Flow")
    assert flow < 1e-2
