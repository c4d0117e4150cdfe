"""Threshold pressures between equilibration regions (THPRES)."""

import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import GRAVITY, Fluid, ReservoirState, ThresholdPressures
from resopt.core.deck_records import Keyword
from resopt.core.units import PRESSURE
from resopt.deck.cells import require_regions
from resopt.deck.geometry import DeckGrid
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads

_MAX_REGIONS = 1000
"""The most regions of EQLNUM in a deck with threshold pressures, whose table grows with their square."""


@reads("THPRES", KeywordLayout.LIST, "SOLUTION")
def _accept_threshold_pressures(deck: DeckState, keyword: Keyword) -> None:
    """Read the pressure differences that a phase must exceed to flow between regions of EQLNUM, and then loses.

    A defaulted value is the least that keeps the two regions apart at the start. With IRREVERS in EQLOPTS, a record
    holds only for flow from its first region into its second.
    """


def _find_initial_differences(
    deck_grid: DeckGrid, fluid: Fluid, initial: ReservoirState, region: NDArray, count: int
) -> NDArray:
    """Return the largest initial difference in potential, in bar, that would drive a phase from each region to each."""
    cells = reservoir.list_cell_connections(deck_grid.grid, deck_grid.permeability).cells
    first, second = np.hstack([cells, cells[::-1]])
    height = deck_grid.grid.depth[first] - deck_grid.grid.depth[second]
    phases = fluid.compute_phases(initial)
    largest = np.zeros((count, count))
    for phase, by_cell in zip(phases, fluid.compute_densities(phases), strict=True):
        pressure, mobility, density = map(np.asarray, (phase.pressure, phase.mobility, by_cell))
        difference = pressure[first] - pressure[second] - GRAVITY * (density[first] + density[second]) / 2 * height
        np.maximum.at(largest, (region[first], region[second]), np.where(mobility[first] > 0, difference, 0.0))
    return largest


def build_threshold_pressures(
    deck: DeckState, deck_grid: DeckGrid, fluid: Fluid, initial: ReservoirState
) -> ThresholdPressures | None:
    """Build the simulator's threshold pressures, or return None if the deck has none above zero."""
    records = deck.all_records("THPRES")
    if not records:
        return None
    region = require_regions(deck, "EQLNUM", deck_grid.grid.active, _MAX_REGIONS, "THPRES")
    count = max(region.max() + 1, len(deck.tables.get("EQUIL", ())))
    options = [str(item).upper() for item in deck.last_record_or_defaults("EQLOPTS").items]
    is_reversible = not any(option.startswith("IRREVER") for option in options)
    table = np.zeros((count, count))
    for record in records:
        source, target = (record.integer(item, "region of EQLNUM", 1, count) - 1 for item in (1, 2))
        table[source, target] = record.number(3, "threshold pressure", np.nan, minimum=0) * deck.unit_size(PRESSURE)
        if is_reversible:
            table[target, source] = table[source, target]
    if np.isnan(table).any():
        defaults = _find_initial_differences(deck_grid, fluid, initial, region, count)
        table = np.where(np.isnan(table), np.maximum(defaults, defaults.T) if is_reversible else defaults, table)
    np.fill_diagonal(table, 0)
    return ThresholdPressures(region, table) if table.any() else None
