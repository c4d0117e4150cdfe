"""Seeded decks that are hard for Newton's method and for the linear solver.

They vary the water contact, the capillary pressure, the end points, the aquifer, the faults and the pinch-outs, with
thin or thick layers, light or viscous oil, and wells that open, stop and cross-flow.
"""

from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

_SHAPES = ((12, 10, 10), (18, 14, 6))
"""The cells along i, j and k. There are few shapes, so that many decks share their compiled programs."""
_TOP_DEPTH = 2000.0
"""The depth of the crest, in m."""
_PRESSURE = 250.0
"""The initial pressure at the water contact, in bar."""


def _draw_log_uniform(random: Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform between those of `low` and `high`."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _write_array(keyword: str, values: NDArray) -> str:
    """Return a keyword with its values, eight to a line."""
    words = [f"{value:.9g}" for value in np.ravel(values)]
    return "\n".join([keyword, *(" ".join(words[first : first + 8]) for first in range(0, len(words), 8)), "/"])


def _draw_corner_depths(random: Generator, shape: tuple[int, int, int], thickness: NDArray) -> NDArray:
    """Draw the depths in m of a faulted dome's layer boundaries, with shape (layers + 1, 2 nj, 2 ni)."""
    ni, nj, nk = shape
    x, y = np.meshgrid((np.arange(2 * ni) + 1) // 2 / ni, (np.arange(2 * nj) + 1) // 2 / nj)
    i, j = np.meshgrid(np.arange(2 * ni) // 2, np.arange(2 * nj) // 2)
    height = thickness.sum()
    top = _TOP_DEPTH + random.choice([0, 0.5, 2]) * height * ((x - 0.3) ** 2 + (y - 0.5) ** 2)
    for _ in range(random.choice([0, 1, 3])):
        is_thrown = i >= random.integers(2, ni - 2) if random.random() < 0.5 else j >= random.integers(2, nj - 2)
        top = top + is_thrown * random.uniform(-0.3, 0.3) * height
    layers = thickness[:, None, None] * np.ones_like(top)
    if random.random() < 0.5:
        for layer in random.choice(np.arange(1, nk - 1), 2, replace=False):
            across = x if random.random() < 0.5 else y
            layers[layer] *= np.clip(3 * (across - random.uniform(0.15, 0.35)), 0, 1)
    return top + np.concatenate([np.zeros((1, *top.shape)), layers.cumsum(0)])


def _write_grid(random: Generator, shape: tuple[int, int, int], depths: NDArray, width: float) -> list[str]:
    """Return the GRID section's keywords for these layer boundaries, and cells that are `width` m wide."""
    ni, nj, nk = shape
    x, y = (values.ravel() * width for values in np.meshgrid(np.arange(ni + 1), np.arange(nj + 1)))
    pillars = np.column_stack([x, y, np.full(len(x), depths.min() - 1), x, y, np.full(len(x), depths.max() + 1)])
    log_permeability = random.uniform(0.3, 1.5) * (
        random.normal(size=(nk, 1, 1)) + random.normal(size=(nk, nj, ni)) / 2
    )
    permeability = np.clip(_draw_log_uniform(random, 100, 3000) * np.exp(log_permeability), 1, 15_000)
    return [
        "PINCH\n 0.01 /",
        _write_array("COORD", pillars),
        _write_array("ZCORN", np.stack([depths[:-1], depths[1:]], axis=1)),
        _write_array("PORO", random.uniform(0.15, 0.3, permeability.shape)),
        _write_array("PERMX", permeability),
        _write_array("PERMY", permeability),
        _write_array("PERMZ", _draw_log_uniform(random, 0.01, 1) * permeability),
    ]


def _write_properties(random: Generator, is_oil_zone: NDArray, *, scales_end_points: bool) -> list[str]:
    """Return the PROPS section's keywords. `is_oil_zone` marks the cells above the water contact."""
    connate = random.uniform(0.1, 0.25)
    residual = random.uniform(0.1, 0.25)
    mobile = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1])
    saturation = np.r_[connate + mobile * (1 - residual - connate), 1]
    water = np.r_[random.uniform(0.2, 0.7) * mobile ** random.uniform(1.5, 4), 1]
    oil = np.r_[(1 - mobile) ** random.uniform(1.5, 4), 0]
    # Capillary pressure is nearly flat at the table's wet end, and may be very steep at its dry end.
    decay = np.exp(-_draw_log_uniform(random, 1.5, 25) * (saturation - connate))
    capillary_pressure = _draw_log_uniform(random, 0.05, 100) * (decay - random.choice([0, 1]) * decay[-1])
    if not scales_end_points:
        # Unscaled, a strong capillary pressure would leave no oil in so thin a reservoir.
        capillary_pressure *= min(1, 0.5 / capillary_pressure[0])
    rows = np.column_stack([saturation, water, oil, capillary_pressure])
    keywords = [
        "\n".join(["SWOF", *(" ".join(f"{value:.8g}" for value in row) for row in rows), "/"]),
        f"PVTW\n {_PRESSURE} 1.02 4E-5 {random.uniform(0.3, 1):.3f} 0 /",
        f"PVCDO\n {_PRESSURE} {random.uniform(1.05, 1.4):.3f} {_draw_log_uniform(random, 4e-5, 2e-4):.3g}"
        f" {_draw_log_uniform(random, 0.3, 100):.3f} 0 /",
        f"DENSITY\n {random.uniform(800, 950):.1f} 1030 0.9 /",
        f"ROCK\n {_PRESSURE} 5E-5 /",
    ]
    if scales_end_points:
        lowest = connate + random.uniform(-0.05, 0.05, is_oil_zone.shape)
        keywords += [
            _write_array("SWL", lowest),
            _write_array("SWCR", lowest + random.uniform(0, 0.06, lowest.shape)),
            _write_array("SOWCR", residual + random.uniform(-0.05, 0.05, lowest.shape)),
        ]
        if random.random() < 0.6:
            keywords.append(_write_array("SWATINIT", np.where(is_oil_zone, lowest + random.uniform(0.002, 0.1), 1)))
    return keywords


def _write_schedule(random: Generator, shape: tuple[int, int, int], pore_volume: float) -> list[str]:
    """Return the SCHEDULE section's keywords: three producers and an injector, for two years."""
    ni, nj, nk = shape
    heads = {"P1": (2, 2), "P2": (ni // 2, nj - 1), "P3": (ni // 3, nj // 2), "I1": (ni - 1, 2)}
    rate = random.uniform(0.03, 0.25) * pore_volume / 365 / 3
    limit = random.uniform(0.4, 0.7) * _PRESSURE
    wells = [f" {name} G {i} {j} 1* {'WATER' if name == 'I1' else 'OIL'} /" for name, (i, j) in heads.items()]
    connections = [
        f" {name} {i} {j} 1 {nk if name == 'I1' else random.integers(2, nk)} OPEN 2* 0.2 /"
        for name, (i, j) in heads.items()
    ]

    def produce(name: str, status: str, share: float = 1.0) -> str:
        """Return the keyword that gives a producer a status and a liquid rate target."""
        return f"WCONPROD\n {name} {status} LRAT 3* {share * rate:.2f} 1* {limit:.1f} /\n/"

    return [
        "\n".join(["WELSPECS", *wells, "/"]),
        "\n".join(["COMPDAT", *connections, "/"]),
        produce("P1", "OPEN"),
        produce("P2", "OPEN"),
        produce("P3", "SHUT"),
        f"WCONINJE\n I1 WATER OPEN RATE {random.uniform(1.8, 3.5) * rate:.2f} 1* {1.6 * _PRESSURE} /\n/",
        "TSTEP\n 6*30 /",
        produce("P3", "OPEN"),
        "TSTEP\n 4*30 /",
        produce("P1", str(random.choice(["STOP", "SHUT"]))),
        "TSTEP\n 4*30 /",
        produce("P1", "OPEN", 1.5),
        "TSTEP\n 5*60 /",
    ]


def write_hard_deck(path: Path, seed: int) -> Path:
    """Write the deck with this seed to `path`, and return the path."""
    random = np.random.default_rng(seed)
    shape = _SHAPES[random.integers(len(_SHAPES))]
    ni, nj, nk = shape
    scales_end_points = bool(random.random() < 0.7)
    width = random.uniform(50, 150)
    thickness = _draw_log_uniform(random, 0.7, 8) * random.uniform(0.5, 1.5, nk)
    depths = _draw_corner_depths(random, shape, thickness)
    centres = ((depths[:-1] + depths[1:]) / 2).reshape(nk, nj, 2, ni, 2).mean((2, 4))
    contact = float(np.quantile(centres, random.uniform(0.35, 1))) + 0.01
    grid = _write_grid(random, shape, depths, width)
    properties = _write_properties(random, centres < contact, scales_end_points=scales_end_points)
    pore_volume = 0.22 * ni * nj * width**2 * thickness.sum()
    aquifer = [
        "",
        f"AQUFETP\n 1 {contact:.2f} 1* {random.uniform(1, 50) * pore_volume:.4g} 9E-5"
        f" {random.uniform(5, 500):.1f} /\n/",
        f"AQUCT\n 1 {contact:.2f} 1* 200 0.25 9E-5 {ni * width:.0f} {thickness.sum():.1f} 60 1 1 /\n/",
    ][random.integers(3)]
    # The aquifer meets the water zone alone. Where it met oil, Flow would let it take back water that is not there.
    wet_rows = np.flatnonzero(centres[-1, :, -1] > contact) + 1
    aquifer_faces = [f" 1 {ni} {ni} {j} {j} {nk} {nk} I+ /" for j in wet_rows]
    lines = [
        f"RUNSPEC\nDIMENS\n {ni} {nj} {nk} /\nMETRIC\nOIL\nWATER",
        "ENDSCALE\n/" if scales_end_points else "",
        f"TABDIMS\n 1 1 20 20 /\nAQUDIMS\n 2* 1 36 1 {nj * nk} /\nWELLDIMS\n 4 {nk} 2 4 /",
        "START\n 1 JAN 2030 /\nUNIFOUT\nGRID",
        *grid,
        "PROPS",
        *properties,
        f"SOLUTION\nEQUIL\n {contact:.3f} {_PRESSURE} {contact:.3f} 0 4* 0 /",
        "\n".join([aquifer, "AQUANCON", *aquifer_faces, "/"]) if aquifer and aquifer_faces else "",
        "SUMMARY\nSCHEDULE",
        *_write_schedule(random, shape, pore_volume),
        "END\n",
    ]
    path.write_text("\n".join(filter(None, lines)))
    return path
