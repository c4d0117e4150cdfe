"""Generated water floods for the field-size benchmark, each as a deck with a study file.

`python water_floods.py DIR [KIND ...]` writes them into folders. Another `--seed` gives other rock and wells.
"""

import argparse
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from generated import format_wells, write_deck
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

_TOP = 2000.0
"""The depth of the reservoir's top before dip and folding, in metres."""
_CELL_SIZE = (40.0, 40.0, 3.0)
"""A cell's size in metres along i, j and k."""
_POROSITY = 0.22
"""The porosity of rock of 300 mD."""
_YEARS = 10
"""The horizon, in years of 360 days. Each year is one control period."""
_PORE_VOLUMES_INJECTED = 0.7
"""The starting plan injects this share of the pore volume over the whole horizon."""
_STAGE_HEAD = (19.37, -1.23e-2, 2.24e-5, -1.86e-8, 4.13e-12)
"""The ESP5 stage curve in metres, for rates around 75 m3/d."""
_FLUIDS = """PROPS
SWOF
 0.15 0 0.9 0
 0.25 0.01 0.62 0
 0.35 0.04 0.4 0
 0.45 0.1 0.23 0
 0.55 0.19 0.11 0
 0.65 0.31 0.035 0
 0.75 0.46 0.004 0
 0.8 0.55 0 0
 1 1 0 0 /
PVCDO
 250 1.1 1e-4 3 0 /
PVTW
 250 1.01 4.5e-5 0.5 0 /
DENSITY
 860 1030 1 /
ROCK
 250 4e-5 /
"""


class FieldLayout(NamedTuple):
    """A field's cells and wells along i and j, and how its producers are lifted."""

    shape: tuple[int, int, int]
    """Cells along k, j and i."""
    wells: tuple[int, int]
    """The wells stand near a lattice of this many rows and columns, with injectors and producers in turn."""
    pump_control: str | None = None
    """The producers' control, if they have pumps."""


LAYOUTS = {
    "channelised": FieldLayout((8, 48, 52), (3, 3)),
    "faulted": FieldLayout((8, 44, 56), (3, 4)),
    "layered": FieldLayout((14, 38, 38), (3, 3)),
    "aquifer": FieldLayout((8, 42, 60), (3, 3)),
    "network": FieldLayout((8, 50, 50), (3, 3), "pump_frequency"),
    "large": FieldLayout((12, 100, 125), (5, 8), "liquid_rate"),
}


def _draw_noise(random: np.random.Generator, shape: tuple[int, ...], *lengths: float) -> NDArray:
    """Draw Gaussian noise of zero mean and unit variance, smoothed over `lengths` cells along k, j and i."""
    values = gaussian_filter(random.normal(size=shape), lengths, mode="wrap")
    return (values - values.mean()) / values.std()


def _draw_rock(kind: str, shape: tuple[int, int, int], random: np.random.Generator) -> dict[str, NDArray]:
    """Draw the porosity and the permeabilities in mD of a kind of field, by the deck's keywords."""
    permeability = 300 * np.exp(0.8 * _draw_noise(random, shape, 1.5, 5, 5))
    vertical_share = 0.1
    if kind == "channelised":
        is_sand = np.abs(_draw_noise(random, shape, 1.5, 12, 4)) < 0.45
        permeability = np.where(is_sand, 1500, 40) * np.exp(0.4 * _draw_noise(random, shape, 1, 3, 3))
    if kind == "layered":
        layer_noise = random.normal(size=(shape[0], 1, 1))
        permeability = 200 * np.exp(1.2 * layer_noise + 0.5 * _draw_noise(random, shape, 0, 6, 6))
        vertical_share = 1e-4
    porosity = np.clip(_POROSITY + 0.03 * np.log(permeability / 300), 0.08, 0.32)
    return {"PORO": porosity, "PERMX": permeability, "PERMY": permeability, "PERMZ": vertical_share * permeability}


def _build_geometry(kind: str, shape: tuple[int, int, int]) -> tuple[dict[str, NDArray], str]:
    """Return the arrays COORD and ZCORN of a dipping, folded grid, and the text of the keywords of its faults."""
    nk, nj, ni = shape
    x, y = np.meshgrid(_CELL_SIZE[0] * np.arange(ni + 1), _CELL_SIZE[1] * np.arange(nj + 1))
    dip = 0.025 if kind == "aquifer" else 0.004
    nodes = _TOP + dip * x + 4 * np.sin(np.pi * y / y.max()) + _CELL_SIZE[2] * np.arange(nk + 1)[:, None, None]
    depths = nodes.repeat(2, 0).repeat(2, 1).repeat(2, 2)[1:-1, 1:-1, 1:-1]
    faults = ""
    if kind == "faulted":
        fault_i = ni // 2
        fault_j = nj // 3
        depths[:, :, 2 * fault_i :] += np.linspace(2, 16, nj + 1).repeat(2)[1:-1, None]
        depths[:, 2 * fault_j :] += 7.0
        faults = (
            f"FAULTS\n F1 {fault_i} {fault_i} 1 {2 * nj // 3} 1 {nk} X /\n"
            f" F2 1 {ni} {fault_j} {fault_j} 1 {nk} Y /\n/\n"
            "MULTFLT\n F1 0.001 /\n F2 0.05 /\n/\n"
        )
    pillars = np.transpose([[x, y, np.full(x.shape, depth)] for depth in (_TOP - 50, _TOP + 250)], (2, 3, 0, 1))
    return {"COORD": pillars, "ZCORN": depths}, faults


def _draw_wells(kind: str, layout: FieldLayout, random: np.random.Generator) -> dict[str, tuple[int, int]]:
    """Return each well's i and j. The names of producers begin with P, and those of injectors with I."""
    _, nj, ni = layout.shape
    rows, columns = layout.wells
    drilled_width = 0.7 * ni if kind == "aquifer" else ni
    wells = {}
    for number, (row, column) in enumerate(np.ndindex(rows, columns), 1):
        i = (column + 0.5 + random.uniform(-0.25, 0.25)) * drilled_width / columns
        j = (row + 0.5 + random.uniform(-0.25, 0.25)) * nj / rows
        wells[f"{'I' if (row + column) % 2 else 'P'}{number:02}"] = (int(i) + 1, int(j) + 1)
    return wells


def _format_solution(kind: str, shape: tuple[int, int, int]) -> str:
    """Return the SOLUTION section. The kind `aquifer` has a water leg, and a Fetkovich aquifer on its deep side."""
    nk, nj, ni = shape
    if kind != "aquifer":
        return f"SOLUTION\nEQUIL\n {_TOP} 250 3000 0 4* 0 /\n"
    return (
        f"SOLUTION\nEQUIL\n {_TOP} 250 {_TOP + 62} 0 4* 0 /\nAQUFETP\n 1 {_TOP + 70} 1* 2e9 1e-4 40 /\n/\n"
        f"AQUANCON\n 1 {ni} {ni} 1 {nj} 1 {nk} I+ /\n/\n"
    )


def _format_schedule(wells: dict[str, tuple[int, int]], layers: int, liquid: float, injection: float) -> str:
    """Return the SCHEDULE section, with each producer's liquid rate and each injector's rate in m3/d."""
    return format_wells(wells, layers) + (
        f"WCONPROD\n 'P*' OPEN LRAT 3* {liquid:.0f} 1* 120 /\n/\n"
        f"WCONINJE\n 'I*' WATER OPEN RATE {injection:.0f} 1* 330 /\n/\n" + "TSTEP\n 15 45 3*100 /\n" * _YEARS
    )


def _format_pump_network(liquid: float, producers: int) -> str:
    """Return the TOML of a network in which every producer has a pump that is sized for `liquid` m3/d."""
    head = [coefficient * (75 / liquid) ** power for power, coefficient in enumerate(_STAGE_HEAD)]
    return f"""
[[network.pumps]]
wells = "P*"
name = "{{well}}"
inlet = "{{well}}"
outlet = "{{well}} discharge"
stages = 70
stage_head = [{", ".join(f"{coefficient:.6g}" for coefficient in head)}]
min_frequency = 35
max_frequency = 75
min_rate = {0.4 * liquid:.0f}
max_rate = {1.6 * liquid:.0f}

[[network.pipes]]
wells = "P*"
name = "{{well}} tubing"
inlet = "{{well}} discharge"
outlet = "manifold"
length = 2000
rise = 2000
diameter = "100 mm"

[[network.pipes]]
name = "riser"
inlet = "manifold"
outlet = "separator"
length = 1200
rise = 1200
diameter = "{100 * math.sqrt(producers):.0f} mm"

[[network.separators]]
name = "separator"
pressure = 15
"""


def _format_study(kind: str, layout: FieldLayout, producers: int, liquid: float, injection: float) -> str:
    """Return the text of the study file, with bounds and limits in proportion to a well's starting rates in m3/d."""
    producer_control = f'quantity = "liquid_rate"\nmin = 0\nmax = {2.5 * liquid:.0f}'
    if layout.pump_control == "pump_frequency":
        producer_control = 'quantity = "pump_frequency"\nmin = 35\nmax = 75\nstart = 55'
    text = f"""format = 1
title = "A generated field: {kind}"
deck = "FIELD.DATA"

[time]
periods = {_YEARS}

[economics]
oil_price = "70 /stb"
water_cost = "7 /stb"
injection_cost = "5 /stb"
discount_rate = "10 %"

[[controls]]
wells = "P*"
{producer_control}

[[controls]]
wells = "I*"
quantity = "injection_rate"
min = 0
max = {2.5 * injection:.0f}

[[limits]]
quantity = "field_liquid_rate"
max = {1.2 * liquid * producers:.0f}

[[limits]]
quantity = "field_water_rate"
max = {0.7 * liquid * producers:.0f}
"""
    return text + (_format_pump_network(liquid, producers) if layout.pump_control else "")


def write_field(kind: str, folder: Path, seed: int = 0) -> Path:
    """Write FIELD.DATA and study.toml into a folder, and return the study file."""
    layout = LAYOUTS[kind]
    random = np.random.default_rng([seed, list(LAYOUTS).index(kind)])
    rock = _draw_rock(kind, layout.shape, random)
    corners, faults = _build_geometry(kind, layout.shape)
    wells = _draw_wells(kind, layout, random)
    producers = sum(name.startswith("P") for name in wells)
    field_rate = _PORE_VOLUMES_INJECTED * rock["PORO"].sum() * math.prod(_CELL_SIZE) / (360 * _YEARS)
    liquid = field_rate / producers / 1.05
    injection = field_rate / (len(wells) - producers)
    head = (
        f"RUNSPEC\nDIMENS\n {' '.join(map(str, layout.shape[::-1]))} /\nOIL\nWATER\nMETRIC\nSTART\n 1 JAN 2030 /\n"
        "TABDIMS\n/\nEQLDIMS\n/\nWELLDIMS\n 50 50 2 50 /\nFAULTDIM\n 9 /\nAQUDIMS\n 4* 1 9999 /\nGRID\n"
    )
    tail = (
        faults
        + _FLUIDS
        + _format_solution(kind, layout.shape)
        + _format_schedule(wells, layout.shape[0], liquid, injection)
    )
    folder.mkdir(parents=True, exist_ok=True)
    write_deck(folder / "FIELD.DATA", head, corners | rock, tail)
    (folder / "study.toml").write_text(_format_study(kind, layout, producers, liquid, injection))
    return folder / "study.toml"


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("folder", type=Path)
    options.add_argument("kinds", nargs="*", default=list(LAYOUTS), metavar="KIND")
    options.add_argument("--seed", type=int, default=0)
    arguments = options.parse_args()
    for name in arguments.kinds:
        print(write_field(name, arguments.folder / name, arguments.seed))
