"""Replaying a plan in a mock simulator or in resopt."""

import json
import shlex
import sys

import numpy as np
import pytest
from helpers.support import small_model
from typer.testing import CliRunner

import resopt
from resopt.cli.main import app
from resopt.results import write_binary_summary

COPYING = "import shutil, sys, pathlib; assert pathlib.Path(sys.argv[2]).is_file(); shutil.copytree(sys.argv[1], 'out')"
ECONOMICS = {"oil_price": "70 /stb", "water_cost": "25 /stb", "injection_cost": "10 /stb"}
FLOOD = [{"wells": "I1", "quantity": "injection_rate", "min": 0, "max": 300}]


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def simulator_that_gives(result, folder):
    """The command of a mock simulator, which finds the deck and writes this result as its summary."""
    folder.mkdir()
    write_binary_summary(result, folder / "CASE.SMSPEC", folder / "CASE.UNSMRY")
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
        assert done.exit_code == status, done.output
        assert message in done.output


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
