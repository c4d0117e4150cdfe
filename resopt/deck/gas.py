"""Whether a deck needs a gas phase from its start, or can be simulated exactly on two phases.

Two phases suffice while no gas is free, and the oil holds the same amount of gas everywhere.
"""

import numpy as np
from numpy.typing import NDArray

from reservoir import ControlMode, ReservoirGrid
from resopt.core.deck_records import Keyword
from resopt.deck.cells import SATURATION_ROUNDING, describe_cell, get_array, require_regions
from resopt.deck.end_points import interpolate_depth_tables
from resopt.deck.geometry import DeckGrid
from resopt.deck.initial_gas import read_dissolved_gas_array, read_dissolved_gas_by_depth, read_saturation_arrays
from resopt.deck.live_oil import LiveOilTable
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.saturation import collect_gas_tables, has_gas_tables

_SAME_RATIO = 1e-4
"""Gas-oil ratios that differ by less than this share are the same, which allows for rounded input."""
_SAME_OBSERVED_RATIO = 1e-3
"""The same for an observed gas-oil ratio, which is a quotient of two rounded rates."""


@reads("GAS DISGAS", KeywordLayout.NOTHING, "RUNSPEC")
def _read_gas_phase(deck: DeckState, keyword: Keyword) -> None:
    """Turn on gas, and with DISGAS its dissolution in the oil. A deck runs on two phases while that is exact."""
    deck.names_gas = True


@reads("RSCONST", KeywordLayout.RECORD, "PROPS")
def _read_constant_dissolved_gas(deck: DeckState, keyword: Keyword) -> None:
    """Read the gas-oil ratio and the bubble point of an oil that PVDO or PVCDO describes.

    As in Eclipse, a run ends if a cell falls below that bubble point.
    """
    deck.names_gas = True


def _list_ratios_by_equilibration(deck: DeckState, depths: NDArray, region: int, table: LiveOilTable) -> NDArray:
    """Return the gas-oil ratios that EQUIL gives to one region's oil, over its cells' depths and up to its datum."""
    datum_depth = deck.tables["EQUIL"][region].depth
    knots, values, is_bubble_point = read_dissolved_gas_by_depth(deck, region)
    depth_range = (min(depths.min(), datum_depth), max(depths.max(), datum_depth))
    values = np.asarray(np.interp(np.r_[depth_range, np.clip(knots, *depth_range)], knots, values))
    return table.find_saturated_ratio(values) if is_bubble_point else values


def find_uniform_ratio(
    deck: DeckState, grid: ReservoirGrid, tables: list[LiveOilTable], pvt_region: NDArray
) -> float | None:
    """Return the initial Rs of a deck with DISGAS in m3/m3, or None if that is not the same everywhere."""
    ratios = []
    for region in np.unique(pvt_region[grid.active]):
        cells = grid.active & (pvt_region == region)
        if "EQUIL" in deck.tables:
            by_cell = require_regions(deck, "EQLNUM", grid.active, len(deck.tables["EQUIL"]), "EQUIL")
            for each in np.unique(by_cell[cells]):
                depths = grid.depth[cells & (by_cell == each)]
                ratios.append(_list_ratios_by_equilibration(deck, depths, each, tables[region]))
        else:
            values, is_bubble_point = read_dissolved_gas_array(deck, cells)
            ratios.append(tables[region].find_saturated_ratio(values[cells]) if is_bubble_point else values[cells])
    least, most = np.quantile(np.maximum(np.concatenate(ratios), 0), [0, 1])
    return float(least + most) / 2 if most - least <= _SAME_RATIO * most else None


def _explain_gas_cap(deck: DeckState, deck_grid: DeckGrid) -> str | None:
    """Return a clause that says where EQUIL puts gas into an active cell or its datum into gas, or else None."""
    grid = deck_grid.grid
    tables = deck.tables["EQUIL"]
    region = require_regions(deck, "EQLNUM", grid.active, len(tables), "EQUIL")
    entry_pressure = min(table[-1, 0] for table in collect_gas_tables(deck)[0]) if has_gas_tables(deck) else 0.0
    for number in np.unique(region):
        datum = tables[number]
        tops = grid.depth - (deck_grid.cell_geometry.size[2] / 2 if datum.accuracy else 0)
        highest = min(tops[grid.active & (region == number)].min(), datum.depth)
        is_below_contact = highest >= datum.gas_contact_depth or np.isclose(highest, datum.gas_contact_depth)
        if not is_below_contact or datum.gas_contact_capillary_pressure > entry_pressure:
            return f"{deck.places['EQUIL']}: region {number + 1} has a gas cap"
    return None


def _explain_initial_gas(deck: DeckState, deck_grid: DeckGrid) -> str | None:
    """Return a clause that says where the deck starts with free gas, or None if it starts with none."""
    active = deck_grid.grid.active
    saturations = {"SGAS": get_array(deck, "SGAS").ravel()}
    if "GAS" in deck.keywords:
        saturations["SGL"] = get_array(deck, "SGL").ravel()
        saturations["ENPTVD"] = interpolate_depth_tables(deck, "SGL", active)
        if "SOIL" in deck.arrays and "EQUIL" not in deck.tables:
            _, saturations["SOIL"] = read_saturation_arrays(deck, active)
    for name, gas in saturations.items():
        holds_gas = active & (gas > 0)
        if holds_gas.any():
            return f"{deck.places[name]}: {describe_cell(deck, int(holds_gas.argmax()))} holds gas"
    if has_gas_tables(deck):
        tables, name = collect_gas_tables(deck)
        if max(table[0, 0] for table in tables) > SATURATION_ROUNDING:
            return f"{deck.places[name]}: begins with connate gas"
    return _explain_gas_cap(deck, deck_grid) if "GAS" in deck.keywords and "EQUIL" in deck.tables else None


def _explain_gas_in_wells(deck: DeckState, ratio: float) -> str | None:
    """Return a clause that says where the schedule needs a gas phase beside oil with this Rs, or else None."""
    snapshots = {id(step.snapshot): step.snapshot for step in deck.schedule.steps}
    for snapshot in snapshots.values():
        for name, well in snapshot.wells.items():
            control = well.control
            if control is None:
                continue
            if control.injects_gas:
                return f"{control.place}: {name} injects gas"
            observed = control.observed_rates
            converts_gas = observed is not None and control.mode is ControlMode.VOIDAGE and "GAS" in deck.keywords
            if converts_gas and not np.isclose(observed.gas, ratio * observed.oil, rtol=_SAME_OBSERVED_RATIO):  # type: ignore[union-attr]
                return f"{control.place}: the gas of {name} counts in a reservoir volume"
    if deck.schedule.gas_use and not ratio:
        return f"{deck.schedule.gas_use}: acts on gas"
    return None


def explain_need_for_gas_phase(deck: DeckState, deck_grid: DeckGrid, ratio: float | None) -> str | None:
    """Return the place and the reason why two phases are not enough, or None if they are at the start of the run.

    `ratio` is the oil's Rs in m3/m3, or None if that is not the same everywhere.
    """
    if not deck.has_water:
        return f"{deck.places['GAS']}: the deck has no water"
    if ratio is None:
        return f"{deck.places['DISGAS']}: the oil's dissolved gas differs between cells"
    return _explain_initial_gas(deck, deck_grid) or _explain_gas_in_wells(deck, ratio)
