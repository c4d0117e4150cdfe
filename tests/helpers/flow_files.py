"""What OPM Flow makes of a deck before it runs: pore volumes, transmissibilities and the initial state."""

import shutil
import subprocess
from collections import Counter

import jax
import numpy as np
import pytest
import resfo

import reservoir
from resopt.api.wrapper import unwrap


def flow_files(deck):
    """The arrays of the EGRID and INIT files, and of the first restart."""
    if not shutil.which("flow"):
        pytest.skip("needs OPM Flow")
    out = deck.parent / "flow"
    done = subprocess.run(
        ["flow", deck, f"--output-dir={out}", "--threads-per-process=1"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, (done.stdout + done.stderr)[-1500:]
    arrays = {}
    for suffix in (".UNRST", ".INIT", ".EGRID"):
        arrays |= {name.strip(): values for name, values in reversed(resfo.read((out / deck.name).with_suffix(suffix)))}
    return arrays


def flow_connections(arrays, shape):
    """Transmissibility by pair of cells."""
    cells, found = np.flatnonzero(arrays["PORV"] > 0), Counter()
    layer = shape[2] * shape[1]
    # TRANZ leads to the next active cell below.
    below = [next((other for other in range(c + layer, shape[0] * layer, layer) if other in cells), -1) for c in cells]
    for name, others in {"TRANX": cells + 1, "TRANY": cells + shape[2], "TRANZ": below}.items():
        found.update({(int(a), int(b)): float(t) for a, b, t in zip(cells, others, arrays[name], strict=True) if t > 0})
    for *pair, value in zip(*(arrays.get(name, ()) for name in ("NNC1", "NNC2", "TRANNNC")), strict=True):
        found[tuple(sorted(int(cell) - 1 for cell in pair))] += float(value)
    return found


def own_connections(model):
    coefficients, found = reservoir.discretise(unwrap(model).reservoir), Counter()
    box_cell, pattern = np.asarray(coefficients.box_cell), jax.device_get(coefficients.pattern)
    sides = [
        (np.broadcast_to(box_cell, pattern.neighbours.shape), box_cell[pattern.neighbours], coefficients.faces),
        (box_cell[pattern.links], box_cell[pattern.links[::-1]], coefficients.links),
    ]
    for own, other, faces in sides:
        columns = (np.ravel(values).tolist() for values in (own, other, faces.transmissibility))
        for first, second, value in zip(*columns, strict=True):
            if first < second and value:
                found[first, second] += value
    return found
