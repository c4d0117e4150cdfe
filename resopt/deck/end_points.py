"""End-point scaling, which fits a region's saturation functions to each cell's own saturations and maxima.

A cell's end point comes from its array (SWL, KRW and so on), or else from a table by depth, or else from the region's
saturation table.
"""

import numpy as np
from numpy.typing import NDArray

from reservoir import CurveScaling, EndPointScaling, RelpermTailScaling, SaturationTable
from resopt.core.deck_records import Keyword
from resopt.core.errors import InputError
from resopt.core.units import LENGTH, PRESSURE
from resopt.deck.cells import END_POINTS, SATURATION_ROUNDING, describe_cell, get_array, require_regions, require_values
from resopt.deck.grid import get_cell_geometry
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.saturation import collect_saturation_tables
from resopt.deck.tables import read_columns, read_region_tables, stack_tables

EndPoints = dict[str, NDArray]
"""A value for each cell under each name of `END_POINTS`, with PCW in bar."""

AnchorSaturations = tuple[NDArray, NDArray, NDArray]
"""The low, middle and high water saturation of each cell by which one curve is scaled."""

_DEPTH_TABLE_COLUMNS = {
    "ENPTVD": ("depth", "SWL", "SWCR", "SWU", "SGL", "SGCR", "SGU", "SOWCR", "SOGCR"),
    "ENKRVD": ("depth", "KRW", "KRG", "KRO", "KRWR", "KRGR", "KRORG", "KRORW"),
    "ENPCVD": ("depth", "PCG", "PCW"),
}


@reads("ENDSCALE", KeywordLayout.RECORD, "RUNSPEC")
def _check_end_point_scaling_options(deck: DeckState, keyword: Keyword) -> None:
    """Turn on end-point scaling, the same in all directions. Directional and irreversible scaling are refused."""
    deck.refuse_unless(keyword, keyword.record, 1, "directional scaling", ("NODIR",))
    deck.refuse_unless(keyword, keyword.record, 2, "directional scaling", ("REVERS",))


@reads("SCALECRS", KeywordLayout.RECORD, "PROPS")
def _accept_three_point_scaling(deck: DeckState, keyword: Keyword) -> None:
    """Accept the choice of three-point scaling of the relative permeabilities. The default is two-point scaling."""


@reads(" ".join(_DEPTH_TABLE_COLUMNS), KeywordLayout.TABLES, "PROPS")
def _read_end_points_by_depth(deck: DeckState, keyword: Keyword) -> None:
    """Read tables of end points by depth, for each region of ENDNUM. Arrays such as SWL override these tables."""
    names = _DEPTH_TABLE_COLUMNS[keyword.name]
    deck.tables[keyword.name] = read_region_tables(
        keyword, lambda record: read_columns(record, names, allow_any_defaults=True)
    )


def _find_table_end_points(deck: DeckState, active: NDArray) -> EndPoints:
    """Return the unscaled end points of each cell, which are those of its region's saturation table."""
    tables, table_keyword = collect_saturation_tables(deck)
    tolerance = deck.last_record_or_defaults("TOLCRIT").number(1, "relative permeability", 1e-6, minimum=0)
    by_table = []
    for sw, krw, kro, capillary_pressure in tables:
        critical_water_row = max(np.count_nonzero(krw <= tolerance) - 1, 0)
        residual_oil_row = min(np.count_nonzero(kro > tolerance), len(kro) - 1)
        by_table.append(
            {
                "SWL": sw[0],
                "SWCR": sw[critical_water_row],
                "SWU": sw[-1],
                "SOWCR": 1 - sw[residual_oil_row],
                "SWLPC": sw[0],
                "KRW": krw[-1],
                "KRWR": krw[residual_oil_row],
                "KRO": kro[0],
                "KRORW": kro[critical_water_row],
                "PCW": capillary_pressure[0],
            }
        )
    region = require_regions(deck, "SATNUM", active, len(tables), table_keyword)
    return {name: np.array([points[name] for points in by_table])[region] for name in END_POINTS}


def interpolate_depth_tables(deck: DeckState, name: str, active: NDArray) -> NDArray:
    """Return an end point for each cell from ENPTVD, ENKRVD or ENPCVD, in the deck's units, or NaN if they lack it."""
    values = np.full(len(active), np.nan)
    for keyword, names in _DEPTH_TABLE_COLUMNS.items():
        if name in names and keyword in deck.tables:
            depth = get_cell_geometry(deck).depth / deck.unit_size(LENGTH)
            region = require_regions(deck, "ENDNUM", active, len(deck.tables[keyword]), keyword)
            for number, table in enumerate(deck.tables[keyword]):
                in_region = region == number
                values[in_region] = np.interp(depth[in_region], table[0], table[names.index(name)])
    return values


def _get_end_point_unit(deck: DeckState, name: str) -> float:
    """Return the factor from the deck's unit of an end point to the internal unit. Only PCW has a dimension."""
    return deck.unit_size(PRESSURE) if name == "PCW" else 1


def compute_default_end_point(deck: DeckState, name: str) -> NDArray:
    """Return the flat values from which an edit of an end-point array starts, in the deck's units.

    They come from the tables by depth, or else from the saturation tables. SWLPC stays NaN, so that it can follow SWL.
    """
    has_table = (get_array(deck, "ACTNUM").ravel() > 0) & (get_array(deck, "SATNUM").ravel() >= 1)
    if name == "SWLPC" or not has_table.any():
        return np.full(len(has_table), np.nan)
    by_depth = interpolate_depth_tables(deck, name, has_table)
    by_table = _find_table_end_points(deck, has_table)[name] / _get_end_point_unit(deck, name)
    return np.where(np.isnan(by_depth), by_table, by_depth)


def _collect_cell_end_points(deck: DeckState, active: NDArray, unscaled: EndPoints) -> tuple[EndPoints, set[str]]:
    """Return each cell's scaled end points, and the names of those that the deck gives by array or by depth."""
    scaled: EndPoints = {}
    given_names = set()
    for name in END_POINTS:
        has_array = name in deck.arrays
        values = get_array(deck, name).ravel() if has_array else interpolate_depth_tables(deck, name, active)
        is_known = active & ~np.isnan(values)
        if is_known.any():
            given_names.add(name)
        if has_array and name == "PCW":
            require_values(deck, name, is_known, minimum=-np.inf)
        elif has_array:
            require_values(deck, name, is_known, maximum=1 + SATURATION_ROUNDING)
        default = scaled["SWL"] if name == "SWLPC" else unscaled[name]
        scaled[name] = np.where(is_known, values * _get_end_point_unit(deck, name), default)
    return scaled, given_names


def _check_end_point_order(deck: DeckState, scaled: EndPoints) -> None:
    """Raise an error if a cell has no range of saturation, and warn of critical saturations that are out of order."""
    has_no_range = np.maximum(scaled["SWL"], scaled["SWLPC"]) >= scaled["SWU"]
    if has_no_range.any():
        cell = describe_cell(deck, int(np.argmax(has_no_range)))
        raise InputError(f"{deck.source}: SWL is not below SWU in {cell}; correct SWL or SWU")
    faults = {
        "SWL is above SWCR": scaled["SWL"] > scaled["SWCR"] + SATURATION_ROUNDING,
        "SWCR is above 1 - SOWCR": scaled["SWCR"] > 1 - scaled["SOWCR"],
    }
    for fault, is_wrong in faults.items():
        if is_wrong.any():
            cell = describe_cell(deck, int(np.argmax(is_wrong)))
            deck.warnings.append(f"{deck.source}: {fault} in {is_wrong.sum():,} cells, first in {cell}")


def _divide_or_one(numerator: NDArray, denominator: NDArray) -> NDArray:
    """Return the quotient of two arrays, with 1 where the denominator is zero."""
    return np.where(denominator != 0, numerator / np.where(denominator != 0, denominator, 1.0), 1.0)


def _match_saturations(
    cell: AnchorSaturations, table: AnchorSaturations, *, is_three_point: bool
) -> tuple[AnchorSaturations, AnchorSaturations]:
    """Return the horizontal scaling of a curve: three ordered saturations of the cell, and the table's that match them.

    In two-point scaling the middle saturation is moved onto the high one.
    """
    low, middle, high = cell
    high = np.maximum(high, low)
    if is_three_point:
        return (low, np.clip(middle, low, high), high), table
    table_low, _, table_high = table
    return (low, high, high), (table_low, table_high, table_high)


def _compute_vertical_scaling(
    scaled: EndPoints, unscaled: EndPoints, given_names: set[str], phase: str
) -> tuple[NDArray, RelpermTailScaling | None]:
    """Return the factor on the relative permeability of "water" or "oil", and any separate scaling of its last part.

    With only the maximum (KRW or KRO), one factor scales the whole curve. If the deck also gives the value at the other
    phase's residual saturation (KRWR or KRORW), the factor matches that value, and the rest rises to the maximum.
    """
    if phase == "water":
        max_name = "KRW"
        residual_name = "KRWR"
        start = np.minimum(1 - scaled["SOWCR"], scaled["SWU"])
        end = scaled["SWU"]
    else:
        max_name = "KRO"
        residual_name = "KRORW"
        start = np.maximum(scaled["SWCR"], scaled["SWL"])
        end = scaled["SWL"]
    if residual_name not in given_names:
        return _divide_or_one(scaled[max_name], unscaled[max_name]), None
    factor = _divide_or_one(scaled[residual_name], unscaled[residual_name])
    cell_rise = scaled[max_name] - scaled[residual_name]
    table_rise = unscaled[max_name] - unscaled[residual_name]
    extra_factor = np.where(table_rise > 0, _divide_or_one(cell_rise, table_rise) - factor, 0.0)
    # No factor can lift a table that is flat there, so such a curve rises linearly in saturation.
    linear_rise = np.where((table_rise > 0) | (start == end), 0.0, cell_rise)
    span = np.where(start == end, 1.0, end - start)
    return factor, RelpermTailScaling(unscaled[residual_name], extra_factor, linear_rise, start, span)


def _build_scaling(deck: DeckState, active: NDArray) -> EndPointScaling | None:
    """Build the scaling of krw, kro and Pc for each cell, or return None for a deck without end points or SWATINIT."""
    has_arrays = any(name in deck.arrays for name in (*END_POINTS, "SWATINIT"))
    if not has_arrays and not any(name in deck.tables for name in _DEPTH_TABLE_COLUMNS):
        return None
    unscaled = _find_table_end_points(deck, active)
    scaled, given_names = _collect_cell_end_points(deck, active, unscaled)
    if given_names and "ENDSCALE" not in deck.places:
        raise InputError(
            f"{deck.source}: {min(given_names)} has no effect without ENDSCALE; "
            "add ENDSCALE to RUNSPEC, or remove the end points"
        )
    _check_end_point_order(deck, scaled)
    is_three_point = deck.last_record_or_defaults("SCALECRS").is_yes(1, "three points", default=False)

    def water_anchors(points: EndPoints) -> AnchorSaturations:
        return points["SWCR"], 1 - points["SOWCR"], points["SWU"]

    def oil_anchors(points: EndPoints) -> AnchorSaturations:
        return points["SWL"], points["SWCR"], 1 - points["SOWCR"]

    def capillary_anchors(points: EndPoints) -> AnchorSaturations:
        return points["SWLPC"], points["SWU"], points["SWU"]

    water = CurveScaling(
        *_match_saturations(water_anchors(scaled), water_anchors(unscaled), is_three_point=is_three_point),
        *_compute_vertical_scaling(scaled, unscaled, given_names, "water"),
    )
    oil = CurveScaling(
        *_match_saturations(oil_anchors(scaled), oil_anchors(unscaled), is_three_point=is_three_point),
        *_compute_vertical_scaling(scaled, unscaled, given_names, "oil"),
    )
    capillary_pressure = CurveScaling(
        *_match_saturations(capillary_anchors(scaled), capillary_anchors(unscaled), is_three_point=False),
        _divide_or_one(scaled["PCW"], unscaled["PCW"]),
    )
    return EndPointScaling(water, oil, capillary_pressure)


def build_saturation_functions(deck: DeckState, active: NDArray) -> tuple[SaturationTable, NDArray]:
    """Return the simulator's saturation functions with any end-point scaling, and each cell's SATNUM counted from 0.

    Only the regions in use are kept. With one such region the tables have no region axis.
    """
    tables, table_keyword = collect_saturation_tables(deck)
    region = require_regions(deck, "SATNUM", active, len(tables), table_keyword)
    used_regions, inverse = np.unique(region, return_inverse=True)
    if len(used_regions) == 1:
        columns = tables[used_regions[0]]
        table_index = None
    else:
        columns = stack_tables([tables[index] for index in used_regions])
        table_index = inverse.astype(np.int32)
    sw, krw, kro, capillary_pressure = columns
    if not capillary_pressure.any():
        capillary_pressure = None
    return SaturationTable(sw, krw, kro, capillary_pressure, table_index, _build_scaling(deck, active)), region
