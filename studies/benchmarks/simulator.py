"""The compiled forward run and its adjoint, in turn with OPM Flow on the same deck.

The settings are those of `resopt simulate`, and the adjoint's are the optimiser's. Times are medians.
"""

import time
from pathlib import Path

import numpy as np
from common import ESP5_DECK, flow_seconds, parser
from threadpoolctl import threadpool_limits

import reservoir
import resopt
from resopt.control._forward import DECK_NUMERICS


def measure(deck: Path, repeats: int) -> None:
    """Print one row of the table."""
    model = resopt.read_deck(deck)
    data, schedule = model._reservoir, model._schedule
    steps = range(len(schedule.lengths))
    seeds = reservoir.empty_results(len(steps), len(model.wells))
    seeds.volumes[:] = [1, -0.1, -0.1]

    def both() -> tuple[float, float]:
        started = time.perf_counter()
        coefficients = reservoir.discretise(data)
        pieces = [piece for _, piece in reservoir.segments(coefficients, schedule, data.initial, steps, DECK_NUMERICS)]
        trajectory = reservoir.Trajectory(coefficients, schedule, DECK_NUMERICS, pieces)
        assert trajectory.wells.volumes.any()
        between = time.perf_counter()
        trajectory.pull(seeds)
        return between - started, time.perf_counter() - between

    compiling = sum(both())
    flow, forward, adjoint = np.median([(flow_seconds(deck), *both()) for _ in range(repeats)], axis=0)
    print(
        f"| {deck.stem} | {flow:.1f} s | {forward:.2f} s | {flow / forward:.1f} | {adjoint:.2f} s "
        f"| {adjoint / forward:.2f} | {compiling - forward - adjoint:.0f} s |",
        flush=True,
    )


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=3)
    arguments = options.parse_args()
    print(
        "| Deck | Flow | Forward | Flow / forward | Adjoint | Adjoint / forward | Compiling both |\n" + "|---" * 7 + "|"
    )
    with threadpool_limits(1, "blas"):
        for each in filter(None, (ESP5_DECK, arguments.egg)):
            measure(each, arguments.repeats)
