"""A result of the first format serves as a warm start."""

import pytest
from helpers.support import SAMPLES
from typer.testing import CliRunner

import resopt
from resopt.cli.main import app


def test_the_command_starts_from_a_result_of_the_first_format(tmp_path):
    done = CliRunner().invoke(
        app, ["optimize", str(SAMPLES / "study.toml"), "--start", str(SAMPLES), "--out", str(tmp_path)]
    )
    assert done.exit_code == 0, done.output
    first = float(resopt.load_result(tmp_path)["iteration_objective"][0])
    assert first == pytest.approx(resopt.load_result(SAMPLES).attrs["objective"], rel=1e-3)
