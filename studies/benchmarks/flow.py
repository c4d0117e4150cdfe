"""Run OPM Flow on a deck, and read its time, memory, iteration counts and field totals."""

import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import flowrun, time_process

SETTINGS = ("--threads-per-process=2", "--threads-per-process=1", "--threads-per-process=2 --linear-solver=cpr")
"""Flow's command-line settings, of which a benchmark takes the fastest."""
TOTALS = ("FOPT", "FWPT", "FWIT")
"""The summary mnemonics of the field's total oil production, water production and water injection."""


class FlowRun(NamedTuple):
    """The wall time and peak memory of a whole Flow process, its iterations, and its results."""

    seconds: float
    gigabytes: float
    newton_iterations: int
    linear_iterations: int
    cut_steps: int
    summary: dict[str, np.ndarray]
    """The summary vectors at the report steps, by mnemonic and in the deck's units."""


def _copy_deck(deck: Path, scratch: Path, mnemonics: str) -> Path:
    """Copy a deck into a folder, with links to the files beside the deck and beside its folder, and return the copy.

    The copy writes no restart files, and its SUMMARY section gains the text `mnemonics`.
    """
    text = deck.read_text(encoding="latin-1")
    folder = scratch / "deck"
    folder.mkdir()
    for file in set(deck.parent.iterdir()) - {deck}:
        # Flow minds the letter case of an include's name, which the Egg deck does not.
        text = re.sub(re.escape(file.name), file.name, text, flags=re.IGNORECASE)
        (folder / file.name).symlink_to(file.resolve())
    for name in set(re.findall(r"\.\./([\w-]+)", text)):
        (scratch / name).symlink_to(deck.resolve().parent.parent / name)
    text = re.sub(r"(?ms)^(RPTRST|RPTSCHED|RPTSOL)\b.*?/|^UNIFOUT", "", text)
    text = re.sub(r"(?m)^RUNSPEC.*$", "RUNSPEC\nUNIFOUT", text)
    text = re.sub(r"(?m)^SUMMARY.*$", f"SUMMARY\n{mnemonics}", text)
    copy = folder / "RUN.DATA"
    copy.write_text(text, "latin-1")
    return copy


def run_flow(deck: Path, settings: str = "", mnemonics: str = "\n".join(TOTALS)) -> FlowRun:
    """Run OPM Flow on a copy of a deck, with command-line settings and without restart files. Exit if Flow fails."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        command = ["flow", _copy_deck(deck, scratch, mnemonics), f"--output-dir={scratch}/out", *settings.split()]
        with (scratch / "log").open("w") as log:
            usage = time_process(command, log)
        output = (scratch / "log").read_text()
        if usage.status:
            sys.exit(f"OPM Flow failed on {deck}:\n{output[-1000:]}")
        summary = flowrun.read_summary(scratch / "out" / "RUN.SMSPEC")
    counts = re.findall(r"Overall (?:Newton|Linear) Iterations: *(\d+)", output)
    return FlowRun(
        seconds=usage.seconds,
        gigabytes=usage.gigabytes,
        newton_iterations=int(counts[0]),
        linear_iterations=int(counts[1]),
        cut_steps=output.count("Timestep chopped"),
        summary=summary,
    )
