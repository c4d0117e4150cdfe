"""Fitting a vendor's points."""

import pytest

from resopt.schema import InputContext
from resopt.study.network.pump_sheet import read_pump_sheet


def test_points_on_a_parabola_give_its_coefficients_for_one_stage(tmp_path):
    rows = [f"{rate},{100 * (10 - 5e-4 * rate**2)}" for rate in (0, 30, 60, 90, 120)]
    (tmp_path / "pump.csv").write_text("\n".join(["Rate (m3/d),Head (m/100 stages)", *rows]))
    stage = read_pump_sheet(InputContext("pump", "metric"), tmp_path / "pump.csv", has_efficiency=True)
    assert stage.head == pytest.approx([10, 0, -5e-4], abs=1e-12)
    assert stage.rates == (0, 120)
