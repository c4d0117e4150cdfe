"""Handlers for the PVT and rock keywords, which have a table for each region, and the simulator's phases and rock."""

import numpy as np
from numpy.typing import NDArray

from reservoir import Compaction, CompressibleLiquid, Liquid, TabulatedPvt
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError
from resopt.core.units import COMPRESSIBILITY, DENSITY, GAS_VOLUME, PRESSURE, TEMPERATURE, VOLUME
from resopt.deck.cells import require_regions
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.tables import check_rows, read_columns, read_region_tables, stack_tables

# The values of defaulted items, in internal units.
_DEFAULT_WATER_DENSITY = 999.014
_DEFAULT_OIL_DENSITY = 600
_DEFAULT_GAS_DENSITY = 1.0
_DEFAULT_GAS_GRAVITY = 0.7773
_DEFAULT_API_GRAVITY = 45.5
_DEFAULT_WATER_COMPRESSIBILITY = 4e-5
_DEFAULT_WATER_VISCOSITY = 0.5
_DEFAULT_ROCK_PRESSURE = 1.0132

_MIN_API_GRAVITY = -100
"""Keeps the conversion to density away from its pole at -131.5."""

_GRAVITY_REFERENCE_DENSITY = 1000
"""The density in kg/m3 that a specific gravity of 1 stands for."""

_AIR_DENSITY = 1.22
"""The density in kg/m3 that a gas gravity of 1 stands for."""

_ATMOSPHERE = 1.01325
"""In bar. It fills the place of the reference pressure of incompressible rock, where the value has no effect."""

_STANDARD_TEMPERATURE = 288.7056
"""The temperature at which gas is measured, in kelvin, which is 60 degrees Fahrenheit."""
_ZERO_CELSIUS = 273.15

_ABSENT_WATER = np.array([0.0, 1.0, 0.0, 1.0, 0.0])
"""The items of PVTW for a deck without water, in which they have no effect."""

_KEYWORDS_BY_SUBJECT = {"water": "PVTW", "oil": "PVCDO or PVDO", "density": "DENSITY", "gas": "PVDG"}
"""The tables that a PVT region needs, and the keywords to name when one is missing."""


@reads("PVTW PVCDO", KeywordLayout.TABLES, "PROPS")
def _read_constant_compressibility_pvt(deck: DeckState, keyword: Keyword) -> None:
    """Read the PVT of water (PVTW) or dead oil (PVCDO) with constant compressibility and viscosibility."""
    per_pressure = deck.unit_size(COMPRESSIBILITY)
    is_water = keyword.name == "PVTW"
    default_volume_factor = 1.0 if is_water else None
    default_compressibility = _DEFAULT_WATER_COMPRESSIBILITY / per_pressure if is_water else None
    default_viscosity = _DEFAULT_WATER_VISCOSITY if is_water else None

    def read_table(record: Record) -> NDArray:
        return np.array(
            [
                record.number(1, "reference pressure") * deck.unit_size(PRESSURE),
                record.positive_number(2, "volume factor", default_volume_factor),
                record.number(3, "compressibility", default_compressibility, minimum=0) * per_pressure,
                record.positive_number(4, "viscosity", default_viscosity),
                record.number(5, "viscosibility", 0.0) * per_pressure,
            ]
        )

    deck.tables["water" if is_water else "oil"] = read_region_tables(keyword, read_table)


@reads("PVDO", KeywordLayout.TABLES, "PROPS")
def _read_dead_oil_table(deck: DeckState, keyword: Keyword) -> None:
    """Read dead oil's volume factor B and viscosity mu by pressure.

    Both 1/B and 1/(B mu) are linear between the rows, and beyond them.
    """

    def read_table(record: Record) -> NDArray:
        pressure, volume_factor, viscosity = read_columns(record, ("pressure", "Bo", "viscosity"))
        check_rows(record, (volume_factor > 0) & (viscosity > 0), "Bo and viscosity must be above zero")
        check_rows(record, np.diff(volume_factor) <= 0, "Bo must not rise", first_row=2)
        return np.stack([pressure * deck.unit_size(PRESSURE), volume_factor, viscosity])

    deck.tables["oil"] = read_region_tables(keyword, read_table)


@reads("PVDG PVZG", KeywordLayout.TABLES, "PROPS")
def _accept_dry_gas_tables(deck: DeckState, keyword: Keyword) -> None:
    """Read dry gas's viscosity mu by pressure, with its volume factor B (PVDG) or its z-factor (PVZG).

    Both 1/B and 1/(B mu) are linear between the rows, and beyond them. PVZG takes gas to be measured at 60 F and 1 atm.
    """


def _read_dry_gas_table(deck: DeckState, record: Record, temperature: Record | None) -> NDArray:
    """Return the columns pressure in bar, Bg and viscosity from a table of PVDG, or with its temperature of PVZG."""
    name = "Bg" if temperature is None else "z"
    pressure, factor, viscosity = read_columns(record, ("pressure", name, "viscosity"))
    check_rows(record, (factor > 0) & (viscosity > 0), f"{name} and viscosity must be above zero")
    pressure = pressure * deck.unit_size(PRESSURE)
    if temperature is None:
        volume_factor = factor * deck.unit_size(VOLUME) / deck.unit_size(GAS_VOLUME)
    else:
        check_rows(record, pressure > 0, "the pressure must be above zero")
        kelvin = TEMPERATURE.read(temperature.number(1, "temperature", minimum=0), deck.system) + _ZERO_CELSIUS
        volume_factor = factor * kelvin / _STANDARD_TEMPERATURE * _ATMOSPHERE / pressure
    check_rows(record, np.diff(volume_factor) < 0, "Bg must fall", first_row=2)
    return np.stack([pressure, volume_factor, viscosity])


def read_dry_gas_tables(deck: DeckState) -> None:
    """Store the table of each region that PVDG or PVZG gives, if the deck has either."""
    if "PVDG" in deck.keywords:
        keyword = deck.keywords["PVDG"][-1]
        deck.tables["gas"] = read_region_tables(keyword, lambda record: _read_dry_gas_table(deck, record, None))
    elif "PVZG" in deck.keywords:
        keyword = deck.keywords["PVZG"][-1]
        if len(keyword.records) % 2:
            raise keyword.error("has an odd number of records; give each region a temperature, and then a table")
        pairs = zip(keyword.records[1::2], keyword.records[::2], strict=True)
        deck.tables["gas"] = [_read_dry_gas_table(deck, *pair) for pair in pairs]


@reads("DENSITY", KeywordLayout.TABLES, "PROPS")
def _read_surface_densities(deck: DeckState, keyword: Keyword) -> None:
    """Read the densities of oil, water and gas at surface conditions."""
    unit = deck.unit_size(DENSITY)

    def read_table(record: Record) -> dict[str, float]:
        return {
            "oil": record.positive_number(1, "oil density", _DEFAULT_OIL_DENSITY / unit) * unit,
            "water": record.positive_number(2, "water density", _DEFAULT_WATER_DENSITY / unit) * unit,
            "gas": record.number(3, "gas density", _DEFAULT_GAS_DENSITY / unit) * unit,
        }

    deck.tables["density"] = read_region_tables(keyword, read_table)


@reads("GRAVITY", KeywordLayout.TABLES, "PROPS")
def _read_surface_gravities(deck: DeckState, keyword: Keyword) -> None:
    """Read the oil's API gravity and the specific gravities of water and gas, in place of DENSITY."""

    def read_table(record: Record) -> dict[str, float]:
        api_gravity = record.number(1, "API gravity", _DEFAULT_API_GRAVITY, minimum=_MIN_API_GRAVITY)
        oil_gravity = 141.5 / (131.5 + api_gravity)
        water_gravity = record.positive_number(2, "water gravity", 1.0)
        return {
            "oil": _GRAVITY_REFERENCE_DENSITY * oil_gravity,
            "water": _GRAVITY_REFERENCE_DENSITY * water_gravity,
            "gas": _AIR_DENSITY * record.number(3, "gas gravity", _DEFAULT_GAS_GRAVITY),
        }

    deck.tables["density"] = read_region_tables(keyword, read_table)


@reads("ROCK", KeywordLayout.TABLES, "PROPS")
def _read_rock_compressibility(deck: DeckState, keyword: Keyword) -> None:
    """Read a constant rock compressibility for each region of PVTNUM, or of the array that ROCKOPTS names."""
    unit = deck.unit_size(PRESSURE)

    def read_table(record: Record) -> tuple[float, float]:
        compressibility = record.number(2, "compressibility", 0.0, minimum=0) * deck.unit_size(COMPRESSIBILITY)
        return compressibility, record.number(1, "reference pressure", _DEFAULT_ROCK_PRESSURE / unit) * unit

    deck.tables["rock"] = read_region_tables(keyword, read_table)


@reads("ROCKTAB", KeywordLayout.TABLES, "PROPS")
def _read_compaction_tables(deck: DeckState, keyword: Keyword) -> None:
    """Read multipliers on pore volume and transmissibility by pressure, in place of ROCK.

    The tables follow ROCKNUM if the deck gives that array, and otherwise PVTNUM.
    """

    def read_table(record: Record) -> NDArray:
        names = ("pressure", "pore volume factor", "transmissibility factor")
        pressure, pore_volume, transmissibility = read_columns(record, names)
        check_rows(record, (pore_volume > 0) & (transmissibility >= 0), "the factors must be above zero")
        check_rows(record, np.diff(pore_volume) >= 0, "the pore volume factor must not fall", first_row=2)
        return np.stack([pressure * deck.unit_size(PRESSURE), pore_volume, transmissibility])

    deck.tables["compaction"] = read_region_tables(keyword, read_table)


@reads("ROCKCOMP", KeywordLayout.RECORD, "RUNSPEC")
def _check_compaction_options(deck: DeckState, keyword: Keyword) -> None:
    """Accept reversible rock compaction by ROCKTAB. Irreversible and water-induced compaction are refused."""
    deck.refuse_unless(keyword, keyword.record, 1, "compaction that is not reversible", ("REVERS",))
    deck.refuse_unless(keyword, keyword.record, 3, "compaction by water", ("NO",))


@reads("ROCKOPTS", KeywordLayout.RECORD, "PROPS")
def _check_rock_options(deck: DeckState, keyword: Keyword) -> None:
    """Accept the initial pressure as ROCK's reference (STORE), and the choice of regions for the rock tables.

    Tables by stress are refused.
    """
    deck.refuse_unless(keyword, keyword.record, 1, "tables by stress", ("PRESSURE",))


def _require_pvt_tables(deck: DeckState, subject: str) -> list:
    """Return each region's table of a phase or of "density", or raise an error that names the missing keyword."""
    if subject == "water" and not deck.has_water:
        return [_ABSENT_WATER] * len(_require_pvt_tables(deck, "density"))
    if subject not in deck.tables:
        raise InputError(f"{deck.source}: {_KEYWORDS_BY_SUBJECT[subject]} is missing; add it to the PROPS section")
    return deck.tables[subject]


def get_surface_densities(deck: DeckState, phase: str, regions: NDArray) -> NDArray:
    """Return the surface density of "water", "oil" or "gas" in some PVT regions, in kg/m3."""
    return np.array([_require_pvt_tables(deck, "density")[index][phase] for index in regions])


def build_phase_pvt(deck: DeckState, phase: str, region: NDArray) -> Liquid:
    """Build the PVT model of "water", of dead "oil" or of "gas" for cells in the given PVT regions, counted from 0.

    Only the regions in use are kept. With one such region the model has no region axis, which spares the simulator a
    look-up for each cell.
    """
    used_regions, table_index = np.unique(region, return_inverse=True)
    tables = [_require_pvt_tables(deck, phase)[index] for index in used_regions]
    density = get_surface_densities(deck, phase, used_regions)
    liquid_class = CompressibleLiquid if tables[0].ndim == 1 else TabulatedPvt
    if len(used_regions) == 1:
        return liquid_class(density[0], *tables[0])
    if liquid_class is CompressibleLiquid:
        columns = np.transpose(tables)
    else:
        # The tables are padded in the quantities that the simulator interpolates, so the padding changes no value.
        pressure, inverse_b, inverse_b_mu = stack_tables([np.stack([p, 1 / b, 1 / (b * mu)]) for p, b, mu in tables])
        columns = np.stack([pressure, 1 / inverse_b, inverse_b / inverse_b_mu])
    return liquid_class(density, *columns)._replace(region=table_index.astype(np.int32))


def find_pvt_regions(deck: DeckState, active: NDArray, subjects: tuple[str, ...]) -> NDArray:
    """Return each cell's PVT region, counted from 0, after checking that it has a table of each of the subjects."""
    counts = {subject: len(_require_pvt_tables(deck, subject)) for subject in subjects}
    scarcest = min(counts, key=counts.__getitem__)
    return require_regions(deck, "PVTNUM", active, counts[scarcest], _KEYWORDS_BY_SUBJECT[scarcest])


def _find_rock_regions(deck: DeckState, active: NDArray, subject: str, table_keyword: str) -> NDArray:
    """Return each cell's "rock" or "compaction" table, counted from 0, by the region array that ROCKOPTS selects."""
    default = "ROCKNUM" if subject == "compaction" and "ROCKNUM" in deck.arrays else "PVTNUM"
    name = deck.last_record_or_defaults("ROCKOPTS").choice(3, "regions", ("PVTNUM", "SATNUM", "ROCKNUM"), default)
    return require_regions(deck, name, active, len(deck.tables[subject]), table_keyword)


def build_compaction(deck: DeckState, active: NDArray) -> Compaction | None:
    """Build the simulator's rock compaction tables from ROCKTAB, or return None for a deck without that keyword."""
    if "compaction" not in deck.tables:
        if "ROCKCOMP" in deck.places:
            raise InputError(f"{deck.places['ROCKCOMP']}: there is no ROCKTAB; add ROCKTAB, or remove ROCKCOMP")
        return None
    region = _find_rock_regions(deck, active, "compaction", "ROCKTAB")
    used_regions, table_index = np.unique(region, return_inverse=True)
    pressure, pore_volume, transmissibility = stack_tables([deck.tables["compaction"][index] for index in used_regions])
    if len(used_regions) == 1:
        return Compaction(pressure[0], pore_volume[0], transmissibility[0])
    return Compaction(pressure, pore_volume, transmissibility, table_index.astype(np.int32))


def _collapse_if_uniform(values: NDArray) -> NDArray:
    """Return one scalar for an array whose values are all equal, and otherwise the array itself."""
    return np.array(values[0]) if np.ptp(values) == 0 else values


def build_rock_compressibility(deck: DeckState, active: NDArray, initial_pressure: NDArray) -> tuple[NDArray, NDArray]:
    """Return ROCK's compressibility in 1/bar and its reference pressure in bar, each a scalar or a value by cell.

    The compressibility is zero without ROCK, and also where ROCKTAB takes its place.
    """
    if "rock" not in deck.tables or "compaction" in deck.tables:
        return np.array(0.0), np.array(_ATMOSPHERE)
    region = _find_rock_regions(deck, active, "rock", "ROCK")
    compressibility, reference_pressure = np.array(deck.tables["rock"]).T[:, region]
    if deck.last_record_or_defaults("ROCKOPTS").choice(2, "reference", ("STORE", "NOSTORE"), "NOSTORE") == "STORE":
        reference_pressure[:] = initial_pressure
    return _collapse_if_uniform(compressibility), _collapse_if_uniform(reference_pressure)
