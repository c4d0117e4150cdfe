"""The network solver: how often it converges on random networks, and how its time grows with the wells."""

import argparse
import itertools
import time

import jax
import numpy as np
from random_networks import random_network, trial

import network
import resopt
from resopt.api.wrapper import unwrap


def robustness(count: int) -> None:
    """Of 2 to 200 wells."""
    trials = [trial(resopt.NetworkStudy(network=random_network(seed))) for seed in range(count)]
    solved = [each for each in trials if each.cause is None]
    print(f"{len(solved)} of {count} solved, {sum(t.converged for t in trials) - len(solved)} unphysical")
    print(f"largest imbalance {max(t.imbalance for t in solved):.1e}; iterations: median, 99th percentile", end=" ")
    print(*np.percentile([t.iterations for t in solved], [50, 99]).round())
    for words, field in (("dead wells", "dead"), ("reversed flow", "reversed")):
        print(f"{sum(getattr(t, field) > 0 for t in solved)} have {words}")
    print(f"{sum(not t.stable for t in solved)} are reported as unstable")
    for seed, each in enumerate(trials):
        if each.cause:
            print(f"seed {seed}: {each.cause}")


def speed(seeds: int) -> None:
    """Each from a cold start, once compiled. Sizes take turns."""
    print("\n| Field | Seed | 100 wells | Iterations | 1,000 wells | Iterations | Ratio |\n" + "|---" * 7 + "|")
    for seed, (field, weakest) in itertools.product(range(seeds), {"Young": 0.125, "Depleted": 0.075}.items()):
        studies = [resopt.NetworkStudy(network=random_network(seed, wells, weakest)) for wells in (100, 1000)]
        circuits = [jax.device_put(unwrap(study).general_network.circuit) for study in studies]
        solutions, seconds = [network.solve(circuit) for circuit in circuits], []
        assert all(solution.converged for solution in solutions)
        for circuit in circuits * 3:
            started = time.perf_counter()
            jax.block_until_ready(network.solve(circuit))
            seconds.append(time.perf_counter() - started)
        medians = np.median(np.reshape(seconds, (-1, 2)), axis=0)
        cells = " | ".join(f"{1000 * t:.0f} ms | {int(s.iterations)}" for t, s in zip(medians, solutions, strict=True))
        print(f"| {field} | {seed} | {cells} | {medians[1] / medians[0]:.1f} |", flush=True)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--count", type=int, default=1000, help="random networks")
    options.add_argument("--seeds", type=int, default=3, help="networks of each size that are timed")
    given = options.parse_args()
    if given.count:
        robustness(given.count)
    speed(given.seeds)
