"""Sweeps, against the same studies run one by one."""

import csv

import numpy as np
import pytest
import xarray as xr
from helpers.support import ENSEMBLE

import resopt
from resopt.longterm import SweepRunner


@pytest.fixture(scope="module")
def sweep():
    return resopt.load_study(ENSEMBLE / "sweep.toml")


@pytest.fixture(scope="module")
def batch(sweep):
    return resopt.optimize(sweep)


def test_each_case_is_the_study_with_its_values(small_study, small_optimum, batch, tmp_path):
    tables = small_study.settings
    tables["network"]["pumps"][0].update(stages=45, max_rate=140)
    last = resopt.optimize(
        small_study.replace(network=tables["network"], economics=tables["economics"] | {"water_cost": "12 /stb"})
    )
    assert batch["economics.water_cost"].values.tolist() == ["4 /stb", "4 /stb", "12 /stb", "12 /stb"]
    for case, alone in ((1, small_optimum), (4, last)):
        assert float(batch["objective"].sel(case=case)) == pytest.approx(alone.attrs["objective"], rel=1e-9)
        np.testing.assert_allclose(batch["controls"].sel(case=case), alone["controls"])
    resopt.save_result(batch, tmp_path)
    rows = list(csv.DictReader((tmp_path / "cases.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["optimal"] * 4
    assert (tmp_path / "cases" / "4" / "SCHEDULE.INC").read_text() == last["schedule"].item()
    xr.testing.assert_identical(resopt.load_result(tmp_path), batch)
    stored = resopt.load_result(ENSEMBLE / "batch.nc")
    assert {name: batch[name].dims for name in stored.variables} == {
        name: stored[name].dims for name in stored.variables
    }
    resopt.save_result(stored, tmp_path)


def test_cases_of_other_shapes_and_ensembles_are_gathered(small_study, tmp_path):
    times = [{"start": 0, "steps": "6*60"}, {"start": 120, "steps": "6*30"}]
    sweep = {"time": times, "controls[2].start": np.array([100, 200]), "limits.min": [1]}
    study = small_study.replace(realisations=[{}, {"porosity": 0.9 * small_study.model.porosity}], sweep=sweep)
    batch = resopt.simulate(study)
    assert batch["oil_rate"].dims == ("case", "realisation", "time", "well")
    assert batch.sizes["time"] == 18
    assert batch["field_oil_rate"].count("time").values.tolist() == [[12, 12]] * 4
    np.testing.assert_allclose(batch["field_injection_rate"].max(["time", "realisation"]), [100, 200] * 2, rtol=1e-4)
    resopt.save_result(batch, tmp_path)
    assert [len((tmp_path / "cases" / n / "summary.csv").read_text().splitlines()) for n in "13"] == [13, 15]


def test_an_interrupted_batch_gives_what_it_has_and_resumes(sweep, batch, tmp_path, monkeypatch):
    receive, path = SweepRunner.store_checkpoint, tmp_path / "checkpoint.npz"

    def interrupt(self, case, reached):
        receive(self, case, reached)
        if case == 2 and len(reached.history) == 4:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(SweepRunner, "store_checkpoint", interrupt)
        resopt.optimize(sweep, checkpoint=path)
    partial = caught.value.result
    assert partial["status"].values[:2].tolist() == ["optimal"] * 2
    assert "interrupted" in partial["message"].values[2]
    resopt.save_result(partial, tmp_path / "out")
    resumed = resopt.optimize(sweep, checkpoint=path, resume=True)
    np.testing.assert_array_equal(resumed["iterations"][:2], batch["iterations"][:2])
    np.testing.assert_allclose(resumed["objective"], batch["objective"], rtol=3e-4)
    with pytest.raises(resopt.InputError, match="different study"):
        resopt.optimize(sweep.replace(sweep=None), checkpoint=path, resume=True)


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [
        ("economics.oil_prize", [1], 'did you mean "oil_price"'),
        ("econmics.oil_price", [1], 'did you mean "economics"'),
        ("controls[3].max", [1], r"has 2 \[\[controls\]\] tables"),
        ("controls[2].max", [300, 5], r"with controls\[2\].max = 5: .* is above max"),
        ("controls[1]", [1], "is a table"),
        ("title.x.y", [1], "is not the place of a value"),
        ("deck", ["A.DATA"], "cannot be swept"),
        ("economics.oil_price", [], "at least 1 item"),
        ("economics.oil_price", range(10**5), "at most 10,000"),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_work(small_study, key, values, message):
    with pytest.raises(resopt.InputError, match=message):
        small_study.replace(sweep={key: values})
