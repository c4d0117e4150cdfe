"""Studies that start after some of the deck's history, and their exported schedules."""

import datetime

import numpy as np
import pytest
from helpers.fields import EVERY_PROPERTY, YEAR, field_deck, records, scheduled_deck
from helpers.flowrun import run_flow
from helpers.support import SAMPLES, require_flow, small_model

import resopt
from resopt.api.wrapper import unwrap
from resopt.longterm import replay as replay_plan
from resopt.longterm.export import export_schedule
from resopt.longterm.formulation import Shooting
from resopt.problem import Answer

RATE = [{"wells": "I1", "quantity": "injection_rate", "min": 50, "max": 200}]


@pytest.mark.parametrize("start", [datetime.date(2030, 7, 20), "2030-07-20", "200 d"])
def test_a_later_start_goes_on_from_the_history(tmp_path, start):
    model = resopt.read_deck(SAMPLES / "SMALL.DATA")
    whole = resopt.simulate(small_model(tmp_path, "12*60", "3*60 20 40 8*60"))
    later = resopt.simulate(resopt.Study(model, time={"start": start}))
    assert later.attrs["start_date"].startswith("2030-07-20")
    np.testing.assert_allclose(later["time"] + 200, whole["time"][4:])
    np.testing.assert_allclose(later["history_oil_total"], whole["oil_total"][:4], rtol=1e-9)
    np.testing.assert_allclose(later["oil_rate"], whole["oil_rate"][4:], rtol=2e-3)
    resopt.save_result(later, tmp_path / "out")
    summary = np.genfromtxt(tmp_path / "out" / "summary.csv", delimiter=",", names=True)
    np.testing.assert_allclose([summary["TIME"], summary["FOPT"]], [whole["time"], whole["field_oil_total"]], rtol=1e-3)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"start": "2029-01-01"}, "before the deck's"),
        ({"start": "2040-01-01"}, "after the deck's end, 2031-12-22"),
        ({"start": "2030-13-01"}, "is not a date"),
        ({"start": 720}, "no steps after start"),
    ],
)
def test_a_wrong_start_is_named(time, message):
    with pytest.raises(resopt.InputError, match=message):
        resopt.Study(resopt.read_deck(SAMPLES / "SMALL.DATA"), time=time)


def test_a_forecast_from_the_end_of_a_history_replays(tmp_path):
    history = records("WCONHIST", "'P*' OPEN LRAT 40 20") + records("WCONINJH", "I1 WATER OPEN 120") + "TSTEP\n 6*60 /"
    model = small_model(tmp_path, "TSTEP\n 12*60 /", history)
    settings = {"economics": {"oil_price": 300, "injection_cost": 20}, "time": {"start": 360, "steps": ["5*30"]}}
    controls = [*RATE, {"wells": "P*", "quantity": "bhp", "fixed": 170}]
    result = resopt.optimize(resopt.Study(model, controls=controls, **settings))
    (tmp_path / "plan.inc").write_text(text := result["schedule"].item())
    assert text.index("WCONHIST") < text.index("6*60") < text.index("'P1' OPEN BHP 1* 1* 1* 1* 1* 170")
    replayed = resopt.read_deck(tmp_path / "SMALL.DATA", schedule=tmp_path / "plan.inc")
    assert resopt.simulate(resopt.Study(replayed, **settings)).attrs["objective"] == pytest.approx(
        result.attrs["objective"]
    )


@pytest.mark.slow
def test_the_faulted_plan_earns_in_flow_what_is_claimed(tmp_path):
    study = resopt.load_example("faulted")
    result = resopt.optimize(study)
    assert result.attrs["status"] == "optimal"
    text = open(study.model.source).read()  # noqa: SIM115
    (tmp_path / "PLAN.DATA").write_text(text[: text.index("\nSCHEDULE")] + "\nSCHEDULE\n" + result["schedule"].item())
    require_flow()
    flow = run_flow(tmp_path / "PLAN.DATA")
    cash = np.diff(400 * flow["FOPT"] - 40 * flow["FWPT"] - 25 * flow["FWIT"], prepend=0)
    days = flow["TIME"] - 366
    npv = (cash * 1.1 ** (-days / 365.25))[days > 0].sum()
    print(f"claimed {result.attrs['objective']:.0f}, replayed {npv:.0f}")
    assert npv == pytest.approx(result.attrs["objective"], rel=5e-3)
    assert npv > 1.02 * result["iteration_objective"][0]


@pytest.mark.slow
def test_the_export_keeps_tables_groups_and_closures(tmp_path):
    schedule = records("WCONPROD", "'P*' OPEN GRUP 5* 100 5 1") + records("GCONPROD", "FIELD LRAT 3* 380")
    schedule += records("WECON", "P3 2* 0.4 2* WELL") + YEAR + records("WELTARG", "'P*' THP 10") + YEAR
    deck = scheduled_deck(tmp_path, schedule)
    controls = [{"wells": "P1", "quantity": "oil_rate", "fixed": 60}]
    study = resopt.Study(resopt.read_deck(deck), controls=controls, time={"start": 15})
    result = resopt.simulate(study)
    answer = Answer(unwrap(study).problem.start, False, "")
    wells = replay_plan(study, answer).wells
    text = export_schedule(study.model, unwrap(study).plan, unwrap(study).problem.schedule_of(answer.plan), wells)
    (tmp_path / "plan.inc").write_text(text)
    assert "'P1' OPEN ORAT 60 1* 1* 1* 1* 100 10 1 0 /" in text
    assert "'P3' SHUT" in text
    assert max(map(len, text.splitlines())) <= 132
    replay = resopt.simulate(resopt.Study(resopt.read_deck(deck, schedule=tmp_path / "plan.inc"), time={"start": 15}))
    for name in ("oil_rate", "water_rate", "injection_rate", "bhp"):
        np.testing.assert_allclose(replay[name], result[name], atol=0.02)


@pytest.mark.slow
def test_shooting_intervals_pass_on_the_aquifers(tmp_path):
    controls = [{"wells": "P1", "quantity": "bhp", "min": 150, "max": 190}]
    model = resopt.read_deck(field_deck(tmp_path, **EVERY_PROPERTY))
    problem = unwrap(resopt.Study(model, controls=controls, economics={"oil_price": 1})).problem
    single, several = Shooting(problem), Shooting(problem, 3)
    closed = several.evaluate(several.variables(problem.start))
    assert closed.objective == pytest.approx(single.evaluate(closed.variables).objective, rel=1e-4)
    states = closed.states.copy()
    states[:, -3:] += 0.5
    broken = several.evaluate(closed.variables, states)
    assert broken.gap > 1e-3
    np.testing.assert_allclose((broken.states + broken.closing)[:, -3:], closed.states[:, -3:], atol=0.01)
