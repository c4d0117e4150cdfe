"""A daily bound, an optimal plan and a verdict of infeasibility all speak of the real network."""

import runpy

import pytest
from helpers import small_field as field
from helpers.support import ROOT

import resopt
from resopt.daily.surrogate import variable_bounds
from resopt.daily.surrogate.stability_envelope import fit_rate_window

RANDOM = runpy.run_path(str(ROOT / "studies" / "benchmarks" / "random_daily.py"))
FAULTS = ROOT / "tests" / "data" / "daily-faults"

pytestmark = pytest.mark.slow
# The best plan of narrow-spool.toml gives 3,213 m3/d of oil in the network solver, and that of bound-beaten.toml 338.


def narrow_rate_windows(monkeypatch, max_rate, fixed_margin=None):
    """Make the surrogate end each well's rates at `max_rate` in m3/d, plus the usual margin or a fixed one."""

    def fit_narrow_window(scan, cap, margin):
        return fit_rate_window(scan, max_rate, margin if fixed_margin is None else fixed_margin)

    monkeypatch.setattr(variable_bounds, fit_rate_window.__name__, fit_narrow_window)


@pytest.mark.parametrize(
    ("name", "simulated"), [("bound-beaten", 338), ("narrow-spool", 3213), ("false-infeasible", 16.399)]
)
def test_plans_that_a_narrower_surrogate_misses_are_found(name, simulated):
    attrs = resopt.optimize(resopt.load_study(FAULTS / f"{name}.toml")).attrs
    assert attrs["status"] == "optimal"
    assert simulated <= attrs["objective"] <= attrs["bound"]
    assert attrs["bound"] == pytest.approx(attrs["objective"] * (1 + attrs["gap"]))
    assert attrs["gap"] < 0.005


@pytest.mark.parametrize("seed", [*range(14), 21])
def test_a_direct_search_refutes_no_claim_on_a_random_field(seed):
    attrs, found = RANDOM["check"](seed)
    assert RANDOM["false_claim"](attrs, found) is None
    assert attrs["status"] in ("optimal", "infeasible") or attrs["objective"] > 0.98 * found


def test_a_wide_gap_brings_a_longer_search_for_a_plan_that_the_network_holds():
    """Well A runs away from the surrogate's best rate, and breaks its limit on drawdown. Well B alone earns 17,826."""
    result = resopt.optimize(resopt.NetworkStudy(**RANDOM["random_field"](1015).tables))
    assert result.attrs["status"] == "feasible"
    assert 25_000 < result.attrs["objective"] < result.attrs["bound"]
    assert result["well_state"].sel(well="A") == "flowing"


def test_a_well_that_is_stable_only_behind_a_choke_near_critical_flow_is_within_the_bound():
    """With choke A 37.96 % open and 8,172 m3/d of lift gas, the network keeps every limit and earns 47,925."""
    attrs = resopt.optimize(resopt.NetworkStudy(**RANDOM["random_field"](1225).tables)).attrs
    assert 47_925 <= attrs["objective"] <= attrs.get("bound", float("inf"))


def test_a_bound_that_the_network_refutes_is_withdrawn(monkeypatch):
    """The surrogate is made to end at a quarter of the well's rates, which no wider margin mends."""
    narrow_rate_windows(monkeypatch, max_rate=1000, fixed_margin=0.0)
    attrs = resopt.optimize(resopt.load_study(FAULTS / "narrow-spool.toml")).attrs
    assert attrs["status"] == "feasible"
    assert "bound" not in attrs
    assert "gap" not in attrs
    assert attrs["objective"] == pytest.approx(3213, rel=1e-3)
    assert "a plan in the network beat" in attrs["message"]


def test_a_surrogate_that_is_a_little_too_narrow_is_widened(monkeypatch):
    narrow_rate_windows(monkeypatch, max_rate=3700)
    attrs = resopt.optimize(resopt.load_study(FAULTS / "narrow-spool.toml")).attrs
    assert attrs["status"] == "optimal"
    assert 3213 < attrs["objective"] <= attrs["bound"]


def test_a_study_is_not_called_infeasible_against_a_plan_of_the_direct_search(monkeypatch):
    study = resopt.load_study(FAULTS / "narrow-spool.toml").replace(
        limits=[{"quantity": "field_oil_rate", "min": 3000}]
    )
    narrow_rate_windows(monkeypatch, max_rate=1000, fixed_margin=0.0)
    attrs = resopt.optimize(study).attrs
    assert attrs["status"] == "feasible"
    assert attrs["objective"] > 3000
    assert "bound" not in attrs


def test_a_heuristic_that_ran_to_its_end_is_feasible():
    attrs = resopt.optimize(resopt.load_study(FAULTS / "bound-beaten.toml"), solver="branch-and-bound").attrs
    assert attrs["status"] == "feasible"
    assert "bound" not in attrs
    assert attrs["objective"] > 338


def test_a_second_choke_that_could_help_leaves_no_bound():
    tables = field.network(0, ("1", "", "", ""))
    tables["chokes"].append(tables["chokes"][0] | {"name": "second", "inlet": "between"})
    tables["chokes"][0]["outlet"] = "between"
    limits = [{"quantity": "choke_pressure_drop", "max": 20}, {"quantity": "field_liquid_rate", "max": 300}]
    attrs = resopt.optimize(field.study(0, network=tables, controls=field.CONTROLS[2:], limits=limits)).attrs
    assert attrs["status"] in ("feasible", "failed")
    assert "bound" not in attrs
