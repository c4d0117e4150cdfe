"""Keywords for the fluids and the rock, with a table for each region."""

import numpy as np
from numpy.typing import NDArray

from reservoir import Compaction, CompressibleLiquid, Liquid, TabulatedLiquid
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError
from resopt.core.units import COMPRESSIBILITY, DENSITY, PRESSURE
from resopt.deck.cells import regions
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads
from resopt.deck.tables import by_region, read_columns, require, stacked

_PURE_WATER = 999.014
_SOURCES = {"water": "PVTW", "oil": "PVCDO or PVDO", "density": "DENSITY"}


@reads("PVTW PVCDO", Layout.TABLES, "PROPS")
def _compressible_liquid(draft: Draft, keyword: Keyword) -> None:
    """Water and dead oil of constant compressibility."""
    water, per_pressure = keyword.name == "PVTW", draft.size(COMPRESSIBILITY)

    def read(record: Record) -> NDArray:
        return np.array(
            [
                record.number(1, "reference pressure") * draft.size(PRESSURE),
                record.positive(2, "volume factor", 1.0 if water else None),
                record.number(3, "compressibility", 4e-5 / per_pressure if water else None, least=0) * per_pressure,
                record.positive(4, "viscosity", 0.5 if water else None),
                record.number(5, "viscosibility", 0.0) * per_pressure,
            ]
        )

    draft.tables["water" if water else "oil"] = by_region(keyword, read)


@reads("PVDO", Layout.TABLES, "PROPS")
def _dead_oil(draft: Draft, keyword: Keyword) -> None:
    """Dead oil by pressure. 1/B and 1/(B mu) are linear between the rows, and beyond them."""

    def read(record: Record) -> NDArray:
        pressure, volume_factor, viscosity = read_columns(record, ("pressure", "Bo", "viscosity"))
        require(record, (volume_factor > 0) & (viscosity > 0), "Bo and viscosity must be above zero")
        require(record, np.diff(volume_factor) <= 0, "Bo must not rise", 2)
        return np.stack([pressure * draft.size(PRESSURE), volume_factor, viscosity])

    draft.tables["oil"] = by_region(keyword, read)


@reads("DENSITY GRAVITY", Layout.TABLES, "PROPS")
def _densities(draft: Draft, keyword: Keyword) -> None:
    """Surface densities, or the oil's API gravity and the water's specific gravity."""
    unit = draft.size(DENSITY)

    def read(record: Record) -> dict[str, float]:
        if keyword.name == "GRAVITY":
            oil = 141.5 / (131.5 + record.number(1, "API gravity", 45.5, least=-100))
            return {"oil": 1000 * oil, "water": 1000 * record.positive(2, "water gravity", 1.0)}
        return {
            "oil": record.positive(1, "oil density", 600 / unit) * unit,
            "water": record.positive(2, "water density", _PURE_WATER / unit) * unit,
        }

    draft.tables["density"] = by_region(keyword, read)


@reads("ROCK", Layout.TABLES, "PROPS")
def _rock(draft: Draft, keyword: Keyword) -> None:
    """Constant compressibility, by PVTNUM unless ROCKOPTS names other regions."""
    unit = draft.size(PRESSURE)

    def read(record: Record) -> tuple[float, float]:
        compressibility = record.number(2, "compressibility", 0.0, least=0) * draft.size(COMPRESSIBILITY)
        return compressibility, record.number(1, "reference pressure", 1.0132 / unit) * unit

    draft.tables["rock"] = by_region(keyword, read)


@reads("ROCKTAB", Layout.TABLES, "PROPS")
def _compaction(draft: Draft, keyword: Keyword) -> None:
    """Factors on pore volume and transmissibility by pressure, in place of ROCK; by ROCKNUM if that is given."""

    def read(record: Record) -> NDArray:
        pressure, pores, flow = read_columns(record, ("pressure", "pore volume factor", "transmissibility factor"))
        require(record, (pores > 0) & (flow >= 0), "the factors must be above zero")
        require(record, np.diff(pores) >= 0, "the pore volume factor must not fall", 2)
        return np.stack([pressure * draft.size(PRESSURE), pores, flow])

    draft.tables["compaction"] = by_region(keyword, read)


@reads("ROCKCOMP", Layout.RECORD, "RUNSPEC")
def _compaction_kind(draft: Draft, keyword: Keyword) -> None:
    """Reversible compaction only."""
    draft.refuse_unless(keyword, keyword.record, 1, "compaction that is not reversible", ("REVERS",))
    draft.refuse_unless(keyword, keyword.record, 3, "compaction by water", ("NO",))


@reads("ROCKOPTS", Layout.RECORD, "PROPS")
def _rock_options(draft: Draft, keyword: Keyword) -> None:
    """The initial pressure as ROCK's reference (STORE), and which regions its tables follow."""
    draft.refuse_unless(keyword, keyword.record, 1, "tables by stress", ("PRESSURE",))


def _tables(draft: Draft, subject: str) -> list:
    if subject not in draft.tables:
        raise InputError(f"{draft.source}: {_SOURCES[subject]} is missing; add it to the PROPS section")
    return draft.tables[subject]


def liquid_of(draft: Draft, phase: str, region: NDArray) -> Liquid:
    """A liquid for cells in these regions, from 0. If that is one region, it costs no more than a deck of one."""
    used, local = np.unique(region, return_inverse=True)
    tables = [_tables(draft, phase)[index] for index in used]
    density = np.array([_tables(draft, "density")[index][phase] for index in used])
    kind = CompressibleLiquid if tables[0].ndim == 1 else TabulatedLiquid
    if len(used) == 1:
        return kind(density[0], *tables[0])
    if kind is CompressibleLiquid:
        columns = np.transpose(tables)
    else:
        pressure, shrinkage, fluidity = stacked([np.stack([p, 1 / b, 1 / (b * mu)]) for p, b, mu in tables])
        columns = np.stack([pressure, 1 / shrinkage, shrinkage / fluidity])
    return kind(density, *columns)._replace(region=local.astype(np.int32))


def fluid_regions(draft: Draft, active: NDArray) -> NDArray:
    """Each cell's PVT region, from 0."""
    fewest = min(_SOURCES, key=lambda subject: len(_tables(draft, subject)))
    return regions(draft, "PVTNUM", active, len(draft.tables[fewest]), _SOURCES[fewest])


def _rock_regions(draft: Draft, active: NDArray, subject: str, keyword: str) -> NDArray:
    options = draft.last("ROCKOPTS") or Record("")
    default = "ROCKNUM" if subject == "compaction" and "ROCKNUM" in draft.arrays else "PVTNUM"
    name = options.choice(3, "regions", ("PVTNUM", "SATNUM", "ROCKNUM"), default)
    return regions(draft, name, active, len(draft.tables[subject]), keyword)


def compaction_of(draft: Draft, active: NDArray) -> Compaction | None:
    """ROCKTAB's tables, if there are any."""
    if "compaction" not in draft.tables:
        if "ROCKCOMP" in draft.places:
            raise InputError(f"{draft.places['ROCKCOMP']}: there is no ROCKTAB; add it, or remove this")
        return None
    used, local = np.unique(_rock_regions(draft, active, "compaction", "ROCKTAB"), return_inverse=True)
    pressure, pores, flow = stacked([draft.tables["compaction"][index] for index in used])
    if len(used) == 1:
        return Compaction(pressure[0], pores[0], flow[0])
    return Compaction(pressure, pores, flow, local.astype(np.int32))


def rock_compression(draft: Draft, active: NDArray, initial_pressure: NDArray) -> tuple[NDArray, NDArray]:
    """The rock's compressibility and reference pressure, for each cell or for all."""
    if "rock" not in draft.tables or "compaction" in draft.tables:
        return np.array(0.0), np.array(1.01325)
    by_cell = np.array(draft.tables["rock"]).T[:, _rock_regions(draft, active, "rock", "ROCK")]
    if (draft.last("ROCKOPTS") or Record("")).choice(2, "reference", ("STORE", "NOSTORE"), "NOSTORE") == "STORE":
        by_cell[1] = initial_pressure
    compressibility, pressure = (np.array(values[0]) if np.ptp(values) == 0 else values for values in by_cell)
    return compressibility, pressure
