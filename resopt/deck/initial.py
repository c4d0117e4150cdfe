"""The initial state: from EQUIL, with SWATINIT if it is given, or from arrays."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import Datum, Fluid, State
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError
from resopt.core.units import LENGTH, PRESSURE
from resopt.deck.cells import cell_values, regions, stored
from resopt.deck.geometry import Geometry
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads
from resopt.deck.tables import by_region, read_columns, resampled

_MAX_ACCURACY = 20


@reads("EQUIL", Layout.TABLES, "SOLUTION")
def _equilibrium(draft: Draft, keyword: Keyword) -> None:
    """For each region of EQLNUM. Item 9, by default -5, averages level slices of a cell; above 0, tilted ones."""
    length, pressure = draft.size(LENGTH), draft.size(PRESSURE)

    def read(record: Record) -> tuple[float, ...]:
        return (
            record.number(1, "datum depth", 0.0) * length,
            record.positive(2, "datum pressure") * pressure,
            record.number(3, "contact depth", 0.0) * length,
            record.number(4, "capillary pressure at the contact", 0.0) * pressure,
            np.clip(record.integer(9, "accuracy", -1000, 1000, -5), -_MAX_ACCURACY, _MAX_ACCURACY),
        )

    draft.tables["equilibrium"] = by_region(keyword, read)


@reads("EQLOPTS", Layout.RECORD, "RUNSPEC")
def _options(draft: Draft, keyword: Keyword) -> None:
    """QUIESC and MOBILE only where EQUIL takes cell centres, so that they change nothing."""


@reads("PRVD", Layout.TABLES, "SOLUTION")
def _pressure_by_depth(draft: Draft, keyword: Keyword) -> None:
    """In place of PRESSURE: the pressure by depth, for each region of EQLNUM."""
    units = np.array([[draft.size(LENGTH)], [draft.size(PRESSURE)]])
    draft.tables["pressure"] = by_region(keyword, lambda record: read_columns(record, ("depth", "pressure")) * units)


@reads("PPCWMAX", Layout.TABLES, "PROPS")
def _most_capillary_pressure(draft: Draft, keyword: Keyword) -> None:
    """A ceiling on the capillary pressure that SWATINIT may ask for."""

    def read(record: Record) -> tuple[float, bool]:
        most = record.positive(1, "capillary pressure", 1e20) * draft.size(PRESSURE)
        return most, record.yes(2, "whether the saturation gives way", default=False)

    draft.tables["ceiling"] = by_region(keyword, read)


def _depths(geometry: Geometry, accuracy: int) -> Iterator[NDArray]:
    """Points that stand for equal shares of every cell."""
    count, shapes = max(2 * abs(accuracy), 1), geometry.shapes
    across = (-(12**-0.5), 12**-0.5) if accuracy > 0 else (0.0,)
    for down, i, j in itertools.product((np.arange(count) + 0.5) / count - 0.5, across, across):
        offset = down * shapes.size[2] + i * shapes.tilt[0] + j * shapes.tilt[1]
        yield geometry.grid.depth + np.where(geometry.grid.active, offset, 0.0)


def _averaged(draft: Draft, geometry: Geometry, fluid: Fluid, datum: Datum, accuracy: NDArray) -> NDArray:
    if accuracy.any() and (options := draft.last("EQLOPTS")):
        for item in range(1, len(options.items) + 1):
            what = "a correction to saturations that are averaged within cells"
            draft.refuse_unless(draft.keywords["EQLOPTS"][-1], options, item, what, ("THPRES", "IRREVER", "IRREVERS"))
    state = np.zeros((2, len(accuracy)))
    for each in np.unique(accuracy):
        total, count = np.zeros_like(state), 0
        for depth in _depths(geometry, int(each)):
            total, count = total + np.array(reservoir.equilibrate(fluid, depth, datum)), count + 1
        state[:, accuracy == each] = total[:, accuracy == each] / count
    return state


def _held(draft: Draft, geometry: Geometry, fluid: Fluid, datum: Datum) -> tuple[NDArray, Fluid]:
    """The state that SWATINIT asks for, and the fluid with its capillary pressure scaled to suit."""
    active, scaling = geometry.grid.active, fluid.table.scaling
    assert scaling is not None
    wanted = cell_values(draft, "SWATINIT", active, 0, 1 + 1e-6)
    held, factor = map(np.array, reservoir.hold_saturation(fluid, geometry.grid.depth, datum, wanted))

    def scaled(factor: NDArray) -> Fluid:
        curve = scaling.capillary_pressure._replace(factor=scaling.capillary_pressure.factor * factor)
        return fluid._replace(table=fluid.table._replace(scaling=scaling._replace(capillary_pressure=curve)))

    if "ceiling" in draft.tables:
        tables = draft.tables["ceiling"]
        most, gives_way = np.transpose(tables)[:, regions(draft, "SATNUM", active, len(tables), "PPCWMAX")]
        height = np.asarray(fluid.table.at(fluid.table.ends()[0])[2])
        capped = factor * height > most
        factor = np.where(capped, np.where(gives_way, 1.0, most / np.where(capped, height, 1.0)), factor)
        held = np.where(capped, np.array(reservoir.equilibrate(scaled(factor), geometry.grid.depth, datum)), held)
    return held, scaled(factor)


def _from_arrays(draft: Draft, geometry: Geometry) -> NDArray:
    active = geometry.grid.active
    if "pressure" in draft.tables and "PRESSURE" not in draft.arrays:
        region = regions(draft, "EQLNUM", active, len(draft.tables["pressure"]), "PRVD")
        pressure = np.zeros(len(active))
        for number, (depths, values) in enumerate(draft.tables["pressure"]):
            pressure[region == number] = resampled(depths, values, geometry.grid.depth[region == number])
    else:
        pressure = cell_values(draft, "PRESSURE", active, 1e-3) * draft.size(PRESSURE)
    if "SWAT" not in draft.arrays and "SOIL" in draft.arrays:
        return np.stack([pressure, 1 - cell_values(draft, "SOIL", active, 0, 1)])
    return np.stack([pressure, cell_values(draft, "SWAT", active, 0, 1)])


def initial_state(draft: Draft, geometry: Geometry, fluid: Fluid) -> tuple[State, State, Fluid]:
    """The state; the same without averaging within cells; and the fluid as SWATINIT leaves it."""
    active, centres = geometry.grid.active, None
    if (stored(draft, "SGAS").ravel()[active] > 0).any():
        raise InputError(f"{draft.places['SGAS']}: there is gas, which is not modelled; remove it")
    if "equilibrium" in draft.tables:
        if given := [name for name in ("PRESSURE", "SWAT") if name in draft.arrays]:
            raise InputError(f"{draft.places[given[0]]}: EQUIL sets the initial state too; keep one of them")
        tables = draft.tables["equilibrium"]
        *items, accuracy = np.transpose(tables)[:, regions(draft, "EQLNUM", active, len(tables), "EQUIL")]
        if "SWATINIT" in draft.arrays:
            state, fluid = _held(draft, geometry, fluid, Datum(*items))
        else:
            state = _averaged(draft, geometry, fluid, Datum(*items), accuracy)
            centres = _averaged(draft, geometry, fluid, Datum(*items), 0 * accuracy) if accuracy.any() else None
    elif "PRESSURE" in draft.arrays or "pressure" in draft.tables:
        state = _from_arrays(draft, geometry)
    else:
        raise InputError(f"{draft.source}: there is no initial state; add EQUIL, or PRESSURE and SWAT")
    if not ((state[0, active] > 0) & (state[0, active] < 1e5)).all():
        place = next(draft.places[name] for name in ("EQUIL", "PRESSURE", "PRVD") if name in draft.places)
        raise InputError(f"{place}: gives a pressure below zero or beyond all reason; check the depths and pressures")

    def filled(state: NDArray) -> State:
        return State(*(np.where(active, values, values[active].mean()) for values in state))

    return filled(state), filled(state if centres is None else centres), fluid
