"""Daily optimisation from a study to its result, checked against the network solver."""

import csv
import itertools
import json
import os
import runpy
import signal
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from helpers import small_field as field
from helpers.support import ROOT
from scipy.optimize import minimize_scalar

import resopt
from resopt.daily.problem import SolutionPool

WITHIN_TOLERANCE = 1.001
"""A feasible plan may exceed a limit by 0.1 %."""


@pytest.fixture(scope="module")
def optimum():
    return resopt.optimize(field.study(0))


@pytest.fixture
def clock_that_counts_work(monkeypatch):
    """Let 50 ms pass whenever a search looks at the clock, so that `max_seconds` buys the same work on any machine."""
    ticks = itertools.count(step=0.05)
    clock = SimpleNamespace(time=ticks.__next__, monotonic=ticks.__next__)
    monkeypatch.setattr("resopt.core.deadline.time", clock)
    monkeypatch.setattr("resopt.daily.optimize.time", clock)


def apply_settings(result, seed):
    """Return the tables of the network with a result's settings written into them."""
    value = result["setting_value"].to_series()
    lines = [
        "".join(n for n in field.LINES if value[f"valve {w} to {n} valve_open"] and value[f"well {w} well_open"])
        for w in field.WELLS
    ]
    gas = [value[f"pipe {well} tubing lift_gas_rate"] for well in field.WELLS]
    return field.network(
        seed, lines, gas, [value.get(f"choke {well} choke choke_opening", 0.5) for well in field.WELLS]
    )


def test_the_plan_gives_what_is_claimed_and_no_trial_in_the_network_solver_does_better(optimum):
    attrs = optimum.attrs
    replayed = resopt.simulate(field.study(0, network=apply_settings(optimum, 0)))
    assert attrs["status"] == "optimal"
    assert attrs["gap"] <= 5e-3
    assert attrs["surrogate_error"] < 0.01
    assert replayed["field_oil_rate"] == pytest.approx(attrs["objective"], rel=1e-6)
    assert replayed["field_water_rate"] < 550 * WITHIN_TOLERANCE
    assert replayed["field_lift_gas_rate"] < 6e4 * WITHIN_TOLERANCE
    assert attrs["gain"] == pytest.approx(attrs["objective"] - resopt.simulate(field.study(0))["field_oil_rate"].item())
    random = np.random.default_rng(0)
    found = []
    for lines in field.routings():
        tables = field.network(
            0, lines, 6e4 * random.dirichlet(np.ones(4)), np.minimum(10 ** random.uniform(-1, 0.5, 4), 1)
        )
        if any(lines) and (trial := resopt.simulate(field.study(0, network=tables))).attrs["status"] == "feasible":
            found.append(trial.attrs["objective"])
    assert 0.8 * attrs["objective"] < max(found) <= attrs["objective"]


@pytest.mark.slow
def test_the_shadow_price_of_a_limit_is_confirmed_by_solving_again(optimum):
    wider = resopt.optimize(field.study(0, limits=[field.LIMITS[0], {"quantity": "field_water_rate", "max": 560}]))
    shadow_price = optimum["limit_worth"].sel(limit="field field_water_rate max").item()
    assert wider.attrs["objective"] - optimum.attrs["objective"] == pytest.approx(10 * shadow_price, rel=0.1)
    assert shadow_price > 0.1


def test_profit_is_that_of_a_search_over_lift_gas():
    """One well alone. Its choke has no control, so its pressure is not free."""
    prices = {"oil_price": 400, "gas_price": 0.05, "water_cost": 30, "lift_gas_cost": 0.25}

    def study(gas):
        tables = field.network(3, ("2", "", "", ""), (gas, 0, 0, 0))
        controls = [{"quantity": "lift_gas_rate", "wells": "A1", "max": 6e4}]
        return field.study(3, network=tables, controls=controls, limits=[], economics=prices)

    def loss(gas):
        state = resopt.simulate(study(gas))
        return -float(
            400 * state["field_oil_rate"] + 0.05 * state["field_gas_rate"] - 30 * state["field_water_rate"] - 0.25 * gas
        )

    best = minimize_scalar(loss, bounds=(0, 6e4), options={"xatol": 50})
    result = resopt.optimize(study(5e4))
    assert result.attrs["objective"] == pytest.approx(-best.fun, rel=1e-4)
    assert result.attrs["objective"] > -1.01 * loss(5e4)
    assert result["setting"].values[result["setting_changes"]].tolist() == ["pipe A1 tubing lift_gas_rate"]


@pytest.mark.slow
def test_limits_along_the_routes_hold_and_bind():
    limits = [
        {"quantity": "drawdown", "on": "A1", "max": 30},
        {"quantity": "pipe_velocity", "on": "B line *", "max": 9},
        {"quantity": "choke_pressure_drop", "on": "A2 choke", "min": 15},
        {"quantity": "separator_gas_rate", "max": 1.6e5},
    ]
    result = resopt.optimize(field.study(0, limits=limits, solver={"gap": "2 %"}))
    assert result.attrs["status"] == "optimal"
    assert result.attrs["max_violation"] < 1e-3
    assert result["drawdown"].sel(well="A1") < 30 * WITHIN_TOLERANCE
    assert result["pipe_velocity"].sel(pipe=["B line 1", "B line 2"]).max() < 9 * WITHIN_TOLERANCE
    assert result["choke_pressure_drop"].sel(choke="A2 choke") == pytest.approx(15, rel=1e-3)
    assert result["separator_gas_rate"].item() == pytest.approx(1.6e5, rel=1e-3)


@pytest.mark.slow
def test_routing_changes_are_capped():
    found = []
    for max_changes in (0, 1, 4):
        tables = {
            "network": field.network(0, ("2",) * 4),
            "routing": {"max_changes": max_changes},
            "limits": field.LIMITS[:1],
        }
        result = resopt.optimize(field.study(0, **tables, solver={"gap": "1 %"}))
        opened = (result["setting_quantity"] == "valve_open") & (result["setting_value"] > result["setting_start"])
        found.append((result.attrs["objective"], int(opened.sum())))
    assert [count for _, count in found[:2]] == [0, 1]
    assert found[2][1] > 1
    assert found == sorted(found)


def test_limits_that_conflict_are_named_and_no_others():
    limits = [*field.LIMITS, {"quantity": "field_oil_rate", "min": 1500}, {"quantity": "drawdown", "max": 120}]
    limits[1] = {"quantity": "field_water_rate", "max": 200}
    attrs = resopt.optimize(field.study(0, limits=limits)).attrs
    assert attrs["status"] == "infeasible"
    assert np.isnan(attrs["objective"])
    assert "bound" not in attrs
    assert (
        attrs["message"]
        == "these limits cannot hold together: the max field water rate (200 m3/d); the min field oil rate (1500 m3/d)"
    )
    limits = [{"quantity": "oil_rate", "on": "B1", "min": 5000}]
    message = resopt.optimize(
        field.study(0, limits=limits, controls=field.CONTROLS[1:]), solver="branch-and-bound"
    ).attrs["message"]
    assert 'oil production rate of well "B1"' in message
    assert 'well "B1" stays open' in message
    assert "A1" not in message


@pytest.mark.slow
def test_a_time_limit_and_ctrl_c_give_the_best_plan_so_far(monkeypatch):
    hasty = resopt.optimize(field.study(0, solver={"gap": 0, "max_seconds": 1e-3})).attrs
    assert hasty["status"] == "feasible"
    assert hasty["gap"] > 0
    assert hasty["max_violation"] < 1e-3
    monkeypatch.setattr(SolutionPool, "show_progress", lambda *_: os.kill(os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt) as stopped:
        resopt.optimize(field.study(0, solver={"gap": 0}))
    assert stopped.value.result.attrs["status"] == "feasible"
    assert stopped.value.result.attrs["objective"] >= 0.999 * hasty["objective"]


@pytest.mark.slow
def test_splitting_shares_a_stream_and_is_no_worse():
    tables = {"network": field.network(0, ("1", "", "", "")), "controls": field.CONTROLS[1:], "limits": []}
    single, split = (resopt.optimize(field.study(0, **tables, routing={"splitting": each})) for each in (False, True))
    assert split.attrs["objective"] > 1.002 * single.attrs["objective"]
    assert split.attrs["surrogate_error"] < 0.01
    assert (split["pipe_liquid_rate"].sel(pipe=["A line 1", "A line 2"]) > 50).all()


@pytest.mark.slow
def test_clusters_in_other_processes_give_the_same(optimum):
    result = resopt.optimize(field.study(0, solver={"gap": "1 %"}), solver="dantzig-wolfe", workers=2)
    assert result.attrs["objective"] == pytest.approx(optimum.attrs["objective"], rel=0.01)


@pytest.mark.slow
def test_a_temperature_limit_and_a_held_well():
    tables = field.network(0, ("1", "2", "", ""))
    for pipe in tables["pipes"][4:]:
        pipe |= {"heat_transfer": 12, "ambient_temperature": 4}
    tables["chokes"][0] = {key: tables["chokes"][0][key] for key in ("name", "inlet", "outlet")}
    tables["wells"][0]["liquid_rate"] = 100
    controls = [
        field.CONTROLS[1],
        {"quantity": "liquid_rate", "wells": "A1", "max": 300},
        {"quantity": "choke_opening", "wells": "A2"},
    ]
    free = resopt.optimize(study := field.study(0, network=tables, controls=controls, limits=[]))
    assert free["liquid_rate"].sel(well="A1") == pytest.approx(300, rel=1e-3)
    max_temperature = free["node_temperature"].sel(node="plant").item() - 6
    cooled = resopt.optimize(
        study.replace(limits=[{"quantity": "node_temperature", "on": "plant", "max": max_temperature}])
    )
    assert cooled["node_temperature"].sel(node="plant") == pytest.approx(max_temperature, rel=1e-3)
    assert 0.5 * free.attrs["objective"] < cooled.attrs["objective"] < free.attrs["objective"]


@pytest.mark.slow
@pytest.mark.usefixtures("clock_that_counts_work")
def test_the_example_network_with_its_pump_is_optimised():
    study = resopt.load_example("subsea-network")
    controls = [{"quantity": name} for name in ("pump_frequency", "choke_opening", "well_open", "valve_open")]
    prices = {"oil_price": 400, "electricity_price": 0.2, "lift_gas_cost": 0.05}
    controls.append({"quantity": "lift_gas_rate", "max": 1e5})
    # The best plans send a stream through the cross-over from south to north, and the surrogate follows its direction.
    network = dict(study.settings["network"])
    turned = {"inlet": "south", "outlet": "north"}
    network["pipes"] = [pipe | turned if pipe["name"] == "cross-over" else pipe for pipe in network["pipes"]]
    attrs = resopt.optimize(
        study.replace(kind="daily", network=network, controls=controls, economics=prices, solver={"max_seconds": 10})
    ).attrs
    assert attrs["gain"] > 0
    assert attrs["max_violation"] < 1e-3
    assert attrs["surrogate_error"] < 0.01
    assert attrs["objective"] > 990_000
    assert attrs["status"] == "feasible"
    assert "bound" not in attrs
    assert 'pipe "cross-over" may flow backwards' in attrs["message"]


def test_the_files_list_the_changes_and_a_stored_result_opens(optimum, tmp_path):
    resopt.save_result(optimum, tmp_path)
    xr.testing.assert_identical(resopt.load_result(tmp_path), optimum)
    with (tmp_path / "changes.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == optimum["setting_changes"].sum()
    assert len(rows) > 3
    assert all(row["today"] != row["plan"] for row in rows)
    figures = json.loads((tmp_path / "result.json").read_text())
    page = (tmp_path / "report.html").read_text()
    assert figures["bound"] >= figures["surrogate_objective"]
    assert page.index("Gain over today") < page.index("What to change")
    stored = resopt.load_result(folder := ROOT / "tests" / "data" / "daily")
    resopt.save_result(stored, tmp_path / "again")
    assert resopt.optimize(resopt.load_study(folder / "study.toml")).attrs["objective"] == pytest.approx(
        stored.attrs["objective"], rel=2e-3
    )


@pytest.mark.slow
def test_a_limit_against_a_separators_own_pressure_is_named():
    limits = [{"quantity": "node_pressure", "on": "plant", "max": 5}]
    attrs = resopt.optimize(field.study(0, limits=limits, controls=field.CONTROLS[1:])).attrs
    assert attrs["status"] == "infeasible"
    assert 'node pressure of node "plant"' in attrs["message"]


@pytest.mark.parametrize("name", ["gaslift16", "splitting7", "clusters8", "fpso16", "subsea13"])
def test_an_example_is_what_the_benchmark_runs(name):
    tables = runpy.run_path(str(ROOT / "studies" / "daily_cases.py"))["EXAMPLES"][name]()
    assert resopt.load_example(name).settings == resopt.NetworkStudy(kind="daily", **tables).settings


@pytest.mark.slow
@pytest.mark.usefixtures("clock_that_counts_work")
def test_branch_and_bound_finds_a_plan_of_its_own_for_sixteen_lifted_wells():
    """The optimum is 565.4 m3/d, and random settings give less than half of that."""
    study = resopt.load_example("gaslift16").replace(solver={"max_seconds": 10})
    attrs = resopt.optimize(study, solver="branch-and-bound").attrs
    assert attrs["surrogate_error"] < 0.01
    assert attrs["objective"] > 500
