"""What becomes of an optimisation when a realisation fails."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from helpers.solver_studies import SAME_OPTIMUM

import resopt
from reservoir import ConvergenceError
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import robust as robust_module


def test_a_failed_realisation_stops_the_run_or_is_dropped_by_name(small_study, tmp_path):
    tight = {"permeability": small_study.model.permeability / 50}
    study = small_study.replace(
        realisations={"open": {}, "=tight<b>": tight, "also": tight},
        objective=lambda outcome: jnp.sqrt(outcome["field_oil_total"][-1] - 15_000),
        ensemble={"held_out": "also"},
        solver={"max_iterations": 3},
    )
    stopped = resopt.optimize(study)
    assert stopped.attrs["status"] == "failed"
    assert 'realisation "=tight<b>"' in stopped.attrs["message"]
    with pytest.raises(resopt.SimulationError, match=r'"=tight<b>".*on_failure = "drop"'):
        resopt.simulate(study)
    result = resopt.optimize(study.replace(ensemble={"held_out": "also", "on_failure": "drop"}))
    assert result["realisation_role"].values.tolist() == ["optimised", "dropped", "held out"]
    assert result.attrs["objective"] == result["realisation_objective"][0]
    assert np.isnan(result.attrs["held_out_objective"])
    assert "=tight<b>" in result.attrs["message"]
    assert '"also" has no result' in result.attrs["warnings"]
    resopt.save_result(result, tmp_path)
    assert '<b>"' not in (tmp_path / "report.html").read_text()
    assert "\n'=tight" in (tmp_path / "realisations.csv").read_text()


def test_a_realisation_that_fails_late_is_dropped_and_the_rest_converge(small_study, small_optimum, monkeypatch):
    other = {"permeability": small_study.model.permeability * 0.8}
    gradient = robust_module.compute_realisation_gradient
    calls = itertools.count()
    study = small_study.replace(realisations={"a": {}, "b": other}, ensemble={"on_failure": "drop"})

    def unreliable(realisation, job):
        if realisation.study.model is unwrap(study).ensemble.models[1] and next(calls) > 3:
            raise ConvergenceError("as planned")
        return gradient(realisation, job)

    monkeypatch.setattr(robust_module, "compute_realisation_gradient", unreliable)
    result = resopt.optimize(study)
    assert '"b" is dropped' in result.attrs["warnings"]
    assert result.attrs["status"] == "optimal"
    assert result.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=SAME_OPTIMUM)
