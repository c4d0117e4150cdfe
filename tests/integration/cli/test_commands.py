"""The commands and their exit statuses."""

import contextlib
import json

import pytest
from helpers.support import SAMPLES, edited, small_deck
from typer.testing import CliRunner

import resopt
from resopt.cli.main import app
from resopt.core.file_lock import lock_exclusively

STUDY = SAMPLES / "study.toml"
DECK = SAMPLES / "SMALL.DATA"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def read_attributes(folder):
    return json.loads((folder / "result.json").read_text())


def test_optimise_then_replay(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    done = run("optimize", STUDY, "--out", first)
    assert done.exit_code == 0
    assert "optimal" in done.stdout
    assert "compiling" in done.stderr
    assert run("simulate", STUDY, "--schedule", first / "SCHEDULE.INC", "--out", second).exit_code == 0
    assert read_attributes(second)["objective"] == pytest.approx(read_attributes(first)["objective"], rel=1e-7)
    refused = run("simulate", DECK, "--schedule", first / "SCHEDULE.INC", "--out", first)
    assert refused.exit_code == 2
    assert "is an input" in refused.stderr


def test_an_interrupted_run_resumes(small_optimum, tmp_path, monkeypatch):
    def interrupt(text):
        if text.startswith("iteration 5"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("resopt.api.run.display", lambda **_: contextlib.nullcontext(interrupt))
        assert run("optimize", STUDY, "--out", tmp_path).exit_code == 130
    assert read_attributes(tmp_path)["iterations"] == 5
    assert (tmp_path / "SCHEDULE.INC").exists()
    with lock_exclusively(tmp_path):
        assert "another run is writing" in run("simulate", DECK, "--out", tmp_path).stderr
    assert run("optimize", STUDY, "--out", tmp_path, "--resume").exit_code == 0
    assert read_attributes(tmp_path)["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=3e-4)


def test_an_infeasible_study_exits_with_3(tmp_path):
    (tmp_path / "study.toml").write_text(edited(STUDY.read_text(), "max = 220", "max = 20"))
    done = run("optimize", tmp_path / "study.toml", "--deck", DECK, "--out", tmp_path / "out")
    assert done.exit_code == 3
    assert read_attributes(tmp_path / "out")["status"] == "infeasible"
    assert "at day" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "missing.DATA"], "missing.DATA: cannot be read"),
        (["check", "."], "cannot be read"),
        (["optimize"], "either a study file or --example"),
        (["optimize", DECK], "is not a study file"),
        (["optimize", "--example", "esp5-qick"], 'did you mean "esp5-quick"'),
        (["optimize", "--example", "egg"], "give one with --deck"),
        (["optimize", STUDY, "--solver", "ipop"], 'did you mean "ipopt"'),
        (["optimize", STUDY, "--resume"], "is missing or is not a checkpoint"),
        (["optimize", STUDY, "--out", DECK], "cannot be written to"),
        (["simulate", DECK, "--device", "gpu"], "JAX finds no GPU"),
        (["simulate", DECK, "--device", "cuda"], "choose from cpu, gpu"),
        (["optimize", "--example", "gosp19", "--resume"], "only a long-term search can be resumed"),
        (["verify", ".", "--study", SAMPLES.parent / "plants" / "study.toml"], "is not a long-term study"),
        (["optimize", STUDY, "--workers", 2], "there are none"),
        (["optimize", STUDY, "--workers", 0], "a whole number from 1"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = run(*arguments)
    assert done.exit_code == 2
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


def test_an_example_is_listed_copied_and_checked(tmp_path):
    assert "esp5-quick" in run("example").stdout
    assert run("example", "esp5-quick", tmp_path).exit_code == 0
    checked = run("check", tmp_path / "study.toml")
    assert "1,200 active cells" in checked.stdout
    assert "7 wells in 20 periods, 140 values" in checked.stdout
    assert run("example", "esp5", tmp_path).exit_code == 2
    assert run("optimize", tmp_path / "study.toml", "--out", tmp_path).exit_code == 2


def test_check_gives_the_oil_in_place(tmp_path):
    # Each layer has 2000 m2 cells of one thickness and porosity. The oil saturation is 0.78, and Bo is 1.1.
    pores = 2000 * (29 * 4 * 0.22 + 29 * 5 * 0.18 + 30 * 3 * 0.25)
    assert f"{pores * 0.78 / 1.1:,.0f} m3 of oil" in run("check", small_deck(tmp_path)).stdout


def test_the_version_is_that_of_the_package():
    done = run("--version")
    assert done.exit_code == 0
    assert done.stdout == f"resopt {resopt.__version__}\n"
