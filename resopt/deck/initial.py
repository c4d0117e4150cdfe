"""The initial state of the cells: by equilibration (EQUIL, with SWATINIT if given), or from arrays.

Within this module, a state is an array whose rows are the fields of a `ReservoirState`.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import EquilibrationDatum, OilWater, OilWaterGas, ReservoirState
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError
from resopt.core.units import LENGTH, PRESSURE
from resopt.deck.cells import SATURATION_ROUNDING, require_regions, require_values
from resopt.deck.geometry import DeckGrid
from resopt.deck.initial_gas import build_gas_contact, read_saturation_arrays, read_solution_gas
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.tables import read_columns, read_region_tables, resample_table

FluidType = TypeVar("FluidType", OilWater, OilWaterGas)

_DEFAULT_ACCURACY = -5
"""The default of EQUIL's item 9, which asks for the mean over ten level slices of each cell."""

_MAX_ACCURACY = 20
"""Item 9 of EQUIL is clipped to this size, since each slice costs one equilibration of the whole grid."""

_GAUSS_POINTS = (-(12**-0.5), 12**-0.5)
"""The nodes of two-point Gauss quadrature on the interval from -1/2 to 1/2."""

_MIN_GIVEN_PRESSURE = 1e-3
"""The smallest value of PRESSURE, in the deck's unit. It refuses a zero left in an active cell."""

_MAX_PRESSURE = 1e5
"""No reservoir has this pressure in bar, so a higher one points to a wrong depth or unit."""


class _EquilRecord(NamedTuple):
    """One region's record of EQUIL, in m and bar."""

    depth: float
    pressure: float
    contact_depth: float
    contact_capillary_pressure: float
    gas_contact_depth: float
    gas_contact_capillary_pressure: float
    has_ratio_table: bool
    """Whether RSVD or PBVD gives the dissolved gas."""
    accuracy: int


@reads("EQUIL", KeywordLayout.TABLES, "SOLUTION")
def _read_equilibration(deck: DeckState, keyword: Keyword) -> None:
    """Read the datum and the contacts for each region of EQLNUM.

    Item 9 sets the averaging within a cell: 0 takes the centre, a negative value averages level slices, and a positive
    value averages tilted slices. The default is -5.
    """
    length = deck.unit_size(LENGTH)
    pressure = deck.unit_size(PRESSURE)

    def read_table(record: Record) -> _EquilRecord:
        return _EquilRecord(
            record.number(1, "datum depth", 0.0) * length,
            record.positive_number(2, "datum pressure") * pressure,
            record.number(3, "contact depth", 0.0) * length,
            record.number(4, "capillary pressure at the contact", 0.0) * pressure,
            record.number(5, "depth of the gas-oil contact", 0.0) * length,
            record.number(6, "capillary pressure at the gas-oil contact", 0.0) * pressure,
            record.number(7, "kind of dissolved gas", 0) > 0,
            int(np.clip(record.integer(9, "accuracy", -1000, 1000, _DEFAULT_ACCURACY), -_MAX_ACCURACY, _MAX_ACCURACY)),
        )

    deck.tables["EQUIL"] = read_region_tables(keyword, read_table)


@reads("EQLOPTS", KeywordLayout.RECORD, "RUNSPEC")
def _accept_equilibration_options(deck: DeckState, keyword: Keyword) -> None:
    """Accept the options for equilibration, which have no effect.

    QUIESC and MOBILE are refused where EQUIL averages within cells, since they would then change the result.
    """


@reads("PRVD", KeywordLayout.TABLES, "SOLUTION")
def _read_pressure_by_depth(deck: DeckState, keyword: Keyword) -> None:
    """Read the initial pressure by depth for each region of EQLNUM, in place of PRESSURE."""
    units = np.array([[deck.unit_size(LENGTH)], [deck.unit_size(PRESSURE)]])
    deck.tables["PRVD"] = read_region_tables(
        keyword, lambda record: read_columns(record, ("depth", "pressure")) * units
    )


@reads("PPCWMAX", KeywordLayout.TABLES, "PROPS")
def _read_max_capillary_pressure(deck: DeckState, keyword: Keyword) -> None:
    """Read, for each region of SATNUM, the highest capillary pressure to which SWATINIT may scale a cell's curve."""

    def read_table(record: Record) -> tuple[float, bool]:
        max_pressure = record.positive_number(1, "capillary pressure", 1e20) * deck.unit_size(PRESSURE)
        return max_pressure, record.is_yes(2, "whether the saturation gives way", default=False)

    deck.tables["PPCWMAX"] = read_region_tables(keyword, read_table)


def _iterate_sample_depths(deck_grid: DeckGrid, accuracy: int) -> Iterator[NDArray]:
    """Yield, for all cells at once, the depths in m of sample points that stand for equal shares of each cell.

    `accuracy` is EQUIL's item 9. There are 2 |accuracy| slices, or only the centre for 0. A positive value also samples
    each slice at four Gauss points along the cell's tilt.
    """
    geometry = deck_grid.cell_geometry
    _, _, thickness = geometry.size
    i_tilt, j_tilt = geometry.tilt
    slice_count = max(2 * abs(accuracy), 1)
    vertical = (np.arange(slice_count) + 0.5) / slice_count - 0.5
    lateral = _GAUSS_POINTS if accuracy > 0 else (0.0,)
    for along_k, along_i, along_j in itertools.product(vertical, lateral, lateral):
        offset = along_k * thickness + along_i * i_tilt + along_j * j_tilt
        yield deck_grid.grid.depth + np.where(deck_grid.grid.active, offset, 0.0)


def _equilibrate_averaged(
    deck_grid: DeckGrid, fluid: FluidType, datum: EquilibrationDatum, accuracy: NDArray
) -> NDArray:
    """Return the hydrostatic state, averaged within each cell as its value of EQUIL's item 9, `accuracy`, asks."""
    state = np.zeros(())
    for level in np.unique(accuracy):
        total = np.zeros(())
        count = 0
        for depth in _iterate_sample_depths(deck_grid, int(level)):
            total = total + np.array(reservoir.equilibrate(fluid, depth, datum))
            count += 1
        state = np.where(accuracy == level, total / count, state)
    if isinstance(fluid, OilWaterGas):
        pressure, _, gas_saturation, solution_gas = state
        saturated = np.asarray(fluid.compute_saturated_ratio(pressure))
        solution_gas[:] = np.where(gas_saturation > 0, saturated, np.minimum(solution_gas, saturated))
    return state


def _refuse_averaging_corrections(deck: DeckState) -> None:
    """Refuse the options of EQLOPTS, such as QUIESC and MOBILE, that would alter a state averaged within cells."""
    options = deck.last_record_or_defaults("EQLOPTS")
    feature = "a correction to saturations that are averaged within cells"
    for item in range(1, len(options.items) + 1):
        deck.refuse_unless(deck.keywords["EQLOPTS"][-1], options, item, feature, ("THPRES", "IRREVER", "IRREVERS"))


def _scale_capillary_pressure(fluid: FluidType, factor: NDArray) -> FluidType:
    """Return the fluid with each cell's capillary pressure curve multiplied by a factor."""
    return fluid._replace(saturation_table=fluid.saturation_table.scale_capillary_pressure(factor))


def _equilibrate_with_swatinit(
    deck: DeckState, deck_grid: DeckGrid, fluid: FluidType, datum: EquilibrationDatum
) -> tuple[NDArray, FluidType]:
    """Return the state with SWATINIT's saturations, and the fluid with Pc scaled to hold that state in equilibrium.

    A cell whose scaled Pc would exceed PPCWMAX is equilibrated anew: with Pc at the limit, or with unscaled Pc if item
    2 of PPCWMAX is YES.
    """
    grid = deck_grid.grid
    saturation = require_values(deck, "SWATINIT", grid.active, maximum=1 + SATURATION_ROUNDING)
    state, factor = map(np.array, reservoir.equilibrate_with_saturation(fluid, grid.depth, datum, saturation))
    if "PPCWMAX" in deck.tables:
        tables = deck.tables["PPCWMAX"]
        region = require_regions(deck, "SATNUM", grid.active, len(tables), "PPCWMAX")
        limit, stays_unscaled = np.transpose(tables)[:, region]
        connate_saturation, _ = fluid.saturation_table.saturation_range()
        max_pc = np.asarray(fluid.saturation_table.at(connate_saturation)[2])
        is_capped = factor * max_pc > limit
        capped_factor = np.where(stays_unscaled, 1.0, limit / np.where(is_capped, max_pc, 1.0))
        factor = np.where(is_capped, capped_factor, factor)
        capped_state = np.array(reservoir.equilibrate(_scale_capillary_pressure(fluid, factor), grid.depth, datum))
        state = np.where(is_capped, capped_state, state)
    return state, _scale_capillary_pressure(fluid, factor)


def _equilibrate(deck: DeckState, deck_grid: DeckGrid, fluid: FluidType) -> tuple[NDArray, NDArray, FluidType]:
    """Return the state that EQUIL gives, the same state at the cell centres, and the fluid as SWATINIT leaves it."""
    for name in ("PRESSURE", "SWAT", "SGAS"):
        if name in deck.arrays and (name != "SGAS" or (deck.arrays[name] > 0).any()):
            raise InputError(f"{deck.places[name]}: EQUIL sets the initial state too; keep either EQUIL or {name}")
    tables = deck.tables["EQUIL"]
    region = require_regions(deck, "EQLNUM", deck_grid.grid.active, len(tables), "EQUIL")
    datum_depth, datum_pressure, contact_depth, contact_pc, *_, accuracy = np.transpose(tables)[:, region]
    if not deck.has_water:
        lowest = (deck_grid.grid.depth + deck_grid.cell_geometry.size[2])[deck_grid.grid.active].max()
        contact_depth = np.maximum(datum_depth, lowest + np.abs(deck_grid.cell_geometry.tilt).max())
    gas_contact = build_gas_contact(deck, fluid, region) if isinstance(fluid, OilWaterGas) else None
    datum = EquilibrationDatum(datum_depth, datum_pressure, contact_depth, contact_pc, gas_contact)
    if "SWATINIT" in deck.arrays:
        state, fluid = _equilibrate_with_swatinit(deck, deck_grid, fluid, datum)
        return state, state, fluid
    centre_state = _equilibrate_averaged(deck_grid, fluid, datum, np.zeros_like(accuracy))
    if not accuracy.any():
        return centre_state, centre_state, fluid
    _refuse_averaging_corrections(deck)
    return _equilibrate_averaged(deck_grid, fluid, datum, accuracy), centre_state, fluid


def _read_state_from_arrays(deck: DeckState, deck_grid: DeckGrid, fluid: FluidType) -> NDArray:
    """Return the state that the deck gives outright: PRESSURE or else PRVD, the saturations, and RS or PBUB."""
    grid = deck_grid.grid
    if "PRVD" in deck.tables and "PRESSURE" not in deck.arrays:
        region = require_regions(deck, "EQLNUM", grid.active, len(deck.tables["PRVD"]), "PRVD")
        pressure = np.zeros(len(grid.active))
        for number, (depths, pressures) in enumerate(deck.tables["PRVD"]):
            pressure[region == number] = resample_table(depths, pressures, grid.depth[region == number])
    else:
        pressure = require_values(deck, "PRESSURE", grid.active, minimum=_MIN_GIVEN_PRESSURE) * deck.unit_size(PRESSURE)
    water, gas = read_saturation_arrays(deck, grid.active)
    if isinstance(fluid, OilWater):
        return np.stack([pressure, water])
    return np.stack([pressure, water, gas, read_solution_gas(deck, fluid, grid.active, pressure, gas)])


def _fill_inactive_cells(state: NDArray, active: NDArray) -> ReservoirState:
    """Return a state in which inactive cells have the mean of the active cells, so that their properties are finite."""
    return ReservoirState(*(np.where(active, values, values[active].mean()) for values in state))


def build_initial_state(
    deck: DeckState, deck_grid: DeckGrid, fluid: FluidType
) -> tuple[ReservoirState, ReservoirState, FluidType]:
    """Compute the initial state of every cell.

    Returns:
        The initial state; the same state without EQUIL's averaging within cells; and the fluid, whose capillary
        pressure SWATINIT may have scaled.
    """
    active = deck_grid.grid.active
    if "EQUIL" in deck.tables:
        state, centre_state, fluid = _equilibrate(deck, deck_grid, fluid)
    elif "PRESSURE" in deck.arrays or "PRVD" in deck.tables:
        state = _read_state_from_arrays(deck, deck_grid, fluid)
        centre_state = state
    else:
        raise InputError(f"{deck.source}: there is no initial state; add EQUIL, or PRESSURE and SWAT")
    pressure = state[0, active]
    if not ((pressure > 0) & (pressure < _MAX_PRESSURE)).all():
        place = next(deck.places[name] for name in ("EQUIL", "PRESSURE", "PRVD") if name in deck.places)
        raise InputError(
            f"{place}: the initial pressure is not between 0 and {_MAX_PRESSURE:,.0f} bar in every active cell; "
            "check the depths and pressures"
        )
    return _fill_inactive_cells(state, active), _fill_inactive_cells(centre_state, active), fluid
