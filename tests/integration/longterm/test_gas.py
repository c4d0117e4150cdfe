"""Studies on three phases: mass balance, derivatives through phase changes, and optimisation with gas."""

import jax
import numpy as np
import pytest
from helpers.black_oil_decks import write_black_oil_deck
from helpers.gas_decks import LIVE, PRODUCER, write_deck
from helpers.support import central_difference, require_flow, trajectory

import reservoir
import resopt
from reservoir import Numerics, ReservoirState
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting

pytestmark = pytest.mark.slow

TIGHT = Numerics(tolerance=1e-8, linear_tolerance=1e-4, sensitivity_tolerance=1e-9)
ECONOMICS = {"oil_price": 400, "water_cost": 30, "injection_cost": 20, "gas_price": 0.1, "gas_injection_cost": 0.15}


def read_deck(folder, kind, seed=6):
    return resopt.read_deck(write_black_oil_deck(folder, seed, kind, days_per_step=40))


@pytest.fixture(scope="module")
def alternating(tmp_path_factory):
    return resopt.Study(
        read_deck(tmp_path_factory.mktemp("wag"), "water alternating gas"),
        time={"periods": 3},
        economics=ECONOMICS,
        controls=[
            {"wells": "P*", "quantity": "oil_rate", "min": 20, "max": 400, "start": 60},
            {"wells": "WI", "quantity": "injection_rate", "min": 50, "max": 1500},
            {"wells": "WI", "quantity": "gas_injection_rate", "min": 1e3, "max": 2e5},
        ],
        limits=[{"quantity": "field_gas_rate", "max": 6e4}],
    )


def test_each_component_balances(alternating):
    model = unwrap(alternating).model
    run = trajectory(model.reservoir, model.schedule)
    before, after = (
        np.sum(reservoir.compute_fluids_in_place(run.model, run.model.pack(state)), axis=1)
        for state in (model.reservoir.initial, ReservoirState(*(values[-1] for values in run.states)))
    )
    oil, water, injection, gas, gas_injection = run.wells.volumes.sum((0, 1))
    assert min(oil, injection, gas, gas_injection) > 0
    errors = after - before + [water - injection, oil, gas - gas_injection]
    np.testing.assert_array_less(np.abs(errors) / before, 1e-6)


def assert_exact_derivatives(study):
    shooting = Shooting(unwrap(study).problem, numerics=TIGHT)
    start = shooting.to_variables(shooting.problem.start)
    point = shooting.evaluate(start)
    saturations = np.vstack([shooting.problem.reservoir.initial.gas_saturation, point.trajectory.states.gas_saturation])
    changes = np.diff((saturations > 0).astype(int), axis=0)
    assert (changes > 0).sum() > 10
    assert (changes < 0).sum() > 10

    def measure(variables):
        moved = shooting.evaluate(variables)
        return np.r_[moved.objective, moved.constraints]

    direction = np.random.default_rng(0).normal(size=start.size)
    expected = central_difference(measure, start, direction, 1e-6)
    assert shooting.gradient(point, 1.0, 0 * point.constraints) @ direction == pytest.approx(expected[0], rel=1e-4)
    tangents = shooting.jacobian(point, point.constraints, exact=True).times(direction)
    np.testing.assert_allclose(tangents, expected[1:], atol=1e-4 * np.abs(expected[1:]).max())


def test_derivatives_are_exact_as_gas_appears_and_disappears(alternating):
    assert_exact_derivatives(alternating)


def test_derivatives_are_exact_under_a_limit_on_dissolution(tmp_path):
    path = write_black_oil_deck(tmp_path, 2, "undersaturated", days_per_step=40)
    path.write_text(path.read_text().replace("WTEST", "DRSDT\n 0.25 /\nWTEST"))
    study = resopt.Study(
        resopt.read_deck(path),
        time={"periods": 3},
        economics=ECONOMICS,
        controls=[{"wells": "P*", "quantity": "oil_rate", "min": 20, "max": 400, "start": 100}],
        limits=[{"quantity": "gas_oil_ratio", "max": 500}, {"quantity": "bubble_point_margin", "min": -100}],
    )
    assert_exact_derivatives(unwrap(study).with_gas_phase)


@pytest.fixture(scope="module")
def optimum(alternating):
    return resopt.optimize(alternating)


def test_an_optimised_plan_with_gas_holds_its_limit_and_earns_the_same_in_flow(alternating, optimum, tmp_path):
    assert optimum.status in ("optimal", "feasible")
    assert resopt.simulate(alternating)["field_gas_rate"].max() > 1.2e5
    first_feasible = optimum["iteration_objective"][optimum["iteration_violation"] == 0][0]
    assert optimum.attrs["objective"] > 1.05 * first_feasible
    assert optimum["control"].values.tolist() == ["P1", "P2", "WI", "WI gas"]
    assert optimum["field_gas_rate"].max() == pytest.approx(6e4, rel=2e-3)
    resopt.save_result(optimum, tmp_path)
    assert "Gas saturation" in (tmp_path / "report.html").read_text()
    assert "WGIR:WI" in (tmp_path / "summary.csv").read_text()
    require_flow()
    comparison = resopt.verify(optimum, study=alternating)
    assert abs(comparison.attrs["objective_difference"]) < 5e-3
    np.testing.assert_allclose(*comparison["field_gas_injection_total"].values[:, -1], rtol=5e-3)


def test_multiple_shooting_closes_its_gaps_with_gas(alternating):
    shooting = Shooting(unwrap(alternating).problem, 3, TIGHT)
    start = shooting.to_variables(shooting.problem.start)
    point = shooting.evaluate(start + 0.01, shooting.evaluate(start).interval_states)
    first_gap = point.gap
    for _ in range(2):
        point = shooting.evaluate(start + 0.01, shooting.move_states(point, point.gap_correction))
    assert point.gap < 1e-3 * first_gap
    assert point.objective == pytest.approx(shooting.evaluate(start + 0.01).objective, rel=1e-6)


def test_a_coarse_model_keeps_the_fluids_in_place(alternating):
    model = unwrap(alternating).model
    partition = reservoir.choose_partition(model.reservoir, np.array(model.reservoir.initial[1:3]), 60)
    coarse, _ = reservoir.upscale(model.reservoir, model.schedule, partition)

    @jax.jit
    def sum_fluids(data):
        discrete = reservoir.discretise(data)
        state = ReservoirState(*(values[discrete.box_cell] for values in data.initial))
        return [volumes.sum() for volumes in reservoir.compute_fluids_in_place(discrete, state)]

    np.testing.assert_allclose(sum_fluids(coarse), sum_fluids(model.reservoir), rtol=0.02)


def test_a_search_that_releases_gas_goes_on_with_three_phases_and_resumes(tmp_path):
    deck = write_deck(tmp_path, LIVE, PRODUCER, " EAST OPEN ORAT 20 4* 40 /", "RATE 420", "RATE 0")
    study = resopt.Study(
        resopt.read_deck(deck),
        economics={"oil_price": 400},
        controls=[{"wells": "EAST", "quantity": "oil_rate", "min": 1, "max": 50, "start": 2}],
    )
    assert "cell_gas_saturation" not in resopt.simulate(study)
    result = resopt.optimize(study, checkpoint=tmp_path / "checkpoint.npz")
    assert result.status == "optimal"
    assert result["cell_gas_saturation"].max() > 0.01
    resumed = resopt.optimize(study, checkpoint=tmp_path / "checkpoint.npz", resume=True)
    assert resumed.attrs["objective"] == pytest.approx(result.attrs["objective"], rel=1e-4)


def test_a_realisation_that_releases_gas_takes_the_whole_ensemble_to_three_phases(tmp_path):
    model = resopt.read_deck(write_deck(tmp_path, LIVE, PRODUCER, " EAST OPEN ORAT 5 4* 40 /", "RATE 420", "RATE 0"))
    realisations = [{"porosity": model.porosity}, {"porosity": model.porosity / 5}]
    study = resopt.Study(model, economics={"oil_price": 400}, realisations=realisations)
    assert "cell_gas_saturation" not in resopt.simulate(study.replace(realisations=None))
    ratios = resopt.simulate(study)["field_gas_oil_ratio"].isel(time=-1).values
    assert ratios[0] == pytest.approx(45)
    assert ratios[1] != pytest.approx(45, rel=0.02)


def test_the_example_holds_its_limit_on_intake_gas_which_a_plan_without_the_limit_breaks():
    study = resopt.load_example("esp5-gas")
    network = unwrap(study).tables["network"]
    del network["pumps"][0]["max_gas_fraction"]
    aware, blind = map(resopt.optimize, (study, study.replace(network=network)))
    assert aware.status == "optimal"
    assert aware["pump_intake_gas_fraction"].max() == pytest.approx(0.1, rel=2e-3)
    assert blind["pump_intake_gas_fraction"].max() > 0.15
    assert blind.attrs["objective"] > aware.attrs["objective"]
