"""Handlers for Fetkovich and Carter-Tracy aquifers, and the simulator's arrays of aquifers and their faces."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import DARCY, GRAVITY, Aquifers, Fluid, ReservoirGrid, ReservoirState
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError
from resopt.core.units import COMPRESSIBILITY, LENGTH, PRESSURE, TRANSMISSIBILITY, VOLUME
from resopt.deck.cells import read_box, read_face
from resopt.deck.geometry import DeckGrid
from resopt.deck.parser_state import DeckState
from resopt.deck.properties import build_phase_pvt
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.tables import MAX_IDENTIFIER, check_rows, read_columns, read_region_tables, stack_tables

# fmt: off
INFINITE_AQUIFER = np.array([
    [0.01, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10,
     15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100, 200, 300, 400, 500, 600, 700, 800, 900, 1000],
    [0.112, 0.229, 0.315, 0.376, 0.424, 0.469, 0.503, 0.564, 0.616, 0.659, 0.702, 0.735, 0.772, 0.802, 0.927, 1.020,
     1.101, 1.169, 1.275, 1.362, 1.436, 1.500, 1.556, 1.604, 1.651, 1.829, 1.960, 2.067, 2.147, 2.282, 2.388, 2.476,
     2.550, 2.615, 2.672, 2.723, 3.064, 3.263, 3.406, 3.516, 3.608, 3.684, 3.750, 3.809, 3.860],
])
# fmt: on
"""Influence table 1: van Everdingen and Hurst's solution for an infinite radial aquifer at a constant rate.

The rows are the dimensionless time and the dimensionless pressure.
"""

_MIN_PRODUCTIVITY = 1e-20
"""Takes the place of a productivity index of zero, in m3/day/bar, so that the time constant stays finite."""

_AQUIFER_KEYWORDS = {"AQUFETP", "AQUCT", "AQUFLUX", "AQUCHWAT"}
"""The keywords that define aquifers. If the user ignores one, AQUANCON may name an aquifer that does not exist."""


class _CellFace(NamedTuple):
    """One of a cell's six faces, through which an aquifer may flow."""

    cell: int
    axis: int
    is_negative: bool


class _ConnectedAquifer(NamedTuple):
    """The parameters of one analytic aquifer, with the faces through which it meets the reservoir."""

    is_carter_tracy: bool
    capacity: float
    """The water that the aquifer gives for a unit fall in its pressure, in m3/bar."""
    time_constant: float
    """In days."""
    influence: NDArray
    """The influence table, as in `INFINITE_AQUIFER`. A Fetkovich aquifer does not use it."""
    cells: NDArray
    """The cell of each face."""
    shares: NDArray
    """Each face's fraction of the aquifer's total area."""
    pressure: NDArray
    """The aquifer's initial pressure in bar, at the depth of each face's cell."""


@reads("AQUFETP AQUCT", KeywordLayout.LIST, "SOLUTION")
def _accept_analytic_aquifers(deck: DeckState, keyword: Keyword) -> None:
    """Accept Fetkovich and Carter-Tracy aquifers. A defaulted initial pressure is in equilibrium with the cells."""


@reads("AQUANCON", KeywordLayout.LIST, "SOLUTION")
def _accept_aquifer_connections(deck: DeckState, keyword: Keyword) -> None:
    """Accept the faces through which an aquifer flows. A face to an active cell counts only if item 11 is YES."""


@reads("AQUTAB", KeywordLayout.TABLES, "PROPS")
def _read_influence_tables(deck: DeckState, keyword: Keyword) -> None:
    """Read Carter-Tracy influence tables, which are numbered from 2.

    Each is extrapolated linearly beyond its end, as is the built-in table 1 beyond a dimensionless time of 1,000.
    """

    def read_table(record: Record) -> NDArray:
        columns = read_columns(record, ("time", "pressure"))
        time, pressure = columns
        check_rows(record, (time >= 0) & (pressure >= 0), "time and pressure must not be below zero")
        check_rows(record, np.diff(pressure) >= 0, "the pressure must not fall", first_row=2)
        return columns

    deck.tables["influence"] = read_region_tables(keyword, read_table)


def _add_faces(
    deck: DeckState, deck_grid: DeckGrid, keyword: Keyword, record: Record, areas: dict[_CellFace, float]
) -> None:
    """Add the faces of one AQUANCON record to an aquifer's face areas in m2.

    An influx coefficient takes the place of a face's own area. For a face that is named again, the coefficient is added
    to the area so far, and the multiplier acts on the sum.
    """
    active = deck_grid.grid.active.reshape(deck.array_shape)
    box = read_box(deck, keyword, record, 2, None)
    axis, is_negative = read_face(record, 8)
    is_connected = active[box]
    if not record.is_yes(11, "inner faces", default=False):
        has_active_neighbour = np.roll(np.pad(active, 1), 1 if is_negative else -1, 2 - axis)[1:-1, 1:-1, 1:-1]
        is_connected = is_connected & ~has_active_neighbour[box]
    cells = np.arange(active.size).reshape(active.shape)[box][is_connected]
    coefficient = record.number(9, "influx coefficient", math.nan, minimum=0) * deck.unit_size(LENGTH) ** 2
    face_areas = np.delete(deck_grid.cell_geometry.size[:, cells], axis, 0).prod(0)
    multiplier = record.number(10, "multiplier", 1.0, minimum=0)
    for cell, face_area in zip(cells.tolist(), face_areas.tolist(), strict=True):
        face = _CellFace(cell, axis, is_negative)
        area = areas.get(face, face_area) if math.isnan(coefficient) else coefficient + areas.get(face, 0.0)
        areas[face] = area * multiplier


def _collect_face_areas(deck: DeckState, deck_grid: DeckGrid) -> dict[int, dict[_CellFace, float]]:
    """Return, for each aquifer number in AQUANCON, the area in m2 by which each of its faces is weighted."""
    areas: dict[int, dict[_CellFace, float]] = {}
    for keyword in deck.keywords.get("AQUANCON", ()):
        for record in keyword.records:
            number = record.integer(1, "aquifer", 1, MAX_IDENTIFIER)
            _add_faces(deck, deck_grid, keyword, record, areas.setdefault(number, {}))
    return areas


def _compute_initial_pressure(
    deck: DeckState, record: Record, table_item: int, depth: NDArray, shares: NDArray, cell_pressure: NDArray
) -> tuple[NDArray, float]:
    """Return an aquifer's initial pressure in bar at the depth of each face, and its water's viscosity in cP.

    Without a pressure in item 3, the aquifer balances the area-weighted water pressure `cell_pressure` of its cells.
    `table_item` is the item that holds the number of the water's PVT table.
    """
    table_count = min(len(deck.tables["water"]), len(deck.tables["density"]))
    water = build_phase_pvt(deck, "water", np.array([record.integer(table_item, "water table", 1, table_count, 1) - 1]))
    given = record.number(3, "initial pressure", -1) * deck.unit_size(PRESSURE)
    pvt_pressure = np.array(given if given > 0 else shares @ cell_pressure)
    inverse_b, inverse_b_mu = map(float, water.at(pvt_pressure))  # type: ignore[arg-type]
    below_datum = depth - record.number(2, "datum depth") * deck.unit_size(LENGTH)
    hydrostatic = GRAVITY * water.surface_density * inverse_b * below_datum
    datum_pressure = given if given > 0 else shares @ (cell_pressure - hydrostatic)
    return hydrostatic + datum_pressure, inverse_b / inverse_b_mu


def _read_fetkovich_constants(deck: DeckState, record: Record) -> tuple[float, float]:
    """Return the capacity ct V in m3/bar and the time constant ct V / J in days, from a record of AQUFETP."""
    compressibility = record.positive_number(5, "compressibility") * deck.unit_size(COMPRESSIBILITY)
    capacity = record.positive_number(4, "water volume") * deck.unit_size(VOLUME) * compressibility
    productivity = record.number(6, "productivity index", minimum=0) * deck.unit_size(TRANSMISSIBILITY)
    return capacity, capacity / max(productivity, _MIN_PRODUCTIVITY)


def _read_carter_tracy_constants(deck: DeckState, record: Record, viscosity: float) -> tuple[float, float]:
    """Return the influx constant in m3/bar and the time constant in days, from a record of AQUCT.

    They are theta h phi ct r^2, with the angle theta in radians, and mu phi ct r^2 / k.
    """
    length = deck.unit_size(LENGTH)
    compressibility = record.positive_number(6, "compressibility") * deck.unit_size(COMPRESSIBILITY)
    porosity = record.positive_number(5, "porosity", 1.0)
    storage = porosity * compressibility * (record.positive_number(7, "inner radius") * length) ** 2
    angle = math.radians(record.positive_number(9, "angle", 360.0))
    capacity = angle * record.positive_number(8, "thickness") * length * storage
    return capacity, viscosity * storage / (DARCY * record.positive_number(4, "permeability"))


def _connect_aquifer(
    deck: DeckState,
    name: str,
    record: Record,
    areas: dict[_CellFace, float],
    grid: ReservoirGrid,
    fluid: Fluid,
    initial: ReservoirState,
) -> _ConnectedAquifer:
    """Return the aquifer in a record of the keyword `name` (AQUFETP or AQUCT), connected through the given faces."""
    cells = np.array([face.cell for face in areas], np.int32)
    shares = np.array(list(areas.values())) / sum(areas.values())
    water, *_ = fluid.select_cells(cells).compute_phases(ReservoirState(*(values[cells] for values in initial)))  # type: ignore[arg-type]
    is_carter_tracy = name == "AQUCT"
    pressure, viscosity = _compute_initial_pressure(
        deck, record, 10 if is_carter_tracy else 7, grid.depth[cells], shares, np.asarray(water.pressure)
    )
    if is_carter_tracy:
        capacity, time_constant = _read_carter_tracy_constants(deck, record, viscosity)
        tables = [INFINITE_AQUIFER, *deck.tables.get("influence", ())]
        influence = tables[record.integer(11, "influence table", 1, len(tables), 1) - 1]
    else:
        capacity, time_constant = _read_fetkovich_constants(deck, record)
        influence = INFINITE_AQUIFER
    return _ConnectedAquifer(is_carter_tracy, capacity, time_constant, influence, cells, shares, pressure)


def _stack_aquifers(aquifers: list[_ConnectedAquifer]) -> Aquifers:
    """Gather single aquifers into the simulator's arrays by aquifer and by face."""
    influence_time, influence_pressure = stack_tables([aquifer.influence for aquifer in aquifers])
    face_counts = [len(aquifer.cells) for aquifer in aquifers]
    aquifer_by_face = np.repeat(np.arange(len(aquifers), dtype=np.int32), face_counts)
    return Aquifers(
        np.array([aquifer.is_carter_tracy for aquifer in aquifers]),
        np.array([aquifer.capacity for aquifer in aquifers]),
        np.array([aquifer.time_constant for aquifer in aquifers]),
        influence_time,
        influence_pressure,
        aquifer_by_face,
        np.concatenate([aquifer.cells for aquifer in aquifers]),
        np.concatenate([aquifer.shares for aquifer in aquifers]),
        np.concatenate([aquifer.pressure for aquifer in aquifers]),
    )


def build_aquifers(deck: DeckState, deck_grid: DeckGrid, fluid: Fluid, initial: ReservoirState) -> Aquifers | None:
    """Build the simulator's analytic aquifers, or return None if no aquifer touches an active cell."""
    areas = _collect_face_areas(deck, deck_grid)
    if areas and not deck.has_water:
        raise InputError(f"{deck.places['AQUANCON']}: the deck has no WATER; add WATER, or remove the aquifers")
    definitions = {}
    for name in ("AQUFETP", "AQUCT"):
        for record in deck.all_records(name):
            definitions[record.integer(1, "aquifer", 1, MAX_IDENTIFIER)] = (name, record)
    for record in deck.all_records("AQUANCON"):
        if record.number(1, "aquifer") not in definitions and not deck.ignored & _AQUIFER_KEYWORDS:
            raise record.error(f"aquifer {record.word(1, 'aquifer')} is in neither AQUFETP nor AQUCT; add it to one")
    aquifers = []
    for number, (name, record) in definitions.items():
        if any(areas.get(number, {}).values()):
            aquifers.append(_connect_aquifer(deck, name, record, areas[number], deck_grid.grid, fluid, initial))
        else:
            deck.warnings.append(f"{record.place}: aquifer {number} has no open face in AQUANCON, so no water flows")
    return _stack_aquifers(aquifers) if aquifers else None
