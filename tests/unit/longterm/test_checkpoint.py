"""Writing and reading a checkpoint file, without any search."""

import numpy as np
import pytest

from resopt import InputError
from resopt.longterm import CheckpointFile
from resopt.longterm.fingerprints import Fingerprint
from resopt.problem import Checkpoint, Iteration, SolverResult

STUDY = Fingerprint("outline", "details")
PLAN = np.array([[1.0, 2.0]])
MULTIPLIERS = np.array([0.0, 3.0, 0.0])
CONVERGED = Checkpoint(
    1,
    PLAN,
    MULTIPLIERS,
    [Iteration(5.0, 0.25, 1, 2.0)],
    {"curvature": np.ones(2)},
    2 * PLAN,
    {"low": "no convergence"},
    SolverResult(3 * PLAN, True, "converged", MULTIPLIERS, 4 * PLAN),
    "auto 0.0001",
)


@pytest.fixture
def path(tmp_path):
    CheckpointFile(tmp_path / "checkpoint.npz", STUDY).write(CONVERGED)
    return tmp_path / "checkpoint.npz"


def test_a_checkpoint_is_read_as_it_was_written(path):
    np.testing.assert_equal(CheckpointFile(path, STUDY).read(), CONVERGED)


def test_the_arrays_have_the_names_of_the_stored_format(path):
    names = "format_version fingerprint details stage plan row_count rows multipliers history best dropped solver"
    names += " memory_curvature answer_plan answer_converged answer_reason answer_multipliers answer_slopes"
    with np.load(path) as stored:
        assert list(stored) == names.split()


@pytest.mark.parametrize("other", [Fingerprint("other", "details"), Fingerprint("outline", "other")])
def test_either_digest_tells_another_study(path, other):
    with pytest.raises(InputError, match="different study"):
        CheckpointFile(path, other).read()


def test_a_newer_format_asks_for_an_upgrade(path):
    np.savez(path, format_version=99)
    with pytest.raises(InputError, match="upgrade resopt"):
        CheckpointFile(path, STUDY).read()
