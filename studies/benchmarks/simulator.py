"""Time the simulator in turn with OPM Flow on the same decks, and measure its growth with cells and steps.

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
from common import ESP5_DECK, MAXRSS_PER_GB, ProcessUsage, make_parser, print_header, print_row, time_process
from flow import SETTINGS, TOTALS, run_flow
from kernels import print_kernels
from threadpoolctl import threadpool_limits

import reservoir
import resopt
from resopt.api.model import wrap_model
from resopt.api.wrapper import unwrap
from resopt.core.units import VOLUME
from resopt.longterm.formulation import DECK_NUMERICS

CASES = ("esp5", "egg", "brugge", "reek", "spe9", "box", "finer-egg", "steps", "channels")
_EGG_SHAPE = (7, 60, 60)
"""The cells along k, j and i of the Egg model's own box."""
_FINER_SHAPE = (14, 134, 134)
"""A grid over the same box with ten times as many cells."""
_CHANNEL_SHAPES = ((10, 55, 30), (20, 110, 60), (85, 220, 60))
"""The cells along k, j and i of each channelised model. The last is the size of SPE10."""


class TimedRun:
    """A forward simulation of a model and then its adjoint, both timed.

    Attributes:
        totals: The field's produced oil, produced water and injected water at the end, in m3.
        forward_seconds: The wall time of the forward simulation.
        adjoint_seconds: The wall time of the adjoint gradient.
        newton_iterations: The Newton iterations of the forward simulation.
        linear_iterations: The linear iterations of the forward simulation, each with one use of the preconditioner.
        cut_count: The number of time steps that were cut.
    """

    def __init__(self, model: resopt.Model, cycles: int = 1, *, adjoint: bool = True) -> None:
        """Simulate the model's schedule `cycles` times in a row, and differentiate the run if `adjoint` is set."""
        data = unwrap(model).add_gas_phase()
        steps = np.tile(np.arange(len(data.schedule.lengths)), cycles)
        schedule = data.schedule.at(steps)
        started = time.perf_counter()
        discrete_model = reservoir.discretise(data.reservoir)
        tape = reservoir.Tape(discrete_model, schedule, data.reservoir.initial, range(len(steps)), DECK_NUMERICS)
        trajectory = reservoir.Trajectory(discrete_model, schedule, DECK_NUMERICS, [tape])
        self.totals = trajectory.wells.volumes.sum((0, 1))[: reservoir.WellOutput.GAS]
        self.forward_seconds = time.perf_counter() - started
        self.newton_iterations, self.linear_iterations, self.cut_count = tape.end.work_counts.tolist()
        if adjoint:
            seeds = reservoir.make_empty_results(data.schedule, len(steps))
            # The weights stand for an NPV: oil and gas earn, and produced water and injection cost.
            seeds.volumes[:] = [1, -0.1, -0.1, 1e-3, -1e-3]
            if not np.isfinite(trajectory.adjoint_gradient(seeds)).all():
                sys.exit("the gradient is not finite")
        self.adjoint_seconds = time.perf_counter() - started - self.forward_seconds


def _read_and_compile(deck: Path) -> resopt.Model:
    """Read a deck, and compile the simulator and its adjoint for the model by running one very short step."""
    model = resopt.read_deck(deck)
    short_schedule = unwrap(model).schedule.at(np.arange(1))._replace(lengths=np.array([1e-4]))
    TimedRun(wrap_model(replace(unwrap(model), schedule=short_schedule)))
    return model


def _time_simulate_command(deck: Path, scratch: Path) -> ProcessUsage:
    """Return the time and memory of a whole `resopt simulate` process. Exit if the process fails."""
    usage = time_process([sys.executable, "-m", "resopt", "simulate", deck, "--out", scratch / "out"])
    if usage.status:
        sys.exit(f"resopt failed on {deck}")
    return usage


def compare_with_flow(deck: Path, repeats: int, scratch: Path, settings: tuple[str, ...] = SETTINGS) -> None:
    """Print the times, iterations, memory and totals of resopt on a deck, against Flow with its fastest setting."""
    model = _read_and_compile(deck)
    tried = {setting: run_flow(deck, setting) for setting in settings}
    fastest = min(tried, key=lambda setting: tried[setting].seconds)
    print(f"\n{deck.stem}: Flow takes " + "; ".join(f"{run.seconds:.1f} s with {each}" for each, run in tried.items()))
    os.environ["RESOPT_CACHE"] = tempfile.mkdtemp(dir=scratch)
    cold = _time_simulate_command(deck, scratch).seconds
    times = []
    for _ in range(repeats):
        flow_run = run_flow(deck, fastest) if times else tried[fastest]
        run = TimedRun(model)
        process = _time_simulate_command(deck, scratch)
        times.append((flow_run.seconds, run.forward_seconds, run.adjoint_seconds, process.seconds))
    flow, forward, adjoint, warm = np.median(times, axis=0)
    newton = f"{run.newton_iterations:,} of {1e3 * forward / run.newton_iterations:.2f} ms"
    flow_totals = np.array([flow_run.summary[key][-1] for key in TOTALS]) * VOLUME.unit_size(unwrap(model).units)
    difference = np.abs(run.totals / flow_totals - 1).max()
    rows = {
        "Flow": f"{flow:.1f} s",
        "Forward run, compiled": f"{forward:.2f} s, {flow / forward:.1f} times as fast",
        "Adjoint": f"{adjoint:.2f} s, {adjoint / forward:.2f} forward runs",
        "Whole process, warm cache": f"{warm:.1f} s, {flow / warm:.2f} times as fast",
        "Whole process, cold cache": f"{cold:.1f} s, {flow / cold:.2f} times as fast",
        "Newton iterations, and Flow's": f"{newton}, {flow_run.newton_iterations:,}",
        # Each of Flow's BiCGStab iterations applies its preconditioner twice.
        "Uses of the preconditioner, and Flow's": f"{run.linear_iterations:,}, {2 * flow_run.linear_iterations:,}",
        "Peak memory, and Flow's": f"{process.gigabytes:.2f} GB, {flow_run.gigabytes:.2f} GB",
        "Largest difference in a field total": f"{difference:.3%}",
    }
    for row in rows.items():
        print_row(row)


def print_cost_of_a_larger_box(egg: Path, repeats: int, scratch: Path) -> None:
    """Print how the time and the memory grow when the Egg model is set in a box of five times as many cells."""
    decks = [generated.write_egg(scratch / f"BOX{margin}.DATA", egg, _EGG_SHAPE, 120, margin) for margin in (0, 37)]
    models = [_read_and_compile(deck) for deck in decks]
    os.environ["RESOPT_CACHE"] = tempfile.mkdtemp(dir=scratch)

    def measure(deck: Path, model: resopt.Model) -> list[float]:
        """Return the seconds of a forward run, an adjoint and a whole process, and that process's memory in GB."""
        run = TimedRun(model)
        return [run.forward_seconds, run.adjoint_seconds, *_time_simulate_command(deck, scratch)[:2]]

    # The first round fills the cache.
    own, large = np.median([list(map(measure, decks, models)) for _ in range(repeats + 1)][1:], axis=0)
    print_header("In a box five times as large", "Forward run", "Adjoint", "Whole process", "Its peak memory")
    print_row(["Over Egg's own box", *(f"{ratio:.2f}" for ratio in large / own)])


def print_cost_of_more_cells(egg: Path, repeats: int, scratch: Path) -> None:
    """Print how many times as long a Newton iteration takes on the Egg model with ten times the cells."""
    decks = [
        generated.write_egg(scratch / f"EGG{shape[0]}.DATA", egg, shape, 6) for shape in (_EGG_SHAPE, _FINER_SHAPE)
    ]
    models = [_read_and_compile(deck) for deck in decks]
    runs = [[TimedRun(model, adjoint=False) for model in models] for _ in range(repeats)]
    own, finer = np.median([[run.forward_seconds / run.newton_iterations for run in pair] for pair in runs], axis=0)
    print(
        f"\nWith ten times Egg's cells, a Newton iteration takes {1e3 * finer:.0f} ms, {finer / own:.1f} times as long."
    )


def print_growth_with_steps(repeats: int) -> None:
    """Print how many times as long a forward run of ESP5 takes with ten times the steps."""
    model = _read_and_compile(ESP5_DECK)
    times = [[TimedRun(model, cycles, adjoint=False).forward_seconds for cycles in (1, 10)] for _ in range(repeats)]
    short, long = np.median(times, axis=0)
    print(f"\nTen times ESP5's steps take {long / short:.1f} times as long.", flush=True)


def print_growth_with_cells(scratch: Path) -> None:
    """Print the cost of ten 5-day steps and their gradient in channelised rock, on up to a million cells.

    The kernels are then timed on the largest model.
    """
    print_header("Cells", "Newton", "Linear, for each", "Cuts", "Forward", "Adjoint", "Peak memory")
    for shape in _CHANNEL_SHAPES:
        model = _read_and_compile(generated.channels(scratch / "CHANNELS.DATA", shape, 10))
        run = TimedRun(model)
        peak_gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MAXRSS_PER_GB
        cells = [
            f"{np.prod(shape):,}",
            str(run.newton_iterations),
            f"{run.linear_iterations / run.newton_iterations:.1f}",
            str(run.cut_count),
            f"{run.forward_seconds:.1f} s",
            f"{run.adjoint_seconds:.1f} s",
            f"{peak_gigabytes:.1f} GB",
        ]
        print_row(cells)
    print_kernels(model)


if __name__ == "__main__":
    options = make_parser(__doc__)
    options.add_argument("--reek", type=Path, metavar="DECK", help="a deck of the Reek model, with gas or without")
    options.add_argument("--spe9", type=Path, metavar="DECK", help="the deck of the ninth SPE comparative project")
    options.add_argument("--flow", action="append", metavar="OPTIONS", help="Flow's settings to try on those decks")
    options.add_argument("--repeats", type=int, default=3)
    options.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    arguments = options.parse_args()
    with threadpool_limits(1, "blas"), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "esp5" in arguments.only:
            compare_with_flow(ESP5_DECK, arguments.repeats, folder)
        for case in ("egg", "brugge", "reek", "spe9"):
            if case in arguments.only and (deck := getattr(arguments, case)):
                compare_with_flow(deck, arguments.repeats, folder, tuple(arguments.flow or SETTINGS))
        if "box" in arguments.only and arguments.egg:
            print_cost_of_a_larger_box(arguments.egg, arguments.repeats, folder)
        if "finer-egg" in arguments.only and arguments.egg:
            print_cost_of_more_cells(arguments.egg, arguments.repeats, folder)
        if "steps" in arguments.only:
            print_growth_with_steps(arguments.repeats)
        if "channels" in arguments.only:
            print_growth_with_cells(folder)
