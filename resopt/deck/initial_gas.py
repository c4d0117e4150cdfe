"""The gas at the start of a run: EQUIL's gas-oil contact with its table of dissolved gas, or arrays by cell."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import GasContact, LiveOil, OilWaterGas
from resopt.core.deck_records import Keyword
from resopt.core.errors import InputError
from resopt.core.units import LENGTH, PRESSURE
from resopt.deck.cells import SATURATION_ROUNDING, describe_cell, require_values
from resopt.deck.live_oil import get_gas_oil_ratio_unit
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.tables import check_rows, read_columns, read_region_tables, stack_tables


class DissolvedGasByDepth(NamedTuple):
    """The gas in the oil of one region of EQLNUM, which is linear in depth and level beyond the table."""

    depths: NDArray
    """The rising depths, in m."""
    values: NDArray
    """Rs in m3/m3, or else the bubble point in bar."""
    is_bubble_point: bool


@reads("RSVD PBVD", KeywordLayout.TABLES, "SOLUTION")
def _accept_dissolved_gas_by_depth(deck: DeckState, keyword: Keyword) -> None:
    """Read the oil's initial Rs (RSVD) or bubble point (PBVD) by depth, for each region of EQLNUM.

    Oil beside free gas is saturated, and no oil starts with more gas than it can hold.
    """


def read_dissolved_gas_by_depth(deck: DeckState, region: int) -> DissolvedGasByDepth:
    """Return the dissolved gas that EQUIL gives to a region. Without a table, that is saturation at the datum."""
    datum = deck.tables["EQUIL"][region]
    name = next((name for name in ("RSVD", "PBVD") if name in deck.keywords), None)
    if not datum.has_ratio_table:
        if not np.isclose(datum.depth, datum.gas_contact_depth):
            raise InputError(
                f"{deck.places['EQUIL']}: item 7 asks for no table of dissolved gas, which needs the datum at the "
                "gas-oil contact; set item 7 to 1, and give RSVD or PBVD"
            )
        return DissolvedGasByDepth(datum.depth + np.arange(2), np.full(2, datum.pressure), is_bubble_point=True)
    if name is None:
        raise InputError(f"{deck.places['EQUIL']}: item 7 asks for a table of dissolved gas; add RSVD or PBVD")
    keyword = deck.keywords[name][-1]
    columns = ("depth", "Rs" if name == "RSVD" else "bubble point")
    tables = read_region_tables(keyword, lambda record: read_columns(record, columns))
    if region >= len(tables):
        raise keyword.error(f"has no table for region {region + 1} of EQLNUM; add one")
    depths, values = tables[region]
    check_rows(keyword.records[region], values >= 0, f"{columns[1]} must not be negative")
    unit = get_gas_oil_ratio_unit(deck) if name == "RSVD" else deck.unit_size(PRESSURE)
    return DissolvedGasByDepth(depths * deck.unit_size(LENGTH), values * unit, is_bubble_point=name == "PBVD")


def build_gas_contact(deck: DeckState, fluid: OilWaterGas, region: NDArray) -> GasContact:
    """Return EQUIL's gas-oil contact and dissolved gas for cells in the given regions of EQLNUM, counted from 0."""
    used_regions, table_index = np.unique(region, return_inverse=True)
    no_gas = DissolvedGasByDepth(np.arange(2.0), np.zeros(2), is_bubble_point=False)
    is_live = isinstance(fluid.oil, LiveOil)
    tables = [read_dissolved_gas_by_depth(deck, number) if is_live else no_gas for number in used_regions]
    records = [deck.tables["EQUIL"][number] for number in used_regions]
    depths, values = stack_tables([np.stack([table.depths, table.values]) for table in tables])
    return GasContact(
        depth=np.array([record.gas_contact_depth for record in records])[table_index],
        capillary_pressure=np.array([record.gas_contact_capillary_pressure for record in records])[table_index],
        table_depths=depths,
        table_values=values,
        region=table_index.astype(np.int32),
        is_bubble_point=np.array([table.is_bubble_point for table in tables])[table_index],
    )


def read_dissolved_gas_array(deck: DeckState, cells: NDArray) -> tuple[NDArray, bool]:
    """Return the flat array RS in m3/m3 or else PBUB in bar, checked in the mask `cells`, and whether it is PBUB."""
    if "RS" in deck.arrays:
        return require_values(deck, "RS", cells) * get_gas_oil_ratio_unit(deck), False
    if "PBUB" in deck.arrays:
        return require_values(deck, "PBUB", cells) * deck.unit_size(PRESSURE), True
    raise InputError(f"{deck.places['DISGAS']}: the oil's initial gas is not given; add RS or PBUB")


def read_saturation_arrays(deck: DeckState, active: NDArray) -> tuple[NDArray, NDArray]:
    """Return the saturations of water and of gas from SWAT, SGAS and SOIL, of which one may follow from the others."""

    def read(name: str) -> NDArray:
        return require_values(deck, name, active, maximum=1)

    gas = read("SGAS") if "SGAS" in deck.arrays else np.zeros(len(active))
    if not deck.has_water:
        water = np.zeros(len(active))
    elif "SWAT" not in deck.arrays and "SOIL" in deck.arrays:
        return np.maximum(1 - read("SOIL") - gas, 0), gas
    else:
        water = read("SWAT")
    if deck.names_gas and "SGAS" not in deck.arrays and "SOIL" in deck.arrays:
        rest = 1 - water - read("SOIL")
        gas = np.where(active & (rest > SATURATION_ROUNDING), rest, 0.0)
    is_overfull = water + gas > 1 + SATURATION_ROUNDING
    if is_overfull.any():
        cell = describe_cell(deck, int(is_overfull.argmax()))
        raise InputError(f"{deck.places['SGAS']}: SGAS and SWAT add up to more than 1 in {cell}; correct one of them")
    return water, np.minimum(gas, 1 - water)


def read_solution_gas(
    deck: DeckState, fluid: OilWaterGas, active: NDArray, pressure: NDArray, gas_saturation: NDArray
) -> NDArray:
    """Return each cell's Rs in m3/m3 from the array RS or PBUB. Oil beside free gas is saturated."""
    saturated = np.asarray(fluid.compute_saturated_ratio(pressure))
    if not isinstance(fluid.oil, LiveOil):
        return saturated
    values, is_bubble_point = read_dissolved_gas_array(deck, active)
    given = np.asarray(fluid.compute_saturated_ratio(values)) if is_bubble_point else values
    return np.where(gas_saturation > 0, saturated, np.minimum(given, saturated))
