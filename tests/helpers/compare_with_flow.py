"""compare_with_flow.py DECK SUMMARY.csv [SCHEDULE.INC]: hold a resopt summary against OPM Flow on the same deck.

A schedule, if given, replaces the deck's whole SCHEDULE section. Gas is compared where Flow produces any.
Exits 0 when cumulatives agree within 1 % and every well's rates and flowing pressure within 2 %
(time-weighted mean error; water and well rates relative to the liquid they are part of).
"""

import sys

import numpy as np

from helpers.flowrun import run_flow


def errors(deck, summary, schedule=None, flow=None):
    ours = np.genfromtxt(summary, delimiter=",", names=True, deletechars="", ndmin=1)
    flow = flow or run_flow(deck, schedule=schedule)
    rows = np.abs(ours["TIME"][:, None] - flow["TIME"]).argmin(axis=0)
    if not np.allclose(ours["TIME"][rows], flow["TIME"], atol=1e-2):
        sys.exit("the report times differ")
    dt = np.diff(flow["TIME"], prepend=0)
    liquid = flow["FOPT"][-1] + flow["FWPT"][-1]
    scales = {"FOPT": flow["FOPT"][-1], "FWPT": liquid, "FWIT": flow["FWIT"][-1]}
    totals = {k: abs(ours[k][rows][-1] - flow[k][-1]) / max(s, 1e-3 * liquid, 1e-9) for k, s in scales.items()}
    gas = flow["FGPT"][-1] if "FGPT" in flow else 0
    if gas > 1e-3 * liquid:
        totals["FGPT"] = abs(ours["FGPT"][rows][-1] / gas - 1)
    wells = {}
    for name in (k[5:] for k in flow if k.startswith("WBHP:")):
        rate = sum(flow[f"{k}:{name}"] for k in ("WOPR", "WWPR", "WWIR"))
        for key in (f"{k}:{name}" for k in ("WOPR", "WWPR", "WWIR", "WBHP")):
            pressure = key.startswith("WBHP")
            weight = dt * (rate > 0) if pressure else dt
            scale = max((weight * (flow[key] if pressure else rate)).sum(), 1e-9 if pressure else 1e-3 * liquid + 1e-9)
            wells[key] = (weight * np.abs(ours[key][rows] - flow[key])).sum() / scale
        if "FGPT" in totals:
            key = f"WGPR:{name}"
            wells[key] = (dt * np.abs(ours[key][rows] - flow[key])).sum() / max((dt * flow[key]).sum(), 1e-3 * gas)
    return totals, wells
