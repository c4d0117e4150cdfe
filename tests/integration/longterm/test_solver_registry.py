"""Every solver by its name on the same studies, against brute force and against re-solving."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import referee
from helpers.solver_studies import SAME_OPTIMUM, with_changes, with_limits
from helpers.support import require_flow, small_model

import resopt
from reservoir import ConvergenceError
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting

SOLVERS = ["auto", "rsqp", "ipopt"]


@pytest.mark.parametrize("solver", ["rsqp", "ipopt"])
def test_solvers_agree(small_study, small_optimum, solver):
    result = resopt.optimize(small_study, solver=solver)
    assert result.attrs["status"] == small_optimum.attrs["status"] == "optimal"
    assert result.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=SAME_OPTIMUM)
    assert result["iteration_violation"][0] > 0.05
    # The limits are 240 bar, 60 m3/d and 2 bar, and each may be broken by 0.1 %.
    assert result["bhp"].sel(well="I1").max() < 240.24
    assert result["pump_reference_rate"].min() > 59.94
    assert result["choke_pressure_drop"].sel(choke="choke").min() > 1.99


@pytest.mark.slow
def test_constant_controls_beat_a_grid_search(small_study):
    network = small_study.settings["network"]
    pumps = [network["pumps"][0] | {"min_rate": 40, "max_frequency": 80}]
    study = small_study.replace(time={}, network=network | {"pumps": pumps})
    shooting = Shooting(unwrap(study).problem)
    points = (shooting.evaluate(np.array(x)) for x in itertools.product(np.linspace(0, 0.7, 8), repeat=3))
    best = max(point.objective for point in points if point.violation == 0)
    for solver in SOLVERS:
        result = resopt.optimize(study, solver=solver)
        assert result.attrs["status"] == "optimal"
        # The grid's spacing is a tenth of each range, so its best point is a few per cent short.
        assert best < result.attrs["objective"] < 1.03 * best


@pytest.mark.slow
def test_a_start_at_a_heavy_loss_costs_no_accuracy(small_study):
    study = small_study.replace(network=None, limits=[], economics={"oil_price": 300, "injection_cost": 1000})
    ours, peer = (resopt.optimize(study, solver=solver) for solver in ("auto", "ipopt"))
    assert ours["iteration_objective"][0] < 15 * peer.attrs["objective"] < 0
    assert ours.attrs["objective"] == pytest.approx(peer.attrs["objective"], rel=1e-5)


def test_the_objective_is_the_discounted_cash_flow(small_optimum):
    r = small_optimum
    barrel = 0.158987294928  # m3
    # The study's steps are 60 days long, and each has the oil price of its middle.
    oil_price = np.interp(r["time"] - 30, [0, 730.5], [60, 50]) / barrel
    daily = oil_price * r["field_oil_rate"] - 4 / barrel * r["field_water_rate"] - 20 * r["field_injection_rate"]
    power = (
        r["pump_intake_rate"][:, 0]
        / 86400
        * 100
        * (r["node_pressure"].sel(node="P1 tubing") - r["bhp"].sel(well="P1"))
        / 0.65
    )
    assert r.attrs["objective"] == pytest.approx(
        float((60 * (daily - 0.2 * 24 * power) / 1.1 ** (r["time"] / 365.25)).sum())
    )


@pytest.mark.parametrize("solver", ["auto", pytest.param("ipopt", marks=pytest.mark.slow)])
def test_shadow_prices_are_confirmed_by_re_solving(small_study, solver):
    def limited(pressure=230, min_bhp=130, change=8):
        study = with_changes(fewer, "limits", 0, max=pressure)
        study = with_changes(study, "controls", 0, min=min_bhp)
        return with_changes(study, "controls", 1, max_change=change).replace(network=None, economics=prices)

    # With P2's minimum rate, more limits bind than there are controls, and their multipliers are not unique.
    fewer = small_study.replace(limits=small_study.settings["limits"][:2])
    prices = small_study.settings["economics"] | {"electricity_price": 0}
    shadow_price = resopt.optimize(limited(), solver=solver)["limit_worth"].to_series()
    cases = {
        "I1 bhp max": lambda side: limited(pressure=230 + side),
        "bhp control min": lambda side: limited(min_bhp=130 - side),
        "I1 injection_rate control max_change": lambda side: limited(change=8 + side),
    }
    for name, relaxed in cases.items():
        low, high = (resopt.optimize(relaxed(change)).attrs["objective"] for change in (-1, 1))
        assert high > low
        assert shadow_price.filter(like=name).sum() == pytest.approx((high - low) / 2, rel=0.1), name


@pytest.mark.parametrize("solver", ["auto", "rsqp", pytest.param("ipopt", marks=pytest.mark.slow)])
def test_an_impossible_limit_is_named_with_its_well_and_time(small_study, solver):
    study = with_limits(small_study, {"quantity": "oil_rate", "on": "P2", "min": 150})
    result = resopt.optimize(study, solver=solver)
    assert result.attrs["status"] == "infeasible"
    assert result.attrs["max_violation"] > 0.1
    assert result.attrs["message"].startswith('well "P2": oil production rate is')
    assert "at day 720, against a min of 150 m3/d" in result.attrs["message"]


@pytest.mark.parametrize(
    ("quantity", "solver"),
    [
        *(pytest.param("cell_pressure", solver, marks=pytest.mark.slow) for solver in ("rsqp", "ipopt")),
        ("field_power", "auto"),
        ("field_water_total", "auto"),
    ],
)
def test_a_limit_that_binds_holds_everywhere(small_study, small_optimum, quantity, solver):
    bound = 0.96 * float(small_optimum[quantity].max())
    result = resopt.optimize(with_limits(small_study, {"quantity": quantity, "max": bound}), solver=solver)
    assert result.attrs["status"] == "optimal"
    assert float(result[quantity].max()) == pytest.approx(bound, rel=1e-3)
    assert 0.9 * small_optimum.attrs["objective"] < result.attrs["objective"] < small_optimum.attrs["objective"]


@pytest.mark.parametrize("quantity", ["oil_rate", "water_rate", "liquid_rate"])
def test_rate_controls_and_a_fixed_well_reach_a_known_optimum(small_study, tmp_path, quantity):
    wanted = jnp.array([20.0, 30, 25, 15]) / (50 if quantity == "water_rate" else 1)
    study = resopt.Study(
        small_model(tmp_path, "5* 180", "5* 20"),
        time={"periods": 4},
        controls=[
            {"wells": "P1", "quantity": quantity, "min": 0, "max": 3 * float(wanted[0])},
            {"wells": "I1", "quantity": "injection_rate", "fixed": 120},
            {"wells": "P2", "quantity": "bhp", "fixed": 190},
        ],
        objective=lambda outcome: -jnp.sum((outcome[quantity, "P1"] / jnp.repeat(wanted, 3) - 1) ** 2),
        solver={"tolerance": 1e-6},
    )
    result = resopt.optimize(study)
    np.testing.assert_allclose(result["controls"][:, 0], wanted, rtol=5e-3)
    np.testing.assert_allclose(result["injection_rate"].sel(well="I1"), 120, rtol=1e-4)


def test_a_users_constraint_acts_like_the_same_built_in_limit(small_study):
    built_in = resopt.optimize(with_limits(small_study, {"quantity": "liquid_rate", "on": "P1", "max": 90}))
    own = resopt.Constraint("P1", lambda outcome: outcome["oil_rate", "P1"] + outcome["water_rate", "P1"], max=90)
    result = resopt.optimize(small_study.replace(constraints=[own]))
    assert result.attrs["objective"] == pytest.approx(built_in.attrs["objective"], rel=SAME_OPTIMUM)
    shadow_price = float(built_in["limit_worth"].sel(limit="P1 liquid_rate max"))
    assert shadow_price > 0
    assert float(result["limit_worth"].sel(limit="P1 constraint max")) == pytest.approx(shadow_price, rel=0.1)


def test_a_wrong_user_function_fails_before_any_work(small_study):
    with pytest.raises(resopt.InputError, match='did you mean "oil_rate"'):
        small_study.replace(objective=lambda outcome: outcome["oilrate"].sum())
    with pytest.raises(resopt.InputError, match="must return one number"):
        small_study.replace(objective=lambda outcome: outcome["oil_rate"])


def test_a_start_with_every_well_dead_is_not_called_optimal_there(small_study):
    controls = [
        {"wells": "P*", "quantity": "bhp", "min": 150, "max": 300, "start": 280},
        {"wells": "I1", "quantity": "injection_rate", "min": 0, "max": 200, "start": 0},
    ]
    study = small_study.replace(
        controls=controls, limits=[], network=None, economics={"oil_price": 300, "water_cost": 80}
    )
    result, usual = (resopt.optimize(each) for each in (study, with_changes(study, "controls", 0, start=160)))
    assert result["iteration_objective"][0] == 0
    assert result.attrs["objective"] == pytest.approx(usual.attrs["objective"], rel=5e-3)


def test_a_well_that_is_dead_in_part_of_a_period_is_led_to_its_minimum_rate(small_study, small_optimum):
    study = with_changes(with_changes(small_study, "controls", 0, max=260, start=250), "controls", 1, start=10)
    assert (resopt.simulate(study)["liquid_rate"].sel(well="P2")[:3] > 0).values.tolist() == [False, True, True]
    assert resopt.optimize(study).attrs["objective"] == pytest.approx(
        small_optimum.attrs["objective"], rel=SAME_OPTIMUM
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_search_survives_failed_simulations(small_study, small_optimum, monkeypatch, solver):
    evaluate, calls = Shooting.evaluate, itertools.count()

    def unreliable(self, *arguments):
        if (call := next(calls)) in (4, 5, 9, 14):
            raise ConvergenceError(f"call {call}")
        return evaluate(self, *arguments)

    monkeypatch.setattr(Shooting, "evaluate", unreliable)
    result = resopt.optimize(small_study, solver=solver)
    assert next(calls) > 14
    assert result.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=SAME_OPTIMUM)


def test_a_start_that_cannot_be_evaluated_fails_plainly(small_study, tmp_path):
    result = resopt.optimize(small_study.replace(objective=lambda outcome: jnp.log(-outcome["npv"])))
    assert result.attrs["status"] == "failed"
    assert "not a finite number" in result.attrs["message"]
    resopt.save_result(result, tmp_path)
    assert '"objective": null' in (tmp_path / "result.json").read_text()


def test_stopping_early_is_not_called_optimal(small_study):
    loose = small_study.replace(limits=[], network=None, economics={"oil_price": 300, "water_cost": 80})
    result = resopt.optimize(with_changes(loose, "controls", 1, max_change=None).replace(solver={"max_iterations": 2}))
    assert (result.attrs["status"], result.attrs["iterations"]) == ("feasible", 2)
    assert result.attrs["objective"] > result["iteration_objective"][0]


def test_stopping_early_still_meets_the_limits(small_study):
    result = resopt.optimize(small_study.replace(solver={"max_iterations": 8, "coarse_periods": []}))
    assert result["iteration_violation"][-1] > 2e-3
    assert result.attrs["status"] == "feasible"


def test_coarse_periods_come_first_and_end_at_the_same_optimum(small_study, small_optimum):
    result = resopt.optimize(small_study.replace(solver={"coarse_periods": [1, 2], "tolerance": 1e-5}))
    periods = result["iteration_periods"].values[1:]
    assert [count for count, _ in itertools.groupby(periods)] == [1, 2, 4]
    # A stage that runs out of iterations hands on its best feasible plan, which need not be its last.
    assert result["iteration_violation"][1:][periods == 1].min() < 1e-3
    assert result.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=SAME_OPTIMUM)


@pytest.mark.slow
def test_esp5_quick_passes_the_referee(tmp_path):
    result = resopt.optimize(resopt.load_example("esp5-quick"))
    assert result.attrs["status"] == "optimal"
    assert result.attrs["objective"] > 3_630_000
    require_flow()
    resopt.save_result(result, tmp_path)
    score = referee.score("esp5", tmp_path / "SCHEDULE.INC")
    assert score["violation"] < 0.002
    assert score["npv"] > 3_630_000
    assert result.attrs["objective"] == pytest.approx(score["npv"], rel=1e-3)
