"""Whole `resopt optimize` processes, with an empty cache, against one OPM Flow run of the same deck.

A case is a built-in example, or a generated field of `water_floods.py` such as `channelised` or `large`. After a
colon may follow a solver's name, or `plain` for the SQP on the full model alone.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import ESP5_DECK, STUDIES, parser, timed_process
from flow import run_flow
from water_floods import LAYOUTS, write_field

import resopt

_FEASIBLE = 1e-3
_COLUMNS = (
    *("Case", "Status", "NPV", "Violation", "Iterations", "Full simulations", "Time", "Flow", "Flow runs"),
    *("First feasible plan, Flow runs", "Memory", "NPV and violation in Flow", "Restart"),
)


def prepare(name: str, folder: Path, arguments: argparse.Namespace) -> tuple[Path, Path | None]:
    """Write a case's study file into a folder, and return it with the deck."""
    if name in LAYOUTS:
        return write_field(name, folder, arguments.seed), folder / "FIELD.DATA"
    folder.mkdir(parents=True, exist_ok=True)
    study = Path(shutil.copy(STUDIES / name / "study.toml", folder))
    if name == "egg-robust":
        return study, arguments.egg_ensemble
    return study, {"egg": arguments.egg, "brugge": arguments.brugge}.get(name.split("-")[0], ESP5_DECK)


def in_flow(referee: Path | None, name: str, out: Path) -> str:
    """Return the NPV and the violation that an outside script finds for the exported plan."""
    if referee is None:
        return ""
    done = subprocess.run([sys.executable, referee, name, out / "SCHEDULE.INC"], capture_output=True, text=True)
    return " ".join(done.stdout.split())


def restart(command: list, out: Path) -> str:
    """Optimise again from the result in `out`, and return the status, the iterations and the worst violation."""
    timed_process([*command, "--start", out, "--out", out / "restart"])
    result = resopt.load_result(out / "restart")
    return f"{result.status} after {result.iterations}, at most {float(result['iteration_violation'].max()):.3%}"


def measure(case: str, arguments: argparse.Namespace) -> list[str]:
    """Run one case, and return its row of the table."""
    name, _, solver = case.partition(":")
    out = arguments.out / case.replace(":", "-")
    study, deck = prepare(name, out / "study", arguments)
    if deck is None:
        sys.exit(f"{name} needs its deck; see --help")
    command = [sys.executable, "-m", "resopt", "optimize", study, "--deck", deck]
    if solver == "plain":
        study.write_text(study.read_text() + "\n[solver]\ncoarse_model = false\n")
    elif solver:
        command += ["--solver", solver]
    with tempfile.TemporaryDirectory() as os.environ["RESOPT_CACHE"], (out / "log.txt").open("w") as log:
        seconds, memory, _ = timed_process([*command, "--out", out], log)
        restarted = restart(command, out) if arguments.restart else ""
    flow = run_flow(deck).seconds if name != "egg-robust" else np.nan
    figures = json.loads((out / "result.json").read_text())
    history = resopt.load_result(out)
    # All the time outside the search, for reading and for writing the report, is counted as if it came first.
    feasible_at = history["iteration_seconds"].where(history["iteration_violation"] <= _FEASIBLE).min()
    first_feasible = float(feasible_at) + seconds - figures["seconds"]
    return [
        case,
        figures["status"],
        f"{figures['objective']:,.0f}",
        f"{figures['max_violation']:.3%}",
        str(figures["iterations"]),
        str(figures["simulations"]),
        f"{seconds:.0f} s",
        f"{flow:.1f} s",
        f"{seconds / flow:.1f}",
        f"{first_feasible / flow:.1f}",
        f"{memory:.1f} GB",
        in_flow(arguments.referee, name, out),
        restarted,
    ]


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("cases", nargs="*", default=["esp5-quick", "esp5", "esp5:rsqp"], metavar="CASE[:SOLVER]")
    options.add_argument("--brugge", type=Path, metavar="DECK", help="the Brugge model's deck")
    options.add_argument("--egg-ensemble", type=Path, metavar="DECK", help="the deck of the Egg realisations")
    options.add_argument("--referee", type=Path, metavar="SCRIPT", help="scores a plan: SCRIPT CASE SCHEDULE.INC")
    options.add_argument("--restart", action="store_true", help="also optimise again from each optimum")
    options.add_argument("--seed", type=int, default=0, help="of the generated fields")
    options.add_argument("--out", type=Path, default=Path("results"))
    given = options.parse_args()
    print("|", " | ".join(_COLUMNS), "|\n" + "|---" * len(_COLUMNS) + "|")
    for each in given.cases:
        print("|", " | ".join(measure(each, given)), "|", flush=True)
