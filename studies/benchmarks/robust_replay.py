"""The gain of an `egg-robust` plan, by replaying it and the starting plan in OPM Flow on every realisation."""

import argparse
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import resfo

import resopt
from resopt.parallel.executor import count_cores


def npv_in_flow(deck: Path, realisation: str, schedule: str) -> float:
    """At the example's prices, discounted from the end of each report step."""
    with tempfile.TemporaryDirectory() as name:
        folder, text = Path(name), deck.read_text()
        (folder / "include").symlink_to((deck.parent / "include").resolve())
        (folder / "PERM.INC").symlink_to((deck.parent / realisation / "PERM.INC").resolve())
        head = text[: text.index("RPTRST")] + "SUMMARY\nFOPT\nFWPT\nFWIT\nRPTONLY\nSCHEDULE\n"
        (folder / "RUN.DATA").write_text(head + schedule)
        command = ["flow", "RUN.DATA", "--threads-per-process=1", "--linear-solver=cpr"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        keys = [key.decode().strip() for key in dict(resfo.read(folder / "RUN.SMSPEC"))["KEYWORDS"]]
        records = resfo.read(folder / "RUN.UNSMRY")
        # Each report step begins with SEQHDR, and its last row is its end.
        following = [*(key for key, _ in records[1:]), "SEQHDR  "]
        rows = np.array([row for (_, row), key in zip(records, following, strict=True) if key == "SEQHDR  "], float)
    time, oil, water, injection = (rows[:, keys.index(key)] for key in ("TIME", "FOPT", "FWPT", "FWIT"))
    return float(np.diff(503.2 * oil - 6.3 * (water + injection), prepend=0) @ 1.08 ** (-time / 365.25))


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("deck", type=Path, help="EGG_MODEL_FLOW.DATA")
    options.add_argument("results", type=Path, help="the folder of `resopt optimize --example egg-robust`")
    given = options.parse_args()
    result, text = resopt.load_result(given.results), given.deck.read_text()
    wells = text[text.index("WELSPECS") : text.rindex("INCLUDE")]
    steps = "".join(f"TSTEP\n {length:g} /\n" for length in np.diff(result["time"], prepend=0))
    start = wells + "WCONINJE\n 'INJECT*' WATER OPEN RATE 80 1* 450 /\n/\n" + steps
    runs = [
        (given.deck, name, plan) for plan in (start, result["schedule"].item()) for name in result["realisation"].values
    ]
    with ThreadPoolExecutor(count_cores()) as threads:
        theirs = np.reshape(list(threads.map(lambda run: npv_in_flow(*run), runs)), (2, -1))
    ours = np.array([result["realisation_start_npv"], result["realisation_npv"]])
    for name, (before, after) in (("resopt", ours.mean(1)), ("OPM Flow", theirs.mean(1))):
        print(f"{name}: from {before:,.0f} to {after:,.0f}, a gain of {after - before:,.0f}")
    print(f"largest difference in one NPV: {np.abs(ours / theirs - 1).max():.3%}")
