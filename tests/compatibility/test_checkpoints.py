"""The stored checkpoints of every format are read, and are recognised as those of their studies."""

import shutil

import numpy as np
import pytest
from helpers.support import ENSEMBLE, SAMPLES

import resopt
from resopt.api.wrapper import unwrap
from resopt.longterm import CheckpointFile, compute_fingerprint

FORMATS = pytest.mark.parametrize("folder", [SAMPLES, ENSEMBLE], ids=["format-1", "format-2"])


def open_checkpoint(folder, solver):
    study = unwrap(resopt.load_study(folder / "study.toml"))
    return CheckpointFile(folder / "checkpoint.npz", compute_fingerprint(study, solver))


@FORMATS
@pytest.mark.parametrize("solver", ["auto", "rsqp", "ipopt"])
def test_a_stored_checkpoint_has_the_fingerprint_of_its_study(folder, solver):
    checkpoint = open_checkpoint(folder, solver).read()
    with np.load(folder / "checkpoint.npz") as stored:
        np.testing.assert_array_equal(checkpoint.plan, stored["plan"])
        np.testing.assert_array_equal(checkpoint.history, stored["history"])


@FORMATS
def test_the_greedy_solver_refuses_the_checkpoint_of_another_solver(folder):
    with pytest.raises(resopt.InputError, match="different study"):
        open_checkpoint(folder, "greedy").read()


def test_the_stored_checkpoint_of_a_multi_start_resumes_every_start(small_study, tmp_path):
    folder = SAMPLES.parent / "multi-start"
    stored = resopt.load_result(folder)
    study = small_study.replace(solver={"starts": 3, "max_iterations": 1, "coarse_periods": []})
    result = resopt.optimize(study, checkpoint=shutil.copy(folder / "checkpoint.npz", tmp_path), resume=True)
    assert stored["start_iterations"].values.tolist() == [2, 2, 2]
    assert result["start_iterations"].values.tolist() == [3, 3, 3]
    np.testing.assert_array_equal(result["start_initial_objective"], stored["start_initial_objective"])


def test_a_checkpoint_that_has_lost_a_digest_is_refused_with_an_input_error(tmp_path):
    with np.load(ENSEMBLE / "checkpoint.npz") as stored:
        np.savez(tmp_path / "checkpoint.npz", **{name: stored[name] for name in stored if name != "details"})
    study = unwrap(resopt.load_study(ENSEMBLE / "study.toml"))
    with pytest.raises(resopt.InputError, match="is not a checkpoint"):
        CheckpointFile(tmp_path / "checkpoint.npz", compute_fingerprint(study, "auto")).read()
