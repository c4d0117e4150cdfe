"""An ensemble's objective and gradient on one core and on all, and its memory as it grows.

Each figure comes from a process of its own. Where JAX finds a GPU, the row "default" runs on it.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
import psutil
from common import ESP5_DECK, parser, timed_process
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_limits

import resopt
from reservoir import BatchLayout, Numerics
from resopt.api.wrapper import unwrap
from resopt.longterm.ensemble_final_simulation import start_ensemble
from resopt.longterm.formulation import RobustProblem
from resopt.parallel import Executor, open_executor
from resopt.parallel.executor import count_cores

WAYS = ("one core", "default", "CPU devices", "Dask workers", "vmap")
_CASES = ("speed", "memory")


def ensemble(egg: Path | None, count: int) -> resopt.Study:
    """The start of `egg-robust`, or else `esp5-free`, in rock that varies at random."""
    if egg:
        study = resopt.load_example("egg-robust", deck=egg).replace(ensemble=None, time={"steps": [1, 3, 9, "12*45"]})
    else:
        study = resopt.load_example("esp5-free", deck=ESP5_DECK).replace(limits=None, time={"steps": "730*5"})
    random, model = np.random.default_rng(0), study.model
    noise = (gaussian_filter(random.normal(size=model.shape), 2) for _ in range(count))
    return study.replace(realisations=[{"permeability": model.permeability * np.exp(0.3 * x / x.std())} for x in noise])


def measure(way: str, egg: Path | None, count: int, repeats: int) -> dict:
    """In this process."""
    study = ensemble(egg, count)
    data = psutil.Process().memory_info().rss / 2**30
    with (
        threadpool_limits(1, "blas"),
        open_executor(unwrap(study).problem, count, count_cores() if way == WAYS[3] else None, None) as pool,
    ):
        pool = Executor(BatchLayout(count, (jax.devices()[0],))) if way == "vmap" else pool
        robust, seconds = (
            RobustProblem(unwrap(study).problem, start_ensemble(study, pool), Numerics(tolerance=5e-3)),
            [],
        )
        for _ in range(repeats + 1):
            started = time.perf_counter()
            point = robust.evaluate(robust.to_variables(unwrap(study).problem.start))
            gradient = robust.gradient(point, 1.0, 0 * point.constraints)
            seconds.append(time.perf_counter() - started)
    return {"seconds": seconds[1:], "values": [point.objective, *gradient], "data": data}


def _command(way: str, egg: Path | None, count: int, repeats: int) -> list:
    return [
        sys.executable,
        __file__,
        "--as",
        way,
        str(count),
        "--repeats",
        str(repeats),
        *(["--egg", egg] if egg else []),
    ]


def speed(egg: Path | None, count: int, repeats: int, ways: list[str]) -> None:
    """Against one core."""
    print(
        f"\n| {count} realisations | Time | Against one core | Objective differs by | Gradient by |\n"
        + "|---" * 5
        + "|"
    )
    for way in dict.fromkeys([WAYS[0], *ways]):
        env = {} if way == "default" else {"JAX_PLATFORMS": "cpu"}
        env |= {"JAX_NUM_CPU_DEVICES": str(count_cores())} if way == "CPU devices" else {}
        pin = (lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])) if way == WAYS[0] else None
        command = _command(way, egg, count, repeats)
        found = json.loads(subprocess.run(command, env=os.environ | env, preexec_fn=pin, stdout=-1, check=True).stdout)
        seconds, values = np.median(found["seconds"]), np.array(found["values"])
        if way == WAYS[0]:
            one, exact = seconds, values
        errors = abs(values[0] / exact[0] - 1), np.linalg.norm((values - exact)[1:]) / np.linalg.norm(exact[1:])
        print(f"| {way} | {seconds:.1f} s | {one / seconds:.2f} | {errors[0]:.0e} | {errors[1]:.0e} |", flush=True)


def memory(egg: Path | None) -> None:
    """Ten realisations against a hundred."""
    print("\n| Realisations | With their data read | Peak |\n|---|---|---|")
    for count in (10, 100):
        with tempfile.TemporaryFile("w+") as log:
            _, peak, _ = timed_process(_command("default", egg, count, 0), log)
            log.seek(0)
            print(f"| {count} | {json.loads(log.readlines()[-1])['data']:.2f} GB | {peak:.2f} GB |", flush=True)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=3)
    options.add_argument("--count", type=int, default=10, help="realisations, for the speed")
    options.add_argument("--only", nargs="+", choices=_CASES, default=_CASES)
    options.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    options.add_argument("--as", nargs=2, dest="child", help=argparse.SUPPRESS)
    given = options.parse_args()
    if given.child:
        print(json.dumps(measure(given.child[0], given.egg, int(given.child[1]), given.repeats)))
        sys.exit()
    if "speed" in given.only:
        speed(given.egg, given.count, given.repeats, given.ways)
    if "memory" in given.only:
        memory(given.egg)
