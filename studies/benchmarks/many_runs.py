"""Time the optimisations that consist of many runs: a multi-start, and with --egg-ensemble a large ensemble."""

import argparse
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path
from resource import RUSAGE_SELF, getrusage

import numpy as np
from common import ESP5_DECK, MAXRSS_PER_GB, STUDIES, make_parser, print_header, print_row, time_process
from ensembles import build_ensemble_study
from flow import SETTINGS, run_flow

import resopt
from resopt.api.model import wrap_model
from resopt.api.wrapper import unwrap
from resopt.core.formatting import format_count

_FLOW_REALISATIONS = 3
"""The number of realisations on which Flow is timed."""


def print_multi_start(name: str, starts: int) -> None:
    """Print the time of `resopt optimize` with one start and with many, with an empty cache and a full one."""
    print_header(f"`{name}`", "Cache", "Time", "Against one start", "Best NPV", "Spread", "Optimal", "Iterations")
    seconds: dict[tuple[int, str], float] = {}
    for count in (1, starts):
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["RESOPT_CACHE"] = scratch
            study = Path(scratch, "study.toml")
            study.write_text((STUDIES / name / "study.toml").read_text() + f"\n[solver]\nstarts = {count}\n")
            for cache in ("empty", "full"):
                out = Path(scratch, cache)
                command = [sys.executable, "-m", "resopt", "optimize", study, "--deck", ESP5_DECK, "--out", out]
                seconds[count, cache] = time_process(command).seconds
                result = resopt.load_result(out)
                statuses = result["start_status"].values if count > 1 else np.array(result.status)
                iterations = int(result["start_iterations"].sum()) if count > 1 else result.iterations
                times = (f"{seconds[count, cache]:.0f} s", f"{seconds[count, cache] / seconds[1, cache]:.1f}")
                objectives = (f"{result.objective:,.0f}", f"{result.attrs.get('objective_spread', 0):,.0f}")
                optimal = str(np.sum(statuses == "optimal"))
                print_row([format_count(count, "start"), cache, *times, *objectives, optimal, str(iterations)])


def time_flow(deck: Path, study: resopt.Study) -> float:
    """Return Flow's mean time in seconds, at its fastest setting, for the study's first few realisations."""
    seconds = []
    for model in map(wrap_model, unwrap(study).ensemble.models[:_FLOW_REALISATIONS]):
        with tempfile.TemporaryDirectory() as scratch:
            folder = shutil.copytree(deck.parent, Path(scratch, "deck"))
            values = "\n".join(f"{value:.6g}" for value in model.permeability[0].ravel())
            (folder / "PERM.INC").write_text(f"PERMX\n{values}\n/\n")
            seconds.append([run_flow(folder / deck.name, settings).seconds for settings in SETTINGS])
    return float(np.mean(seconds, axis=0).min())


def print_large_ensemble(arguments: argparse.Namespace) -> None:
    """Print the time of a robust optimisation of generated Egg realisations, compilation included, against Flow's."""
    study = build_ensemble_study(arguments.egg_ensemble, arguments.count)
    flow_seconds = arguments.count * time_flow(arguments.egg_ensemble, study)
    print_header(
        f"{arguments.count} realisations",
        "Status",
        "Mean NPV",
        "Iterations",
        "Full simulations",
        "Time",
        "Flow, once each",
        "Peak memory",
        "Plan differs by",
    )
    first_plan = None
    for workers in (None, 2) if arguments.dask else (None,):
        started = time.perf_counter()
        result = resopt.optimize(study, workers=workers)
        times = (f"{time.perf_counter() - started:.0f} s", f"{flow_seconds:.0f} s")
        plan = result["controls"].values
        first_plan = plan if first_plan is None else first_plan
        memory = "" if workers else f"{getrusage(RUSAGE_SELF).ru_maxrss / MAXRSS_PER_GB:.1f} GB"
        counts = (str(result.iterations), str(result.attrs["simulations"]))
        way = "Two Dask workers" if workers else "Threads"
        difference = f"{np.abs(plan - first_plan).max():g} m3/d"
        print_row([way, result.status, f"{result.objective:,.0f}", *counts, *times, memory, difference])


if __name__ == "__main__":
    options = make_parser(__doc__)
    options.add_argument("--example", default="esp5-quick", help="an example on ESP5 without a [solver] table")
    options.add_argument("--starts", type=int, default=16, help="the number of starts, or 0 to leave them out")
    options.add_argument("--egg-ensemble", type=Path, metavar="DECK", help="the deck of the Egg realisations")
    options.add_argument("--count", type=int, default=50, help="the number of realisations")
    options.add_argument("--dask", action="store_true", help="optimise the ensemble on two Dask workers as well")
    command_line = options.parse_args()
    if command_line.starts:
        print_multi_start(command_line.example, command_line.starts)
    if command_line.egg_ensemble:
        print_large_ensemble(command_line)
