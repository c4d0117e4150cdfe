"""Run OPM Flow on a deck, and read its time, memory, iteration counts and field totals."""

import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import resfo
from common import time_process

SETTINGS = ("--threads-per-process=2", "--threads-per-process=1", "--threads-per-process=2 --linear-solver=cpr")
"""Flow's command-line settings, of which a benchmark takes the fastest."""
TOTALS = ("FOPT", "FWPT", "FWIT")
"""The summary mnemonics of the field's total oil production, water production and water injection."""


class FlowRun(NamedTuple):
    """The wall time and peak memory of a whole Flow process, its iterations, and the field's totals at the end."""

    seconds: float
    gigabytes: float
    newton_iterations: int
    linear_iterations: int
    totals: np.ndarray
    """The volumes that `TOTALS` names, in the deck's units."""


def _copy_deck(deck: Path, scratch: Path) -> Path:
    """Copy a deck into a folder, with links to the files beside the deck, and return the copy.

    The copy writes no restart files, and its summary gains the field's totals.
    """
    text = deck.read_text(encoding="latin-1")
    for file in set(deck.parent.iterdir()) - {deck}:
        # Flow minds the letter case of an include's name, which the Egg deck does not.
        text = re.sub(re.escape(file.name), file.name, text, flags=re.IGNORECASE)
        (scratch / file.name).symlink_to(file.resolve())
    text = re.sub(r"(?ms)^(RPTRST|RPTSCHED|RPTSOL)\b.*?/|^UNIFOUT", "", text)
    text = re.sub(r"(?m)^RUNSPEC.*$", "RUNSPEC\nUNIFOUT", text)
    text = re.sub(r"(?m)^SUMMARY.*$", "\n".join(["SUMMARY", *TOTALS]), text)
    copy = scratch / "RUN.DATA"
    copy.write_text(text, "latin-1")
    return copy


def read_summary_mnemonics(smspec: Path) -> list[str]:
    """Return the mnemonic of each column of a binary summary, from its SMSPEC file."""
    return [key.decode().strip() for key in dict(resfo.read(smspec))["KEYWORDS"]]


def run_flow(deck: Path, settings: str = "") -> FlowRun:
    """Run OPM Flow on a copy of a deck, with command-line settings and without restart files. Exit if Flow fails."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        command = ["flow", _copy_deck(deck, scratch), f"--output-dir={scratch}/out", *settings.split()]
        with (scratch / "log").open("w") as log:
            usage = time_process(command, log)
        output = (scratch / "log").read_text()
        if usage.status:
            sys.exit(f"OPM Flow failed on {deck}:\n{output[-1000:]}")
        mnemonics = read_summary_mnemonics(scratch / "out" / "RUN.SMSPEC")
        last_row = dict(resfo.read(scratch / "out" / "RUN.UNSMRY"))["PARAMS  "]
    counts = re.findall(r"Overall (?:Newton|Linear) Iterations: *(\d+)", output)
    return FlowRun(
        seconds=usage.seconds,
        gigabytes=usage.gigabytes,
        newton_iterations=int(counts[0]),
        linear_iterations=int(counts[1]),
        totals=last_row[[mnemonics.index(key) for key in TOTALS]],
    )
