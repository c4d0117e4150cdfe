"""Replaying a plan in another simulator, and what finer steps would change."""

import json
import shlex
import shutil
import sys

import numpy as np
import pytest
import resfo
from helpers.support import SAMPLES, small_model
from typer.testing import CliRunner

import resopt
from resopt.cli.main import app
from resopt.results import write_binary
from resopt.verification.summary_reader import read_summary

needs_flow = pytest.mark.skipif(not shutil.which("flow"), reason="needs OPM Flow")
COPYING = "import shutil, sys, pathlib; assert pathlib.Path(sys.argv[2]).is_file(); shutil.copytree(sys.argv[1], 'out')"
ECONOMICS = {"oil_price": "70 /stb", "water_cost": "25 /stb", "injection_cost": "10 /stb"}
FLOOD = [{"wells": "I1", "quantity": "injection_rate", "min": 0, "max": 300}]


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def simulator_that_gives(result, folder):
    """The command of a mock simulator, which finds the deck and writes this result as its summary."""
    folder.mkdir()
    write_binary(result, folder / "CASE.SMSPEC", folder / "CASE.UNSMRY")
    return shlex.join([sys.executable, "-c", COPYING, str(folder)])


def test_another_simulators_summary_is_priced_and_held_against_the_limits(small_optimum, tmp_path):
    same = resopt.verify(small_optimum, simulator=simulator_that_gives(small_optimum, tmp_path / "same"))
    assert same.attrs["status"] == "agrees"
    assert abs(same.attrs["objective_difference"]) < 1e-5
    np.testing.assert_allclose(*same["limit_violation"], atol=1e-4)
    np.testing.assert_allclose(*same["pump_frequency"], rtol=1e-4)

    wetter = small_optimum.assign({name: small_optimum[name] * 1.2 for name in ("water_rate", "water_total")})
    for name in ("water_rate", "water_total"):
        wetter[name].attrs = small_optimum[name].attrs
    resopt.save_result(small_optimum, tmp_path / "result")
    done = run("verify", tmp_path / "result", "--simulator", simulator_that_gives(wetter, tmp_path / "wetter"))
    assert done.exit_code == 0
    assert "differs" in done.output
    assert "water produced differs by +20.00%" in done.output
    folder = tmp_path / "result" / "verification"
    assert json.loads((folder / "verification.json").read_text())["objective_difference"] < 0
    assert (folder / "verification.html").read_text().count("<img") == 3
    assert all(len((folder / f"{name}.csv").read_text().splitlines()) > 4 for name in ("field", "wells", "limits"))


def test_a_summary_may_be_formatted_and_in_separate_files(small_optimum, tmp_path):
    write_binary(small_optimum, tmp_path / "A.SMSPEC", tmp_path / "A.UNSMRY")
    resfo.write(tmp_path / "B.FSMSPEC", resfo.read(tmp_path / "A.SMSPEC"), resfo.Format.FORMATTED)
    data = resfo.read(tmp_path / "A.UNSMRY")
    for step in range(len(data) // 3):
        resfo.write(tmp_path / f"B.A{step + 1:04}", data[3 * step : 3 * step + 3], resfo.Format.FORMATTED)
    summary = read_summary(tmp_path / "B.FSMSPEC")
    np.testing.assert_allclose(summary.vectors["WOPT", b"P2"], small_optimum["oil_total"].sel(well="P2"), rtol=1e-6)


def test_a_replay_that_fails_gets_one_clear_error(small_optimum, tmp_path):
    resopt.save_result(small_optimum, result := tmp_path / "result")
    short = simulator_that_gives(small_optimum.isel(time=slice(5)), tmp_path / "short")
    for arguments, status, message in (
        (["--simulator", "no-such-simulator"], 2, 'there is no program "no-such-simulator"'),
        (["--simulator", shlex.join([sys.executable, "-c", "exit('no licence')"])], 3, "no licence"),
        (["--simulator", shlex.join([sys.executable, "-c", "pass"])], 3, "wrote no SMSPEC file"),
        (["--simulator", short], 3, "has no step that ends on day 360"),
        (["--case", "2"], 2, "is not of a sweep"),
        (["--realisation", "2"], 2, "only an ensemble has realisations"),
        (["--deck", tmp_path / "GONE.DATA"], 2, "GONE.DATA is not there"),
        (["--out", tmp_path / "short"], 2, "holds other files"),
    ):
        done = run("verify", result, *arguments)
        assert done.exit_code == status and message in done.output, done.output


def test_a_released_result_is_verified_with_its_study(tmp_path):
    command = ("verify", SAMPLES / "result.nc", "--simulator", "resopt", "--out", tmp_path)
    assert "does not record its study" in run(*command).output
    assert "96 time steps for the plan's 12" in run(*command, "--study", SAMPLES / "study.toml").output


def test_a_stored_record_of_a_study_and_a_stored_verification_open(tmp_path, monkeypatch):
    """The sample's record has its paths from the folder of the study."""
    monkeypatch.chdir(SAMPLES)
    stored = resopt.load_result(SAMPLES.parent / "verification" / "verification.nc")
    again = resopt.verify(SAMPLES.parent / "verification", simulator="resopt")
    assert again.attrs["objective"] == pytest.approx(stored.attrs["objective"], rel=1e-4)
    np.testing.assert_allclose(again["field_oil_total"], stored["field_oil_total"], rtol=1e-4)
    assert stored.plot("limits").axes
    assert "The field" in stored._repr_html_()


def test_a_result_says_what_finer_steps_would_change(tmp_path):
    """The truth is a simulation of the same plan on steps that are sixty-four times shorter."""
    study = resopt.Study(small_model(tmp_path), controls=FLOOD, economics=ECONOMICS, time={"steps": ["6*120"]})
    result = resopt.optimize(study)
    fixed = [{"wells": "I1", "quantity": "injection_rate", "fixed": result["controls"].item()}]
    truth = resopt.simulate(study.replace(controls=fixed, time={"steps": ["384*1.875"]})).attrs["objective"]
    error = truth / result.attrs["objective"] - 1
    assert result.attrs["time_step_error"] == pytest.approx(error, rel=0.2)
    assert error > 0.02
    assert "finer time steps would change the objective" in result.attrs["warnings"]
    replayed = resopt.verify(result, simulator="resopt")
    assert replayed.attrs["status"] == "differs"
    assert replayed.attrs["objective_difference"] == pytest.approx(7 / 8 * error, rel=0.1)
    fine = resopt.optimize(study.replace(time={"steps": ["72*10"]}))
    assert abs(fine.attrs["time_step_error"]) < 0.01
    assert "warnings" not in fine.attrs


@needs_flow
def test_flow_reproduces_the_npv_and_the_limits(small_optimum):
    comparison = resopt.verify(small_optimum)
    assert comparison.attrs["status"] == "agrees"
    assert comparison.attrs["steps"] == 12
    assert abs(comparison.attrs["objective_difference"]) < 5e-4
    assert comparison.attrs["max_violation"] < 2e-3


@needs_flow
def test_a_well_that_cannot_flow_at_first_flows_in_flow_with_its_own_steps(tmp_path):
    """P2 is held above the initial pressure, so it flows only once the injector has raised the pressure around it."""
    controls = [{"wells": "P2", "quantity": "bhp", "min": 210, "max": 210.1}, FLOOD[0] | {"min": 299}]
    result = resopt.optimize(resopt.Study(small_model(tmp_path), controls=controls, economics=ECONOMICS))
    comparison = resopt.verify(result, simulator="flow --threads-per-process=1")
    liquid = (comparison["oil_total"] + comparison["water_total"]).sel(well="P2").isel(time=-1).values
    assert liquid[0] > 1e4
    assert liquid[1] == pytest.approx(liquid[0], rel=0.03)


@pytest.mark.slow
def test_a_case_and_a_realisation_are_chosen(tmp_path):
    model = small_model(tmp_path)
    rocks = {name: {"permeability": model.permeability * factor} for name, factor in (("a", 2), ("b", 0.5), ("c", 1))}
    tables = {"controls": FLOOD, "economics": ECONOMICS, "solver": {"max_iterations": 2}}
    study = resopt.Study(model, realisations=rocks, sweep={"time.periods": [1, 2]}, **tables)
    result = resopt.optimize(study)
    with pytest.raises(resopt.InputError, match="does not record its study"):
        resopt.verify(result)
    comparison = resopt.verify(result, study, case=1, realisation="b")
    assert comparison.attrs["plan_objective"] == result["realisation_objective"].sel(case=1, realisation="b")
    assert "the model has no deck" in comparison.attrs["warnings"]
    assert 0 < abs(comparison.attrs["objective_difference"]) < 0.1
    swept = resopt.optimize(study.replace(realisations=None))
    for case in (1, 2):
        comparison = resopt.verify(swept, case=case, simulator="resopt")
        assert comparison.attrs["plan_objective"] == swept["objective"].sel(case=case)
        assert comparison.attrs["objective_difference"] == pytest.approx(
            swept["time_step_error"].sel(case=case).item(), rel=0.3
        )
