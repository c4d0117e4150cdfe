"""End-point scaling, which fits a region's saturation functions to each cell's own saturations and maxima.

A cell's end point comes from its array (SWL, KRW and so on), or else from a table by depth, or else from the region's
saturation table.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from reservoir import CurveScaling, EndPointScaling, RelpermTailScaling, SaturationTable
from resopt.core.deck_records import Keyword
from resopt.core.errors import InputError
from resopt.core.units import LENGTH, PRESSURE
from resopt.deck.cells import (
    GAS_END_POINTS,
    SATURATION_ROUNDING,
    WATER_END_POINTS,
    describe_cell,
    get_array,
    require_regions,
    require_values,
)
from resopt.deck.grid import get_cell_geometry
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.saturation import collect_gas_tables, collect_saturation_tables, has_gas_tables
from resopt.deck.tables import read_columns, read_region_tables, stack_tables

Value = TypeVar("Value")


class EndPoints(NamedTuple, Generic[Value]):
    """The end points of the curves of oil and of one other phase, water or gas: their keywords, or values by cell."""

    lowest: Value
    """The phase's connate saturation."""
    critical: Value
    """The highest saturation at which the phase is immobile."""
    highest: Value
    residual_oil: Value
    """The highest oil saturation at which oil is immobile. Against gas, connate water is counted with the oil."""
    lowest_for_pc: Value
    """The connate saturation for the capillary pressure alone."""
    max_relperm: Value
    relperm_at_residual_oil: Value
    max_oil_relperm: Value
    oil_relperm_at_critical: Value
    max_pc: Value
    """The capillary pressure at the end of the curve at which that is highest, in bar."""


_WATER = EndPoints(*WATER_END_POINTS)
_GAS = EndPoints(*GAS_END_POINTS)

AnchorSaturations = tuple[NDArray, NDArray, NDArray]
"""The low, middle and high saturation of each cell by which one curve is scaled."""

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


def _collect_tables(deck: DeckState, names: EndPoints[str], active: NDArray) -> tuple[list[NDArray], NDArray]:
    """Return the tables of water or of gas, whichever `names` belong to, and each cell's region counted from 0."""
    tables, keyword = collect_gas_tables(deck) if names is _GAS else collect_saturation_tables(deck)
    return tables, require_regions(deck, "SATNUM", active, len(tables), keyword)


def _find_table_end_points(deck: DeckState, names: EndPoints[str], active: NDArray) -> EndPoints[NDArray]:
    """Return the unscaled end points of each cell, which are those of its region's saturation table."""
    tables, region = _collect_tables(deck, names, active)
    tolerance = deck.last_record_or_defaults("TOLCRIT").number(1, "relative permeability", 1e-6, minimum=0)
    by_table = []
    for saturation, relperm, kro, capillary_pressure in tables:
        critical_row = max(np.count_nonzero(relperm <= tolerance) - 1, 0)
        residual_oil_row = min(np.count_nonzero(kro > tolerance), len(kro) - 1)
        by_table.append(
            EndPoints(
                lowest=saturation[0],
                critical=saturation[critical_row],
                highest=saturation[-1],
                residual_oil=1 - saturation[residual_oil_row],
                lowest_for_pc=saturation[0],
                max_relperm=relperm[-1],
                relperm_at_residual_oil=relperm[residual_oil_row],
                max_oil_relperm=kro[0],
                oil_relperm_at_critical=kro[critical_row],
                max_pc=capillary_pressure[-1 if names is _GAS else 0],
            )
        )
    return EndPoints(*np.array(by_table)[region].T)


def _find_default_end_points(deck: DeckState, names: EndPoints[str], active: NDArray) -> EndPoints[NDArray]:
    """Return the tables' end points as a deck states them, in which residual oil against gas is without any water."""
    points = _find_table_end_points(deck, names, active)
    if names is _WATER:
        return points
    return points._replace(residual_oil=points.residual_oil - _find_table_end_points(deck, _WATER, active).lowest)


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
    """Return the factor from the deck's unit of an end point to the internal unit. Only PCW and PCG have one."""
    return deck.unit_size(PRESSURE) if name in (_WATER.max_pc, _GAS.max_pc) else 1


def compute_default_end_point(deck: DeckState, name: str) -> NDArray:
    """Return the flat values from which an edit of an end-point array starts, in the deck's units.

    They come from the tables by depth, or else from the saturation tables. SWLPC and SGLPC stay NaN, so that they can
    follow SWL and SGL. So do the end points of gas in a deck that has no tables of gas.
    """
    names = _WATER if name in _WATER else _GAS
    has_table = (get_array(deck, "ACTNUM").ravel() > 0) & (get_array(deck, "SATNUM").ravel() >= 1)
    if name == names.lowest_for_pc or not has_table.any() or (names is _GAS and not has_gas_tables(deck)):
        return np.full(len(has_table), np.nan)
    by_depth = interpolate_depth_tables(deck, name, has_table)
    by_table = _find_default_end_points(deck, names, has_table)[names.index(name)] / _get_end_point_unit(deck, name)
    return np.where(np.isnan(by_depth), by_table, by_depth)


def _collect_cell_end_points(
    deck: DeckState, names: EndPoints[str], active: NDArray
) -> tuple[EndPoints[NDArray], set[str]]:
    """Return each cell's scaled end points, and the names of those that the deck gives by array or by depth."""
    scaled: dict[str, NDArray] = {}
    given_names = set()
    for name, unscaled in zip(names, _find_default_end_points(deck, names, active), strict=True):
        has_array = name in deck.arrays
        values = get_array(deck, name).ravel() if has_array else interpolate_depth_tables(deck, name, active)
        is_known = active & ~np.isnan(values)
        if is_known.any():
            given_names.add(name)
        if has_array and name == names.max_pc:
            require_values(deck, name, is_known, minimum=-np.inf)
        elif has_array:
            require_values(deck, name, is_known, maximum=1 + SATURATION_ROUNDING)
        default = scaled[names.lowest] if name == names.lowest_for_pc else unscaled
        scaled[name] = np.where(is_known, values * _get_end_point_unit(deck, name), default)
    points = EndPoints(*scaled.values())
    if names is _GAS:
        water, water_names = _collect_cell_end_points(deck, _WATER, active)
        points = points._replace(residual_oil=points.residual_oil + water.lowest)
        given_names |= water_names & {_WATER.lowest}
    return points, given_names


def _check_end_point_order(deck: DeckState, names: EndPoints[str], scaled: EndPoints[NDArray]) -> None:
    """Raise an error if a cell has no range of saturation, and warn of critical saturations that are out of order."""
    has_no_range = np.maximum(scaled.lowest, scaled.lowest_for_pc) >= scaled.highest
    if has_no_range.any():
        cell = describe_cell(deck, int(np.argmax(has_no_range)))
        raise InputError(
            f"{deck.source}: {names.lowest} is not below {names.highest} in {cell}; "
            f"correct {names.lowest} or {names.highest}"
        )
    immobile = f"{names.residual_oil} - SWL" if names is _GAS else names.residual_oil
    faults = {
        f"{names.lowest} is above {names.critical}": scaled.lowest > scaled.critical + SATURATION_ROUNDING,
        f"{names.critical} is above 1 - {immobile}": scaled.critical > 1 - scaled.residual_oil,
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
    values: list[tuple[NDArray, NDArray]], tail: tuple[NDArray, NDArray] | None
) -> tuple[NDArray, RelpermTailScaling | None]:
    """Return the factor on a relative permeability curve, and any separate scaling of the curve's last part.

    With only the maximum (such as KRW), one factor scales the whole curve. If the deck also gives the value at the
    other phase's residual saturation (such as KRWR), the factor matches that value, and the rest rises to the maximum.

    Args:
        values: The value at the other phase's residual saturation and the maximum: of each cell, then of its table.
        tail: The saturations at which the cell's curve has those values, or None if the deck gives only the maximum.
    """
    (cell_knee, cell_maximum), (table_knee, table_maximum) = values
    if tail is None:
        return _divide_or_one(cell_maximum, table_maximum), None
    start, end = tail
    factor = _divide_or_one(cell_knee, table_knee)
    cell_rise = cell_maximum - cell_knee
    table_rise = table_maximum - table_knee
    extra_factor = np.where(table_rise > 0, _divide_or_one(cell_rise, table_rise) - factor, 0.0)
    # No factor can lift a table that is flat there, so such a curve rises linearly in saturation.
    linear_rise = np.where((table_rise > 0) | (start == end), 0.0, cell_rise)
    span = np.where(start == end, 1.0, end - start)
    return factor, RelpermTailScaling(table_knee, extra_factor, linear_rise, start, span)


def _build_scaling(deck: DeckState, names: EndPoints[str], active: NDArray) -> EndPointScaling | None:
    """Build the scaling of one table's three curves for each cell, or return None if the deck asks for none."""
    has_arrays = any(name in deck.arrays for name in (*names, "SWL" if names is _GAS else "SWATINIT"))
    if not has_arrays and not any(name in deck.tables for name in _DEPTH_TABLE_COLUMNS):
        return None
    unscaled = _find_table_end_points(deck, names, active)
    scaled, given_names = _collect_cell_end_points(deck, names, active)
    warning = f"{deck.source}: end points are given without ENDSCALE, and are applied as if it were there"
    if given_names and "ENDSCALE" not in deck.places and warning not in deck.warnings:
        deck.warnings.append(warning)
    if not deck.has_water and names is _WATER and (scaled.lowest > 0).any():
        raise InputError(f"{deck.source}: SWL gives connate water, and the deck has no WATER; add WATER, or remove SWL")
    _check_end_point_order(deck, names, scaled)
    is_three_point = deck.last_record_or_defaults("SCALECRS").is_yes(1, "three points", default=False)
    both = (scaled, unscaled)

    own_anchors = [(points.critical, 1 - points.residual_oil, points.highest) for points in both]
    own_values = [(points.relperm_at_residual_oil, points.max_relperm) for points in both]
    own_tail = (np.minimum(1 - scaled.residual_oil, scaled.highest), scaled.highest)
    own = CurveScaling(
        *_match_saturations(*own_anchors, is_three_point=is_three_point),
        *_compute_vertical_scaling(own_values, tail=own_tail if names.relperm_at_residual_oil in given_names else None),
    )
    oil_anchors = [(points.lowest, points.critical, 1 - points.residual_oil) for points in both]
    oil_values = [(points.oil_relperm_at_critical, points.max_oil_relperm) for points in both]
    oil_tail = (np.maximum(scaled.critical, scaled.lowest), scaled.lowest)
    oil = CurveScaling(
        *_match_saturations(*oil_anchors, is_three_point=is_three_point),
        *_compute_vertical_scaling(oil_values, tail=oil_tail if names.oil_relperm_at_critical in given_names else None),
    )
    capillary_anchors = [(points.lowest_for_pc, points.highest, points.highest) for points in both]
    capillary_pressure = CurveScaling(
        *_match_saturations(*capillary_anchors, is_three_point=False), _divide_or_one(scaled.max_pc, unscaled.max_pc)
    )
    return EndPointScaling(own, oil, capillary_pressure)


def build_saturation_functions(
    deck: DeckState, active: NDArray, *, of_gas: bool = False
) -> tuple[SaturationTable, NDArray]:
    """Return the saturation functions of water or of gas with any scaling, and each cell's SATNUM counted from 0.

    Only the regions in use are kept. With one such region the tables have no region axis.
    """
    names = _GAS if of_gas else _WATER
    tables, region = _collect_tables(deck, names, active)
    used_regions, inverse = np.unique(region, return_inverse=True)
    if len(used_regions) == 1:
        columns = tables[used_regions[0]]
        table_index = None
    else:
        columns = stack_tables([tables[index] for index in used_regions])
        table_index = inverse.astype(np.int32)
    saturation, relperm, kro, capillary_pressure = columns
    if not capillary_pressure.any():
        capillary_pressure = None
    scaling = _build_scaling(deck, names, active)
    return SaturationTable(saturation, relperm, kro, capillary_pressure, table_index, scaling), region
