"""The two comparisons of chapter 4 of Silva's thesis: with and without the network, and long-term against greedy.

Optimises four examples into --out (results that are there already are reused) and draws a figure for each comparison.
"""

import argparse
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

import resopt

PUMP = "P5"
"""The pump whose rate is drawn against its operating envelope."""


def load_or_optimise(name: str, out: Path) -> xr.Dataset:
    """Return an example's result from the folder `out`, after optimising the example if no result is there."""
    if not (out / name / "result.nc").exists():
        resopt.save_result(resopt.optimize(resopt.load_example(name), progress=True), out / name)
    return resopt.load_result(out / name)


def simulate_with_network(result: xr.Dataset) -> xr.Dataset:
    """Simulate a result's plan, which has the control periods of `esp5`, with the pumps and network of `esp5`."""
    study = resopt.load_example("esp5")
    entries = {entry["wells"][0][0]: entry for entry in study.settings["controls"]}
    starts = {str(well): result["controls"].sel(control=well).values for well in result["control"].values}
    controls = [entries[well[0]] | {"wells": well, "start": start} for well, start in starts.items()]
    return resopt.simulate(study.replace(controls=controls))


def plot_comparison(plans: dict[str, xr.Dataset], baseline: xr.Dataset, path: Path) -> None:
    """Draw each plan's cumulative NPV, its gain over the baseline, and one pump's rate in its envelope, to a file."""
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    total, gain, pump = figure.subplots(1, 3)
    for label, result in plans.items():
        npv = result["cash_flow"].cumsum()
        total.plot(result["time"], npv / 1e6, label=f"{label}: {float(npv[-1]):,.0f}")
        gain.plot(result["time"], (npv - baseline["cash_flow"].cumsum()) / 1e3)
        pump.plot(result["time"], result["pump_reference_rate"].sel(pump=PUMP))
        print(f"{label}: NPV {float(npv[-1]):,.0f}, {result.attrs['status']} ({result.attrs['message']})")
    pump.axhspan(*baseline["pump_curve_rate"].sel(pump=PUMP).values[[0, -1]], color="#e3f1e3", label="envelope")
    total.set(xlabel="time (d)", ylabel="cumulative NPV (millions)")
    gain.set(xlabel="time (d)", ylabel="gain over constant controls (thousands)")
    gain.axhline(0, color="grey", linewidth=0.5)
    pump.set(xlabel="time (d)", ylabel=f"{PUMP} intake rate at 60 Hz (m3/d)")
    total.legend(frameon=False)
    pump.legend(frameon=False)
    figure.savefig(path, dpi=90)
    print(f"wrote {path}")


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--out", type=Path, default=Path("results"))
    folder = options.parse_args().out
    long_term, constant, free, greedy = (
        load_or_optimise(f"esp5{kind}", folder) for kind in ("", "-constant", "-free", "-greedy")
    )
    plot_comparison(
        {"with the network": long_term, "without it": simulate_with_network(free)}, constant, folder / "network.png"
    )
    plot_comparison({"long-term": long_term, "greedy": greedy}, constant, folder / "greedy.png")
