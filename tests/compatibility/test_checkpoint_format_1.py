"""The stored checkpoint of format 1 resumes its own study, and no other."""

import shutil

import numpy as np
import pytest
from helpers.support import SAMPLES, small_model

import resopt


def test_the_format_1_checkpoint_resumes(small_study, small_optimum, tmp_path):
    path = shutil.copy(SAMPLES / "checkpoint.npz", tmp_path)
    with np.load(path) as stored:
        history = stored["history"]
    result = resopt.optimize(small_study, checkpoint=path, resume=True)
    assert result["iteration_objective"][: len(history)].values.tolist() == history[:, 0].tolist()
    assert result.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=1e-3)


def test_a_checkpoint_of_another_study_is_refused(small_study, tmp_path):
    path = shutil.copy(SAMPLES / "checkpoint.npz", tmp_path)
    for other in (small_study.replace(limits=[]), small_study.replace(model=small_model(tmp_path, "12*120", "12*130"))):
        with pytest.raises(resopt.InputError, match="different study"):
            resopt.optimize(other, checkpoint=path, resume=True)
    with pytest.raises(resopt.InputError, match="not a checkpoint"):
        resopt.optimize(small_study, checkpoint=shutil.copy(SAMPLES / "study.toml", tmp_path), resume=True)
