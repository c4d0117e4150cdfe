"""Optimise `esp5-quick` from seeded random plans: every control of every period uniform within its bounds."""

import argparse

import numpy as np

import resopt

_CONTROLS = {"P": ("bhp", 100, 300), "I": ("injection_rate", 1, 300)}
"""The example's controlled quantity and its bounds, in bar or m3/d, by the first letter of a well's name."""
_PERIODS = 20
"""The number of control periods in the example."""


def draw_controls(wells: tuple[str, ...], seed: int) -> list[dict]:
    """Return the study's table `controls`, with a random starting value for each well and control period."""
    random = np.random.default_rng(seed)
    controls = []
    for well in wells:
        quantity, low, high = _CONTROLS[well[0]]
        start = random.uniform(low, high, _PERIODS)
        controls.append({"wells": well, "quantity": quantity, "min": low, "max": high, "start": start})
    return controls


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--starts", type=int, default=20)
    options.add_argument("--solver", default="auto")
    arguments = options.parse_args()
    study = resopt.load_example("esp5-quick")
    results = []
    for seed in range(arguments.starts):
        controls = draw_controls(study.model.wells, seed)
        result = resopt.optimize(study.replace(controls=controls), solver=arguments.solver)
        results.append(result.attrs)
        line = "{status}, NPV {objective:,.0f}, violation {max_violation:.3%}, {iterations} iterations, {seconds:.0f} s"
        print(
            f"seed {seed}: from {result['iteration_objective'].values[0]:,.0f} to",
            line.format(**result.attrs),
            flush=True,
        )
    feasible = np.array([r["objective"] for r in results if r["status"] in ("optimal", "feasible")])
    print(
        f"{np.sum(feasible > 0.995 * feasible.max())} of {len(results)} are feasible and within 0.5 % of the best, "
        f"{feasible.max():,.0f}; the worst feasible one is {1 - feasible.min() / feasible.max():.3%} below it"
    )
