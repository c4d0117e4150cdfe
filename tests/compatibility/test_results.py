"""Stored results of format 1 open, and are recognised and summarised, whatever their kind."""

import pytest
import xarray as xr
from helpers.support import SAMPLES

import resopt
from resopt.report import render_recommendation, summarise_result
from resopt.results import ResultKind, is_ensemble, result_kind

DATA = SAMPLES.parent


def test_the_format_1_result_opens_whole(small_optimum, tmp_path):
    stored = resopt.load_result(SAMPLES / "result.nc")
    assert stored.attrs["objective"] == pytest.approx(float(stored["cash_flow"].sum()))
    assert stored.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=1e-3)
    assert {name: small_optimum[name].dims for name in stored.variables} == {
        name: stored[name].dims for name in stored.variables
    }
    resopt.save_result(stored, tmp_path)
    xr.testing.assert_identical(resopt.load_result(tmp_path), stored)


@pytest.mark.parametrize(
    ("file", "kind", "heading"),
    [
        ("format-1/result.nc", ResultKind.LONG_TERM, "What to set when"),
        ("ensemble/result.nc", ResultKind.LONG_TERM, "Oil produced, mean"),
        ("ensemble/batch.nc", ResultKind.SWEEP, "Cases"),
        ("network/result.nc", ResultKind.NETWORK, "Limits"),
        ("daily/result.nc", ResultKind.NETWORK, "Changes to make"),
        ("plants/result.nc", ResultKind.PLANTS, "By month"),
        ("verification/verification.nc", ResultKind.VERIFICATION, "The field"),
    ],
)
def test_a_stored_result_is_presented_according_to_its_kind(file, kind, heading):
    stored = resopt.load_result(DATA / file)
    assert result_kind(stored) is kind
    assert summarise_result(stored)[0].startswith(stored.attrs["status"])
    assert heading in render_recommendation(stored)


def test_one_case_of_a_stored_sweep_is_a_long_term_result():
    case = resopt.load_result(DATA / "ensemble" / "batch.nc").sel(case=1)
    assert result_kind(case) is ResultKind.LONG_TERM


def test_only_the_stored_ensemble_is_an_ensemble():
    assert is_ensemble(resopt.load_result(DATA / "ensemble" / "result.nc"))
    assert not is_ensemble(resopt.load_result(SAMPLES / "result.nc"))
