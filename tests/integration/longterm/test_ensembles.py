"""An ensemble study from its input to its stored result."""

import csv
import shutil

import numpy as np
import pytest
import xarray as xr
from helpers.support import ENSEMBLE, edited, small_model

import resopt
from resopt.api.wrapper import unwrap


@pytest.fixture(scope="module")
def sample():
    return resopt.load_study(ENSEMBLE / "study.toml")


@pytest.fixture(scope="module")
def optimum(sample):
    return resopt.optimize(sample)


def test_each_realisation_is_its_own_deck_and_holds_the_limits(sample, optimum, tmp_path):
    assert optimum.attrs["status"] == "optimal"
    assert optimum["realisation"].values.tolist() == ["low", "mid", "high"]
    resopt.save_result(optimum, tmp_path / "out")
    shutil.copytree(ENSEMBLE, tmp_path / "copy")
    npv = {}
    for name in ("low", "mid", "high"):
        shutil.copytree(ENSEMBLE / name, tmp_path / "copy" / "include", dirs_exist_ok=True)
        deck, tables = tmp_path / "copy" / "SMALL.DATA", sample.replace(ensemble=None).settings
        start = resopt.simulate(resopt.Study(resopt.read_deck(deck), **tables))
        model = resopt.read_deck(deck, schedule=tmp_path / "out" / "SCHEDULE.INC")
        replay, own = resopt.simulate(resopt.Study(model, **tables | {"controls": []})), optimum.sel(realisation=name)
        assert replay.attrs["status"] == "feasible" or name == "mid"
        np.testing.assert_allclose(own["pump_frequency"], replay["pump_frequency"], rtol=1e-6)
        assert float(own["realisation_start_npv"]) == pytest.approx(start.attrs["objective"], rel=1e-9)
        npv[name] = replay.attrs["objective"]
    low, high = sorted([npv["low"], npv["high"]])
    assert optimum.attrs["objective"] == pytest.approx((2 * low + high) / 3, rel=1e-7)
    assert optimum.attrs["held_out_objective"] == pytest.approx(npv["mid"], rel=1e-7)
    summary, table = (
        list(csv.DictReader((tmp_path / "out" / name).read_text().splitlines()))
        for name in ("summary.csv", "realisations.csv")
    )
    assert float(summary[-1]["FOPT"]) == pytest.approx(float(optimum["field_oil_total"][[0, 2], -1].mean()))
    assert [(row["role"], float(row["weight"])) for row in table] == [
        ("optimised", 0.5),
        ("held out", 1),
        ("optimised", 0.5),
    ]
    xr.testing.assert_identical(resopt.load_result(tmp_path / "out"), optimum)


def test_a_limit_that_one_realisation_cannot_meet_names_it(small_study):
    tight = {"permeability": small_study.model.permeability / 50}
    result = resopt.simulate(small_study.replace(realisations={"open": {}, "=tight<b>": tight}))
    assert result.attrs["status"] == "infeasible"
    assert result.attrs["message"].startswith('realisation "=tight<b>", ')


def test_realisations_share_what_they_do_not_change(sample):
    first, second = (unwrap(model).reservoir for model in unwrap(sample).ensemble.models[:2])
    assert first.grid.geometry is second.grid.geometry
    assert first.rock.porosity is second.rock.porosity
    assert unwrap(sample.replace(title="other")).ensemble.models == unwrap(sample).ensemble.models


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"PERM.INC" =', '"PREM.INC" =', "is not in"),
        ('"low/PERM.INC", ', '"lo/PERM.INC", ', 'no file matches "lo/PERM.INC"'),
        ('"low/PERM.INC", ', '"mid/PERM.INC", ', "is given twice"),
        ('"low/PERM.INC", ', '"*/PERM.INC", ', "empty has no PERM.INC"),
        (
            '"high/PERM.INC"]',
            '"high/PERM.INC"], "PORO.INC" = ["low/*", "mid/*", "high/*"]',
            'includes no file "PORO.INC"',
        ),
        ('"high/PERM.INC"]', '"high/PERM.INC"], "PORO.INC" = "low/*"', "not numbered alike"),
        ('"high/PERM.INC"]', '"study.toml"]', 'realisation "study"'),
        ("low = 1", "lo = 1", 'did you mean "low"'),
        ("low = 1, ", "", "weights has 2 values"),
        ("low = 1", "low = 0", "above zero"),
        ('held_out = "mid"', 'held_out = "*"', "leaves no realisation"),
        ('"75 %"', "75", "tail is 75"),
        ('"cvar"', '"worst"', 'tail goes with measure = "cvar"'),
    ],
)
def test_a_wrong_ensemble_table_is_refused(tmp_path, old, new, message):
    shutil.copytree(ENSEMBLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "empty").mkdir()
    (tmp_path / "study.toml").write_text(edited((ENSEMBLE / "study.toml").read_text(), old, new))
    with pytest.raises(resopt.InputError, match=message):
        resopt.load_study(tmp_path / "study.toml")


def test_wrong_realisations_from_python_are_refused(small_study, sample, tmp_path):
    rock = small_study.model.permeability
    for each, message in [
        ({"permeability": rock[0]}, "give the shape"),
        ({"permeability": rock * np.nan}, r"nan in cell \(1, 1, 1\)"),
        ({"porosity": 100 * small_study.model.porosity}, "at most 1"),
        ({"permeabilty": rock}, 'did you mean "permeability"'),
        (rock, "give a Model"),
        (small_model(tmp_path, "P2", "P3"), "differs from the first model in its wells"),
        (small_model(tmp_path, "12*60", "6*120"), "other steps"),
    ]:
        with pytest.raises(resopt.InputError, match=f'realisation "2".*{message}'):
            small_study.replace(realisations=[{}, each], time={})
    with pytest.raises(resopt.InputError, match="takes one model"):
        resopt.evaluate(sample)
    for solver in ("greedy", "ipopt"):
        with pytest.raises(resopt.InputError, match='use "auto"'):
            resopt.optimize(sample, solver=solver)


def test_the_stored_ensemble_opens_and_resumes(sample, optimum, tmp_path):
    stored = resopt.load_result(ENSEMBLE / "result.nc")
    assert {name: optimum[name].dims for name in stored.variables} == {
        name: stored[name].dims for name in stored.variables
    }
    resopt.save_result(stored, tmp_path)
    path = shutil.copy(ENSEMBLE / "checkpoint.npz", tmp_path)
    result = resopt.optimize(sample, checkpoint=path, resume=True)
    assert result.attrs["objective"] == pytest.approx(stored.attrs["objective"], rel=1e-3)
    table = sample.settings["ensemble"]
    files = {"PERM.INC": table["includes"]["PERM.INC"][::-1]}
    for change in ({"tail": 0.6}, {"includes": files}, {"weights": [1, 1, 2]}):
        with pytest.raises(resopt.InputError, match="different study"):
            resopt.optimize(sample.replace(ensemble=table | change), checkpoint=path, resume=True)
