"""Time whole `resopt optimize` processes, with an empty cache, against one OPM Flow run of the same deck.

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
from common import ESP5_DECK, STUDIES, make_parser, print_header, print_row, time_process
from flow import run_flow
from water_floods import LAYOUTS, write_field

import resopt

_MAX_FEASIBLE_VIOLATION = 1e-3
"""An iterate counts as a feasible plan if it breaks no limit by more than this fraction."""
_COLUMNS = (
    *("Case", "Status", "NPV", "Violation", "Iterations", "Full simulations", "Time", "Flow", "Flow runs"),
    *("First feasible plan, Flow runs", "Memory", "NPV and violation in Flow", "Restart"),
)


def write_case(name: str, folder: Path, arguments: argparse.Namespace) -> tuple[Path, Path | None]:
    """Write a case's study file into a folder. Return the file and the deck, or None for a deck that was not given."""
    if name in LAYOUTS:
        return write_field(name, folder, arguments.seed), folder / "FIELD.DATA"
    folder.mkdir(parents=True, exist_ok=True)
    study = Path(shutil.copy(STUDIES / name / "study.toml", folder))
    if name == "egg-robust":
        return study, arguments.egg_ensemble
    outside_decks = {"egg": arguments.egg, "brugge": arguments.brugge}
    return study, outside_decks.get(name.split("-")[0], ESP5_DECK)


def score_in_flow(referee: Path | None, name: str, out: Path) -> str:
    """Return the NPV and the violation that an outside script finds for the exported plan."""
    if referee is None:
        return ""
    done = subprocess.run([sys.executable, referee, name, out / "SCHEDULE.INC"], capture_output=True, text=True)
    return " ".join(done.stdout.split())


def restart_from_result(command: list, out: Path) -> str:
    """Optimise again from the result in `out`, and return the status, the iterations and the worst violation."""
    time_process([*command, "--start", out, "--out", out / "restart"])
    result = resopt.load_result(out / "restart")
    return f"{result.status} after {result.iterations}, at most {float(result['iteration_violation'].max()):.3%}"


def measure_case(case: str, arguments: argparse.Namespace) -> list[str]:
    """Run one case, and return its row of the table."""
    name, _, solver = case.partition(":")
    out = arguments.out / case.replace(":", "-")
    study, deck = write_case(name, out / "study", arguments)
    if deck is None:
        sys.exit(f"{name} needs its deck; see --help")
    command = [sys.executable, "-m", "resopt", "optimize", study, "--deck", deck]
    if solver == "plain":
        study.write_text(study.read_text() + "\n[solver]\ncoarse_model = false\n")
    elif solver:
        command += ["--solver", solver]
    with tempfile.TemporaryDirectory() as empty_cache, (out / "log.txt").open("w") as log:
        os.environ["RESOPT_CACHE"] = empty_cache
        seconds, gigabytes, _ = time_process([*command, "--out", out], log)
        restarted = restart_from_result(command, out) if arguments.restart else ""
    flow_seconds = run_flow(deck).seconds if name != "egg-robust" else np.nan
    figures = json.loads((out / "result.json").read_text())
    history = resopt.load_result(out)
    # All the time outside the search, for reading and for writing the report, is counted as if it came first.
    feasible_at = history["iteration_seconds"].where(history["iteration_violation"] <= _MAX_FEASIBLE_VIOLATION).min()
    first_feasible = float(feasible_at) + seconds - figures["seconds"]
    return [
        case,
        figures["status"],
        f"{figures['objective']:,.0f}",
        f"{figures['max_violation']:.3%}",
        str(figures["iterations"]),
        str(figures["simulations"]),
        f"{seconds:.0f} s",
        f"{flow_seconds:.1f} s",
        f"{seconds / flow_seconds:.1f}",
        f"{first_feasible / flow_seconds:.1f}",
        f"{gigabytes:.1f} GB",
        score_in_flow(arguments.referee, name, out),
        restarted,
    ]


if __name__ == "__main__":
    options = make_parser(__doc__)
    options.add_argument("cases", nargs="*", default=["esp5-quick", "esp5", "esp5:rsqp"], metavar="CASE[:SOLVER]")
    options.add_argument("--egg-ensemble", type=Path, metavar="DECK", help="the deck of the Egg realisations")
    options.add_argument("--referee", type=Path, metavar="SCRIPT", help="scores a plan: SCRIPT CASE SCHEDULE.INC")
    options.add_argument("--restart", action="store_true", help="also optimise again from each optimum")
    options.add_argument("--seed", type=int, default=0, help="the seed of the generated fields")
    options.add_argument("--out", type=Path, default=Path("results"))
    command_line = options.parse_args()
    print_header(*_COLUMNS)
    for each in command_line.cases:
        print_row(measure_case(each, command_line))
