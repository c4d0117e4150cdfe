"""Decks that the benchmarks make: Egg with more cells, and channelised rock like that of SPE10."""

from pathlib import Path

import numpy as np
from common import ESP5_DECK
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

import resopt
from resopt.api.wrapper import unwrap


def write_arrays(path: Path, head: str, arrays: dict[str, NDArray], tail: str) -> Path:
    """A deck with grid arrays between two texts."""
    with path.open("w") as file:
        file.write(head)
        for name, values in arrays.items():
            flat, whole = np.ravel(values), np.size(values) // 6 * 6
            np.savetxt(file, flat[:whole].reshape(-1, 6), "%.7g", header=name, comments="")
            file.write(" ".join(f"{value:.7g}" for value in flat[whole:]) + " /\n")
        file.write(tail)
    return path


def runspec(shape: tuple[int, ...]) -> str:
    """Up to the start of the GRID section, for cells along k, j and i."""
    cells = " ".join(map(str, shape[::-1]))
    return f"RUNSPEC\nDIMENS\n {cells} /\nOIL\nWATER\nTABDIMS\n 2* 40 /\nEQLDIMS\n/\nWELLDIMS\n 20 300 2 20 /\nGRID\n"


def properties(deck: Path) -> str:
    """A deck's PROPS section."""
    text = deck.read_text(encoding="latin-1")
    return text[text.index("\nPROPS") : min(text.index(name) for name in ("\nREGIONS", "\nSOLUTION") if name in text)]


def schedule(wells: dict[str, tuple[int, int]], layers: int, rate: float, bhp: tuple[float, float], steps: str) -> str:
    """Wells whose names begin with P produce at the first pressure, and the others inject up to the second."""
    heads = "".join(
        f" {name} G {i} {j} 1* {'WATER' if name[0] == 'I' else 'OIL'} /\n" for name, (i, j) in wells.items()
    )
    return (
        f"SUMMARY\nSCHEDULE\nWELSPECS\n{heads}/\nCOMPDAT\n '*' 2* 1 {layers} OPEN 2* 0.2 /\n/\n"
        f"WCONPROD\n 'P*' OPEN BHP 5* {bhp[0]} /\n/\nWCONINJE\n 'I*' WATER OPEN RATE {rate:g} 1* {bhp[1]} /\n/\n"
        f"TSTEP\n {steps} /\n"
    )


def finer_egg(path: Path, egg: Path, steps: int) -> Path:
    """The Egg model on 134 x 134 x 14 cells, ten times as many, with so many of its 30-day steps."""
    model, shape = resopt.read_deck(egg), (14, 134, 134)
    coarse = np.ix_(
        *(((np.arange(new) + 0.5) * old / new).astype(int) for new, old in zip(shape, model.shape, strict=True))
    )
    arrays = {"ACTNUM": np.reshape(unwrap(model).reservoir.grid.active, model.shape), "PORO": model.porosity}
    arrays |= {f"PERM{axis}": values for axis, values in zip("XYZ", model.permeability, strict=True)}
    _, j, i = np.unravel_index(np.asarray(unwrap(model).reservoir.completions.cell)[:, 0], model.shape)
    wells = dict(
        zip(model.wells, zip(*(((n + 0.5) * 134 / 60).astype(int) + 1 for n in (i, j)), strict=True), strict=True)
    )
    blocks = f"DXV\n 134*{480 / 134} /\nDYV\n 134*{480 / 134} /\nDZV\n 14*2 /\nTOPS\n {134**2}*4000 /\n"
    tail = (
        properties(egg) + "\nSOLUTION\nEQUIL\n 4000 400 5000 /\n" + schedule(wells, 14, 79.5, (395, 420), f"{steps}*30")
    )
    return write_arrays(path, runspec(shape) + blocks, {name: values[coarse] for name, values in arrays.items()}, tail)


def channels(path: Path, shape: tuple[int, int, int], steps: int) -> Path:
    """A five-spot in SPE10's cells, in winding channels and tight rock, whose permeability spans over six decades."""
    random, (nk, nj, ni) = np.random.default_rng(0), shape

    def noise(*lengths: float) -> NDArray:
        values = gaussian_filter(random.normal(size=shape), lengths, mode="wrap")
        return values / values.std()

    sand = np.abs(noise(0.8, 14, 5)) < 0.4
    permeability = 10 ** np.where(sand, 3 + 0.5 * noise(0.5, 3, 2), -0.7 + 0.7 * noise(0.5, 3, 2))
    arrays = {"PORO": np.where(sand, 0.25, 0.08), "PERMX": permeability, "PERMY": permeability}
    arrays["PERMZ"] = permeability * np.where(sand, 0.3, 1e-3)
    wells = {"I": (ni // 2, nj // 2), "P1": (1, 1), "P2": (ni, 1), "P3": (1, nj), "P4": (ni, nj)}
    blocks = f"DXV\n {ni}*6.096 /\nDYV\n {nj}*3.048 /\nDZV\n {nk}*0.6096 /\nTOPS\n {ni * nj}*3650 /\n"
    # As in SPE10, 2,000 days would inject three quarters of the pore volume.
    rate = 0.75 * arrays["PORO"].sum() * 6.096 * 3.048 * 0.6096 / 2000
    tail = properties(ESP5_DECK) + "\nSOLUTION\nEQUIL\n 3650 300 5000 4* 1* 0 /\n"
    return write_arrays(
        path, runspec(shape) + blocks, arrays, tail + schedule(wells, nk, rate, (200, 700), f"{steps}*5")
    )
