"""One plan for several realisations, against finite differences, a grid search and separate simulations."""

import itertools

import numpy as np
import pytest
from helpers.solver_studies import SAME_OPTIMUM, split_realisations, with_risk_measure
from helpers.support import ENSEMBLE, central_difference, robust_problem

import resopt
from reservoir import BatchLayout, Numerics
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import RobustProblem, Shooting
from resopt.parallel import Executor

MEASURES = {
    "mean": lambda npv: np.average(npv, weights=[1, 2, 1]),
    "mean_less_deviation": lambda npv: npv[[0, 1, 1, 2]].mean() - npv[[0, 1, 1, 2]].std(),
    "cvar": lambda npv: np.sort(npv[[0, 1, 1, 2]])[:2].mean(),
    "worst": np.min,
}


@pytest.fixture(scope="module")
def sample():
    return resopt.load_study(ENSEMBLE / "study.toml")


@pytest.mark.parametrize("measure", MEASURES)
def test_the_gradient_matches_finite_differences(sample, measure):
    numerics = Numerics(tolerance=1e-9, linear_tolerance=1e-3, sensitivity_tolerance=1e-7)
    robust: RobustProblem = robust_problem(with_risk_measure(sample, measure), Executor(BatchLayout(2)), numerics)
    random = np.random.default_rng(0)
    point = robust.evaluate(robust.to_variables(robust.problem.start))
    direction, weights = random.normal(size=len(point.variables)), 1e4 * random.uniform(size=len(point.constraints))

    def both(variables):
        moved = robust.evaluate(variables)
        return [moved.objective + weights @ moved.constraints, *moved.constraints]

    expected = central_difference(both, point.variables, direction, 1e-7)
    assert point.objective == pytest.approx(MEASURES[measure](point.realisation_objectives), rel=1e-4)
    assert robust.gradient(point, 1.0, weights) @ direction == pytest.approx(expected[0], rel=1e-4)
    jacobian = robust.jacobian(point, point.constraints, exact=True)
    np.testing.assert_allclose(jacobian.times(direction), expected[1:][jacobian.covered], rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_every_measure_beats_a_grid_search_and_the_other_measures_plans(sample):
    """Water is dear, and arrives at another time in each realisation, so each would have another plan.

    The steps are short enough never to be cut, which would make the NPV jump.
    """
    prices = {"oil_price": 300, "water_cost": 900, "injection_cost": 20}
    controls = [
        {"wells": "P*", "quantity": "liquid_rate", "min": 20, "max": 60, "bhp_limit": 30},
        {"wells": "I1", "quantity": "injection_rate", "fixed": 150},
    ]
    model, j = sample.model, np.arange(5)[:, None]
    rocks = [{"permeability": np.full((3, 3, 5, 6), 100.0) * np.exp(tilt * (j - 2))} for tilt in (-0.9, 0.1, 0.6)]
    study = resopt.Study(model, realisations=rocks, economics=prices, controls=controls, time={"steps": ["36*20 d"]})
    single = [Shooting(unwrap(each).problem, 1, Numerics(tolerance=1e-4)) for each in split_realisations(study)]
    grid = [
        np.array([s.evaluate(np.array(x)).objective for s in single])
        for x in itertools.product(np.linspace(0, 1, 7), repeat=2)
    ]
    found = {}
    for measure, solver in [*((measure, "auto") for measure in MEASURES), ("mean_less_deviation", "ipopt")]:
        table = {"measure": measure, "weights": [1, 2, 1]} | ({"tail": 0.5} if measure == "cvar" else {})
        result = resopt.optimize(study.replace(ensemble=table), solver=solver)
        assert result.attrs["status"] == "optimal", (measure, result.attrs["message"])
        found[measure, solver] = result["realisation_npv"].values
        assert result.attrs["objective"] == pytest.approx(MEASURES[measure](found[measure, solver]))
    for (measure, _), npv in found.items():
        best = max(map(MEASURES[measure], [*grid, *found.values()]))
        assert MEASURES[measure](npv) > best - 3e-4 * np.abs(npv).max(), measure
    assert found["worst", "auto"].min() > found["mean", "auto"].min() + 1e-3 * np.abs(npv).max()


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_copies_of_one_model_give_its_own_optimum_and_shadow_prices(small_study, small_optimum, solver):
    result = resopt.optimize(small_study.replace(realisations=[small_study.model, {}]), solver=solver)
    assert result.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=SAME_OPTIMUM)
    shadow_price = [float((each["limit_worth"] * each["limit_bound"]).max()) for each in (result, small_optimum)]
    assert shadow_price[0] == pytest.approx(shadow_price[1], rel=0.15)


@pytest.mark.slow
def test_each_realisation_has_its_own_history(sample):
    study = sample.replace(time={"start": 240})
    result = resopt.simulate(study)
    np.testing.assert_allclose(
        result["realisation_npv"], [resopt.simulate(each).attrs["objective"] for each in split_realisations(study)]
    )
    assert np.ptp(result["history_field_oil_total"].values[:, -1]) > 0
    robust: RobustProblem = robust_problem(study, Executor(BatchLayout(2)))
    point = robust.evaluate(robust.to_variables(unwrap(study).problem.start))
    np.testing.assert_allclose(point.realisation_objectives, result["realisation_npv"][[0, 2]], rtol=1e-3)
