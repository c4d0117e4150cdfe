"""Daily optimisation, against enumeration of the routings and against the network solver."""

import csv
import json
import os
import runpy
import signal

import numpy as np
import pytest
import xarray as xr
from helpers import small_field as field
from helpers.support import ROOT
from scipy.optimize import minimize_scalar

import resopt
from resopt.core.deadline import Clock
from resopt.daily import optimize
from resopt.daily.solvers import SOLVERS, Nlp
from resopt.daily.solvers.milp import solve_milp
from resopt.daily.surrogate import Fit
from resopt.milp import Options
from resopt.milp.piecewise import FORMULATIONS

SEEDS = [
    0,
    *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 8)),
]


def statement_of(seed, fit):
    study = field.study(seed)
    return optimize.state(study, fit, optimize.method_of(study, None).routings[0], None)


def routing_of(statement, lines):
    """The pieces that are on if each well goes to its line."""
    routes = [statement.surrogate.physics.routes[each.route] for each in statement.surrogate.sampled]
    ends = {well: f"{well[0]} line {line}" for well, line in zip(field.WELLS, lines, strict=True) if line}
    return np.array(
        [
            route.origin in ends.values() if route.well is None else ends.get(route.origin) == route.end
            for route in routes
        ]
    )


def objective(model, answer):
    return model.objective @ answer.points[0].x


@pytest.fixture(scope="module")
def optimum():
    return resopt.optimize(field.study(0))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_solvers_on_splines_agree_with_enumeration(seed):
    statement = statement_of(seed, Fit(3, 0.005, 3000))
    model, nlp = statement.model, Nlp(statement.model)
    points = [nlp.with_routing(model.middle(), routing_of(statement, lines)) for lines in field.routings()]
    values = sorted(model.objective @ point.x for point in points if point)
    assert len(values) > 40
    assert values[-1] > 1.02 * values[len(values) // 2]
    for name in ("spatial", "dantzig-wolfe", "lagrangian", "branch-and-bound", "bonmin"):
        answer = SOLVERS[name].solve(model, Options(Clock(np.inf), 3e-3), ())
        assert objective(model, answer) == pytest.approx(
            values[-1], rel=3e-3 if name in ("spatial", "branch-and-bound") else 0.02
        ), name
        if name in ("branch-and-bound", "bonmin"):
            assert answer.bound is None
        else:
            # Enumeration finds a local optimum of each routing, which a solver may better.
            best = max(values[-1], objective(model, answer))
            assert best - 1e-6 <= answer.bound < (1.003 if name == "spatial" else 1.05) * best, name


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, *SEEDS[2:4]])
def test_formulations_agree_with_each_other_and_with_enumeration(seed):
    statement = statement_of(seed, Fit(1, 0.5, 600))
    cluster, of_rows = statement.model.clusters
    model, _ = statement.model.part(pieces := np.flatnonzero(cluster == 0), np.flatnonzero(of_rows <= 0))
    options, best = Options(Clock(np.inf), 1e-6), {}
    for cells in ("simplices", "hypercubes"):
        values = []
        for lines in {lines[:2] for lines in field.routings()}:
            ranges = model.ranges()
            ranges[:, model.switches] = routing_of(statement, (*lines, "", ""))[pieces]
            if (answer := solve_milp(model, options._replace(cells=cells), (), ranges)).points:
                values.append(objective(model, answer))
        best[cells] = max(values)
    for name, (_, allowed) in FORMULATIONS.items():
        for cells in allowed:
            backend = "scip" if name == "sos2" or (name, cells) == ("cc", "simplices") else "highs"
            answer = solve_milp(model, options._replace(formulation=name, cells=cells, milp_solver=backend))
            assert objective(model, answer) == pytest.approx(best[cells], rel=1e-4), (name, cells)
            assert answer.finished
            assert answer.bound >= best[cells] - 1e-5
    assert best["hypercubes"] >= best["simplices"] - 1e-6
    options = options._replace(gap=0.01, formulation="log")
    whole, split = (SOLVERS[name].solve(statement.model, options, ()) for name in ("milp", "dantzig-wolfe"))
    assert split.bound >= objective(statement.model, whole)
    assert whole.bound >= objective(statement.model, split)
    assert objective(statement.model, split) == pytest.approx(objective(statement.model, whole), rel=0.02)


def planned(result, seed):
    """The tables of the network, with the result's settings put in by hand."""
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
    attrs, replayed = optimum.attrs, resopt.simulate(field.study(0, network=planned(optimum, 0)))
    assert attrs["status"] == "optimal"
    assert attrs["gap"] <= 5e-3
    assert attrs["surrogate_error"] < 0.01
    assert replayed["field_oil_rate"] == pytest.approx(attrs["objective"], rel=1e-6)
    assert replayed["field_water_rate"] < 550 * 1.001
    assert replayed["field_lift_gas_rate"] < 6e4 * 1.001
    assert attrs["gain"] == pytest.approx(attrs["objective"] - resopt.simulate(field.study(0))["field_oil_rate"].item())
    random, found = np.random.default_rng(0), []
    for lines in field.routings():
        tables = field.network(
            0, lines, 6e4 * random.dirichlet(np.ones(4)), np.minimum(10 ** random.uniform(-1, 0.5, 4), 1)
        )
        if any(lines) and (trial := resopt.simulate(field.study(0, network=tables))).attrs["status"] == "feasible":
            found.append(trial.attrs["objective"])
    assert 0.8 * attrs["objective"] < max(found) <= attrs["objective"]


@pytest.mark.slow
def test_the_worth_of_a_limit_is_confirmed_by_solving_again(optimum):
    wider = resopt.optimize(field.study(0, limits=[field.LIMITS[0], {"quantity": "field_water_rate", "max": 560}]))
    worth = optimum["limit_worth"].sel(limit="field field_water_rate max").item()
    assert wider.attrs["objective"] - optimum.attrs["objective"] == pytest.approx(10 * worth, rel=0.1)
    assert worth > 0.1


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

    best, result = minimize_scalar(loss, bounds=(0, 6e4), options={"xatol": 50}), resopt.optimize(study(5e4))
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
    assert result["drawdown"].sel(well="A1") < 30.03
    assert result["pipe_velocity"].sel(pipe=["B line 1", "B line 2"]).max() < 9.009
    assert result["choke_pressure_drop"].sel(choke="A2 choke") == pytest.approx(15, rel=1e-3)
    assert result["separator_gas_rate"].item() == pytest.approx(1.6e5, rel=1e-3)


@pytest.mark.slow
def test_routing_changes_are_capped():
    found = []
    for most in (0, 1, 4):
        tables = {"network": field.network(0, ("2",) * 4), "routing": {"max_changes": most}, "limits": field.LIMITS[:1]}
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
        == "these cannot hold together: the max field water rate (200 m3/d); the min field oil rate (1500 m3/d)"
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
    monkeypatch.setattr(
        "resopt.daily.problem.solver_interface.Pool.progress", lambda *_: os.kill(os.getpid(), signal.SIGINT)
    )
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
    most = free["node_temperature"].sel(node="plant").item() - 6
    cooled = resopt.optimize(study.replace(limits=[{"quantity": "node_temperature", "on": "plant", "max": most}]))
    assert cooled["node_temperature"].sel(node="plant") == pytest.approx(most, rel=1e-3)
    assert 0.5 * free.attrs["objective"] < cooled.attrs["objective"] < free.attrs["objective"]


@pytest.mark.slow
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
    assert len(rows) == optimum["setting_changes"].sum() > 3
    assert all(row["today"] != row["plan"] for row in rows)
    figures, page = json.loads((tmp_path / "result.json").read_text()), (tmp_path / "report.html").read_text()
    assert figures["bound"] >= figures["surrogate_objective"]
    assert page.index("Gain over today") < page.index("What to change")
    stored = resopt.load_result(folder := ROOT / "tests" / "data" / "daily")
    resopt.save_result(stored, tmp_path / "again")
    assert resopt.optimize(resopt.load_study(folder / "study.toml")).attrs["objective"] == pytest.approx(
        stored.attrs["objective"], rel=2e-3
    )


@pytest.mark.parametrize(
    ("tables", "solver", "message"),
    [
        ({"controls": [{"quantity": "lift_gas_rate"}]}, None, r"controls\[1\]: lift_gas_rate needs a max"),
        ({"controls": [{"quantity": "pump_frequency"}]}, None, "has no pump"),
        ({"controls": [{"quantity": "liquid_rate"}]}, None, 'well "A1" has no pump or choke without a setting'),
        ({"controls": [{"quantity": "valve_open", "on": "A1 to 3"}]}, None, 'did you mean "A1 to'),
        ({"controls": field.CONTROLS[:1] * 2}, None, "already has a control"),
        ({"controls": []}, None, "has no controls"),
        ({"kind": "network"}, None, 'controls: is for a daily study; write kind = "daily"'),
        ({"solver": {"formulation": "sos2", "milp_solver": "highs"}}, None, "HiGHS has no SOS2"),
        ({"solver": {"formulation": "mc", "cells": "hypercubes"}}, None, "on simplices only"),
        ({}, "spacial", 'did you mean "spatial"'),
    ],
)
def test_a_wrong_study_is_refused_with_a_remedy(tables, solver, message):
    with pytest.raises(resopt.InputError, match=message):
        resopt.optimize(field.study(0, **tables), solver=solver)


@pytest.mark.slow
def test_a_limit_against_a_separators_own_pressure_is_named():
    limits = [{"quantity": "node_pressure", "on": "plant", "max": 5}]
    attrs = resopt.optimize(field.study(0, limits=limits, controls=field.CONTROLS[1:])).attrs
    assert attrs["status"] == "infeasible"
    assert 'node pressure of node "plant"' in attrs["message"]


def test_a_circle_is_refused():
    tables = field.network(0)
    tables["valves"] += [{"name": a, "inlet": f"A line {a}", "outlet": f"A line {b}"} for a, b in ("12", "21")]
    with pytest.raises(resopt.InputError, match="round in a circle through A line"):
        resopt.optimize(field.study(0, network=tables))


@pytest.mark.parametrize("name", ["gaslift16", "splitting7", "clusters8", "fpso16", "subsea13"])
def test_an_example_is_what_the_benchmark_runs(name):
    tables = runpy.run_path(str(ROOT / "studies" / "daily_cases.py"))["EXAMPLES"][name]()
    assert resopt.load_example(name).settings == resopt.NetworkStudy(kind="daily", **tables).settings


@pytest.mark.slow
def test_branch_and_bound_finds_a_plan_of_its_own_for_sixteen_lifted_wells():
    """The optimum is 565.4 m3/d, and random settings give less than half of that."""
    study = resopt.load_example("gaslift16").replace(solver={"max_seconds": 15})
    attrs = resopt.optimize(study, solver="branch-and-bound").attrs
    assert attrs["surrogate_error"] < 0.01
    assert attrs["objective"] > 500
