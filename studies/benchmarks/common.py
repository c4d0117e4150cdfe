"""What the benchmark scripts share."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import IO

STUDIES = Path(__file__).resolve().parent.parent
ESP5_DECK = STUDIES / "esp5" / "ESP5.DATA"
_WATCHER = """import os, subprocess, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss, status, file=open(sys.argv[1], "w"), flush=True)"""
"""A process's peak memory starts from its parent's, so the parent must be small."""


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options that all scripts have."""
    options = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    options.add_argument("--egg", type=Path, metavar="DECK", help="the Egg model's deck, to include its cases")
    return options


def timed_process(command: list[str | Path], log: IO | int = subprocess.DEVNULL) -> tuple[float, float, int]:
    """A command's wall time in seconds, its peak memory in GB, and its exit status."""
    with tempfile.NamedTemporaryFile("r") as figures:
        subprocess.run(
            [sys.executable, "-c", _WATCHER, figures.name, *command], stdout=log, stderr=subprocess.STDOUT, check=True
        )
        seconds, peak, status = map(float, figures.read().split())
    return seconds, peak / (2**30 if sys.platform == "darwin" else 2**20), int(status)
