"""Threads, devices and Dask workers give one answer, even if processes are killed."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import tomllib
from types import SimpleNamespace

import distributed
import jax
import numpy as np
import psutil
import pytest
from helpers.support import ENSEMBLE, ROOT, robust_problem

import reservoir
import resopt
from reservoir import Layout, Numerics
from reservoir.simulation import batching
from reservoir.solver import compilation
from resopt.api.wrapper import unwrap
from resopt.parallel import Pool, enable_cache, executor, open_pool

TIGHT = Numerics(tolerance=1e-7, linear_tolerance=1e-3, sensitivity_tolerance=1e-7)


FREE = """
[time]
periods = 4

[ensemble]
includes = { "PERM.INC" = ["low/PERM.INC", "mid/PERM.INC", "high/PERM.INC"] }

[economics]
oil_price = 300
water_cost = 400

[[controls]]
wells = "P*"
quantity = "liquid_rate"
min = 20
max = 120
bhp_limit = 30

[[controls]]
wells = "I1"
quantity = "injection_rate"
min = 150
max = 300
bhp_limit = "none"
"""


def free_study():
    """No well is near stopping, so the objective is smooth."""
    return resopt.Study(resopt.load_study(ENSEMBLE / "study.toml").model, **tomllib.loads(FREE))


def value_and_gradient(pool):
    robust = robust_problem(free_study(), pool, TIGHT)
    point = robust.evaluate(robust.variables(robust.problem.start))
    return [*point.values.tolist(), *robust.gradient(point, 1.0, 0 * point.rows).tolist()]


@pytest.fixture(scope="module")
def serial():
    return value_and_gradient(Pool(Layout(1)))


def test_threads_agree_with_one_after_another(serial):
    assert value_and_gradient(Pool(Layout(3))) == serial


def test_runs_in_lockstep_share_one_call_and_may_end_apart():
    traced = []

    @compilation.program
    def double(x):
        traced.append(x.shape)
        return 2 * x

    def run(times):
        x = np.ones(3)
        for _ in range(times):
            x = double(x)
        return x[0]

    assert list(reservoir.together(run, [1, 5, 0, 2, 3], Layout(3, (jax.devices()[0],)))) == [2, 32, 1, 4, 8]
    assert traced == [(3,)]


def test_chunks_fit_the_memory_and_leave_few_places_empty(monkeypatch):
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 8 * 2**30})
    monkeypatch.setattr(jax, "local_devices", lambda: [card, card])
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * 2**30))
    assert [executor.layout_for(cells, 100, 100, 1).runs for cells in (25_000, 200_000, 5_000_000)] == [25, 8, 1]


@pytest.mark.slow
def test_two_devices_with_two_mapped_runs_each_agree(serial):
    code = (
        "import json, runpy, jax\nfrom reservoir import Layout\n"
        f"test = runpy.run_path({__file__!r})\nassert len(jax.devices()) == 2\n"
        "print(json.dumps(test['value_and_gradient'](test['Pool'](Layout(2, tuple(jax.devices()))))))"
    )
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'tests'}"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-2000:]
    np.testing.assert_allclose(json.loads(done.stdout), serial, rtol=1e-5)


@pytest.mark.slow
def test_workers_listen_on_loopback_and_one_may_die(serial, small_study, monkeypatch, tmp_path):
    study = free_study()
    monkeypatch.setattr("resopt.parallel.compilation_cache.cache_for_workers", lambda: enable_cache)
    with open_pool(unwrap(study).problem, 3, 2, None) as pool:
        np.testing.assert_allclose(value_and_gradient(pool), serial, rtol=1e-7)
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = [c.laddr.ip for p in processes for c in p.net_connections() if c.status == psutil.CONN_LISTEN]
        assert set(listening) == {"127.0.0.1"}

        address, path = pool.client.scheduler.address, tmp_path / "checkpoint.npz"
        victim, killed = min(pool.client.run(os.getpid).values()), threading.Event()

        def kill_in_the_search():
            while not path.exists():
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            killed.set()

        threading.Thread(target=kill_in_the_search, daemon=True).start()
        result = resopt.optimize(study, scheduler=address, checkpoint=path)
        assert killed.is_set()
        assert victim not in pool.client.run(os.getpid).values()
        assert result.attrs["status"] == "optimal"
        assert result.attrs["objective"] == pytest.approx(resopt.optimize(study).attrs["objective"], rel=1e-7)

        sweep = unwrap(study).single_model().replace(sweep={"economics.water_cost": [100, 400]})
        batch = resopt.optimize(sweep, scheduler=address, checkpoint=tmp_path / "batch.npz")
        np.testing.assert_allclose(batch["objective"], resopt.optimize(sweep)["objective"], rtol=1e-7)
        assert len(list((tmp_path / "batch-cases").glob("*.npz"))) == 2


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr("resopt.parallel.dask_executor._PATIENCE", 0.2)
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options, scheduler_kwargs={"dashboard": False}) as cluster:
        address = cluster.scheduler_address
    with pytest.raises(resopt.InputError, match="no Dask scheduler at"):
        resopt.simulate(free_study(), scheduler=address)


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
    with compilation.routed(record):
        resopt.optimize(small_study.replace(solver={"max_iterations": 1}))
    assert calls.keys() >= {"advance", "adjoint", "tangent"}
    for function, arguments, static in calls.values():
        stacked = jax.tree.map(lambda leaf: np.stack([leaf] * 4), arguments)
        leaves, tree = jax.tree.flatten(stacked)
        batched = batching.batched(function, static, Layout(4, (jax.devices()[0],)))
        programs.append((lambda *x, f=batched, tree=tree: jax.tree.leaves(f(*jax.tree.unflatten(tree, x))), leaves))
    for function, arguments in programs:
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
        text = exported.mlir_module()
        assert exported.platforms == ("cuda",)
        assert "stablehlo.multiply" in text
        assert "lapack" not in text
        assert "callback" not in text
