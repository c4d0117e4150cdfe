"""Stored results can be verified, and a stored verification opens."""

import numpy as np
import pytest
from helpers.support import SAMPLES
from typer.testing import CliRunner

import resopt
from resopt.cli.main import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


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
