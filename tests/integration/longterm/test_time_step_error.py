"""The estimate of the time step error, against a simulation on much shorter steps."""

import pytest
from helpers.support import small_model

import resopt

ECONOMICS = {"oil_price": "70 /stb", "water_cost": "25 /stb", "injection_cost": "10 /stb"}
FLOOD = [{"wells": "I1", "quantity": "injection_rate", "min": 0, "max": 300}]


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
