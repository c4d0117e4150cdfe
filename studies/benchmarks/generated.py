"""Decks that the benchmarks make: Egg on other grids, and channelised rock like that of SPE10."""

from pathlib import Path

import numpy as np
from common import ESP5_DECK
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

import resopt
from resopt.api.wrapper import unwrap

_VALUES_PER_LINE = 6
"""So many values keep a line of a grid array well within the 132 columns of a deck."""


def write_deck(path: Path, head: str, arrays: dict[str, NDArray], tail: str) -> Path:
    """Write a deck that has grid arrays, by keyword, between the texts `head` and `tail`. Return the path."""
    with path.open("w") as file:
        file.write(head)
        for name, values in arrays.items():
            flat = np.ravel(values)
            in_full_lines = flat.size // _VALUES_PER_LINE * _VALUES_PER_LINE
            np.savetxt(file, flat[:in_full_lines].reshape(-1, _VALUES_PER_LINE), "%.7g", header=name, comments="")
            file.write(" ".join(f"{value:.7g}" for value in flat[in_full_lines:]) + " /\n")
        file.write(tail)
    return path


def format_runspec(shape: tuple[int, ...]) -> str:
    """Return a deck's text up to the keyword GRID, for an oil-water model with `shape` cells along k, j and i."""
    cells = " ".join(map(str, shape[::-1]))
    return f"RUNSPEC\nDIMENS\n {cells} /\nOIL\nWATER\nTABDIMS\n 2* 40 /\nEQLDIMS\n/\nWELLDIMS\n 20 300 2 20 /\nGRID\n"


def read_props_section(deck: Path) -> str:
    """Return the text of a deck's PROPS section."""
    text = deck.read_text(encoding="latin-1")
    return text[text.index("\nPROPS") : min(text.index(name) for name in ("\nREGIONS", "\nSOLUTION") if name in text)]


def format_wells(wells: dict[str, tuple[int, int]], layers: int) -> str:
    """Return the start of a SCHEDULE section, with vertical wells at their i and j that are open in every layer.

    A well whose name begins with I is a water injector.
    """
    heads = "".join(
        f" {name} G {i} {j} 1* {'WATER' if name[0] == 'I' else 'OIL'} /\n" for name, (i, j) in wells.items()
    )
    return f"SUMMARY\nSCHEDULE\nWELSPECS\n{heads}/\nCOMPDAT\n '*' 2* 1 {layers} OPEN 2* 0.2 /\n/\n"


def format_schedule(
    wells: dict[str, tuple[int, int]], layers: int, rate: float, bhp: tuple[float, float], steps: str
) -> str:
    """Return the SCHEDULE section of a water flood with constant controls.

    Args:
        wells: Each well's i and j. The names of producers begin with P, and those of injectors with I.
        layers: The number of layers, all of which are completed.
        rate: Each injector's rate, in m3/d.
        bhp: The producers' BHP and the injectors' maximum BHP, in bar.
        steps: The record of TSTEP.
    """
    producer_bhp, max_injector_bhp = bhp
    return format_wells(wells, layers) + (
        f"WCONPROD\n 'P*' OPEN BHP 5* {producer_bhp} /\n/\n"
        f"WCONINJE\n 'I*' WATER OPEN RATE {rate:g} 1* {max_injector_bhp} /\n/\n"
        f"TSTEP\n {steps} /\n"
    )


def write_egg(path: Path, egg: Path, shape: tuple[int, int, int], steps: int, margin: int = 0) -> Path:
    """Write the Egg model on another grid, with `steps` steps of 30 days, and return the path.

    `shape` counts the cells along k, j and i that cover the model's own box. `margin` adds so many inactive rows on all
    four sides, with one active cell in two opposite corners, so that the box could not simply be cropped.
    """
    model = resopt.read_deck(egg)
    reservoir = unwrap(model).reservoir
    parent_cells = np.ix_(
        *(((np.arange(new) + 0.5) * old / new).astype(int) for new, old in zip(shape, model.shape, strict=True))
    )
    arrays = {"ACTNUM": np.reshape(reservoir.grid.active, model.shape), "PORO": model.porosity}
    arrays |= {f"PERM{axis}": values for axis, values in zip("XYZ", model.permeability, strict=True)}
    padding = ((0, 0), (margin, margin), (margin, margin))
    new_arrays = {name: np.pad(values[parent_cells], padding, "edge") for name, values in arrays.items()}
    new_arrays["ACTNUM"] = np.pad(arrays["ACTNUM"][parent_cells], padding)
    new_arrays["ACTNUM"][0, [0, -1], [0, -1]] |= margin > 0
    nk, nj, ni = shape
    _, j, i = np.unravel_index(np.asarray(reservoir.completions.cell)[:, 0], model.shape)
    new_i, new_j = (((index + 0.5) * count / 60).astype(int) + 1 + margin for index, count in ((i, ni), (j, nj)))
    wells = dict(zip(model.wells, zip(new_i, new_j, strict=True), strict=True))
    _, box_j, box_i = box = new_arrays["ACTNUM"].shape
    cell_sizes = f"DXV\n {box_i}*{480 / ni} /\nDYV\n {box_j}*{480 / nj} /\nDZV\n {nk}*{28 / nk} /\n"
    tail = read_props_section(egg) + "\nSOLUTION\nEQUIL\n 4000 400 5000 /\n"
    tail += format_schedule(wells, layers=nk, rate=79.5, bhp=(395, 420), steps=f"{steps}*30")
    return write_deck(path, f"{format_runspec(box)}{cell_sizes}TOPS\n {box_i * box_j}*4000 /\n", new_arrays, tail)


def channels(path: Path, shape: tuple[int, int, int], steps: int) -> Path:
    """Write the deck of a five-spot in winding channels and tight rock, and return the path.

    The cells have the size of SPE10's, and `shape` counts them along k, j and i. The permeability spans over six
    decades. The schedule has `steps` steps of five days.
    """
    random = np.random.default_rng(0)
    nk, nj, ni = shape

    def draw_noise(*lengths: float) -> NDArray:
        """Draw Gaussian noise of unit variance, smoothed over so many cells along k, j and i."""
        values = gaussian_filter(random.normal(size=shape), lengths, mode="wrap")
        return values / values.std()

    is_sand = np.abs(draw_noise(0.8, 14, 5)) < 0.4
    permeability = 10 ** np.where(is_sand, 3 + 0.5 * draw_noise(0.5, 3, 2), -0.7 + 0.7 * draw_noise(0.5, 3, 2))
    arrays = {"PORO": np.where(is_sand, 0.25, 0.08), "PERMX": permeability, "PERMY": permeability}
    arrays["PERMZ"] = permeability * np.where(is_sand, 0.3, 1e-3)
    wells = {"I": (ni // 2, nj // 2), "P1": (1, 1), "P2": (ni, 1), "P3": (1, nj), "P4": (ni, nj)}
    cell_sizes = f"DXV\n {ni}*6.096 /\nDYV\n {nj}*3.048 /\nDZV\n {nk}*0.6096 /\nTOPS\n {ni * nj}*3650 /\n"
    # As in SPE10, 2,000 days would inject three quarters of the pore volume.
    rate = 0.75 * arrays["PORO"].sum() * 6.096 * 3.048 * 0.6096 / 2000
    tail = read_props_section(ESP5_DECK) + "\nSOLUTION\nEQUIL\n 3650 300 5000 4* 1* 0 /\n"
    tail += format_schedule(wells, layers=nk, rate=rate, bhp=(200, 700), steps=f"{steps}*5")
    return write_deck(path, format_runspec(shape) + cell_sizes, arrays, tail)
