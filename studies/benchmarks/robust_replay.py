"""Check the gain of an `egg-robust` plan, by replaying it and the starting plan in OPM Flow on every realisation."""

import argparse
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from common import flowrun

import resopt
from resopt.parallel.executor import count_cores

# The economics of `egg-robust`. Prices are for one m3, and produced and injected water cost the same.
_OIL_PRICE = 503.2
_WATER_COST = 6.3
_YEARLY_DISCOUNT = 1.08


def compute_npv_in_flow(deck: Path, realisation: str, schedule: str) -> float:
    """Run the text of a schedule in OPM Flow on one realisation, and return the NPV at the example's prices.

    The cash flow of each report step is discounted from the end of the step.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        text = deck.read_text()
        (folder / "include").symlink_to((deck.parent / "include").resolve())
        (folder / "PERM.INC").symlink_to((deck.parent / realisation / "PERM.INC").resolve())
        head = text[: text.index("RPTRST")] + "SUMMARY\nFOPT\nFWPT\nFWIT\nRPTONLY\nSCHEDULE\n"
        (folder / "RUN.DATA").write_text(head + schedule)
        command = ["flow", "RUN.DATA", "--threads-per-process=1", "--linear-solver=cpr"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        summary = flowrun.read_summary(folder / "RUN.SMSPEC")
    time, oil, water, injection = (summary[key] for key in ("TIME", "FOPT", "FWPT", "FWIT"))
    cash_flows = np.diff(_OIL_PRICE * oil - _WATER_COST * (water + injection), prepend=0)
    return float(cash_flows @ _YEARLY_DISCOUNT ** (-time / 365.25))


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("deck", type=Path, help="EGG_MODEL_FLOW.DATA")
    options.add_argument("results", type=Path, help="the folder of `resopt optimize --example egg-robust`")
    arguments = options.parse_args()
    result = resopt.load_result(arguments.results)
    text = arguments.deck.read_text()
    wells = text[text.index("WELSPECS") : text.rindex("INCLUDE")]
    steps = "".join(f"TSTEP\n {length:g} /\n" for length in np.diff(result["time"], prepend=0))
    start = wells + "WCONINJE\n 'INJECT*' WATER OPEN RATE 80 1* 450 /\n/\n" + steps
    runs = [
        (arguments.deck, name, plan)
        for plan in (start, result["schedule"].item())
        for name in result["realisation"].values
    ]
    with ThreadPoolExecutor(count_cores()) as threads:
        flow_npvs = np.reshape(list(threads.map(lambda run: compute_npv_in_flow(*run), runs)), (2, -1))
    resopt_npvs = np.array([result["realisation_start_npv"], result["realisation_npv"]])
    for name, (before, after) in (("resopt", resopt_npvs.mean(1)), ("OPM Flow", flow_npvs.mean(1))):
        print(f"{name}: from {before:,.0f} to {after:,.0f}, a gain of {after - before:,.0f}")
    print(f"largest difference in one NPV: {np.abs(resopt_npvs / flow_npvs - 1).max():.3%}")
