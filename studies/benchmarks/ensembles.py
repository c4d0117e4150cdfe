"""Time an ensemble's objective and gradient on one core and on all, and measure its memory as it grows.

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
from common import ESP5_DECK, make_parser, print_header, print_row, time_process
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
"""The ways of running the realisations. The first is the reference for the others."""
_CASES = ("speed", "memory")


def build_ensemble_study(egg: Path | None, count: int) -> resopt.Study:
    """Return the start of `egg-robust`, or without the Egg deck `esp5-free`, with `count` seeded random realisations.

    Each realisation multiplies the permeability by smooth log-normal noise.
    """
    if egg:
        study = resopt.load_example("egg-robust", deck=egg).replace(ensemble=None, time={"steps": [1, 3, 9, "12*45"]})
    else:
        study = resopt.load_example("esp5-free", deck=ESP5_DECK).replace(limits=None, time={"steps": "730*5"})
    random = np.random.default_rng(0)
    realisations = []
    for _ in range(count):
        noise = gaussian_filter(random.normal(size=study.model.shape), 2)
        realisations.append({"permeability": study.model.permeability * np.exp(0.3 * noise / noise.std())})
    return study.replace(realisations=realisations)


def time_gradient(way: str, egg: Path | None, count: int, repeats: int) -> dict:
    """Time an ensemble's objective and gradient in this process, after one untimed run that compiles.

    Returns:
        `seconds` for each repeat; `values`, the objective and then the gradient; and `data`, the resident memory in
        GB once the study has been read.
    """
    study = unwrap(build_ensemble_study(egg, count))
    data_gigabytes = psutil.Process().memory_info().rss / 2**30
    workers = count_cores() if way == "Dask workers" else None
    seconds = []
    with threadpool_limits(1, "blas"), open_executor(study.problem, count, workers, None) as executor:
        if way == "vmap":
            executor = Executor(BatchLayout(count, (jax.devices()[0],)))
        robust = RobustProblem(study.problem, start_ensemble(study, executor), Numerics(tolerance=5e-3))
        for _ in range(repeats + 1):
            started = time.perf_counter()
            point = robust.evaluate(robust.to_variables(study.problem.start))
            gradient = robust.gradient(point, 1.0, np.zeros_like(point.constraints))
            seconds.append(time.perf_counter() - started)
    return {"seconds": seconds[1:], "values": [point.objective, *gradient], "data": data_gigabytes}


def _build_child_command(way: str, egg: Path | None, count: int, repeats: int) -> list:
    """Return the command that calls `time_gradient` in a new process and prints the figures as JSON."""
    command = [sys.executable, __file__, "--as", way, str(count), "--repeats", str(repeats)]
    if egg:
        command += ["--egg", egg]
    return command


def _pin_to_one_core() -> None:
    """Restrict this process to the first of the cores that it may use."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


def print_speed(egg: Path | None, count: int, repeats: int, ways: list[str]) -> None:
    """Print the time of each way of running the ensemble, and how far its results are from those on one core."""
    print_header(f"{count} realisations", "Time", "Against one core", "Objective differs by", "Gradient by")
    for way in dict.fromkeys(["one core", *ways]):
        environment = dict(os.environ)
        if way != "default":
            environment["JAX_PLATFORMS"] = "cpu"
        if way == "CPU devices":
            environment["JAX_NUM_CPU_DEVICES"] = str(count_cores())
        child = subprocess.run(
            _build_child_command(way, egg, count, repeats),
            env=environment,
            preexec_fn=_pin_to_one_core if way == "one core" else None,
            stdout=subprocess.PIPE,
            check=True,
        )
        figures = json.loads(child.stdout)
        seconds = np.median(figures["seconds"])
        values = np.array(figures["values"])
        if way == "one core":
            reference_seconds = seconds
            reference = values
        objective_error = abs(values[0] / reference[0] - 1)
        gradient_error = np.linalg.norm((values - reference)[1:]) / np.linalg.norm(reference[1:])
        speed_up = reference_seconds / seconds
        print_row([way, f"{seconds:.1f} s", f"{speed_up:.2f}", f"{objective_error:.0e}", f"{gradient_error:.0e}"])


def print_memory(egg: Path | None) -> None:
    """Print the memory that ten realisations and a hundred take, after reading the study and at the peak."""
    print_header("Realisations", "With their data read", "Peak")
    for count in (10, 100):
        with tempfile.TemporaryFile("w+") as log:
            peak = time_process(_build_child_command("default", egg, count, 0), log).gigabytes
            log.seek(0)
            figures = json.loads(log.readlines()[-1])
        print_row([str(count), f"{figures['data']:.2f} GB", f"{peak:.2f} GB"])


if __name__ == "__main__":
    options = make_parser(__doc__)
    options.add_argument("--repeats", type=int, default=3)
    options.add_argument("--count", type=int, default=10, help="the number of realisations that are timed")
    options.add_argument("--only", nargs="+", choices=_CASES, default=_CASES)
    options.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    options.add_argument("--as", nargs=2, dest="child", help=argparse.SUPPRESS)
    arguments = options.parse_args()
    if arguments.child:
        child_way, child_count = arguments.child
        print(json.dumps(time_gradient(child_way, arguments.egg, int(child_count), arguments.repeats)))
        sys.exit()
    if "speed" in arguments.only:
        print_speed(arguments.egg, arguments.count, arguments.repeats, arguments.ways)
    if "memory" in arguments.only:
        print_memory(arguments.egg)
