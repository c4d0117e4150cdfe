"""End-point scaling: each cell's own saturations and heights for its region's curves."""

import numpy as np
from numpy.typing import NDArray

from reservoir import SaturationTable, Scaling, Stretch, Tail
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError
from resopt.core.units import LENGTH, PRESSURE
from resopt.deck.cells import END_POINTS, cell_name, cell_values, regions, stored
from resopt.deck.grid import shapes_of
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads
from resopt.deck.saturation import saturation_tables
from resopt.deck.tables import by_region, read_columns, stacked

_BY_DEPTH = {
    "ENPTVD": ("depth", "SWL", "SWCR", "SWU", "SGL", "SGCR", "SGU", "SOWCR", "SOGCR"),
    "ENKRVD": ("depth", "KRW", "KRG", "KRO", "KRWR", "KRGR", "KRORG", "KRORW"),
    "ENPCVD": ("depth", "PCG", "PCW"),
}


@reads("ENDSCALE", Layout.RECORD, "RUNSPEC")
def _scaling(draft: Draft, keyword: Keyword) -> None:
    """End-point scaling, the same in all directions."""
    draft.refuse_unless(keyword, keyword.record, 1, "directional scaling", ("NODIR",))
    draft.refuse_unless(keyword, keyword.record, 2, "directional scaling", ("REVERS",))


@reads("SCALECRS", Layout.RECORD, "PROPS")
def _three_points(draft: Draft, keyword: Keyword) -> None:
    """Three-point scaling of the relative permeabilities."""


@reads(" ".join(_BY_DEPTH), Layout.TABLES, "PROPS")
def _by_depth(draft: Draft, keyword: Keyword) -> None:
    """End points by depth, for each region of ENDNUM. The arrays override them."""
    names = _BY_DEPTH[keyword.name]
    draft.tables[keyword.name] = by_region(keyword, lambda record: read_columns(record, names, sparse=True))


def _of_tables(draft: Draft, where: NDArray) -> dict[str, NDArray]:
    """Each cell's end points as its table has them."""
    tables, names = saturation_tables(draft)
    tolerance = (draft.last("TOLCRIT") or Record("")).number(1, "relative permeability", 1e-6, least=0)
    points = []
    for saturation, water, oil, capillary in tables:
        critical = max(np.count_nonzero(water <= tolerance) - 1, 0)
        residual = min(np.count_nonzero(oil > tolerance), len(oil) - 1)
        ends = (saturation[0], saturation[critical], saturation[-1], 1 - saturation[residual], saturation[0])
        points.append((*ends, water[-1], water[residual], oil[0], oil[critical], capillary[0]))
    region = regions(draft, "SATNUM", where, len(tables), names)
    return dict(zip(END_POINTS, np.transpose(points)[:, region], strict=True))


def _at_depths(draft: Draft, name: str, where: NDArray) -> NDArray:
    """What the tables by depth say of an end point, in the deck's units; NaN where nothing."""
    values = np.full(len(where), np.nan)
    for keyword, names in _BY_DEPTH.items():
        if name in names and keyword in draft.tables:
            depth = shapes_of(draft).depth / draft.size(LENGTH)
            region = regions(draft, "ENDNUM", where, len(draft.tables[keyword]), keyword)
            for number, table in enumerate(draft.tables[keyword]):
                values[region == number] = np.interp(depth[region == number], table[0], table[names.index(name)])
    return values


def default_end_point(draft: Draft, name: str) -> NDArray:
    """An end point that no array has given yet, in the deck's units."""
    where = (stored(draft, "ACTNUM").ravel() > 0) & (stored(draft, "SATNUM").ravel() >= 1)
    if name == "SWLPC" or not where.any():
        return np.full(len(where), np.nan)
    by_depth = _at_depths(draft, name, where)
    by_table = _of_tables(draft, where)[name] / (draft.size(PRESSURE) if name == "PCW" else 1)
    return np.where(np.isnan(by_depth), by_table, by_depth)


def _ratio(a: NDArray, b: NDArray) -> NDArray:
    return np.where(b != 0, a / np.where(b != 0, b, 1.0), 1.0)


def _curve(cell: list[NDArray], table: list[NDArray], *, three_points: bool) -> tuple[tuple, tuple]:
    low, middle, high = cell[0], cell[1], np.maximum(cell[2], cell[0])
    if three_points:
        return (low, np.clip(middle, low, high), high), tuple(table)
    return (low, high, high), (table[0], table[2], table[2])


def _heights(own: tuple[NDArray, ...], table: tuple[NDArray, ...], *, two_parts: bool) -> tuple[NDArray, Tail | None]:
    """From the greatest value and that at the other phase's residual; for the cell, also the saturations of those."""
    most, residual, end, start = own
    if not two_parts:
        return _ratio(most, table[0]), None
    factor, rises = _ratio(residual, table[1]), table[0] > table[1]
    gain = np.where(rises, _ratio(most - residual, table[0] - table[1]) - factor, 0.0)
    ramp = np.where(rises | (start == end), 0.0, most - residual)
    return factor, Tail(table[1], gain, ramp, start, np.where(start == end, 1.0, end - start))


def _of_cells(draft: Draft, active: NDArray, table: dict[str, NDArray]) -> tuple[dict[str, NDArray], set[str]]:
    """Each cell's end points, and which of them the deck gives."""
    own, given = dict(table), set()
    for name in END_POINTS:
        values = stored(draft, name).ravel() if name in draft.arrays else _at_depths(draft, name, active)
        if (known := active & ~np.isnan(values)).any():
            given.add(name)
        if name in draft.arrays:
            cell_values(draft, name, known, *((-np.inf, np.inf) if name == "PCW" else (0, 1 + 1e-6)))
        unit = draft.size(PRESSURE) if name == "PCW" else 1
        own[name] = np.where(known, values * unit, own["SWL"] if name == "SWLPC" else table[name])
    if given and "ENDSCALE" not in draft.places:
        raise InputError(
            f"{draft.source}: {min(given)} has no effect without ENDSCALE; add that to RUNSPEC, or remove this"
        )
    if (wrong := np.maximum(own["SWL"], own["SWLPC"]) >= own["SWU"]).any():
        raise InputError(
            f"{draft.source}: SWL is not below SWU in {cell_name(draft, int(np.argmax(wrong)))}; correct one"
        )
    for low, high, rule in (("SWL", own["SWCR"] + 1e-6, "above SWCR"), ("SWCR", 1 - own["SOWCR"], "above 1 - SOWCR")):
        if (odd := own[low] > high).any():
            first = cell_name(draft, int(np.argmax(odd)))
            draft.warnings.append(f"{draft.source}: {low} is {rule} in {odd.sum():,} cells, first in {first}")
    return own, given


def _scaling_of(draft: Draft, active: NDArray) -> Scaling | None:
    named = any(name in draft.arrays for name in (*END_POINTS, "SWATINIT"))
    if not named and not any(name in draft.tables for name in _BY_DEPTH):
        return None
    table = _of_tables(draft, active)
    own, given = _of_cells(draft, active, table)
    three = (draft.last("SCALECRS") or Record("")).yes(1, "three points", default=False)

    def water(points: dict[str, NDArray]) -> list[NDArray]:
        return [points["SWCR"], 1 - points["SOWCR"], points["SWU"]]

    def oil(points: dict[str, NDArray]) -> list[NDArray]:
        return [points["SWL"], points["SWCR"], 1 - points["SOWCR"]]

    water_heights = (own["KRW"], own["KRWR"], own["SWU"], np.minimum(1 - own["SOWCR"], own["SWU"]))
    oil_heights = (own["KRO"], own["KRORW"], own["SWL"], np.maximum(own["SWCR"], own["SWL"]))
    capillary = ([points["SWLPC"], points["SWU"], points["SWU"]] for points in (own, table))
    return Scaling(
        Stretch(
            *_curve(water(own), water(table), three_points=three),
            *_heights(water_heights, (table["KRW"], table["KRWR"]), two_parts="KRWR" in given),
        ),
        Stretch(
            *_curve(oil(own), oil(table), three_points=three),
            *_heights(oil_heights, (table["KRO"], table["KRORW"]), two_parts="KRORW" in given),
        ),
        Stretch(*_curve(*capillary, three_points=False), _ratio(own["PCW"], table["PCW"])),
    )


def saturation_functions(draft: Draft, active: NDArray) -> tuple[SaturationTable, NDArray]:
    """The curves of every cell, and its region from 0."""
    tables, names = saturation_tables(draft)
    region = regions(draft, "SATNUM", active, len(tables), names)
    used, local = np.unique(region, return_inverse=True)
    one = len(used) == 1
    saturation, water, oil, capillary = tables[used[0]] if one else stacked([tables[index] for index in used])
    curves = (saturation, water, oil, capillary if capillary.any() else None)
    return SaturationTable(*curves, None if one else local.astype(np.int32), _scaling_of(draft, active)), region
