"""The files of a result, and the schedule among them."""

import csv
import json

import numpy as np
import pytest
import xarray as xr
from helpers.support import SAMPLES, small_model

import resopt
from resopt.api.studies import wrap_study
from resopt.study import read_study


def test_a_saved_result_opens_whole(small_optimum, tmp_path):
    resopt.save_result(small_optimum, tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {
        "summary.csv",
        "SUMMARY.SMSPEC",
        "SUMMARY.UNSMRY",
        "result.nc",
        "result.json",
        "SCHEDULE.INC",
        "report.html",
    }
    xr.testing.assert_identical(resopt.load_result(tmp_path), small_optimum)
    figures = json.loads((tmp_path / "result.json").read_text())
    assert all(
        figures[key] == small_optimum.attrs[key]
        for key in ("status", "objective", "max_violation", "iterations", "seconds")
    )
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    assert [float(row["TIME"]) for row in rows] == list(range(60, 721, 60))
    assert float(rows[3]["WOPR:P2"]) == pytest.approx(float(small_optimum["oil_rate"].sel(well="P2", time=240)))
    assert all("units" in values.attrs for name, values in small_optimum.data_vars.items() if values.dtype.kind == "f")


@pytest.mark.parametrize("name", ["P2", "A-long-name-for-a-well"])
def test_the_binary_summary_opens_in_another_reader(small_optimum, tmp_path, name):
    reader = pytest.importorskip("opm.io.ecl")
    resopt.save_result(small_optimum.assign_coords(well=["I1", "P1", name], control=["P1", name, "I1"]), tmp_path)
    summary = reader.ESmry(str(tmp_path / "SUMMARY.SMSPEC"))
    assert summary.start_date.year == 2030
    assert summary.units("FOPT") == "SM3"
    np.testing.assert_allclose(summary["TIME", True], small_optimum["time"])
    np.testing.assert_allclose(summary[f"WOPR:{name}"], small_optimum["oil_rate"].sel(well="P2"), rtol=1e-6)


def test_the_exported_schedule_gives_the_reported_objective(small_optimum, tmp_path):
    resopt.save_result(small_optimum, tmp_path)
    replay = resopt.simulate(wrap_study(read_study(SAMPLES / "study.toml", None, tmp_path / "SCHEDULE.INC")))
    assert replay.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=1e-7)


def test_the_export_keeps_the_decks_events_and_stops_idle_wells(small_study, tmp_path):
    events = "4*60 /\nWELOPEN\n P2 SHUT /\n P1 SHUT 0 0 1 /\n/\nTSTEP\n 4*60 /"
    events += "\nWCONPROD\n P2 OPEN BHP 5* 390 /\n/\nTSTEP\n 4*60 /"
    controls = [{"wells": "I1", "quantity": "injection_rate", "min": 50, "max": 100}]
    study = resopt.Study(small_model(tmp_path, "12*60 /", events), economics={"oil_price": 300}, controls=controls)
    result = resopt.optimize(study)
    (tmp_path / "plan.inc").write_text(text := result["schedule"].item())
    assert "'P2' STOP" in text
    assert " P2 SHUT /" in text
    replay = resopt.simulate(resopt.Study(resopt.read_deck(tmp_path / "SMALL.DATA", schedule=tmp_path / "plan.inc")))
    for name in ("oil_rate", "water_rate", "injection_rate", "bhp"):
        np.testing.assert_allclose(replay[name], result[name], atol=5e-3)


def test_an_earlier_result_is_kept_and_a_failed_write_harms_nothing(small_optimum, tmp_path, monkeypatch):
    resopt.save_result(small_optimum, tmp_path)
    resopt.save_result(small_optimum.assign_attrs(title="second"), tmp_path)
    assert resopt.load_result(tmp_path / "previous-1").attrs["title"] == small_optimum.attrs["title"]
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", full_disk)
    with pytest.raises(resopt.InputError, match="No space left"):
        resopt.save_result(small_optimum, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_someone_elses_file_is_not_replaced(small_optimum, tmp_path):
    (tmp_path / "SCHEDULE.INC").write_text("mine")
    with pytest.raises(resopt.InputError, match="not from resopt"):
        resopt.save_result(small_optimum, tmp_path)
    assert (tmp_path / "SCHEDULE.INC").read_text() == "mine"
