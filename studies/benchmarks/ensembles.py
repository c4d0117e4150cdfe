"""Time an ensemble's objective and gradient in every way that this machine offers, and count a GPU's traffic.

Run this unchanged on a machine with a GPU, and send back all that it prints. Each figure comes from a process of its
own. The ensembles are seeded variations of ESP5, and with --egg-ensemble also of Egg and of Egg's coarse model.
"""

import argparse
import importlib
import importlib.metadata
import json
import os
import platform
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

import reservoir
import resopt
from reservoir import BatchLayout, Numerics
from resopt.api.model import wrap_model
from resopt.api.wrapper import unwrap
from resopt.longterm.ensemble_final_simulation import start_ensemble
from resopt.longterm.formulation import RobustProblem
from resopt.longterm.multifidelity.coarsening import build_coarsening
from resopt.parallel import Executor, open_executor
from resopt.parallel.executor import count_cores
from resopt.problem import LongTermSolverOptions

WAYS = {
    "serial": "One core, one member after another",
    "batch": "One core, all members as one batch",
    "halves": "One core, as two batches in turn",
    "threads": "All cores, a thread each",
    "dask": "All cores, a Dask worker each",
    "gpu": "All GPUs, in batches",
}
"""The ways of running the realisations. The first is the reference for the others."""
MODELS = ("ESP5", "coarse-Egg", "Egg")
_CASES = ("speed", "traffic", "memory")
_NUMERICS = Numerics(tolerance=5e-3)
"""The settings of a search at the default tolerance."""


def build_ensemble_study(egg: Path | None, count: int) -> resopt.Study:
    """Return `egg-robust`, or without its deck `esp5-free`, with `count` seeded random realisations.

    Each realisation multiplies the permeability by smooth log-normal noise. Egg's take their channels from the ten
    realisations of `egg-robust` in turn.
    """
    if egg:
        study = resopt.load_example("egg-robust", deck=egg)
        bases = [wrap_model(model).permeability for model in unwrap(study).ensemble.models]
        study = study.replace(ensemble=None)
    else:
        study = resopt.load_example("esp5-free", deck=ESP5_DECK).replace(limits=None, time={"steps": "730*5"})
        bases = [study.model.permeability]
    random = np.random.default_rng(0)
    realisations = []
    for index in range(count):
        noise = gaussian_filter(random.normal(size=study.model.shape), 2)
        realisations.append({"permeability": bases[index % len(bases)] * np.exp(0.3 * noise / noise.std())})
    return study.replace(realisations=realisations)


def iterate(robust: RobustProblem, number: int) -> list[float]:
    """Compute the objective and the gradient at a plan near the start that differs for each `number`."""
    point = robust.evaluate(robust.to_variables(robust.problem.start) * (1 - 0.01 * number))
    return [point.objective, *robust.gradient(point, 1.0, np.zeros_like(point.constraints))]


def time_iterations(way: str, model: str, egg: Path | None, count: int, repeats: int) -> dict:
    """Time an ensemble's objective and gradient in this process, after one untimed iteration that compiles.

    Returns:
        `seconds` for each repeat; `values`, the last objective and then its gradient; and `data`, the resident memory
        in GB once the study has been read.
    """
    study = unwrap(build_ensemble_study(None if model == "ESP5" else egg, count))
    data_gigabytes = psutil.Process().memory_info().rss / 2**30
    workers = count_cores() if way == "dask" else None
    seconds = []
    with threadpool_limits(1, "blas"), open_executor(study.problem, count, workers, None) as executor:
        robust = RobustProblem(study.problem, start_ensemble(study, executor), _NUMERICS)
        if model == "coarse-Egg":
            centre = robust.evaluate(robust.to_variables(study.problem.start))
            robust = build_coarsening(robust, LongTermSolverOptions(), 1).calibrate_at(centre)
        if way in ("batch", "halves"):
            width = count if way == "batch" else (count + 1) // 2
            robust.realisations.executor = Executor(BatchLayout(width, (jax.devices()[0],)))
        for number in range(repeats + 1):
            started = time.perf_counter()
            values = iterate(robust, number)
            seconds.append(time.perf_counter() - started)
    return {"seconds": seconds[1:], "values": values, "data": data_gigabytes}


def _build_child_command(way: str, model: str, count: int, repeats: int, egg: Path | None) -> list:
    """Return the command that calls `time_iterations` in a new process and prints the figures as JSON."""
    command = [sys.executable, __file__, "--as", way, model, "--count", str(count), "--repeats", str(repeats)]
    return [*command, "--egg-ensemble", egg] if egg else command


def _pin_to_one_core() -> None:
    """Restrict this process to the last of the cores that it may use."""
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])


def find_gpus() -> list[str]:
    """Return the names of JAX's GPUs. Another process looks, so that this one reserves none of their memory."""
    code = "import jax, json; print(json.dumps([d.device_kind for d in jax.devices() if d.platform != 'cpu']))"
    return json.loads(subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, check=True).stdout)


def print_speed(model: str, ways: list[str], arguments: argparse.Namespace) -> None:
    """Print the time of each way of running an ensemble, and how far its results are from those on one core."""
    print_header(f"{arguments.count} of {model}", "Time", "Against the first", "Objective differs by", "Gradient by")
    for way in dict.fromkeys(["serial", *ways]):
        child = subprocess.run(
            _build_child_command(way, model, arguments.count, arguments.repeats, arguments.egg_ensemble),
            env=os.environ | ({} if way == "gpu" else {"JAX_PLATFORMS": "cpu"}),
            preexec_fn=_pin_to_one_core if way in ("serial", "batch", "halves") else None,
            stdout=subprocess.PIPE,
            check=True,
        )
        figures = json.loads(child.stdout)
        seconds = np.median(figures["seconds"])
        values = np.array(figures["values"])
        if way == "serial":
            reference_seconds = seconds
            reference = values
        objective_error = abs(values[0] / reference[0] - 1)
        gradient_error = np.linalg.norm((values - reference)[1:]) / np.linalg.norm(reference[1:])
        speed_up = f"{reference_seconds / seconds:.2f}"
        print_row([WAYS[way], f"{seconds:.1f} s", speed_up, f"{objective_error:.0e}", f"{gradient_error:.0e}"])


def print_traffic(egg: Path | None) -> None:
    """Print what one iteration of a batch in the form for a GPU transfers, and how often the device has to wait."""
    name = "egg-robust" if egg else "esp5-robust"
    study = unwrap(resopt.load_example(name, deck=egg or ESP5_DECK))
    count = int((~study.ensemble.is_held_out).sum())
    executor = Executor(BatchLayout(count, (jax.devices()[0],), imitates_gpu=True))
    robust = RobustProblem(study.problem, start_ensemble(study, executor), _NUMERICS)
    with reservoir.count_transfers() as set_up:
        robust.transfer_multipliers(np.zeros(0))
    with importlib.import_module("helpers.host_syncs").count_traffic() as traffic:
        iterate(robust, 0)
    print_header(f"`{name}`, for each member", "Sent", "Fetched", "Host synchronisations")
    for title, transfers, waits in (("Set-up", set_up, 0), ("An iteration", traffic.transfers, traffic.waits)):
        megabytes = (f"{size / count / 1e6:.2f} MB" for size in (transfers.sent_bytes, transfers.fetched_bytes))
        print_row([title, *megabytes, f"{(waits + transfers.fetches) / count:.0f}"])


def print_memory(model: str, egg: Path | None) -> None:
    """Print the memory that ten realisations and fifty take on the CPU, after reading the study and at the peak."""
    print_header(f"Realisations of {model}", "With their data read", "Peak")
    for count in (10, 50):
        with tempfile.TemporaryFile("w+") as log:
            command = ["env", "JAX_PLATFORMS=cpu", *_build_child_command("threads", model, count, 0, egg)]
            peak = time_process(command, log).gigabytes
            log.seek(0)
            figures = json.loads(log.readlines()[-1])
        print_row([str(count), f"{figures['data']:.2f} GB", f"{peak:.2f} GB"])


def main() -> None:
    """Print the tables that the command line asks for, or in a child process the figures of one row."""
    options = make_parser(__doc__)
    options.add_argument("--egg-ensemble", type=Path, metavar="DECK", help="the deck of the Egg realisations")
    options.add_argument("--repeats", type=int, default=3)
    options.add_argument("--count", type=int, default=32, help="the number of realisations that are timed")
    options.add_argument("--only", nargs="+", choices=_CASES, default=_CASES)
    options.add_argument("--ways", nargs="+", choices=WAYS, default=list(WAYS))
    options.add_argument("--models", nargs="+", choices=MODELS, default=MODELS[:2])
    options.add_argument("--as", nargs=2, dest="child", help=argparse.SUPPRESS)
    arguments = options.parse_args()
    egg = arguments.egg_ensemble
    if arguments.child:
        way, model = arguments.child
        print(json.dumps(time_iterations(way, model, egg, arguments.count, arguments.repeats)))
        return
    gpus = find_gpus()
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("resopt", "jax"))
    print(f"{versions}; {platform.platform()}; {count_cores()} CPU cores; GPUs: {', '.join(gpus) or 'none'}")
    if "speed" in arguments.only:
        for model in arguments.models if egg else MODELS[:1]:
            print_speed(model, [way for way in arguments.ways if gpus or way != "gpu"], arguments)
    if "memory" in arguments.only:
        print_memory("Egg" if egg else "ESP5", egg)
    if "traffic" in arguments.only:
        print_traffic(egg)


if __name__ == "__main__":
    main()
