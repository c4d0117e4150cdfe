"""Studies that start after some of the deck's history, or from the state that earlier steps leave."""

import datetime

import numpy as np
import pytest
from helpers.fields import EVERY_PROPERTY, field_deck, records
from helpers.support import SAMPLES, small_model

import resopt
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting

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
def test_shooting_intervals_pass_on_the_aquifers(tmp_path):
    controls = [{"wells": "P1", "quantity": "bhp", "min": 150, "max": 190}]
    model = resopt.read_deck(field_deck(tmp_path, **EVERY_PROPERTY))
    problem = unwrap(resopt.Study(model, controls=controls, economics={"oil_price": 1})).problem
    single, several = Shooting(problem), Shooting(problem, 3)
    closed = several.evaluate(several.to_variables(problem.start))
    assert closed.objective == pytest.approx(single.evaluate(closed.variables).objective, rel=1e-4)
    states = closed.interval_states.copy()
    states[:, -3:] += 0.5
    broken = several.evaluate(closed.variables, states)
    assert broken.gap > 1e-3
    np.testing.assert_allclose(
        (broken.interval_states + broken.gap_correction)[:, -3:], closed.interval_states[:, -3:], atol=0.01
    )
