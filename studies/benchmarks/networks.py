"""Measure how often the network solver converges on random networks, and how its time grows with the wells."""

import argparse
import itertools
import time
from functools import partial

import jax
import numpy as np
from common import print_header
from random_networks import random_connected_network, random_network, trial

import network
import resopt
from resopt.api.wrapper import unwrap

_MIN_PRESSURE_GRADIENTS = {"Young": 0.125, "Depleted": 0.075}
"""The lowest reservoir pressure in each kind of field, in bar for each metre of depth."""
_LAYOUTS = {
    "Islands": random_network,
    "Connected": random_connected_network,
    "Chained": partial(random_connected_network, wells_per_manifold=1),
}
"""The kinds of network that are timed. In the last, each well has a junction of its own on a trunk line."""


def print_robustness(seeds: range) -> None:
    """Solve a random network of 2 to 200 wells for each seed, and print statistics and the cause of each failure."""
    trials = [trial(resopt.NetworkStudy(network=random_network(seed))) for seed in seeds]
    solved = [each for each in trials if each.cause is None]
    print(f"{len(solved)} of {len(seeds)} solved, {sum(t.converged for t in trials) - len(solved)} unphysical")
    print(f"largest imbalance {max(t.imbalance for t in solved):.1e}; iterations: median, 99th percentile", end=" ")
    print(*np.percentile([t.iterations for t in solved], [50, 99]).round())
    print(f"{sum(t.dead > 0 for t in solved)} have dead wells")
    print(f"{sum(t.reversed > 0 for t in solved)} have reversed flow")
    print(f"{sum(not t.stable for t in solved)} are reported as unstable")
    for seed, each in zip(seeds, trials, strict=True):
        if each.cause:
            print(f"seed {seed}: {each.cause}")


def print_speed(layout: str, seeds: range) -> None:
    """Print the time to solve networks of 100 and 1,000 wells from a cold start, once compiled.

    The two sizes are timed in turn, so that a change in the load of the machine affects both.
    """
    for seed, (field, gradient) in itertools.product(seeds, _MIN_PRESSURE_GRADIENTS.items()):
        studies = [resopt.NetworkStudy(network=_LAYOUTS[layout](seed, wells, gradient)) for wells in (100, 1000)]
        circuits = [jax.device_put(unwrap(study).general_network.circuit) for study in studies]
        solutions = [network.solve(circuit) for circuit in circuits]
        assert all(solution.converged for solution in solutions)
        seconds = []
        for circuit in circuits * 3:
            started = time.perf_counter()
            jax.block_until_ready(network.solve(circuit))
            seconds.append(time.perf_counter() - started)
        medians = np.median(np.reshape(seconds, (-1, 2)), axis=0)
        cells = " | ".join(f"{1000 * t:.0f} ms | {int(s.iterations)}" for t, s in zip(medians, solutions, strict=True))
        print(f"| {layout} | {field} | {seed} | {cells} | {medians[1] / medians[0]:.1f} |", flush=True)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--count", type=int, default=1000, help="random networks")
    options.add_argument("--seeds", type=int, default=3, help="networks of each size that are timed")
    options.add_argument("--first-seed", type=int, default=0, help="the seed of the first network")
    options.add_argument("--layouts", nargs="*", choices=_LAYOUTS, default=list(_LAYOUTS), help="layouts to time")
    arguments = options.parse_args()
    if arguments.count:
        print_robustness(range(arguments.first_seed, arguments.first_seed + arguments.count))
    print_header("Layout", "Field", "Seed", "100 wells", "Iterations", "1,000 wells", "Iterations", "Ratio")
    for name in arguments.layouts:
        print_speed(name, range(arguments.first_seed, arguments.first_seed + arguments.seeds))
