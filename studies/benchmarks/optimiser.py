"""Whole `resopt optimize` processes, with an empty cache, against one OPM Flow run of the same deck."""

import json
import os
import sys
import tempfile
from pathlib import Path

from common import ESP5_DECK, parser, timed_process
from flow import run_flow

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("cases", nargs="*", default=["esp5-quick", "esp5", "esp5:rsqp"], metavar="EXAMPLE[:SOLVER]")
    options.add_argument("--out", type=Path, default=Path("results"))
    arguments = options.parse_args()
    print("| Example | Status | NPV | Violation | Iterations | Time | Flow | Flow runs | Memory |\n" + "|---" * 9 + "|")
    for case in arguments.cases:
        name, _, solver = case.partition(":")
        deck, out = arguments.egg if name.startswith("egg") else ESP5_DECK, arguments.out / case.replace(":", "-")
        if deck is None:
            options.error(f"{name} needs --egg")
        command = [sys.executable, "-m", "resopt", "optimize", "--example", name, "--deck", deck, "--out", out]
        with tempfile.TemporaryDirectory() as os.environ["RESOPT_CACHE"]:
            seconds, memory, _ = timed_process([*command, *(["--solver", solver] if solver else [])])
        flow, result = run_flow(deck).seconds, json.loads((out / "result.json").read_text())
        print(
            f"| {case} | {result['status']} | {result['objective']:,.0f} | {result['max_violation']:.3%} "
            f"| {result['iterations']} | {seconds:.0f} s | {flow:.1f} s | {seconds / flow:.1f} | {memory:.1f} GB |",
            flush=True,
        )
