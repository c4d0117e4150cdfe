"""Decks that name gas and have no free gas, which two phases simulate exactly.

The oil may hold dissolved gas, provided that it holds the same amount everywhere. The simulator then ends a run in
which a cell falls below the bubble point. All that would need a gas phase is an error here.
"""

import numpy as np
from numpy.typing import NDArray

from reservoir import DissolvedGas, OilWater, ReservoirGrid, ReservoirState
from resopt.core.deck_records import Keyword
from resopt.core.errors import InputError
from resopt.core.units import LENGTH, PRESSURE
from resopt.deck.cells import SATURATION_ROUNDING, describe_cell, get_array, require_regions, require_values
from resopt.deck.end_points import interpolate_depth_tables
from resopt.deck.live_oil import LiveOilTable, get_gas_oil_ratio_unit, read_live_oil_tables
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.tables import read_columns, read_region_tables

_NO_FREE_GAS = "free gas in the reservoir is not modelled"
_SAME_RATIO = 1e-4
"""Gas-oil ratios that differ by less than this share are the same, which allows for rounded input."""
_GAS_CURVES = {"SGOF": ("Sg", "krg", "krog", "Pc"), "SGFN": ("Sg", "krg", "Pc"), "SLGOF": ("Sl", "krg", "krog", "Pc")}


@reads("GAS DISGAS", KeywordLayout.NOTHING, "RUNSPEC")
def _accept_gas(deck: DeckState, keyword: Keyword) -> None:
    """Accept gas beside oil and water, if none of it is free and the oil holds the same amount everywhere."""


@reads("PVTO PVCO", KeywordLayout.TABLES, "PROPS")
def _accept_live_oil(deck: DeckState, keyword: Keyword) -> None:
    """Read live oil, which is used at the deck's one gas-oil ratio and above its bubble point.

    The ratio comes from RSVD or PBVD, from the arrays RS or PBUB, or from EQUIL's pressure at the gas-oil contact.
    """


@reads("RSCONST", KeywordLayout.RECORD, "PROPS")
def _accept_constant_dissolved_gas(deck: DeckState, keyword: Keyword) -> None:
    """Read the gas-oil ratio and the bubble point of an oil that PVDO or PVCDO describes."""


def _find_ratios_by_equilibration(deck: DeckState, depths: NDArray, region: int, table: LiveOilTable) -> NDArray:
    """Return the gas-oil ratios that EQUIL gives to one region's oil, over its cells' depths and up to its datum."""
    datum = deck.tables["EQUIL"][region]
    name = next((name for name in ("RSVD", "PBVD") if name in deck.keywords), None)
    if not datum.has_ratio_table:
        if not np.isclose(datum.depth, datum.gas_contact_depth):
            raise InputError(
                f"{deck.places['EQUIL']}: item 7 asks for no table of dissolved gas, which needs the datum at the "
                "gas-oil contact; set item 7 to 1, and give RSVD or PBVD"
            )
        return table.find_saturated_ratio(np.array([datum.pressure]))
    if name is None:
        raise InputError(f"{deck.places['EQUIL']}: item 7 asks for a table of dissolved gas; add RSVD or PBVD")
    keyword = deck.keywords[name][-1]
    columns = ("depth", "Rs" if name == "RSVD" else "bubble point")
    tables = read_region_tables(keyword, lambda record: read_columns(record, columns))
    if region >= len(tables):
        raise keyword.error(f"has no table for region {region + 1} of EQLNUM; add one")
    knots, values = tables[region]
    knots = knots * deck.unit_size(LENGTH)
    depth_range = (min(depths.min(), datum.depth), max(depths.max(), datum.depth))
    values = np.asarray(np.interp(np.r_[depth_range, np.clip(knots, *depth_range)], knots, values))
    if name == "RSVD":
        return values * get_gas_oil_ratio_unit(deck)
    return table.find_saturated_ratio(values * deck.unit_size(PRESSURE))


def _find_gas_oil_ratio(deck: DeckState, grid: ReservoirGrid, tables: list[LiveOilTable], pvt_region: NDArray) -> float:
    """Return the one dissolved gas-oil ratio of a deck with DISGAS, in m3/m3.

    Raises:
        InputError: The deck does not give the ratio, or the ratio is not the same everywhere.
    """
    ratios = []
    for region in np.unique(pvt_region[grid.active]):
        cells = grid.active & (pvt_region == region)
        if "EQUIL" in deck.tables:
            by_cell = require_regions(deck, "EQLNUM", grid.active, len(deck.tables["EQUIL"]), "EQUIL")
            for each in np.unique(by_cell[cells]):
                ratios.append(
                    _find_ratios_by_equilibration(deck, grid.depth[cells & (by_cell == each)], each, tables[region])
                )
        elif "RS" in deck.arrays:
            ratios.append(require_values(deck, "RS", cells)[cells] * get_gas_oil_ratio_unit(deck))
        elif "PBUB" in deck.arrays:
            bubble_points = require_values(deck, "PBUB", cells)[cells] * deck.unit_size(PRESSURE)
            ratios.append(tables[region].find_saturated_ratio(bubble_points))
        else:
            raise InputError(f"{deck.places['DISGAS']}: the oil's initial gas is not given; add RS or PBUB")
    least, most = np.quantile(np.concatenate(ratios), [0, 1])
    if least < 0:
        raise InputError(f"{deck.places['DISGAS']}: the initial gas-oil ratio is negative; check it against the PVT")
    if most - least > _SAME_RATIO * most:
        unit = get_gas_oil_ratio_unit(deck)
        raise InputError(
            f"{deck.places['DISGAS']}: the oil's dissolved gas varies from {least / unit:.5g} to {most / unit:.5g}, "
            "and the mixing of different oils is not modelled; give one gas-oil ratio for the whole reservoir"
        )
    return float(least + most) / 2


def resolve_oil_tables(deck: DeckState, grid: ReservoirGrid) -> list[float] | None:
    """Make live oil the deck's table of oil at its one gas-oil ratio, which is stored as `deck.gas_oil_ratio`.

    Returns:
        The bubble point of each PVT region in bar, or None if the oil holds no gas.
    """
    keyword = next((deck.keywords[name][-1] for name in ("PVTO", "PVCO") if name in deck.keywords), None)
    has_dissolved_gas = "DISGAS" in deck.keywords
    if (record := deck.last_record("RSCONST")) is not None:
        if has_dissolved_gas or "oil" not in deck.tables:
            raise record.error("needs PVDO or PVCDO, in a deck without DISGAS; remove either RSCONST or the live oil")
        deck.gas_oil_ratio = record.number(1, "gas-oil ratio", minimum=0) * get_gas_oil_ratio_unit(deck)
        return [record.positive_number(2, "bubble point") * deck.unit_size(PRESSURE)] * len(deck.tables["oil"])
    if keyword is not None and has_dissolved_gas and "oil" in deck.tables:
        raise keyword.error("PVDO or PVCDO describes the oil too; keep one table of oil")
    if keyword is None or "oil" in deck.tables:
        return None
    tables = read_live_oil_tables(deck, keyword)
    pvt_region = require_regions(deck, "PVTNUM", grid.active, len(tables), keyword.name)
    if has_dissolved_gas:
        deck.gas_oil_ratio = _find_gas_oil_ratio(deck, grid, tables, pvt_region)
    else:
        deck.warnings.append(f"{keyword.place}: the deck has no DISGAS, so this oil is used without any gas in it")
    deck.tables["oil"] = [table.select_oil(deck.gas_oil_ratio) for table in tables]
    return [table.find_bubble_point(deck.gas_oil_ratio) for table in tables]


def build_dissolved_gas(deck: DeckState, bubble_points: list[float] | None, region: NDArray) -> DissolvedGas | None:
    """Return the oil's dissolved gas for cells in the given PVT regions, on the same axis of regions as the oil."""
    if bubble_points is None or deck.gas_oil_ratio == 0:
        return None
    used_regions = np.unique(region)
    density = np.array([deck.tables["density"][index]["gas"] for index in used_regions])
    bubble_point = np.array(bubble_points)[used_regions]
    if len(used_regions) == 1:
        return DissolvedGas(np.array(deck.gas_oil_ratio), density[0], bubble_point[0])
    return DissolvedGas(np.array(deck.gas_oil_ratio), density, bubble_point)


def _find_gas_entry_pressure(deck: DeckState) -> float:
    """Return the lowest gas-oil capillary pressure at zero gas, in bar, after refusing tables with connate gas."""
    pressures = [np.inf]
    for name in _GAS_CURVES.keys() & deck.keywords.keys():
        keyword = deck.keywords[name][-1]
        for table in read_region_tables(keyword, lambda record, name=name: read_columns(record, _GAS_CURVES[name])):  # type: ignore[misc]
            least_gas, pressure = (1 - table[0, -1], table[-1, -1]) if name == "SLGOF" else (table[0, 0], table[-1, 0])
            if least_gas > SATURATION_ROUNDING:
                raise keyword.error(f"begins with connate gas, and {_NO_FREE_GAS}; begin the table without gas")
            pressures.append(pressure * deck.unit_size(PRESSURE))
    return min(pressures) if len(pressures) > 1 else 0.0


def _refuse_gas_cap(deck: DeckState, grid: ReservoirGrid, thickness: NDArray) -> None:
    """Raise an error if EQUIL puts gas into an active cell, or has its datum in the gas."""
    tables = deck.tables["EQUIL"]
    region = require_regions(deck, "EQLNUM", grid.active, len(tables), "EQUIL")
    entry_pressure = _find_gas_entry_pressure(deck)
    for number in np.unique(region):
        datum = tables[number]
        tops = grid.depth - (thickness / 2 if datum.accuracy else 0)
        highest = min(tops[grid.active & (region == number)].min(), datum.depth)
        is_below_contact = highest >= datum.gas_contact_depth or np.isclose(highest, datum.gas_contact_depth)
        if not is_below_contact or datum.gas_contact_capillary_pressure > entry_pressure:
            raise InputError(
                f"{deck.places['EQUIL']}: region {number + 1} has a gas cap, and {_NO_FREE_GAS}; if there is none, put "
                "the gas-oil contact (item 5) above the datum and all cells, without capillary pressure (item 6)"
            )


def refuse_free_gas(deck: DeckState, grid: ReservoirGrid, thickness: NDArray) -> None:
    """Raise an error if the deck starts with free gas in any active cell. `thickness` is by cell, in m."""
    saturations = {"SGAS": get_array(deck, "SGAS").ravel()}
    if "GAS" in deck.keywords:
        saturations["SOIL"] = 1 - (get_array(deck, "SOIL") + get_array(deck, "SWAT")).ravel() - SATURATION_ROUNDING
        saturations["SGL"] = get_array(deck, "SGL").ravel()
        saturations["ENPTVD"] = interpolate_depth_tables(deck, "SGL", grid.active)
        if "EQUIL" in deck.tables:
            _refuse_gas_cap(deck, grid, thickness)
    for name, gas in saturations.items():
        holds_gas = grid.active & (gas > 0)
        if holds_gas.any():
            cell = describe_cell(deck, int(holds_gas.argmax()))
            raise InputError(f"{deck.places[name]}: {cell} holds gas, and {_NO_FREE_GAS}; set the gas saturation to 0")


def refuse_saturated_oil(deck: DeckState, grid: ReservoirGrid, fluid: OilWater, initial: ReservoirState) -> None:
    """Raise an error if the oil in any active cell starts below its bubble point."""
    by_cell = fluid.compute_bubble_point_margin(initial)
    if by_cell is None:
        return
    margin = np.where(grid.active, by_cell, np.inf)
    cell = int(margin.argmin())
    if margin[cell] < 0:
        place = next(deck.places[name] for name in ("RSCONST", "DISGAS") if name in deck.places)
        raise InputError(
            f"{place}: {describe_cell(deck, cell)} starts {PRESSURE.format_value(-margin[cell], deck.system)} below "
            f"the bubble point, and {_NO_FREE_GAS}; check the initial pressure and the dissolved gas"
        )
