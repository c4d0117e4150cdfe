"""The search on a coarse model, against the plain SQP on the full model and against finite differences."""

import logging
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.support import ENSEMBLE, central_difference

import reservoir
import resopt
from reservoir import ConvergenceError, Numerics
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting
from resopt.longterm.multifidelity import coarse_model as _coarse
from resopt.longterm.multifidelity import coarse_search, coarsening, model_management
from resopt.longterm.multifidelity.corrected_problem import Coordinates, Corrected
from resopt.problem import Monitor, Options

pytestmark = pytest.mark.slow

BLOCKS = 30
TIGHT = Numerics(tolerance=1e-8, linear_tolerance=1e-3, sensitivity_tolerance=1e-8)


def coarsely(study, **solver):
    return study.replace(solver={"coarse_cells": BLOCKS, "coarse_periods": [], "tolerance": 1e-5} | solver)


def with_limits(study, *limits):
    return study.replace(limits=[*study.settings["limits"], *limits])


def assert_same_optimum(result, expected):
    assert result.attrs["status"] == "optimal", result.attrs["message"]
    assert result.attrs["objective"] == pytest.approx(expected.attrs["objective"], rel=1e-3)


@pytest.fixture(scope="module")
def optimum(small_study):
    return resopt.optimize(coarsely(small_study))


def with_many_steps(study):
    """The coarse model merges these steps. A limit on the cells gives each step rows of its own."""
    study = study.replace(time={"steps": ["144*5 d"], "period_steps": ["4*36"]})
    return with_limits(study, {"quantity": "cell_pressure", "max": 400})


@pytest.fixture(scope="module", params=["report steps", "merged steps"])
def calibrated(small_study, request):
    study = with_many_steps(small_study) if request.param == "merged steps" else small_study
    full = Shooting(unwrap(study).problem, 1, TIGHT)
    point = full.evaluate(full.variables(full.problem.start))
    return point, coarsening.coarsening_of(full, Options(coarse_cells=BLOCKS), 1).calibrated(point)


def test_a_calibrated_model_has_the_objective_and_every_limit_of_the_full_one(calibrated):
    point, coarse = calibrated
    own = coarse.evaluate(point.variables)
    assert len(coarse.model.active) < 40
    assert own.objective == pytest.approx(point.objective, rel=1e-9)
    np.testing.assert_allclose(own.rows, point.rows, atol=1e-8)


def test_the_corrected_model_has_the_derivatives_of_its_own_values(calibrated):
    point, coarse = calibrated
    random, centre = np.random.default_rng(0), coarse.evaluate(point.variables)
    coordinates = Coordinates(coarse, 100.0)
    derivative = coordinates.derivative(coarse.jacobian(centre, centre.rows, exact=True, volumes=True))
    slope = 1e5 * random.normal(size=coordinates.size)
    model = Corrected(coarse, coordinates, centre, derivative, slope, 1e6 * np.eye(coordinates.size))
    direction, weights = random.normal(size=len(point.variables)) / 10, 1e4 * random.uniform(size=len(point.rows))

    def lagrangian(variables):
        moved = model.evaluate(variables)
        return moved.objective + weights @ moved.rows

    elsewhere = point.variables + 0.02 * direction
    terms = model.gradient(model.evaluate(elsewhere), 1.0, weights) * direction
    expected = central_difference(lagrangian, elsewhere, direction, 1e-5)
    assert terms.sum() == pytest.approx(expected, abs=2e-5 * np.abs(terms).sum())
    moves = central_difference(lambda x: coordinates.of(coarse.evaluate(x)), point.variables, direction, 1e-5)
    np.testing.assert_allclose(derivative @ direction, moves, rtol=1e-3, atol=1e-5)
    jacobian = coarse.jacobian(centre, centre.rows, exact=True)
    changes = central_difference(lambda x: coarse.evaluate(x).rows[jacobian.covered], point.variables, direction, 1e-5)
    np.testing.assert_allclose(jacobian.times(direction), changes, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("solver", ["auto", "rsqp"])
def test_merged_steps_lead_to_the_optimum_on_the_report_steps(small_study, solver):
    study = small_study.replace(time={"steps": ["144*5 d"], "period_steps": ["4*36"]})
    assert_same_optimum(resopt.optimize(coarsely(study), solver=solver), resopt.optimize(study))


def test_a_run_with_a_chance_cut_is_repeated_without_it(small_study):
    """From a first guess that is far off, Newton's method runs out of iterations."""
    shooting = Shooting(unwrap(small_study).problem, 1, Numerics(max_iterations=8))
    variables = shooting.variables(shooting.problem.start)
    whole = Shooting(unwrap(small_study).problem).evaluate(variables)
    misleading = reservoir.State(*(np.array(values) for values in whole.trajectory.changes))
    misleading.pressure[5] += 3000
    near = SimpleNamespace(trajectory=SimpleNamespace(changes=misleading, cuts=0))
    assert shooting.evaluate(variables, None, near).trajectory.cuts == 1
    shooting.avoids_cuts = True
    repeated = shooting.evaluate(variables, None, near)
    assert repeated.trajectory.cuts == 0
    assert repeated.objective == pytest.approx(whole.objective, rel=1e-4)


def test_the_reported_simulation_has_no_cut_that_the_search_had_not(small_study, monkeypatch):
    kept = Monitor.first_guesses

    def misleading(monitor, plan):
        guesses = reservoir.State(*(np.array(values) for values in kept(monitor, plan)))
        guesses.pressure[5] += 1e12
        return guesses

    monkeypatch.setattr(Monitor, "first_guesses", misleading)
    result = resopt.optimize(coarsely(small_study, max_iterations=1))
    assert result.attrs["cut_steps"] == 0
    assert np.abs(result["iteration_objective"] / result.attrs["objective"] - 1).min() < 1e-4


def test_it_finds_the_optimum_and_its_shadow_prices_in_fewer_simulations(small_study, optimum, small_optimum):
    assert_same_optimum(optimum, small_optimum)
    assert optimum.attrs["simulations"] < small_optimum.attrs["simulations"] / 2
    limits = list(small_study.settings["limits"])
    limits[1] = limits[1] | {"max": 224}
    gain = resopt.optimize(small_study.replace(limits=limits)).attrs["objective"] - small_optimum.attrs["objective"]
    worth = optimum["limit_worth"].where(optimum["limit_bound"] == 220, drop=True).item()
    assert worth == pytest.approx(gain / 4, rel=0.15)


def test_multiple_shooting_on_the_coarse_model_ends_at_the_same_optimum(small_study, small_optimum):
    assert_same_optimum(resopt.optimize(coarsely(small_study), solver="rsqp"), small_optimum)


@pytest.mark.parametrize("quantity", ["field_power", "field_water_total", "cell_pressure"])
def test_a_limit_of_any_kind_binds_in_the_full_model(small_study, small_optimum, quantity):
    bound = 0.96 * float(small_optimum[quantity].max())
    study = with_limits(small_study, {"quantity": quantity, "max": bound})
    result = resopt.optimize(coarsely(study))
    assert_same_optimum(result, resopt.optimize(study))
    assert float(result[quantity].max()) == pytest.approx(bound, rel=1e-3)


@pytest.mark.parametrize("fault", ["pore volumes", "wells", "no steady state"])
def test_a_badly_wrong_coarse_model_still_leads_to_the_full_optimum(small_study, small_optimum, monkeypatch, fault):
    upscale = reservoir.upscale

    def spoilt(*arguments):
        data, schedule = upscale(*arguments)
        if fault == "pore volumes":
            factors = np.exp(np.random.default_rng(0).normal(-1.5, 1.5, len(data.grid.active)))
            return replace(data, rock=data.rock._replace(porosity=data.rock.porosity * factors)), schedule
        if fault == "wells":
            wells = data.completions._replace(cell=np.roll(data.completions.cell, 1, axis=0))
            return replace(data, completions=wells._replace(factor=10 * wells.factor)), schedule
        raise ConvergenceError("the coarse model cannot be run")

    monkeypatch.setattr(_coarse.reservoir, "upscale", spoilt)
    assert_same_optimum(resopt.optimize(coarsely(small_study)), small_optimum)


def test_a_model_that_misleads_is_refined_before_it_is_given_up(small_study, small_optimum, monkeypatch, caplog):
    sizes, begin = [], coarse_search.CoarseSearch.begin

    def fails_if_coarsest(self, *arguments):
        sizes.append(self._coarsening.blocks)
        if len(sizes) == 1:
            raise model_management._MisleadsError
        begin(self, *arguments)

    monkeypatch.setattr(coarse_search.CoarseSearch, "begin", fails_if_coarsest)
    with caplog.at_level(logging.DEBUG, "resopt"):
        result = resopt.optimize(coarsely(small_study, coarse_cells=BLOCKS // 3))
    assert sizes == [BLOCKS // 3, BLOCKS]
    assert caplog.text.count("gives up") == 1
    assert_same_optimum(result, small_optimum)


def test_an_impossible_limit_is_reported_from_the_full_model(small_study):
    result = resopt.optimize(coarsely(with_limits(small_study, {"quantity": "oil_rate", "on": "P2", "min": 150})))
    assert result.attrs["status"] == "infeasible"
    assert result.attrs["max_violation"] > 0.1
    assert result.attrs["message"].startswith('well "P2": oil production rate is')
    assert result.attrs["simulations"] < 25


def test_stopping_and_resuming_never_loses_the_best_feasible_plan(small_study, optimum, tmp_path):
    path, reached = tmp_path / "checkpoint.npz", []
    for resume in (False, True, True):
        result = resopt.optimize(coarsely(small_study, max_iterations=2), checkpoint=path, resume=resume)
        is_feasible = result["iteration_violation"] <= 5e-4
        if is_feasible.any():
            assert result.attrs["status"] in ("feasible", "optimal")
            best = float(result["iteration_objective"].where(is_feasible).max())
            assert result.attrs["objective"] >= best * (1 - 1e-3)
            reached.append(best)
    assert len(reached) >= 2
    assert reached == sorted(reached)
    assert_same_optimum(resopt.optimize(coarsely(small_study), checkpoint=path, resume=True), optimum)


def test_a_restart_from_the_optimum_stops_at_once(small_study, optimum):
    again = resopt.optimize(coarsely(small_study), start=optimum)
    assert_same_optimum(again, optimum)
    assert again.attrs["iterations"] <= 3
    assert float(again["iteration_violation"].max()) <= 1e-3


def test_the_log_names_the_model_and_the_figures(small_study, monkeypatch, capsys):
    monkeypatch.setattr("resopt.core.progress._SECONDS_BETWEEN_LINES", 1e-3)
    resopt.optimize(coarsely(small_study, max_iterations=2), progress=True)
    log = capsys.readouterr().err
    assert "compiling" in log
    assert "on a coarse model of" in log
    assert "simulating the full model" in log
    assert "iteration 1: objective" in log
    assert "violation" in log
    assert log.rstrip().endswith(" s]")


@pytest.mark.parametrize("measure", ["mean", "worst"])
def test_an_ensemble_has_a_coarse_model_for_each_realisation(measure):
    study = resopt.load_study(ENSEMBLE / "study.toml")
    table = {key: study.settings["ensemble"][key] for key in ("includes", "weights")}
    study = study.replace(ensemble=table | {"measure": measure})
    result, expected = resopt.optimize(coarsely(study)), resopt.optimize(study)
    assert_same_optimum(result, expected)
    assert result.attrs["simulations"] < expected.attrs["simulations"] / 2


def test_the_size_of_the_grid_decides_unless_the_user_does(small_study):
    problem = unwrap(small_study).problem
    grid = replace(problem.reservoir.grid, active=np.ones(20_000, bool))
    large = replace(problem, reservoir=replace(problem.reservoir, grid=grid))
    assert coarsening.pays(large, Options())
    assert not coarsening.pays(large, Options(coarse_model=False))
    assert not coarsening.pays(problem, Options())
    assert coarsening.pays(problem, Options(coarse_model=True))
