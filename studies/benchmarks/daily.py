"""The daily solvers side by side. Name the parts to run; by default all, which takes about an hour.

Every objective is that of the network solver, after the same polishing.
"""

import runpy
import sys
import time
import warnings
from pathlib import Path

import resopt

CASES = runpy.run_path(str(Path(__file__).parents[1] / "daily_cases.py"))


def run(label: str, tables: dict, name: str = "auto", **solver: object) -> dict:
    study, started = resopt.NetworkStudy(**tables | {"solver": tables.get("solver", {}) | solver}), time.monotonic()
    attrs = resopt.optimize(study, solver=name).attrs | {"total": time.monotonic() - started}
    shares = (f"{attrs[key]:.3%}" if key in attrs else "-" for key in ("gap", "surrogate_error", "max_violation"))
    figures = (label, name, attrs["status"], f"{attrs['objective']:,.1f}", *shares, f"{attrs['search_seconds']:.0f}")
    print("|", " | ".join((*figures, f"{attrs['total']:.0f}")), "|", flush=True)
    return attrs


def methods() -> None:
    for label, tables in CASES["EXAMPLES"].items():
        decomposed = ("dantzig-wolfe", "lagrangian", "spatial") * (label == "clusters8")
        for name in ("auto", *decomposed, "branch-and-bound", "bonmin", "milp"):
            run(label, tables(), name, **({} if name == "auto" else {"max_seconds": 30}))


def formulations() -> None:
    """Silva, section 2.6.2, on a coarse grid."""
    cases = [(name, "simplices") for name in ("cc", "dcc", "dlog", "log", "mc", "incremental")]
    for formulation, cells in [*cases, ("log", "hypercubes"), ("sos2", "hypercubes")]:
        tables = CASES["splitting7"](splitting=False)
        run(f"{formulation} on {cells}", tables, "milp", formulation=formulation, cells=cells, max_seconds=20)


def lift_gas() -> None:
    for most in (3_624_480, 113_265):
        run(f"gaslift16, {most:,} m3/d", CASES["gaslift16"](most))


def splitting() -> None:
    for most in (24_500, 15_500, 14_500):
        for allowed in (False, True):
            run(f"{most:,} m3/d, splitting {allowed}", CASES["splitting7"](most, splitting=allowed), max_seconds=30)


def fpso() -> None:
    """Bonmin overruns its time, so ours is given as long as it took."""
    for case in range(9):
        label, tables = f"fpso16, case {case + 1}", CASES["fpso16"](case // 3 + 1, case % 3 + 1)
        seconds = run(label, tables, "bonmin", max_seconds=30)["search_seconds"]
        run(label, tables, "branch-and-bound", max_seconds=seconds)


def scale() -> None:
    """What either size needs is compiled first."""
    sizes = {count: CASES["clusters"](count) for count in (8, 80)}
    run("8 clusters, compiling", sizes[8])
    resopt.simulate(resopt.NetworkStudy(**sizes[80]))
    few, many, again = (run(f"{count} clusters", sizes[count], max_seconds=1000) for count in (8, 80, 8))
    print({key: round(2 * many[key] / (few[key] + again[key]), 1) for key in ("total", "search_seconds")})


def temperatures() -> None:
    run("subsea13 without temperatures", CASES["subsea13"](temperatures=False), gap=0.01, max_seconds=1800)


def plants() -> None:
    result = resopt.optimize(resopt.load_example("gosp19").replace(months=None))
    print(result[["cost", "month_gap", "month_error", "month_seconds"]].to_dataframe().unstack("plan"), result.attrs)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = (methods, formulations, lift_gas, splitting, fpso, scale, temperatures, plants)
    print("| Case | Solver | Status | Objective | Gap | Surrogate error | Violation | Search (s) | All (s) |")
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
