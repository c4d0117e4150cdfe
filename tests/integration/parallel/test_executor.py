"""Threads and devices give the answer of one run after another, and the programs lower to a GPU."""

import json
import os
import subprocess
import sys
from collections import namedtuple

import jax
import numpy as np
import pytest
from helpers.smooth_ensemble import serial_value_and_gradient, value_and_gradient
from helpers.support import ROOT

import reservoir
import resopt
from reservoir import BatchLayout
from reservoir.simulation import batching
from reservoir.solver import compilation
from resopt.parallel import Executor


def test_threads_agree_with_one_after_another():
    assert value_and_gradient(Executor(BatchLayout(3))) == serial_value_and_gradient()


def test_runs_in_lockstep_share_one_call_and_may_end_apart():
    traced = []
    model = namedtuple("Model", "active")(np.ones(3, bool))

    @compilation.jit_program
    def double(_model, x):
        traced.append(x.shape)
        return 2 * x

    def run(times):
        x = np.ones(3)
        for _ in range(times):
            x = double(model, x)
        return x[0]

    assert list(reservoir.run_batched(run, [1, 5, 0, 2, 3], BatchLayout(3, (jax.devices()[0],)))) == [2, 32, 1, 4, 8]
    assert traced == [(3,)]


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


@pytest.mark.slow
def test_the_forward_run_and_the_gradients_lower_to_cuda(small_study):
    def npv(permeability):
        return resopt.evaluate(small_study, permeability=permeability)["npv"]

    rock, calls = small_study.model.permeability, {}
    programs = [(npv, (rock,)), (jax.grad(npv), (rock,)), (jax.vmap(jax.grad(npv)), (np.stack([rock] * 4),))]

    def record(call):
        calls[call.function.__name__] = call
        return call.run()

    # And what an ensemble runs on a GPU.
    with compilation.intercept_calls(record):
        resopt.optimize(small_study.replace(solver={"max_iterations": 1}))
    assert calls.keys() >= {"advance", "propagate_adjoint", "propagate_tangents"}
    for function, arguments, static in calls.values():
        stacked = jax.tree.map(lambda leaf: np.stack([leaf] * 4), arguments)
        leaves, tree = jax.tree.flatten(stacked)
        batched = batching.batch_program(function, static, BatchLayout(4, (jax.devices()[0],)))
        programs.append((lambda *x, f=batched, tree=tree: jax.tree.leaves(f(*jax.tree.unflatten(tree, x))), leaves))
    for function, arguments in programs:
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
        text = exported.mlir_module()
        assert exported.platforms == ("cuda",)
        assert "stablehlo.multiply" in text
        assert "lapack" not in text
        assert "callback" not in text
