"""`resopt init` writes a first study that starts from the deck, and leaves the deck's history as history."""

import datetime

import numpy as np
import pytest
from helpers.fields import records
from helpers.support import SMALL_DECK, small_deck
from typer.testing import CliRunner

import resopt
from resopt.api.wrapper import unwrap
from resopt.cli.main import app

FORECAST = SMALL_DECK[SMALL_DECK.index("WCONINJE") : SMALL_DECK.rindex("END")]
RECORDS = records("WCONHIST", "P1 OPEN ORAT 50 0 0", "P2 OPEN ORAT 60 0 0") + records("WCONINJH", "I1 WATER OPEN 125")
HISTORY = RECORDS + records("DATES", "1 FEB 2030") + RECORDS + records("DATES", "1 MAR 2030", "1 APR 2030")


def first_study(folder, schedule):
    deck = small_deck(folder, FORECAST, schedule)
    assert CliRunner().invoke(app, ["init", str(deck), "--out", str(folder / "study.toml")]).exit_code == 0
    return resopt.load_study(folder / "study.toml")


@pytest.mark.parametrize(("forecast", "days"), [(FORECAST, 720), ("", 5 * 365.25)])
def test_a_first_study_starts_after_the_history_and_keeps_sensible_pressures(tmp_path, forecast, days):
    study = first_study(tmp_path, HISTORY + forecast)
    assert unwrap(study).start_date == datetime.datetime(2030, 4, 1)
    assert not unwrap(study).warnings
    result = resopt.optimize(study.replace(solver={"max_iterations": 5}))
    np.testing.assert_allclose(result["history_oil_rate"].sel(well=["P1", "P2"]), [[50, 60]] * 3, rtol=1e-4)
    assert result["time"][-1] == pytest.approx(days)
    assert result["bhp"].min() > 59.9
    assert result["bhp"].max() < 400.1
    assert result["schedule"].item().count("WCONHIST") == 2


def test_a_control_that_replaces_history_or_has_no_bhp_limit_warns(tmp_path):
    study = first_study(tmp_path, HISTORY)
    assert "replace the recorded history of I1, P1, P2; to keep it, write start = 2030-04-01" in "".join(
        unwrap(study.replace(time={})).warnings
    )
    unlimited = study.replace(controls=[{"wells": "P2", "quantity": "oil_rate", "min": 0, "max": 90}])
    assert "the history gives P2 no BHP limit" in resopt.simulate(unlimited).attrs["warnings"]


def test_a_first_study_starts_from_the_deck_and_replaces_nothing(small_study, tmp_path):
    command = ["init", small_study.model.source, "--out", str(path := tmp_path / "new" / "first.toml")]
    assert CliRunner().invoke(app, command).exit_code == 0
    text, again, study = path.read_text(), CliRunner().invoke(app, command), resopt.load_study(path)
    assert again.exit_code == 2
    assert "exists already" in again.output
    assert path.read_text() == text
    start, plain = resopt.simulate(study), resopt.simulate(study.replace(controls=None))
    np.testing.assert_allclose(start["oil_total"], plain["oil_total"], rtol=1e-9)
    assert sorted(start["control"].values) == sorted(study.model.wells)
    assert resopt.optimize(study).attrs["objective"] > 1.01 * start.attrs["objective"]
