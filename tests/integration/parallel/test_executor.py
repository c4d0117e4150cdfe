"""Threads and devices give the answer of one run after another."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers.smooth_ensemble import serial_value_and_gradient, value_and_gradient
from helpers.support import ROOT

from reservoir import BatchLayout
from resopt.parallel import Executor


def test_threads_agree_with_one_after_another():
    assert value_and_gradient(Executor(BatchLayout(3))) == serial_value_and_gradient()


def print_figures_on_two_devices():
    """Run in a process of its own, since the number of devices is fixed when JAX starts."""
    assert len(jax.devices()) == 2
    print(json.dumps(value_and_gradient(Executor(BatchLayout(2, tuple(jax.devices()))))))


@pytest.mark.slow
def test_two_devices_with_two_mapped_runs_each_agree():
    code = f"import runpy; runpy.run_path({__file__!r})['print_figures_on_two_devices']()"
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'tests'}"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-2000:]
    np.testing.assert_allclose(json.loads(done.stdout), serial_value_and_gradient(), rtol=1e-5)
