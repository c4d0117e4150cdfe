"""Optimised plans, replayed in OPM Flow."""

import shutil

import numpy as np
import pytest
from helpers.flowrun import run_flow
from helpers.support import require_flow, small_model

import resopt


@pytest.mark.slow
def test_the_faulted_plan_earns_in_flow_what_is_claimed(tmp_path):
    study = resopt.load_example("faulted")
    result = resopt.optimize(study)
    assert result.attrs["status"] == "optimal"
    text = open(study.model.source).read()  # noqa: SIM115
    (tmp_path / "PLAN.DATA").write_text(text[: text.index("\nSCHEDULE")] + "\nSCHEDULE\n" + result["schedule"].item())
    require_flow()
    flow = run_flow(tmp_path / "PLAN.DATA")
    cash = np.diff(400 * flow["FOPT"] - 40 * flow["FWPT"] - 25 * flow["FWIT"], prepend=0)
    days = flow["TIME"] - 366
    npv = (cash * 1.1 ** (-days / 365.25))[days > 0].sum()
    print(f"claimed {result.attrs['objective']:.0f}, replayed {npv:.0f}")
    assert npv == pytest.approx(result.attrs["objective"], rel=5e-3)
    assert npv > 1.02 * result["iteration_objective"][0]


needs_flow = pytest.mark.skipif(not shutil.which("flow"), reason="needs OPM Flow")
ECONOMICS = {"oil_price": "70 /stb", "water_cost": "25 /stb", "injection_cost": "10 /stb"}
FLOOD = [{"wells": "I1", "quantity": "injection_rate", "min": 0, "max": 300}]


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
