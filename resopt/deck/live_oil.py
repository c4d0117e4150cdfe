"""The PVT of oil with dissolved gas (PVTO and PVCO): as a whole, or for the oil of one gas-oil ratio.

Between two rows of the table, the oil is interpolated at equal pressures, as in OPM Flow 2022.10.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import LiveOil
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import COMPRESSIBILITY, GAS_RATE, PRESSURE, RATE
from resopt.deck.parser_state import DeckState
from resopt.deck.properties import get_surface_densities
from resopt.deck.registry import ANY_SECTION, KeywordLayout, reads
from resopt.deck.tables import MAX_TABLE_VALUES, check_rows, pad_knots, read_columns, read_region_tables, resample_table

_PVCO_PRESSURE_FACTORS = (1.25, 1.5, 2, 3)
"""The multiples of its highest bubble point at which PVCO's oil is tabulated, beside the bubble points themselves."""


class LiveOilTable(NamedTuple):
    """One PVT region's live oil, with a row for each gas-oil ratio at saturation."""

    gas_oil_ratio: NDArray
    """The rising dissolved gas-oil ratios Rs, in m3/m3."""
    bubble_point: NDArray
    """The rising bubble point pressures, in bar."""
    pressures: NDArray | None
    """For PVTO, the pressures at which `properties` are given, in bar. None for PVCO."""
    properties: NDArray
    """For PVTO, 1 / Bo and 1 / (Bo mu) by row, quantity and pressure. For PVCO, its last four columns by row."""

    def find_bubble_point(self, gas_oil_ratio: float) -> float:
        """Return the bubble point of the oil with this gas-oil ratio, in bar."""
        return float(resample_table(self.gas_oil_ratio, self.bubble_point, np.array([gas_oil_ratio]))[0])

    def find_saturated_ratio(self, pressure: NDArray) -> NDArray:
        """Return the gas-oil ratios of the oils that are saturated at these pressures in bar."""
        return resample_table(self.bubble_point, self.gas_oil_ratio, pressure)

    def select_oil(self, gas_oil_ratio: float) -> NDArray:
        """Return the undersaturated oil with this gas-oil ratio, in the columns of PVDO or the items of PVCDO."""
        (values,) = resample_table(self.gas_oil_ratio, self.properties, np.array([gas_oil_ratio]), axis=0)
        if self.pressures is None:
            volume_factor, viscosity, compressibility, viscosibility = values
            return np.array(
                [self.find_bubble_point(gas_oil_ratio), volume_factor, compressibility, viscosity, viscosibility]
            )
        inverse_b, inverse_b_mu = values
        return np.stack([self.pressures, 1 / inverse_b, inverse_b / inverse_b_mu])

    def _tabulate_constant_compressibility(self) -> "LiveOilTable":
        """Return the table of PVCO in the form of PVTO."""
        pressures = np.r_[self.bubble_point, self.bubble_point[-1] * np.array(_PVCO_PRESSURE_FACTORS)]
        volume_factor, viscosity, compressibility, viscosibility = self.properties.T[..., None]
        excess = pressures - self.bubble_point[:, None]
        inverse_b = np.exp(compressibility * excess) / volume_factor
        properties = np.stack([inverse_b, inverse_b / (viscosity * np.exp(viscosibility * excess))], axis=1)
        return self._replace(pressures=pressures, properties=properties)

    def make_bilinear(self) -> "LiveOilTable":
        """Return the table in a form whose bilinear interpolation passes through the saturated oil at every pressure.

        Below its bubble point, each row runs parallel to the row before. A further row continues the saturated oil up
        to the table's highest pressure.
        """
        if self.pressures is None:
            return self._tabulate_constant_compressibility().make_bilinear()
        saturated = [
            resample_table(self.pressures, values, pressure[None])[:, 0]
            for values, pressure in zip(self.properties, self.bubble_point, strict=True)
        ]
        highest = self.pressures[-1:]
        bubble_points = np.r_[self.bubble_point, highest]
        saturated.extend(resample_table(self.bubble_point, np.array(saturated), highest, axis=0))
        rows = [*self.properties, self.properties[-1]]
        for row in range(1, len(rows)):
            step = saturated[row][:, None] - resample_table(self.pressures, rows[row - 1], bubble_points[row, None])
            rows[row] = np.where(self.pressures <= bubble_points[row], rows[row - 1] + step, rows[row])
        ratios = np.r_[self.gas_oil_ratio, self.find_saturated_ratio(highest)]
        return LiveOilTable(ratios, bubble_points, self.pressures, np.array(rows))

    def pad(self, row_count: int, pressure_count: int) -> "LiveOilTable":
        """Return a bilinear table with more rows and pressures, which describes the same oil."""
        assert self.pressures is not None
        ratios = pad_knots(self.gas_oil_ratio, row_count)
        pressures = pad_knots(self.pressures, pressure_count)
        properties = resample_table(self.gas_oil_ratio, self.properties, ratios, axis=0)
        bubble_points = resample_table(self.gas_oil_ratio, self.bubble_point, ratios)
        return LiveOilTable(ratios, bubble_points, pressures, resample_table(self.pressures, properties, pressures))


def get_gas_oil_ratio_unit(deck: DeckState) -> float:
    """Return the size in m3/m3 of the deck's unit of gas-oil ratio, which in field units is Mscf/stb."""
    return deck.unit_size(GAS_RATE) / deck.unit_size(RATE)


def _read_undersaturated_branch(deck: DeckState, record: Record) -> tuple[float, NDArray]:
    """Return the gas-oil ratio of a record of PVTO, and its columns of pressure in bar, Bo and viscosity."""
    values = record.numbers(max_count=MAX_TABLE_VALUES)
    if len(values) < 4 or len(values) % 3 != 1 or np.isnan(values[:4]).any() or np.isnan(values[-3:]).any():
        raise record.error(f"has {len(values)} values; give Rs, then whole rows of pressure, Bo, viscosity")
    pressure, *others = values[1:].reshape(-1, 3).T
    check_rows(record, np.diff(pressure) > 0, "the pressure must rise", first_row=2)
    volume_factor, viscosity = (np.interp(pressure, pressure[~np.isnan(x)], x[~np.isnan(x)]) for x in others)
    check_rows(record, (volume_factor > 0) & (viscosity > 0), "Bo and viscosity must be above zero")
    check_rows(record, np.diff(volume_factor) <= 0, "Bo must not rise above the bubble point", first_row=2)
    columns = np.stack([pressure * deck.unit_size(PRESSURE), volume_factor, viscosity])
    return values[0] * get_gas_oil_ratio_unit(deck), columns


def _read_pvto_table(deck: DeckState, records: list[Record]) -> LiveOilTable:
    """Return one region's table of PVTO. A saturated row alone takes its slopes from the next row that has some."""
    ratios, branches = map(list, zip(*(_read_undersaturated_branch(deck, record) for record in records), strict=True))
    bubble_points = np.array([branch[0, 0] for branch in branches])
    for row, record in enumerate(records[1:], 1):
        if ratios[row] <= ratios[row - 1] or bubble_points[row] <= bubble_points[row - 1]:
            raise record.error("Rs and the bubble point must rise from each record to the next; correct the table")
    if branches[-1].shape[1] < 2:
        raise records[-1].error("has no row above its bubble point; add one, since the highest Rs needs it")
    for row in reversed(range(len(branches) - 1)):
        if branches[row].shape[1] == 1:
            own, following = branches[row : row + 2]
            pressure = following[0] - following[0, 0] + own[0, 0]
            branches[row] = np.vstack([pressure, following[1:] / following[1:, :1] * own[1:]])
    # Pressures that differ only by rounding would give an interval without width.
    pressures = np.unique(np.concatenate([branch[0] for branch in branches]).round(8))
    properties = [resample_table(p, np.stack([1 / b, 1 / (b * mu)]), pressures) for p, b, mu in branches]
    return LiveOilTable(np.array(ratios), bubble_points, pressures, np.array(properties))


def _read_pvto(deck: DeckState, keyword: Keyword) -> list[LiveOilTable]:
    """Return the table of each region, whose records end at a lone slash. An empty table repeats the one before."""
    tables: list[LiveOilTable] = []
    records: list[Record] = []
    for record in keyword.records:
        if record.text:
            records.append(record)
        elif records or tables:
            tables.append(_read_pvto_table(deck, records) if records else tables[-1])
            records = []
    if records:
        tables.append(_read_pvto_table(deck, records))
    if not tables:
        raise keyword.error("has no table; give records of Rs, then rows of pressure, Bo, viscosity")
    return tables


def _read_pvco_table(deck: DeckState, record: Record) -> LiveOilTable:
    """Return one region's table of PVCO."""
    names = ("bubble point", "Rs", "Bo", "viscosity", "compressibility", "viscosibility")
    pressure, ratio, volume_factor, viscosity, *slopes = read_columns(record, names)
    check_rows(record, np.diff(ratio) > 0, "Rs must rise", first_row=2)
    check_rows(record, (volume_factor > 0) & (viscosity > 0), "Bo and viscosity must be above zero")
    check_rows(record, slopes[0] >= 0, "the compressibility must not be negative")
    properties = np.column_stack([volume_factor, viscosity, *(np.array(slopes) * deck.unit_size(COMPRESSIBILITY))])
    return LiveOilTable(ratio * get_gas_oil_ratio_unit(deck), pressure * deck.unit_size(PRESSURE), None, properties)


@reads("PVTO PVCO", KeywordLayout.TABLES, "PROPS")
def _accept_live_oil(deck: DeckState, keyword: Keyword) -> None:
    """Read the PVT of oil with dissolved gas, whose 1/B and 1/(B mu) are linear in pressure and in Rs.

    Without DISGAS, the oil is used with no gas in it.
    """


@reads("DRSDT", KeywordLayout.TABLES, ANY_SECTION)
def _read_dissolution_limit(deck: DeckState, keyword: Keyword) -> None:
    """Read the limit on how fast a cell's Rs may rise, for all cells (ALL) or only for those with free gas (FREE)."""
    if deck.names_gas:
        record = keyword.record
        rate = record.number(1, "rate of dissolution", minimum=0) * get_gas_oil_ratio_unit(deck)
        deck.schedule.dissolution_limit = (rate, record.choice(2, "cells", ("ALL", "FREE"), "ALL") == "FREE")


def read_live_oil_tables(deck: DeckState) -> list[LiveOilTable] | None:
    """Return the table of each PVT region that PVTO or PVCO gives, or None if the deck's oil is another."""
    keyword = next((deck.keywords[name][-1] for name in ("PVTO", "PVCO") if name in deck.keywords), None)
    if keyword is not None and "DISGAS" in deck.keywords and "oil" in deck.tables:
        raise keyword.error("PVDO or PVCDO describes the oil too; keep one table of oil")
    if keyword is None or "oil" in deck.tables:
        return None
    if keyword.name == "PVTO":
        return _read_pvto(deck, keyword)
    return read_region_tables(keyword, lambda record: _read_pvco_table(deck, record))


def build_live_oil(deck: DeckState, tables: list[LiveOilTable], region: NDArray) -> LiveOil:
    """Build the simulator's live oil for cells in the given PVT regions, of which only those in use are kept."""
    used_regions, table_index = np.unique(region, return_inverse=True)
    used = [tables[index].make_bilinear() for index in used_regions]
    row_count, _, pressure_count = np.max([table.properties.shape for table in used], axis=0)
    padded = [table.pad(row_count, pressure_count) for table in used]
    ratios, bubble_points, pressures, properties = map(np.array, zip(*padded, strict=True))
    density = get_surface_densities(deck, "oil", used_regions)
    arrays = (density, ratios, bubble_points, pressures, properties[:, :, 0], properties[:, :, 1])
    if len(used) == 1:
        return LiveOil(*(values[0] for values in arrays))
    return LiveOil(*arrays, region=table_index.astype(np.int32))
