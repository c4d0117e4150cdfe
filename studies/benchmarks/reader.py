"""Reading a large corner-point deck and building its connections, in turn with the `opm` package's parser.

The deck is generated: folded layers on leaning pillars, a fault every tenth row and column, pinched and inactive cells.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import ESP5_DECK, parser, timed_process
from generated import properties, runspec, schedule, write_arrays

_OURS = """import resopt, reservoir, sys
data = resopt.read_deck(sys.argv[1])._reservoir
reservoir.discretise(data).pore_volume.block_until_ready()
print(f"{int(data.grid.active.sum()):,} active cells, {data.grid.links.cells.shape[1]:,} links")"""
_PEER = """import opm.io, opm.io.ecl_state, sys
opm.io.ecl_state.EclipseState(opm.io.Parser().parse(sys.argv[1]))"""


def write_deck(path: Path, side: int) -> None:
    """A cube of `side` cells each way, with ESP5's fluids."""
    random, (j, i) = np.random.default_rng(0), np.mgrid[: side + 1, : side + 1]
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
    wells = schedule({"P": (1, 1), "I": (side, side)}, side, 100, (200, 400), "1")
    tail = f"{properties(ESP5_DECK)}\nSOLUTION\nEQUIL\n 2000 250 2150 /\n{wells}"
    write_arrays(path, runspec((side,) * 3) + "PINCH\n/\nMINPV\n 10 /\n", arrays, tail)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--side", type=int, default=100, help="cells along each axis")
    with tempfile.TemporaryDirectory() as scratch:
        write_deck(deck := Path(scratch) / "LARGE.DATA", options.parse_args().side)
        print(f"{deck.stat().st_size / 1e6:.0f} MB of text", flush=True)
        for name, program in {"resopt, to connections and initial state": _OURS, "opm, to cell arrays": _PEER}.items():
            seconds, gigabytes, status = timed_process([sys.executable, "-c", program, deck], sys.stdout)
            print(f"{name}: " + ("failed" if status else f"{seconds:.1f} s, {gigabytes:.1f} GB"), flush=True)
