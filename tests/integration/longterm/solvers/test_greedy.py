"""The greedy solver against the optimum over the whole horizon."""

import numpy as np
import pytest
from helpers.solver_studies import with_changes

import resopt


@pytest.mark.slow
def test_greedy_earns_more_at_first_and_less_in_all(small_study):
    prices = small_study.settings["economics"] | {"water_cost": "14 /stb", "injection_cost": 40}
    study = with_changes(small_study, "controls", 1, max_change=40).replace(economics=prices)
    greedy, patient = (resopt.optimize(study, solver=solver) for solver in ("greedy", "auto"))
    assert greedy.attrs["status"] == "feasible"
    assert greedy["cash_flow"][:3].sum() >= 0.9999 * patient["cash_flow"][:3].sum()
    assert greedy.attrs["objective"] < 0.999 * patient.attrs["objective"]
    assert np.abs(greedy["controls"].sel(control="I1").diff("period")).max() < 40.001
