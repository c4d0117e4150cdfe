"""Dask workers give the answer of one process, even if a worker is killed."""

import os
import signal
import threading
import time

import distributed
import numpy as np
import psutil
import pytest
from helpers.smooth_ensemble import free_study, serial_value_and_gradient, value_and_gradient

import resopt
from resopt.api.wrapper import unwrap
from resopt.parallel import enable_cache, open_executor


@pytest.mark.slow
def test_workers_listen_on_loopback_and_one_may_die(monkeypatch, tmp_path):
    study = free_study()
    monkeypatch.setattr("resopt.parallel.compilation_cache.get_worker_cache_setup", lambda: enable_cache)
    with open_executor(unwrap(study).problem, 3, 2, None) as pool:
        np.testing.assert_allclose(value_and_gradient(pool), serial_value_and_gradient(), rtol=1e-7)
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

        sweep = study.replace(ensemble=None, realisations=None, sweep={"economics.water_cost": [100, 400]})
        batch = resopt.optimize(sweep, scheduler=address, checkpoint=tmp_path / "batch.npz")
        np.testing.assert_allclose(batch["objective"], resopt.optimize(sweep)["objective"], rtol=1e-7)
        assert len(list((tmp_path / "batch-cases").glob("*.npz"))) == 2


@pytest.mark.slow
def test_two_workers_find_the_plan_of_threads_on_coarse_models():
    study = free_study().replace(solver={"coarse_cells": 30, "max_iterations": 3})
    local, on_workers = (resopt.optimize(study, workers=workers) for workers in (None, 2))
    assert local.objective > local.attrs["start_objective"]
    np.testing.assert_allclose(on_workers["controls"], local["controls"], rtol=1e-7)


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr("resopt.parallel.dask_executor.CONNECT_TIMEOUT_SECONDS", 0.2)
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options, scheduler_kwargs={"dashboard": False}) as cluster:
        address = cluster.scheduler_address
    with pytest.raises(resopt.InputError, match="no Dask scheduler at"):
        resopt.simulate(free_study(), scheduler=address)
