"""A run in trouble says where, ends after bounded work, and keeps what it has."""

import json

import numpy as np
import pytest
from helpers.support import small_deck
from typer.testing import CliRunner

import resopt
from reservoir import Numerics
from resopt.cli.main import app

AT_REST_FOR_60_DAYS = (
    *("PRESSURE\n 90*200 /\nSWAT\n 90*0.22 /", "EQUIL\n 1500 200 1600 0 4* 0 /"),
    *("WCONINJE", "TSTEP\n 2*30 /\nWCONINJE"),
)


def use_numerics(monkeypatch, **settings):
    monkeypatch.setattr("resopt.longterm.optimize.DECK_NUMERICS", Numerics(**settings))


def test_a_failed_command_writes_the_report_steps_that_it_finished(tmp_path, monkeypatch):
    """One Newton iteration is enough for a field at rest, and never for a flowing one at so tight a tolerance."""
    use_numerics(monkeypatch, tolerance=1e-6, max_iterations=1, linear_tolerance=0.9)
    deck = small_deck(tmp_path, *AT_REST_FOR_60_DAYS)
    done = CliRunner().invoke(app, ["simulate", str(deck), "--out", str(tmp_path / "out")], catch_exceptions=False)
    assert done.exit_code == 3
    assert (
        "warning: up to day 60, 10 time steps did not converge and were cut; the largest error is in cell ("
        in done.stderr
    )
    assert "error: " in done.stderr.splitlines()[-1]
    assert json.loads((tmp_path / "out" / "result.json").read_text())["status"] == "failed"
    result = resopt.load_result(tmp_path / "out")
    assert result["time"].values.tolist() == [30, 60]
    assert np.nanmax(result["cell_pressure"].sel(state_time=60)) == pytest.approx(200.8, abs=0.1)
    assert len((tmp_path / "out" / "summary.csv").read_text().splitlines()) == 3


def test_the_error_names_the_cell_of_the_well_that_starts_and_carries_the_result(tmp_path, monkeypatch):
    use_numerics(monkeypatch, tolerance=1e-7, max_iterations=1, linear_tolerance=1e-5)
    only_one_connection = ("'*' 2* 1 3 OPEN 2* 0.2 /", "'*' 2* 1 3 SHUT 2* 0.2 /\n I1 2* 2 2 OPEN 2* 0.2 /")
    model = resopt.read_deck(small_deck(tmp_path, *AT_REST_FOR_60_DAYS, *only_one_connection))
    with (
        pytest.warns(UserWarning, match="cut"),
        pytest.raises(resopt.SimulationError, match=r"cell \(1, 1, 2\)") as caught,
    ):
        resopt.simulate(model)
    assert caught.value.result.attrs["message"].endswith("the results end at day 60")


def test_a_run_that_crawls_gives_up(tmp_path, monkeypatch):
    """With two iterations for each attempt, only steps of seconds converge, and the run would take millions."""
    use_numerics(monkeypatch, tolerance=1e-8, max_iterations=2, linear_tolerance=0.3)
    with pytest.warns(UserWarning, match="cut"), pytest.raises(resopt.SimulationError, match="too short to finish"):
        resopt.simulate(resopt.read_deck(small_deck(tmp_path)))


def test_many_short_steps_that_the_user_asks_for_are_no_trouble(tmp_path, monkeypatch, recwarn):
    use_numerics(monkeypatch, max_step=0.01)
    result = resopt.simulate(resopt.read_deck(small_deck(tmp_path, "TSTEP\n 12*60 /", "TSTEP\n 25 /")))
    assert result.attrs["substeps"] == 2500
    assert not [warning for warning in recwarn if "cut" in str(warning.message)]
