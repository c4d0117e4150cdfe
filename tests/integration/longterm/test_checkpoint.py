"""No work is lost: to Ctrl-C, to a full disk, or to a second run."""

import contextlib

import numpy as np
import pytest
from helpers.support import small_model

import resopt
from reservoir import Numerics
from resopt.core.file_lock import lock_exclusively
from resopt.problem import LongTermSolverOptions


def interrupted(study, monkeypatch, iteration, **arguments):
    def interrupt(text):
        if text.startswith(f"iteration {iteration}:"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr("resopt.api.run.display", lambda **_: contextlib.nullcontext(interrupt))
        resopt.optimize(study, **arguments)
    return caught.value.result


@pytest.mark.parametrize(
    ("solver", "iteration"),
    [
        ("auto", 14),
        ("rsqp", 14),
        ("ipopt", 14),
        pytest.param("greedy", 2, marks=pytest.mark.slow),
    ],
)
def test_ctrl_c_gives_the_best_plan_so_far_and_the_search_resumes(
    small_study, tmp_path, monkeypatch, solver, iteration
):
    arguments = {"solver": solver, "checkpoint": tmp_path / "checkpoint.npz"}
    early = interrupted(small_study, monkeypatch, iteration, **arguments)
    whole = resopt.optimize(small_study, solver=solver)
    assert early.attrs["iterations"] == iteration
    assert "interrupted" in early.attrs["message"]
    assert "schedule" in early
    if solver != "greedy":
        # Violations up to 5e-4, half the tolerance for results, count as feasible in a search.
        best = np.lexsort((-early["iteration_objective"], early["iteration_violation"].clip(5e-4)))[0]
        assert early.attrs["objective"] == pytest.approx(float(early["iteration_objective"][best]), rel=1e-3)
    resumed = resopt.optimize(small_study, resume=True, **arguments)
    assert resumed.attrs["objective"] == pytest.approx(whole.attrs["objective"], rel=3e-4)
    np.testing.assert_array_equal(resumed["iteration_objective"][: iteration + 1], early["iteration_objective"])


def test_the_sqp_resumes_with_what_it_had_learnt(small_study, tmp_path, monkeypatch):
    """Without limits there is no Jacobian to make anew, so the iterations are the same ones."""
    study = small_study.replace(limits=[], network=None, economics={"oil_price": 300, "water_cost": 400})
    # A resumed run starts the simulator's solvers from other guesses, which shows unless they converge tightly.
    monkeypatch.setattr(LongTermSolverOptions, "numerics", Numerics(tolerance=1e-7, sensitivity_tolerance=1e-7))
    exact, path = study.replace(solver={"max_iterations": 8}), tmp_path / "checkpoint.npz"
    interrupted(exact, monkeypatch, 4, checkpoint=path)
    whole, resumed = resopt.optimize(exact), resopt.optimize(exact, checkpoint=path, resume=True)
    np.testing.assert_allclose(resumed["iteration_objective"][:9], whole["iteration_objective"], rtol=1e-5)


def test_a_search_that_has_converged_is_not_made_again(small_study, tmp_path):
    resumed = resopt.optimize(small_study, checkpoint=tmp_path / "checkpoint.npz")
    again = resopt.optimize(small_study, checkpoint=tmp_path / "checkpoint.npz", resume=True)
    assert again.attrs["iterations"] == resumed.attrs["iterations"]
    assert again.attrs["status"] == "optimal"
    np.testing.assert_array_equal(again["limit_worth"], resumed["limit_worth"])


def test_a_second_run_keeps_the_first_ones_checkpoint(small_study, tmp_path):
    study, path = small_study.replace(solver={"max_iterations": 1}), tmp_path / "checkpoint.npz"
    resopt.optimize(study, checkpoint=path)
    first = path.read_bytes()
    with lock_exclusively(path), pytest.raises(resopt.InputError, match="another run is writing there"):
        resopt.optimize(study, checkpoint=path)
    resopt.optimize(study.replace(limits=[]), checkpoint=path)
    assert (tmp_path / "checkpoint-previous-1.npz").read_bytes() == first
    assert path.read_bytes() != first


def test_a_disk_that_fills_keeps_the_last_checkpoint_and_the_search(small_study, small_optimum, tmp_path, monkeypatch):
    savez, path = np.savez, tmp_path / "checkpoint.npz"

    def filling(file, **arrays):
        if len(arrays["history"]) > 3:
            file.write(b"PK")
            raise OSError(28, "No space left on device")
        savez(file, **arrays)

    monkeypatch.setattr(np, "savez", filling)
    with pytest.warns(UserWarning, match="No space left"):
        result = resopt.optimize(small_study, checkpoint=path)
    assert result.attrs["objective"] == small_optimum.attrs["objective"]
    with np.load(path) as stored:
        assert len(stored["history"]) == 3
    assert {file.name for file in tmp_path.iterdir() if file.suffix != ".lock"} == {path.name}


def test_other_geometry_or_completions_are_another_study(small_study, tmp_path):
    study, path = small_study.replace(solver={"max_iterations": 1}), tmp_path / "checkpoint.npz"
    resopt.optimize(study, checkpoint=path)
    for change in (("90*40", "90*41"), ("2* 0.2", "2* 0.3")):
        with pytest.raises(resopt.InputError, match="different study"):
            resopt.optimize(study.replace(model=small_model(tmp_path, *change)), checkpoint=path, resume=True)


def test_an_input_is_no_place_for_a_checkpoint(small_study, tmp_path):
    with pytest.raises(resopt.InputError, match="is an input"):
        resopt.optimize(small_study.replace(model=small_model(tmp_path)), checkpoint=tmp_path / "SMALL.DATA")
