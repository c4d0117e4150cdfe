"""The simulator in turn with OPM Flow on the same decks, and its growth with cells and steps.

Flow is timed as a whole process, with the fastest of its settings. resopt has the settings of `resopt simulate`, and
its adjoint those of the optimiser. Times are medians.
"""

import os
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import generated
import numpy as np
from common import ESP5_DECK, parser, timed_process
from flow import SETTINGS, run_flow
from kernels import print_kernels
from threadpoolctl import threadpool_limits

import reservoir
import resopt
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import DECK_NUMERICS

CASES = ("esp5", "egg", "finer-egg", "steps", "channels")
_CHANNELS = ((10, 55, 30), (20, 110, 60), (85, 220, 60))
"""Cells along k, j and i."""


class Run:
    """A compiled forward run, and then its adjoint."""

    def __init__(self, model: resopt.Model, repeat: int = 1, *, adjoint: bool = True) -> None:
        """With `repeat`, the schedule is gone through so many times."""
        data, count = unwrap(model).reservoir, len(unwrap(model).schedule.lengths)
        schedule, started = unwrap(model).schedule.at(np.tile(np.arange(count), repeat)), time.perf_counter()
        coefficients = reservoir.discretise(data)
        tape = reservoir.Tape(coefficients, schedule, data.initial, range(count * repeat), DECK_NUMERICS)
        trajectory = reservoir.Trajectory(coefficients, schedule, DECK_NUMERICS, [tape])
        self.totals, self.forward = trajectory.wells.volumes.sum((0, 1)), time.perf_counter() - started
        self.newton, self.linear, self.cuts = tape.end.work_counts.tolist()
        if adjoint:
            seeds = reservoir.make_empty_results(unwrap(model).schedule, count * repeat)
            seeds.volumes[:] = [1, -0.1, -0.1]
            if not np.isfinite(trajectory.adjoint_gradient(seeds)).all():
                sys.exit("the gradient is not finite")
        self.adjoint = time.perf_counter() - started - self.forward


def _compiled(model: resopt.Model) -> resopt.Model:
    """Its first step compiles what the others need."""
    Run(replace(model, _schedule=unwrap(model).schedule.at(np.arange(1))._replace(lengths=np.array([1e-4]))))
    return model


def against_flow(deck: Path, repeats: int, scratch: Path, settings: tuple[str, ...] = SETTINGS) -> None:
    """Print the figures of one deck."""
    model, tried = _compiled(resopt.read_deck(deck)), {each: run_flow(deck, each) for each in settings}
    best = min(tried, key=lambda each: tried[each].seconds)
    print(f"\n{deck.stem}: Flow takes " + "; ".join(f"{run.seconds:.1f} s with {each}" for each, run in tried.items()))
    os.environ["RESOPT_CACHE"] = tempfile.mkdtemp(dir=scratch)

    def process() -> tuple[float, float]:
        seconds, gigabytes, status = timed_process(
            [sys.executable, "-m", "resopt", "simulate", deck, "--out", scratch / "out"]
        )
        return (seconds, gigabytes) if status == 0 else sys.exit(f"resopt failed on {deck}")

    cold, rounds = process()[0], []
    for turn in range(repeats):
        rounds.append((run_flow(deck, best) if turn or repeats > 1 else tried[best], Run(model), process()))
    peer, ours, (_, gigabytes) = rounds[-1]
    flow, forward, adjoint, warm = np.median([(f.seconds, r.forward, r.adjoint, p[0]) for f, r, p in rounds], axis=0)
    rows = {
        "Flow": f"{flow:.1f} s",
        "Forward run, compiled": f"{forward:.2f} s, {flow / forward:.1f} times as fast",
        "Adjoint": f"{adjoint:.2f} s, {adjoint / forward:.2f} forward runs",
        "Whole process, warm cache": f"{warm:.1f} s, {flow / warm:.2f} times as fast",
        "Whole process, cold cache": f"{cold:.1f} s, {flow / cold:.2f} times as fast",
        "Newton iterations, and Flow's": f"{ours.newton:,} of {1e3 * forward / ours.newton:.2f} ms, {peer.newton:,}",
        "Linear iterations, and Flow's": f"{ours.linear / 2:,.0f}, {peer.linear:,}",
        "Peak memory, and Flow's": f"{gigabytes:.2f} GB, {peer.gigabytes:.2f} GB",
        "Largest difference in a field total": f"{(np.abs(ours.totals - peer.totals) / peer.totals).max():.3%}",
    }
    print("\n".join(f"| {name} | {value} |" for name, value in rows.items()), flush=True)


def more_steps(repeats: int) -> None:
    """ESP5 for ten times as long."""
    model = _compiled(resopt.read_deck(ESP5_DECK))
    short, long = np.median(
        [[Run(model, times, adjoint=False).forward for times in (1, 10)] for _ in range(repeats)], 0
    )
    print(f"\nTen times ESP5's steps take {long / short:.1f} times as long.", flush=True)


def more_cells(scratch: Path) -> None:
    """Ten 5-day steps and their gradient in channelised rock, up to a million cells."""
    print("\n| Cells | Newton | Linear, for each | Cuts | Forward | Adjoint | Peak memory |\n" + "|---" * 7 + "|")
    for shape in _CHANNELS:
        model = _compiled(resopt.read_deck(generated.channels(scratch / "CHANNELS.DATA", shape, 10)))
        run, peak = Run(model), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        work = f"{run.newton} | {run.linear / 2 / run.newton:.1f} | {run.cuts}"
        work += f" | {run.forward:.1f} s | {run.adjoint:.1f} s"
        print(f"| {np.prod(shape):,} | {work} | {peak:.1f} GB |", flush=True)
    print_kernels(model)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=3)
    options.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    given = options.parse_args()
    with threadpool_limits(1, "blas"), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "esp5" in given.only:
            against_flow(ESP5_DECK, given.repeats, folder)
        if "egg" in given.only and given.egg:
            against_flow(given.egg, given.repeats, folder)
        if "finer-egg" in given.only and given.egg:
            (folder / "deck").mkdir()
            against_flow(generated.finer_egg(folder / "deck" / "FINER.DATA", given.egg, 6), 1, folder, SETTINGS[::2])
        if "steps" in given.only:
            more_steps(given.repeats)
        if "channels" in given.only:
            more_cells(folder)
