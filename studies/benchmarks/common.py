"""The paths, command-line options, process timer and table printer that the benchmark scripts share."""

import argparse
import importlib
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, NamedTuple

STUDIES = Path(__file__).resolve().parent.parent
ESP5_DECK = STUDIES / "esp5" / "ESP5.DATA"
sys.path.insert(0, str(STUDIES.parent / "tests"))
compare_with_flow = importlib.import_module("helpers.compare_with_flow")
"""The tests' measure of agreement with OPM Flow."""
black_oil_decks = importlib.import_module("helpers.black_oil_decks")
flowrun = importlib.import_module("helpers.flowrun")
"""The tests' reader of Flow's summaries."""
_TIMER_PROGRAM = """import os, subprocess, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss, status, file=open(sys.argv[1], "w"), flush=True)"""
"""A program that runs a command and measures it. A process's peak memory starts from its parent's, so the parent must
be small."""
MAXRSS_PER_GB = 2**30 if sys.platform == "darwin" else 2**20
"""`ru_maxrss` is in bytes on macOS, and in kilobytes on Linux."""


class ProcessUsage(NamedTuple):
    """The wall time, peak resident memory and wait status of a finished process. A status of zero means success."""

    seconds: float
    gigabytes: float
    status: int


def make_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a command-line parser with the options `--egg` and `--brugge`, which several scripts share."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--egg", type=Path, metavar="DECK", help="the Egg model's deck, to include its cases")
    parser.add_argument("--brugge", type=Path, metavar="DECK", help="the Brugge model's deck")
    return parser


def time_process(command: list[str | Path], log: IO | int = subprocess.DEVNULL) -> ProcessUsage:
    """Run a command with its output sent to `log`, and return its wall time, peak memory and status."""
    with tempfile.NamedTemporaryFile("r") as figures:
        timed_command = [sys.executable, "-c", _TIMER_PROGRAM, figures.name, *command]
        subprocess.run(timed_command, stdout=log, stderr=subprocess.STDOUT, check=True)
        seconds, peak, status = map(float, figures.read().split())
    return ProcessUsage(seconds, peak / MAXRSS_PER_GB, int(status))


def print_row(cells: Iterable[str]) -> None:
    """Print one row of a Markdown table, without buffering."""
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*columns: str) -> None:
    """Print a blank line and the head of a Markdown table."""
    print()
    print_row(columns)
    print("|---" * len(columns) + "|")
