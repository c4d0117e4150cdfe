"""A command that is killed or terminated resumes from its checkpoint."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers.smooth_ensemble import FREE
from helpers.support import ENSEMBLE

import resopt


@pytest.mark.slow
def test_a_search_that_is_killed_or_told_to_end_resumes_to_the_same_optimum(tmp_path):
    (study := tmp_path / "study.toml").write_text(FREE)
    out, deck = tmp_path / "out", ENSEMBLE / "SMALL.DATA"
    command = [sys.executable, "-m", "resopt", "optimize", study, "--deck", deck, "--out", out]

    def history():
        if not (out / "checkpoint.npz").exists():
            return []
        with np.load(out / "checkpoint.npz") as stored:
            return stored["history"][:, 0].tolist()

    def run_until(iterations, number, *more):
        with subprocess.Popen([*command, *more], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while len(history()) <= iterations and process.poll() is None:
                time.sleep(0.002)
            process.send_signal(number)
        return process.returncode

    assert run_until(2, signal.SIGKILL) == -signal.SIGKILL
    before = history()
    assert run_until(len(before), signal.SIGTERM, "--resume") == 130
    assert "interrupted" in json.loads((out / "result.json").read_text())["message"]
    assert (out / "SCHEDULE.INC").exists()
    loaded = resopt.load_study(study, deck=deck)
    whole, resumed = resopt.optimize(loaded), resopt.optimize(loaded, checkpoint=out / "checkpoint.npz", resume=True)
    assert history()[: len(before)] == before
    assert resumed.attrs["status"] == "optimal"
    # The solver's tolerance is a share of the start's objective, which is far from the optimum's here.
    assert resumed.attrs["objective"] == pytest.approx(whole.attrs["objective"], abs=1e-4 * abs(before[0]))
    # No iteration was made twice: the one after each break is already the next.
    np.testing.assert_allclose(history()[: len(before) + 2], whole["iteration_objective"][: len(before) + 2], rtol=1e-3)
