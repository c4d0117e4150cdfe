"""Optimisation from many starting plans."""

import csv

import numpy as np
import pytest
from helpers.support import ENSEMBLE

import resopt
from reservoir import ConvergenceError
from resopt.api.wrapper import unwrap
from resopt.longterm import multi_start, search

SHORT = {"starts": 3, "max_iterations": 2, "coarse_periods": []}


def two_peaks(outcome):
    """A function of the mean injection rate, with a maximum of 1 near 150 m3/d and one of 2 near 30."""
    rate = outcome["injection_rate"].sum(-1).mean()
    return 1 / (1 + ((rate - 150) / 40) ** 2) + 2 / (1 + ((rate - 30) / 25) ** 2)


@pytest.fixture(scope="module")
def best_of_four(small_study):
    study = small_study.replace(limits=None, network=None, economics=None, objective=two_peaks)
    return resopt.optimize(study.replace(solver={"starts": 4}))


def test_the_drawn_plans_are_spread_over_the_ranges_and_stay_the_same_when_more_are_drawn(small_study):
    problem = unwrap(small_study).problem
    plans = np.array(multi_start.draw_starting_plans(problem, 15))
    shares = (plans - problem.get_control_field("lower")) / np.ptp(
        [problem.get_control_field(side) for side in ("lower", "upper")], 0
    )
    assert not np.diff(plans, axis=1).any()
    for by_start in shares[:, 0].T:
        assert np.histogram(by_start, 3, (0, 1))[0].min() >= 4
    np.testing.assert_array_equal(multi_start.draw_starting_plans(problem, 4), plans[:4])


def test_many_starts_find_the_optimum_that_the_studys_own_start_misses(best_of_four):
    rates = np.linspace(10, 300, 100_000)
    values = 1 / (1 + ((rates - 150) / 40) ** 2) + 2 / (1 + ((rates - 30) / 25) ** 2)
    local, best = values[rates > 100].max(), values.max()
    assert best_of_four.status == "optimal"
    assert best_of_four.objective == pytest.approx(best, rel=1e-3)
    assert best_of_four["start_final_objective"].sel(start=1).item() == pytest.approx(local, rel=1e-3)
    assert best_of_four.attrs["objective_spread"] == pytest.approx(best - local, rel=1e-2)
    winner = best_of_four.sel(start=best_of_four.attrs["best_start"])
    assert winner["start_distance"] == 0 < best_of_four["start_distance"].sel(start=1)
    assert winner["start_iterations"] == best_of_four.iterations
    assert winner["start_initial_objective"] == best_of_four["iteration_objective"][0]


def test_the_files_and_the_report_show_every_start(best_of_four, tmp_path):
    resopt.save_result(best_of_four, tmp_path)
    with (tmp_path / "starts.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["start"] for row in rows] == ["1", "2", "3", "4"]
    np.testing.assert_allclose([float(row["final_objective"]) for row in rows], best_of_four["start_final_objective"])
    assert "of 4 is the best; 4 ended feasible" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert resopt.load_result(tmp_path)["start_status"].values.tolist() == best_of_four["start_status"].values.tolist()


def test_every_start_resumes_from_the_checkpoint_and_more_can_be_added(small_study, tmp_path):
    checkpoint = tmp_path / "checkpoint.npz"
    first = resopt.optimize(small_study.replace(solver=SHORT), checkpoint=checkpoint)
    second = resopt.optimize(small_study.replace(solver=SHORT | {"starts": 4}), checkpoint=checkpoint, resume=True)
    assert second["start_iterations"].values.tolist() == [4, 4, 4, 2]
    np.testing.assert_array_equal(second["start_initial_objective"][:3], first["start_initial_objective"])
    alone = resopt.optimize(small_study.replace(solver=SHORT | {"starts": 1}), checkpoint=checkpoint, resume=True)
    assert alone["iteration_objective"][:5].values.tolist() == second["iteration_objective"].values.tolist()


def test_a_start_that_fails_is_reported_and_does_not_stop_the_others(small_study, monkeypatch):
    solve = search.SOLVERS["auto"]

    def fail_from_own_plan(problem, *arguments):
        if np.array_equal(problem.start, unwrap(small_study).problem.start):
            raise ConvergenceError("it broke")
        return solve(problem, *arguments)

    monkeypatch.setitem(search.SOLVERS, "auto", fail_from_own_plan)
    result = resopt.optimize(small_study.replace(solver=SHORT))
    assert result["start_status"].values[0] == "failed" != result.status
    assert "nan" not in resopt.report.render_recommendation(result)

    monkeypatch.setattr(multi_start, "draw_starting_plans", lambda problem, count: [problem.start] * count)
    result = resopt.optimize(small_study.replace(solver=SHORT))
    assert result.status == "failed"
    assert "it broke" in result.message


def test_the_time_limit_is_for_all_starts_together(small_study):
    result = resopt.optimize(small_study.replace(solver={"starts": 3, "max_seconds": 1e-6}))
    assert result["start_status"].values[1:].tolist() == ["not run"] * 2
    assert result.attrs["best_start"] == 1


def test_ctrl_c_gives_the_best_plan_of_any_start(small_study, monkeypatch):
    solve = search.SOLVERS["auto"]

    def interrupt_drawn_plans(problem, *arguments):
        result = solve(problem, *arguments)
        if not np.array_equal(problem.start, unwrap(small_study).problem.start):
            raise KeyboardInterrupt
        return result

    monkeypatch.setitem(search.SOLVERS, "auto", interrupt_drawn_plans)
    with pytest.raises(KeyboardInterrupt) as caught:
        resopt.optimize(small_study.replace(solver=SHORT | {"starts": 2}))
    result = caught.value.result
    assert result["start_status"].values[1] == "interrupted"
    assert result.objective == pytest.approx(
        result["start_final_objective"].sel(start=result.best_start).item(), rel=1e-4
    )


def test_the_greedy_solver_refuses_several_starts(small_study):
    with pytest.raises(resopt.InputError, match="cannot take several starts"):
        resopt.optimize(small_study.replace(solver={"name": "greedy", "starts": 2}))


@pytest.mark.slow
def test_an_ensemble_and_a_sweep_take_several_starts(tmp_path):
    study = resopt.load_study(ENSEMBLE / "study.toml").replace(solver=SHORT, sweep={"solver.starts": [1, 2]})
    result = resopt.optimize(study)
    alone, best = result["objective"].values
    assert result["start_final_objective"].sel(case=2, start=1).item() == pytest.approx(alone, rel=1e-9)
    assert best == pytest.approx(result["start_final_objective"].sel(case=2, start=int(result["best_start"][1])).item())
    resopt.save_result(result, tmp_path)
    assert [path.parent.name for path in tmp_path.glob("cases/*/starts.csv")] == ["2"]


@pytest.mark.slow
def test_two_workers_find_what_threads_find(small_study):
    study = small_study.replace(solver=SHORT)
    local, distributed = (resopt.optimize(study, workers=workers) for workers in (None, 2))
    np.testing.assert_allclose(distributed["controls"], local["controls"], rtol=1e-9)
    np.testing.assert_allclose(distributed["start_final_objective"], local["start_final_objective"], rtol=1e-9)
