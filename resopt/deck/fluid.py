"""Assembles a deck's fluid system, on as few phases as simulate the deck exactly, with its initial state."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import DissolvedGas, Fluid, OilWater, OilWaterGas, ReservoirState, SaturationTable, StoneModel
from resopt.core.deck_records import Keyword
from resopt.core.errors import InputError
from resopt.core.units import PRESSURE
from resopt.deck.cells import describe_cell, require_regions
from resopt.deck.end_points import build_saturation_functions
from resopt.deck.gas import explain_need_for_gas_phase, find_uniform_ratio
from resopt.deck.geometry import DeckGrid
from resopt.deck.initial import build_initial_state
from resopt.deck.live_oil import LiveOilTable, build_live_oil, get_gas_oil_ratio_unit, read_live_oil_tables
from resopt.deck.parser_state import DeckState
from resopt.deck.properties import (
    build_compaction,
    build_phase_pvt,
    find_pvt_regions,
    get_surface_densities,
    read_dry_gas_tables,
)
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.saturation import has_gas_tables
from resopt.deck.tables import read_region_tables


class DeckFluid(NamedTuple):
    """A deck's fluid system and initial state, with the regions of its tables by cell, counted from 0."""

    fluid: Fluid
    initial: ReservoirState
    initial_at_centres: ReservoirState
    """The initial state without EQUIL's averaging within cells."""
    three_phase_fluid: OilWaterGas | None
    """For live oil on two phases, the fluid system that takes over if gas comes out, provided that the deck has one."""
    saturation_region: NDArray
    pvt_region: NDArray


class _DeckOil(NamedTuple):
    """The gas in a deck's oil."""

    ratio: float | None
    """The initial Rs in m3/m3, or None if that is not the same everywhere."""
    bubble_points: list[float]
    """The bubble point of that oil in each PVT region, in bar."""
    live_tables: list[LiveOilTable] | None = None
    """The tables by which gas may dissolve and come out, if it may."""


@reads("STONE STONE1 STONE2", KeywordLayout.NOTHING, "PROPS")
def _accept_stone_model(deck: DeckState, keyword: Keyword) -> None:
    """Choose Stone's first or second model of the oil's three-phase relative permeability. STONE is the second.

    As in OPM Flow, the first model has no minimum oil saturation of its own.
    """


@reads("STONE1EX", KeywordLayout.TABLES, "PROPS")
def _read_stone_exponents(deck: DeckState, keyword: Keyword) -> None:
    """Read, for each region of SATNUM, the exponent on the factor of saturations in Stone's first model."""
    deck.tables["STONE1EX"] = read_region_tables(keyword, lambda record: record.positive_number(1, "exponent", 1.0))


def _read_oil(deck: DeckState, deck_grid: DeckGrid) -> _DeckOil:
    """Return the gas in the deck's oil, and make the oil at its initial Rs the deck's table of oil for two phases."""
    if (record := deck.last_record("RSCONST")) is not None:
        if "DISGAS" in deck.keywords or "oil" not in deck.tables:
            raise record.error("needs PVDO or PVCDO, in a deck without DISGAS; remove either RSCONST or the live oil")
        bubble_point = record.positive_number(2, "bubble point") * deck.unit_size(PRESSURE)
        ratio = record.number(1, "gas-oil ratio", minimum=0) * get_gas_oil_ratio_unit(deck)
        return _DeckOil(ratio, [bubble_point] * len(deck.tables["oil"]))
    tables = read_live_oil_tables(deck)
    if tables is None:
        return _DeckOil(0.0, [])
    name = "PVTO" if "PVTO" in deck.keywords else "PVCO"
    region = require_regions(deck, "PVTNUM", deck_grid.grid.active, len(tables), name)
    is_live = "DISGAS" in deck.keywords
    if not is_live:
        deck.warnings.append(f"{deck.places[name]}: the deck has no DISGAS, so this oil is used without any gas in it")
    uniform_ratio = find_uniform_ratio(deck, deck_grid.grid, tables, region) if is_live else 0.0
    deck.tables["oil"] = [table.select_oil(uniform_ratio or 0.0) for table in tables]
    bubble_points = [table.find_bubble_point(uniform_ratio or 0.0) for table in tables]
    return _DeckOil(uniform_ratio, bubble_points, tables if is_live else None)


def _find_missing_for_gas_phase(deck: DeckState, oil: _DeckOil) -> str | None:
    """Return the remedy for a deck that cannot have a gas phase, or None if the deck has all that one needs."""
    if "RSCONST" in deck.keywords:
        return "give DISGAS and PVTO in place of RSCONST"
    if oil.live_tables is not None and min(len(table.gas_oil_ratio) for table in oil.live_tables) < 2:
        return "give PVTO two or more values of Rs"
    is_given = {
        "GAS": "GAS" in deck.keywords,
        "PVDG": "PVDG" in deck.keywords or "PVZG" in deck.keywords,
        "SGOF": has_gas_tables(deck),
    }
    missing = [name for name, is_there in is_given.items() if not is_there]
    return f"add {' and '.join(missing)}" if missing else None


def _build_stone_model(deck: DeckState, table: SaturationTable, active: NDArray) -> StoneModel | None:
    """Return the model of Stone's that the deck asks for, or None for the default model."""
    if not deck.has_water or not any(name in deck.keywords for name in ("STONE", "STONE1", "STONE2")):
        return None
    maximum = np.asarray(table.at(np.broadcast_to(table.connate_saturation, active.shape)).oil_relperm)
    maximum = np.where(maximum > 0, maximum, 1.0)
    if "STONE1" not in deck.keywords:
        return StoneModel(maximum, exponent=None)
    if "STONE1EX" not in deck.tables:
        return StoneModel(maximum, np.ones(len(active)))
    exponents = np.array(deck.tables["STONE1EX"])
    return StoneModel(maximum, exponents[require_regions(deck, "SATNUM", active, len(exponents), "STONE1EX")])


def _add_gas_phase(deck: DeckState, liquids: OilWater, oil: _DeckOil, active: NDArray) -> OilWaterGas:
    """Return the three-phase fluid system that has the water, the rock and the water-oil curves of `liquids`."""
    read_dry_gas_tables(deck)
    region = find_pvt_regions(deck, active, ("gas",))
    gas_table, _ = build_saturation_functions(deck, active, of_gas=True)
    return OilWaterGas(
        water=liquids.water,
        oil=liquids.oil if oil.live_tables is None else build_live_oil(deck, oil.live_tables, region),
        gas=build_phase_pvt(deck, "gas", region),  # type: ignore[arg-type]
        saturation_table=liquids.saturation_table,
        gas_table=gas_table,
        stone_model=_build_stone_model(deck, liquids.saturation_table, active),
        compaction=liquids.compaction,
    )


def _build_dissolved_gas(
    deck: DeckState, oil: _DeckOil, region: NDArray, *, can_be_released: bool
) -> DissolvedGas | None:
    """Return the oil's dissolved gas for cells in the given PVT regions, on the same axis of regions as the oil."""
    if not oil.ratio:
        return None
    used_regions = np.unique(region)
    by_region = [get_surface_densities(deck, "gas", used_regions), np.array(oil.bubble_points)[used_regions]]
    density, bubble_point = (values if len(values) > 1 else values[0] for values in by_region)
    return DissolvedGas(np.array(oil.ratio), density, bubble_point, np.array(can_be_released))


def _explain_saturated_start(deck: DeckState, active: NDArray, fluid: Fluid, initial: ReservoirState) -> str | None:
    """Return a clause that names a cell whose oil starts below its bubble point, or None if there is no such cell."""
    by_cell = fluid.compute_bubble_point_margin(initial, initial.pressure)
    margin = np.where(active, np.inf if by_cell is None else by_cell, np.inf)
    cell = int(margin.argmin())
    if margin[cell] >= 0:
        return None
    place = next(deck.places[name] for name in ("RSCONST", "DISGAS") if name in deck.places)
    deficit = PRESSURE.format_value(-margin[cell], deck.system)
    return f"{place}: {describe_cell(deck, cell)} starts {deficit} below the bubble point"


def build_fluid(deck: DeckState, deck_grid: DeckGrid) -> DeckFluid:
    """Build a deck's fluid system and its initial state.

    Raises:
        InputError: A table is missing or faulty, or the deck has free gas without the tables for it.
    """
    active = deck_grid.grid.active
    saturation_table, saturation_region = build_saturation_functions(deck, active)
    oil = _read_oil(deck, deck_grid)
    region = find_pvt_regions(deck, active, ("water", "oil", "density"))
    remedy = _find_missing_for_gas_phase(deck, oil)
    liquids = OilWater(
        build_phase_pvt(deck, "water", region),
        build_phase_pvt(deck, "oil", region),
        saturation_table,
        build_compaction(deck, active),
        _build_dissolved_gas(deck, oil, region, can_be_released=remedy is None),
    )
    reason = explain_need_for_gas_phase(deck, deck_grid, oil.ratio)
    if reason is None:
        initial, at_centres, fluid = build_initial_state(deck, deck_grid, liquids)
        reason = _explain_saturated_start(deck, active, fluid, initial)
        if reason is None:
            reserve = _add_gas_phase(deck, fluid, oil, active) if fluid.has_gas and remedy is None else None
            return DeckFluid(fluid, initial, at_centres, reserve, saturation_region, region)
    if remedy is not None:
        raise InputError(f"{reason}, which needs a gas phase; {remedy}")
    initial, at_centres, three_phases = build_initial_state(deck, deck_grid, _add_gas_phase(deck, liquids, oil, active))
    return DeckFluid(three_phases, initial, at_centres, None, saturation_region, region)
