"""The exported schedule means the plan, whatever else the deck holds."""

import runpy
import shutil

import numpy as np
import pytest
from helpers.fields import YEAR, lift_table, records, scheduled_deck
from helpers.support import ROOT, small_model

import resopt
from resopt.api.wrapper import unwrap
from resopt.longterm import simulate_plan
from resopt.longterm.export import ExportError, export_schedule
from resopt.longterm.export.schedule import format_control_record
from resopt.problem import SolverResult

RANDOM = runpy.run_path(str(ROOT / "studies" / "benchmarks" / "random_schedules.py"))
PRODUCERS = "WCONPROD\n 'P*' OPEN BHP 5* 180 /\n/\n"
HISTORY = records("WCONHIST", "'P*' OPEN LRAT 50 10 0")
ON_P1 = {"wells": "P1", "quantity": "bhp", "min": 150, "max": 200, "start": 170}


def exported(study):
    """Return the exported schedule of a study's starting plan, and the simulation of that plan."""
    data = unwrap(study)
    simulation = simulate_plan(data, SolverResult.from_plan(data.problem.start))
    schedule = data.problem.apply_plan(data.problem.start)
    return export_schedule(data.model, data.study_schedule, schedule, simulation.well_results), simulation.data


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
    longest = max(map(len, text.splitlines()))
    assert longest > 100, "the table should have a line that needs wrapping"
    assert longest <= 132, "Eclipse reads only 132 columns"


def test_a_controlled_well_that_followed_its_history_gives_way_to_its_group(tmp_path):
    model = small_model(tmp_path, PRODUCERS, HISTORY + records("GCONPROD", "FIELD LRAT 3* 100"))
    _, planned = assert_replays(resopt.Study(model, controls=[ON_P1]), tmp_path)
    np.testing.assert_allclose(planned["liquid_rate"].sel(well=["P1", "P2"])[0], [40, 60], rtol=1e-3)


def test_a_schedule_that_does_not_mean_the_plan_is_withheld(small_study, tmp_path, monkeypatch):
    def lose_the_bhp_limit(*arguments):
        return format_control_record(*arguments).replace(" 450", " 1*")

    monkeypatch.setattr("resopt.longterm.export.schedule.format_control_record", lose_the_bhp_limit)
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


@pytest.mark.slow
def test_the_export_keeps_tables_groups_and_closures(tmp_path):
    schedule = records("WCONPROD", "'P*' OPEN GRUP 5* 100 5 1") + records("GCONPROD", "FIELD LRAT 3* 380")
    schedule += records("WECON", "P3 2* 0.4 2* WELL") + YEAR + records("WELTARG", "'P*' THP 10") + YEAR
    deck = scheduled_deck(tmp_path, schedule)
    controls = [{"wells": "P1", "quantity": "oil_rate", "fixed": 60}]
    study = resopt.Study(resopt.read_deck(deck), controls=controls, time={"start": 15})
    result = resopt.simulate(study)
    data = unwrap(study)
    wells = simulate_plan(data, SolverResult.from_plan(data.problem.start)).well_results
    text = export_schedule(data.model, data.study_schedule, data.problem.apply_plan(data.problem.start), wells)
    (tmp_path / "plan.inc").write_text(text)
    assert "'P1' OPEN ORAT 60 1* 1* 1* 1* 100 10 1 0 /" in text
    assert "'P3' SHUT" in text
    assert max(map(len, text.splitlines())) <= 132
    again = resopt.simulate(resopt.Study(resopt.read_deck(deck, schedule=tmp_path / "plan.inc"), time={"start": 15}))
    for name in ("oil_rate", "water_rate", "injection_rate", "bhp"):
        np.testing.assert_allclose(again[name], result[name], atol=0.02)
