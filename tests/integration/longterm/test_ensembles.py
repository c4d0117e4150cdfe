"""One plan for several realisations, against separate simulations, finite differences and a grid search."""

import csv
import itertools
import shutil

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers.support import ENSEMBLE, central_difference, edited, robust_problem, small_model

import resopt
from reservoir import ConvergenceError, Layout, Numerics
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting
from resopt.longterm.formulation import robust as _robust
from resopt.parallel import Pool

MEASURES = {
    "mean": lambda npv: np.average(npv, weights=[1, 2, 1]),
    "mean_less_deviation": lambda npv: npv[[0, 1, 1, 2]].mean() - npv[[0, 1, 1, 2]].std(),
    "cvar": lambda npv: np.sort(npv[[0, 1, 1, 2]])[:2].mean(),
    "worst": np.min,
}


@pytest.fixture(scope="module")
def sample():
    return resopt.load_study(ENSEMBLE / "study.toml")


@pytest.fixture(scope="module")
def optimum(sample):
    return resopt.optimize(sample)


def measured(study, measure, **more):
    table = {key: study.settings["ensemble"][key] for key in ("includes", "weights")} | {"measure": measure}
    return study.replace(ensemble=table | ({"tail": 0.5} if measure == "cvar" else {}), **more)


def alone(study):
    return [unwrap(study).single_model().replace(model=model) for model in unwrap(study).ensemble.models]


def test_each_realisation_is_its_own_deck_and_holds_the_limits(sample, optimum, tmp_path):
    assert optimum.attrs["status"] == "optimal"
    assert optimum["realisation"].values.tolist() == ["low", "mid", "high"]
    resopt.save_result(optimum, tmp_path / "out")
    shutil.copytree(ENSEMBLE, tmp_path / "copy")
    npv = {}
    for name in ("low", "mid", "high"):
        shutil.copytree(ENSEMBLE / name, tmp_path / "copy" / "include", dirs_exist_ok=True)
        deck, tables = tmp_path / "copy" / "SMALL.DATA", unwrap(sample).single_model().settings
        start = resopt.simulate(resopt.Study(resopt.read_deck(deck), **tables))
        model = resopt.read_deck(deck, schedule=tmp_path / "out" / "SCHEDULE.INC")
        replay, own = resopt.simulate(resopt.Study(model, **tables | {"controls": []})), optimum.sel(realisation=name)
        assert replay.attrs["status"] == "feasible" or name == "mid"
        np.testing.assert_allclose(own["pump_frequency"], replay["pump_frequency"], rtol=1e-6)
        assert float(own["realisation_start_npv"]) == pytest.approx(start.attrs["objective"], rel=1e-9)
        npv[name] = replay.attrs["objective"]
    low, high = sorted([npv["low"], npv["high"]])
    assert optimum.attrs["objective"] == pytest.approx((2 * low + high) / 3, rel=1e-7)
    assert optimum.attrs["held_out_objective"] == pytest.approx(npv["mid"], rel=1e-7)
    summary, table = (
        list(csv.DictReader((tmp_path / "out" / name).read_text().splitlines()))
        for name in ("summary.csv", "realisations.csv")
    )
    assert float(summary[-1]["FOPT"]) == pytest.approx(float(optimum["field_oil_total"][[0, 2], -1].mean()))
    assert [(row["role"], float(row["weight"])) for row in table] == [
        ("optimised", 0.5),
        ("held out", 1),
        ("optimised", 0.5),
    ]
    xr.testing.assert_identical(resopt.load_result(tmp_path / "out"), optimum)


@pytest.mark.parametrize("measure", MEASURES)
def test_the_gradient_matches_finite_differences(sample, measure):
    numerics = Numerics(tolerance=1e-9, linear_tolerance=1e-3, sensitivity_tolerance=1e-7)
    robust, random = robust_problem(measured(sample, measure), Pool(Layout(2)), numerics), np.random.default_rng(0)
    point = robust.evaluate(robust.variables(robust.problem.start))
    direction, weights = random.normal(size=len(point.variables)), 1e4 * random.uniform(size=len(point.rows))

    def both(variables):
        moved = robust.evaluate(variables)
        return [moved.objective + weights @ moved.rows, *moved.rows]

    expected = central_difference(both, point.variables, direction, 1e-7)
    assert point.objective == pytest.approx(MEASURES[measure](point.values), rel=1e-4)
    assert robust.gradient(point, 1.0, weights) @ direction == pytest.approx(expected[0], rel=1e-4)
    jacobian = robust.jacobian(point, point.rows, exact=True)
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
    single = [Shooting(unwrap(each).problem, 1, Numerics(tolerance=1e-4)) for each in alone(study)]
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
def test_copies_of_one_model_give_its_own_optimum_and_worth(small_study, small_optimum, solver):
    result = resopt.optimize(small_study.replace(realisations=[small_study.model, {}]), solver=solver)
    assert result.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=3e-4)
    worth = [float((each["limit_worth"] * each["limit_bound"]).max()) for each in (result, small_optimum)]
    assert worth[0] == pytest.approx(worth[1], rel=0.15)


@pytest.mark.slow
def test_each_realisation_has_its_own_history(sample):
    study = sample.replace(time={"start": 240})
    result = resopt.simulate(study)
    np.testing.assert_allclose(
        result["realisation_npv"], [resopt.simulate(each).attrs["objective"] for each in alone(study)]
    )
    assert np.ptp(result["history_field_oil_total"].values[:, -1]) > 0
    robust = robust_problem(study, Pool(Layout(2)))
    point = robust.evaluate(robust.variables(unwrap(study).problem.start))
    np.testing.assert_allclose(point.values, result["realisation_npv"][[0, 2]], rtol=1e-3)


def test_a_limit_that_one_realisation_cannot_meet_names_it(small_study):
    tight = {"permeability": small_study.model.permeability / 50}
    result = resopt.simulate(small_study.replace(realisations={"open": {}, "=tight<b>": tight}))
    assert result.attrs["status"] == "infeasible"
    assert result.attrs["message"].startswith('realisation "=tight<b>", ')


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
    gradient = _robust._gradient
    calls = itertools.count()
    study = small_study.replace(realisations={"a": {}, "b": other}, ensemble={"on_failure": "drop"})

    def unreliable(realisation, job):
        if realisation.study.model is unwrap(study).ensemble.models[1] and next(calls) > 3:
            raise ConvergenceError("as planned")
        return gradient(realisation, job)

    monkeypatch.setattr(_robust, "_gradient", unreliable)
    result = resopt.optimize(study)
    assert '"b" is dropped' in result.attrs["warnings"]
    assert result.attrs["status"] == "optimal"
    assert result.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=3e-4)


def test_realisations_share_what_they_do_not_change(sample):
    first, second = (unwrap(model).reservoir for model in unwrap(sample).ensemble.models[:2])
    assert first.grid.geometry is second.grid.geometry
    assert first.rock.porosity is second.rock.porosity
    assert unwrap(sample.replace(title="other")).ensemble.models == unwrap(sample).ensemble.models


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"PERM.INC" =', '"PREM.INC" =', "is not in"),
        ('"low/PERM.INC", ', '"lo/PERM.INC", ', 'no file matches "lo/PERM.INC"'),
        ('"low/PERM.INC", ', '"mid/PERM.INC", ', "is given twice"),
        ('"low/PERM.INC", ', '"*/PERM.INC", ', "empty has no PERM.INC"),
        (
            '"high/PERM.INC"]',
            '"high/PERM.INC"], "PORO.INC" = ["low/*", "mid/*", "high/*"]',
            'includes no file "PORO.INC"',
        ),
        ('"high/PERM.INC"]', '"high/PERM.INC"], "PORO.INC" = "low/*"', "not numbered alike"),
        ('"high/PERM.INC"]', '"study.toml"]', 'realisation "study"'),
        ("low = 1", "lo = 1", 'did you mean "low"'),
        ("low = 1, ", "", "weights has 2 values"),
        ("low = 1", "low = 0", "above zero"),
        ('held_out = "mid"', 'held_out = "*"', "leaves no realisation"),
        ('"75 %"', "75", "tail is 75"),
        ('"cvar"', '"worst"', 'tail goes with measure = "cvar"'),
    ],
)
def test_a_wrong_ensemble_table_is_refused(tmp_path, old, new, message):
    shutil.copytree(ENSEMBLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "empty").mkdir()
    (tmp_path / "study.toml").write_text(edited((ENSEMBLE / "study.toml").read_text(), old, new))
    with pytest.raises(resopt.InputError, match=message):
        resopt.load_study(tmp_path / "study.toml")


def test_wrong_realisations_from_python_are_refused(small_study, sample, tmp_path):
    rock = small_study.model.permeability
    for each, message in [
        ({"permeability": rock[0]}, "give the shape"),
        ({"permeability": rock * np.nan}, r"nan in cell \(1, 1, 1\)"),
        ({"porosity": 100 * small_study.model.porosity}, "at most 1"),
        ({"permeabilty": rock}, 'did you mean "permeability"'),
        (rock, "give a Model"),
        (small_model(tmp_path, "P2", "P3"), "differs from the first model in its wells"),
        (small_model(tmp_path, "12*60", "6*120"), "other steps"),
    ]:
        with pytest.raises(resopt.InputError, match=f'realisation "2".*{message}'):
            small_study.replace(realisations=[{}, each], time={})
    with pytest.raises(resopt.InputError, match="takes one model"):
        resopt.evaluate(sample)
    for solver in ("greedy", "ipopt"):
        with pytest.raises(resopt.InputError, match='use "auto"'):
            resopt.optimize(sample, solver=solver)


def test_the_stored_ensemble_opens_and_resumes(sample, optimum, tmp_path):
    stored = resopt.load_result(ENSEMBLE / "result.nc")
    assert {name: optimum[name].dims for name in stored.variables} == {
        name: stored[name].dims for name in stored.variables
    }
    resopt.save_result(stored, tmp_path)
    path = shutil.copy(ENSEMBLE / "checkpoint.npz", tmp_path)
    result = resopt.optimize(sample, checkpoint=path, resume=True)
    assert result.attrs["objective"] == pytest.approx(stored.attrs["objective"], rel=1e-3)
    table = sample.settings["ensemble"]
    files = {"PERM.INC": table["includes"]["PERM.INC"][::-1]}
    for change in ({"tail": 0.6}, {"includes": files}, {"weights": [1, 1, 2]}):
        with pytest.raises(resopt.InputError, match="different study"):
            resopt.optimize(sample.replace(ensemble=table | change), checkpoint=path, resume=True)
