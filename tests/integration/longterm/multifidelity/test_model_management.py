"""The search on a coarse model, against the plain SQP on the full model."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from helpers.solver_studies import COARSE_BLOCKS, MANY_STEPS, with_limits
from helpers.support import ENSEMBLE

import reservoir
import resopt
from reservoir import ConvergenceError
from resopt.longterm.multifidelity.coarse_search import CoarseSearch
from resopt.longterm.multifidelity.trust_region_search import MisleadingModelError
from resopt.problem import SolverMonitor

pytestmark = pytest.mark.slow


def on_coarse_model(study, **solver):
    return study.replace(solver={"coarse_cells": COARSE_BLOCKS, "coarse_periods": [], "tolerance": 1e-5} | solver)


def assert_same_optimum(result, expected):
    assert result.attrs["status"] == "optimal", result.attrs["message"]
    assert result.attrs["objective"] == pytest.approx(expected.attrs["objective"], rel=1e-3)


@pytest.fixture(scope="module")
def optimum(small_study):
    return resopt.optimize(on_coarse_model(small_study))


@pytest.mark.parametrize("solver", ["auto", "rsqp"])
def test_merged_steps_lead_to_the_optimum_on_the_report_steps(small_study, solver):
    study = small_study.replace(time=MANY_STEPS)
    assert_same_optimum(resopt.optimize(on_coarse_model(study), solver=solver), resopt.optimize(study))


def test_the_reported_simulation_has_no_cut_that_the_search_had_not(small_study, monkeypatch):
    kept = SolverMonitor.first_guesses

    def misleading(monitor, plan):
        guesses = reservoir.ReservoirState(*(np.array(values) for values in kept(monitor, plan)))
        guesses.pressure[5] += 1e12
        return guesses

    monkeypatch.setattr(SolverMonitor, kept.__name__, misleading)
    result = resopt.optimize(on_coarse_model(small_study, max_iterations=1))
    assert result.attrs["cut_steps"] == 0
    assert np.abs(result["iteration_objective"] / result.attrs["objective"] - 1).min() < 1e-4


def test_the_search_finds_the_optimum_and_its_shadow_prices_in_fewer_simulations(small_study, optimum, small_optimum):
    assert_same_optimum(optimum, small_optimum)
    assert optimum.attrs["simulations"] < small_optimum.attrs["simulations"] / 2
    limits = list(small_study.settings["limits"])
    limits[1] = limits[1] | {"max": 224}
    gain = resopt.optimize(small_study.replace(limits=limits)).attrs["objective"] - small_optimum.attrs["objective"]
    shadow_price = optimum["limit_worth"].where(optimum["limit_bound"] == 220, drop=True).item()
    # The limit has risen by 4 m3/d, over which the shadow price is not quite constant.
    assert shadow_price == pytest.approx(gain / 4, rel=0.15)


def test_multiple_shooting_on_the_coarse_model_ends_at_the_same_optimum(small_study, small_optimum):
    assert_same_optimum(resopt.optimize(on_coarse_model(small_study), solver="rsqp"), small_optimum)


@pytest.mark.parametrize("quantity", ["field_power", "field_water_total", "cell_pressure"])
def test_a_limit_of_any_kind_binds_in_the_full_model(small_study, small_optimum, quantity):
    bound = 0.96 * float(small_optimum[quantity].max())
    study = with_limits(small_study, {"quantity": quantity, "max": bound})
    result = resopt.optimize(on_coarse_model(study))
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

    monkeypatch.setattr(reservoir, upscale.__name__, spoilt)
    assert_same_optimum(resopt.optimize(on_coarse_model(small_study)), small_optimum)


def test_a_model_that_misleads_is_refined_before_it_is_given_up(small_study, small_optimum, monkeypatch, caplog):
    sizes, initialise = [], CoarseSearch.initialise

    def fails_if_coarsest(self, *arguments):
        sizes.append(self.coarsening.blocks)
        if len(sizes) == 1:
            raise MisleadingModelError
        initialise(self, *arguments)

    monkeypatch.setattr(CoarseSearch, "initialise", fails_if_coarsest)
    with caplog.at_level(logging.DEBUG, "resopt"):
        result = resopt.optimize(on_coarse_model(small_study, coarse_cells=COARSE_BLOCKS // 3))
    assert sizes == [COARSE_BLOCKS // 3, COARSE_BLOCKS]
    assert caplog.text.count("gives up") == 1
    assert_same_optimum(result, small_optimum)


def test_an_impossible_limit_is_reported_from_the_full_model(small_study):
    result = resopt.optimize(
        on_coarse_model(with_limits(small_study, {"quantity": "oil_rate", "on": "P2", "min": 150}))
    )
    assert result.attrs["status"] == "infeasible"
    assert result.attrs["max_violation"] > 0.1
    assert result.attrs["message"].startswith('well "P2": oil production rate is')
    assert result.attrs["simulations"] < 25


def test_stopping_and_resuming_never_loses_the_best_feasible_plan(small_study, optimum, tmp_path):
    path, reached = tmp_path / "checkpoint.npz", []
    for resume in (False, True, True):
        result = resopt.optimize(on_coarse_model(small_study, max_iterations=2), checkpoint=path, resume=resume)
        is_feasible = result["iteration_violation"] <= 5e-4
        if is_feasible.any():
            assert result.attrs["status"] in ("feasible", "optimal")
            best = float(result["iteration_objective"].where(is_feasible).max())
            assert result.attrs["objective"] >= best * (1 - 1e-3)
            reached.append(best)
    assert len(reached) >= 2
    assert reached == sorted(reached)
    assert_same_optimum(resopt.optimize(on_coarse_model(small_study), checkpoint=path, resume=True), optimum)


def test_a_restart_from_the_optimum_stops_at_once(small_study, optimum):
    again = resopt.optimize(on_coarse_model(small_study), start=optimum)
    assert_same_optimum(again, optimum)
    assert again.attrs["iterations"] <= 3
    assert float(again["iteration_violation"].max()) <= 1e-3


def test_the_log_names_the_model_and_the_figures(small_study, monkeypatch, capsys):
    monkeypatch.setattr("resopt.core.progress._SECONDS_BETWEEN_LINES", 1e-3)
    resopt.optimize(on_coarse_model(small_study, max_iterations=2), progress=True)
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
    result, expected = resopt.optimize(on_coarse_model(study)), resopt.optimize(study)
    assert_same_optimum(result, expected)
    assert result.attrs["simulations"] < expected.attrs["simulations"] / 2


def test_a_checkpoint_keeps_the_restart_state_under_its_stored_names(small_study, tmp_path):
    path = tmp_path / "checkpoint.npz"
    resopt.optimize(on_coarse_model(small_study, max_iterations=1), checkpoint=path)
    with np.load(path) as arrays:
        names = {name.removeprefix("memory_") for name in arrays if name.startswith("memory_")}
    of_the_sqp = {"scales", "pairs", "gains", "violations", "restarts"}
    assert names == of_the_sqp | {"trust_region", "trust_region_caution", "trust_region_pairs", "outer_strength"}
