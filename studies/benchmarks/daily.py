"""Compare the daily solvers. Name the parts to run; by default all run, which takes about an hour.

Every objective is that of the network solver, after the same polishing.
"""

import runpy
import sys
import time
import warnings
from pathlib import Path

from common import print_row

import resopt

CASES = runpy.run_path(str(Path(__file__).parents[1] / "daily_cases.py"))
_COMPARISON_SECONDS = 30
"""The time limit of each solver that is compared with another. A longer limit lengthens the whole benchmark."""


def run_case(label: str, tables: dict, solver: str = "auto", **solver_options: object) -> dict:
    """Optimise a daily study and print its row. Return the result's attributes, with the wall time as `total`."""
    study = resopt.NetworkStudy(**tables | {"solver": tables.get("solver", {}) | solver_options})
    started = time.monotonic()
    attrs = resopt.optimize(study, solver=solver).attrs | {"total": time.monotonic() - started}
    shares = (f"{attrs[key]:.3%}" if key in attrs else "-" for key in ("gap", "surrogate_error", "max_violation"))
    times = (f"{attrs[key]:.0f}" for key in ("search_seconds", "total"))
    print_row([label, solver, attrs["status"], f"{attrs['objective']:,.1f}", *shares, *times])
    return attrs


def compare_methods() -> None:
    """Run every solver on every daily example, and the decomposition methods on `clusters8` alone."""
    for label, build_tables in CASES["EXAMPLES"].items():
        run_case(label, build_tables())
        decompositions = ("dantzig-wolfe", "lagrangian", "spatial") if label == "clusters8" else ()
        for solver in (*decompositions, "branch-and-bound", "bonmin", "milp"):
            run_case(label, build_tables(), solver, max_seconds=_COMPARISON_SECONDS)


def compare_formulations() -> None:
    """Compare the piecewise-linear formulations of section 2.6.2 of Silva's thesis, on a coarse grid."""
    cases = [(name, "simplices") for name in ("cc", "dcc", "dlog", "log", "mc", "incremental")]
    for formulation, cells in [*cases, ("log", "hypercubes"), ("sos2", "hypercubes")]:
        tables = CASES["build_splitting7"](splitting=False)
        run_case(f"{formulation} on {cells}", tables, "milp", formulation=formulation, cells=cells, max_seconds=20)


def vary_lift_gas() -> None:
    """Optimise `gaslift16` with the largest and the smallest supply of lift gas in Silva's thesis."""
    for supply in (3_624_480, 113_265):
        run_case(f"gaslift16, {supply:,} m3/d", CASES["build_gaslift16"](supply))


def compare_splitting() -> None:
    """Optimise `splitting7` with and without flow splitting, for each supply of lift gas in Silva's thesis."""
    for supply in (24_500, 15_500, 14_500):
        for is_allowed in (False, True):
            tables = CASES["build_splitting7"](supply, splitting=is_allowed)
            run_case(f"{supply:,} m3/d, splitting {is_allowed}", tables, max_seconds=_COMPARISON_SECONDS)


def compare_on_fpso() -> None:
    """Compare Bonmin with resopt's branch and bound on the nine cases of `fpso16`.

    Bonmin overruns its time limit, so resopt's solver is given as long as Bonmin took.
    """
    for case in range(9):
        label = f"fpso16, case {case + 1}"
        tables = CASES["build_fpso16"](platform=case // 3 + 1, stage=case % 3 + 1)
        seconds = run_case(label, tables, "bonmin", max_seconds=_COMPARISON_SECONDS)["search_seconds"]
        run_case(label, tables, "branch-and-bound", max_seconds=seconds)


def measure_scaling() -> None:
    """Print how many times as long 80 clusters take as 8, once the programs for both sizes are compiled."""
    tables = {count: CASES["build_clusters"](count) for count in (8, 80)}
    run_case("8 clusters, compiling", tables[8])
    resopt.simulate(resopt.NetworkStudy(**tables[80]))
    few, many, again = (run_case(f"{count} clusters", tables[count], max_seconds=1000) for count in (8, 80, 8))
    print({key: round(2 * many[key] / (few[key] + again[key]), 1) for key in ("total", "search_seconds")})


def run_without_temperatures() -> None:
    """Optimise `subsea13` without temperatures, and so without the limits on the risers' velocities."""
    run_case("subsea13 without temperatures", CASES["build_subsea13"](temperatures=False), gap=0.01, max_seconds=1800)


def run_plants() -> None:
    """Optimise every month of `gosp19`, and print the cost, gap, error and time of each month."""
    result = resopt.optimize(resopt.load_example("gosp19").replace(months=None))
    print(result[["cost", "month_gap", "month_error", "month_seconds"]].to_dataframe().unstack("plan"), result.attrs)


PARTS = {
    "methods": compare_methods,
    "formulations": compare_formulations,
    "lift_gas": vary_lift_gas,
    "splitting": compare_splitting,
    "fpso": compare_on_fpso,
    "scale": measure_scaling,
    "temperatures": run_without_temperatures,
    "plants": run_plants,
}
"""The parts of the benchmark, by their names on the command line."""

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Case | Solver | Status | Objective | Gap | Surrogate error | Violation | Search (s) | All (s) |")
    for name, run_part in PARTS.items():
        if name in sys.argv[1:] or len(sys.argv) == 1:
            run_part()
