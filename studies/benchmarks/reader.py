"""Time the reading of a large corner-point deck and its connections, in turn with the `opm` package's parser.

The deck is generated: folded layers on leaning pillars, a fault every tenth row and column, pinched and inactive cells.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import ESP5_DECK, make_parser, time_process
from generated import format_runspec, format_schedule, read_props_section, write_deck

_RESOPT_PROGRAM = """import resopt, reservoir, sys
from resopt.api.wrapper import unwrap
data = unwrap(resopt.read_deck(sys.argv[1])).reservoir
reservoir.discretise(data).pore_volume.block_until_ready()
print(f"{int(data.grid.active.sum()):,} active cells, {data.grid.nncs.cells.shape[1]:,} non-neighbour connections")"""
_OPM_PROGRAM = """import opm.io, opm.io.ecl_state, sys
opm.io.ecl_state.EclipseState(opm.io.Parser().parse(sys.argv[1]))"""


def write_faulted_cube(path: Path, side: int) -> None:
    """Write a seeded corner-point deck of `side` cells along each axis, with ESP5's fluids."""
    random = np.random.default_rng(0)
    j, i = np.mgrid[: side + 1, : side + 1]
    pillars = [[50 * i + lean, 50 * j + lean / 2, 0 * i + depth] for lean, depth in ((0, 1900), (60, 2500))]
    thickness = np.maximum(random.normal(2, 1, (side, 1, 1)) + np.sin(i / 7 + random.uniform(0, 6, (side, 1, 1))), 0)
    nodes = 2000 + np.cumsum([10 * np.sin(i / 15) * np.cos(j / 11), *thickness], axis=0)
    throws = random.normal(0, 8, (side // 10 + 1,) * 2).repeat(20, 0).repeat(20, 1)[: 2 * side, : 2 * side]
    arrays = {
        "COORD": np.transpose(pillars, (2, 3, 0, 1)),
        "ZCORN": nodes.repeat(2, 0).repeat(2, 1).repeat(2, 2)[1:-1, 1:-1, 1:-1] + throws,
        "ACTNUM": random.random(side**3) > 0.05,
        "PORO": random.uniform(0.1, 0.3, side**3).round(3),
        **{f"PERM{axis}": np.exp(random.normal(4, 1, side**3)).round(2) for axis in "XYZ"},
    }
    wells = format_schedule({"P": (1, 1), "I": (side, side)}, layers=side, rate=100, bhp=(200, 400), steps="1")
    tail = f"{read_props_section(ESP5_DECK)}\nSOLUTION\nEQUIL\n 2000 250 2150 /\n{wells}"
    write_deck(path, format_runspec((side,) * 3) + "PINCH\n/\nMINPV\n 10 /\n", arrays, tail)


if __name__ == "__main__":
    options = make_parser(__doc__)
    options.add_argument("--side", type=int, default=100, help="cells along each axis")
    with tempfile.TemporaryDirectory() as scratch:
        deck = Path(scratch) / "LARGE.DATA"
        write_faulted_cube(deck, options.parse_args().side)
        print(f"{deck.stat().st_size / 1e6:.0f} MB of text", flush=True)
        programs = {"resopt, to connections and initial state": _RESOPT_PROGRAM, "opm, to cell arrays": _OPM_PROGRAM}
        for name, program in programs.items():
            seconds, gigabytes, status = time_process([sys.executable, "-c", program, deck], sys.stdout)
            print(f"{name}: " + ("failed" if status else f"{seconds:.1f} s, {gigabytes:.1f} GB"), flush=True)
