"""Keywords for analytic aquifers and their faces."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import DARCY, GRAVITY, Aquifers, Fluid, State
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import COMPRESSIBILITY, LENGTH, PRESSURE, TRANSMISSIBILITY, VOLUME
from resopt.deck.cells import read_box, read_face
from resopt.deck.geometry import Geometry
from resopt.deck.parser_state import Draft
from resopt.deck.properties import liquid_of
from resopt.deck.registry import Layout, reads
from resopt.deck.tables import by_region, read_columns, require, stacked

# fmt: off
INFINITE_AQUIFER = np.array([
    [0.01, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10,
     15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100, 200, 300, 400, 500, 600, 700, 800, 900, 1000],
    [0.112, 0.229, 0.315, 0.376, 0.424, 0.469, 0.503, 0.564, 0.616, 0.659, 0.702, 0.735, 0.772, 0.802, 0.927, 1.020,
     1.101, 1.169, 1.275, 1.362, 1.436, 1.500, 1.556, 1.604, 1.651, 1.829, 1.960, 2.067, 2.147, 2.282, 2.388, 2.476,
     2.550, 2.615, 2.672, 2.723, 3.064, 3.263, 3.406, 3.516, 3.608, 3.684, 3.750, 3.809, 3.860],
])
# fmt: on
"""Van Everdingen and Hurst's pressure at constant rate in an infinite radial aquifer, by time; influence table 1."""


class _Aquifer(NamedTuple):
    transient: bool
    capacity: float
    time_constant: float
    influence: NDArray
    pressure: NDArray
    """At the depth of each of its faces' cells."""


@reads("AQUFETP AQUCT", Layout.LIST, "SOLUTION")
def _aquifers(draft: Draft, keyword: Keyword) -> None:
    """Fetkovich and Carter-Tracy aquifers. A defaulted pressure is in equilibrium with the cells."""


@reads("AQUANCON", Layout.LIST, "SOLUTION")
def _faces(draft: Draft, keyword: Keyword) -> None:
    """The faces through which an aquifer flows: those with no active cell beyond, unless item 11 is YES."""


@reads("AQUTAB", Layout.TABLES, "PROPS")
def _influence(draft: Draft, keyword: Keyword) -> None:
    """Influence tables from number 2. Each goes on linearly beyond its end, as does table 1 beyond a time of 1,000."""

    def read(record: Record) -> NDArray:
        time, pressure = columns = read_columns(record, ("time", "pressure"))
        require(record, (time >= 0) & (pressure >= 0), "time and pressure must not be below zero")
        require(record, np.diff(pressure) >= 0, "the pressure must not fall", 2)
        return columns

    draft.tables["influence"] = by_region(keyword, read)


def _areas(draft: Draft, geometry: Geometry) -> dict[int, dict[tuple[int, int, bool], float]]:
    """By aquifer, the weight of each face: its cell, its axis, and whether it looks back."""
    active = geometry.grid.active.reshape(geometry.grid.shape[::-1])
    index, padded = np.arange(active.size).reshape(active.shape), np.pad(active, 1)
    areas: dict[int, dict[tuple[int, int, bool], float]] = {}
    for keyword in draft.keywords.get("AQUANCON", ()):
        for record in keyword.records:
            faces = areas.setdefault(record.integer(1, "aquifer", 1, 10**6), {})
            box, (axis, back) = read_box(draft, keyword, record, 2, None), read_face(record, 8)
            beyond = np.roll(padded, 1 if back else -1, 2 - axis)[1:-1, 1:-1, 1:-1]
            cells = index[box][active[box] & (record.yes(11, "inner faces", default=False) | ~beyond[box])]
            stated = record.number(9, "influx coefficient", math.nan, least=0) * draft.size(LENGTH) ** 2
            own = np.delete(geometry.shapes.size[:, cells], axis, 0).prod(0)
            multiplier = record.number(10, "multiplier", 1.0, least=0)
            for cell, area in zip(cells.tolist(), own.tolist(), strict=True):
                before = faces.get((cell, axis, back))
                if not math.isnan(stated):
                    area = stated + (before or 0.0)
                elif before is not None:
                    area = before
                faces[cell, axis, back] = area * multiplier
    return areas


def _aquifer(draft: Draft, name: str, record: Record, depth: NDArray, share: NDArray, beside: NDArray) -> _Aquifer:
    """`depth`, `share` and the water pressure `beside` it are by face."""
    transient, length = name == "AQUCT", draft.size(LENGTH)
    tables = min(len(draft.tables["water"]), len(draft.tables["density"]))
    water = liquid_of(
        draft, "water", np.array([record.integer(10 if transient else 7, "water table", 1, tables, 1) - 1])
    )
    given = record.number(3, "initial pressure", -1) * draft.size(PRESSURE)
    shrinkage, fluidity = map(float, water.at(np.array(given if given > 0 else share @ beside)))  # type: ignore[arg-type]
    head = GRAVITY * water.surface_density * shrinkage * (depth - record.number(2, "datum depth") * length)
    pressure = head + (given if given > 0 else share @ (beside - head))
    compressibility = record.positive(6 if transient else 5, "compressibility") * draft.size(COMPRESSIBILITY)
    if not transient:
        capacity = record.positive(4, "water volume") * draft.size(VOLUME) * compressibility
        productivity = record.number(6, "productivity index", least=0) * draft.size(TRANSMISSIBILITY)
        return _Aquifer(False, capacity, capacity / max(productivity, 1e-20), INFINITE_AQUIFER, pressure)
    storage = record.positive(5, "porosity", 1.0) * compressibility * (record.positive(7, "inner radius") * length) ** 2
    capacity = math.radians(record.positive(9, "angle", 360.0)) * record.positive(8, "thickness") * length * storage
    time_constant = shrinkage / fluidity * storage / (DARCY * record.positive(4, "permeability"))
    influences = [INFINITE_AQUIFER, *draft.tables.get("influence", ())]
    influence = influences[record.integer(11, "influence table", 1, len(influences), 1) - 1]
    return _Aquifer(True, capacity, time_constant, influence, pressure)


def build_aquifers(draft: Draft, geometry: Geometry, fluid: Fluid, initial: State) -> Aquifers | None:
    """The aquifers that touch an active cell."""
    areas = _areas(draft, geometry)
    stated = {
        r.integer(1, "aquifer", 1, 10**6): (name, r) for name in ("AQUFETP", "AQUCT") for r in draft.records(name)
    }
    for record in draft.records("AQUANCON"):
        if record.number(1, "aquifer") not in stated and not draft.ignored & {
            "AQUFETP",
            "AQUCT",
            "AQUFLUX",
            "AQUCHWAT",
        }:
            raise record.error(f"aquifer {record.word(1, 'aquifer')} is in neither AQUFETP nor AQUCT; add it to one")
    aquifers, cells, shares = [], [], []
    for number, (name, record) in stated.items():
        faces = areas.get(number, {})
        if not (total := sum(faces.values())):
            draft.warnings.append(f"{record.place}: aquifer {number} has no open face in AQUANCON, so it gives nothing")
            continue
        cells.append(np.array([cell for cell, _, _ in faces], np.int32))
        shares.append(np.array(list(faces.values())) / total)
        water, _ = reservoir.phases(fluid.in_cells(cells[-1]), *(values[cells[-1]] for values in initial))  # type: ignore[arg-type]
        depth = geometry.grid.depth[cells[-1]]
        aquifers.append(_aquifer(draft, name, record, depth, shares[-1], np.asarray(water.pressure)))
    if not aquifers:
        return None
    transient, capacity, time_constant, influence, pressure = zip(*aquifers, strict=True)
    times, pressures = stacked(influence)
    owner = np.repeat(np.arange(len(cells), dtype=np.int32), [len(part) for part in cells])
    by_face = (np.concatenate(parts) for parts in (cells, shares, pressure))
    return Aquifers(np.array(transient), np.array(capacity), np.array(time_constant), times, pressures, owner, *by_face)
