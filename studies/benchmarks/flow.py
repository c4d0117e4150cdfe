"""Running OPM Flow on a deck, and reading what it reports of itself."""

import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import resfo
from common import timed_process

SETTINGS = ("--threads-per-process=2", "--threads-per-process=1", "--threads-per-process=2 --linear-solver=cpr")
TOTALS = ("FOPT", "FWPT", "FWIT")


class FlowRun(NamedTuple):
    """The whole process's time and memory, its iterations, and the field's volumes at the end."""

    seconds: float
    gigabytes: float
    newton: int
    linear: int
    totals: np.ndarray


def run_flow(deck: Path, settings: str = "") -> FlowRun:
    """Restart files are turned off, and the summary gains the field's volumes."""
    with tempfile.TemporaryDirectory() as name:
        scratch, text = Path(name), deck.read_text(encoding="latin-1")
        for file in set(deck.parent.iterdir()) - {deck}:
            # Flow minds the letter case of an include's name, which the Egg deck does not.
            text = re.sub(re.escape(file.name), file.name, text, flags=re.IGNORECASE)
            (scratch / file.name).symlink_to(file.resolve())
        text = re.sub(r"(?ms)^(RPTRST|RPTSCHED|RPTSOL)\b.*?/|^UNIFOUT", "", text)
        text = re.sub(r"(?m)^RUNSPEC.*$", "RUNSPEC\nUNIFOUT", text)
        (scratch / "RUN.DATA").write_text(re.sub(r"(?m)^SUMMARY.*$", "\n".join(["SUMMARY", *TOTALS]), text), "latin-1")
        with (scratch / "log").open("w") as log:
            command = ["flow", scratch / "RUN.DATA", f"--output-dir={scratch}/out", *settings.split()]
            seconds, gigabytes, status = timed_process(command, log)
        if status:
            sys.exit(f"OPM Flow failed on {deck}:\n{(scratch / 'log').read_text()[-1000:]}")
        counts = re.findall(r"Overall (?:Newton|Linear) Iterations: *(\d+)", (scratch / "log").read_text())
        keys = [key.decode().strip() for key in dict(resfo.read(scratch / "out" / "RUN.SMSPEC"))["KEYWORDS"]]
        last = dict(resfo.read(scratch / "out" / "RUN.UNSMRY"))["PARAMS  "]
        return FlowRun(seconds, gigabytes, int(counts[0]), int(counts[1]), last[[keys.index(key) for key in TOTALS]])
