"""The lift tables of `[[network.tables]]` elements, read from VFPPROD or VFPINJ keywords or from CSV files."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

import network
from resopt.core.deck_records import Keyword
from resopt.core.units import GAS_RATE, PRESSURE, RATE, UnitSystem
from resopt.deck import Lexer, get_vfp_header, pad_knots, read_vfp_values, resample_table
from resopt.schema import InputContext, TabulatedElementTable, WellPerformanceTable
from resopt.study.network.performance_tables import (
    PHASE_WEIGHTS,
    ElementLiftTable,
    read_pressure_drop_table,
    read_well_performance,
)

_LIFT_KINDS = ("GRAT", "IGLR", "TGLR", "PUMP", "COMP", "BEAN", "")
"""The artificial lift quantities of VFPPROD. The empty one is the default."""
_GAS_RATE_LIFT_KINDS = ("GRAT", "")
"""The lift quantities that are read as a rate of lift gas."""
_GASLESS_LIFT_KINDS = ("PUMP", "COMP", "BEAN")
"""The lift quantities that add no gas to the stream, and that an element sets with its key `lift`."""
_WATER_FRACTION_PHASES = {"WCT": "WL", "WOR": "WO", "WGR": "WG"}
"""The letters in `PHASE_WEIGHTS` of the numerator and the denominator of each water fraction of VFPPROD."""
_GAS_FRACTION_PHASES = {"GOR": "GO", "GLR": "GL", "OGR": "OG"}
"""The same letters for each gas fraction of VFPPROD."""
_MAX_TABLE_NUMBER = 10**6
_CACHED_FILES = 16
"""The number of VFP files that stay parsed. Many wells may share one, and a daily search builds its study often."""


def _read_vfp_header(keyword: Keyword, default_system: UnitSystem) -> tuple[str, str, UnitSystem]:
    """Check the first record of a VFPPROD or VFPINJ keyword, and return what its axes measure.

    Returns:
        Five letters of `PHASE_WEIGHTS` (for the rate, and for the numerator and denominator of the water fraction and
        of the gas fraction), the kind of lift quantity, and the table's unit system.
    """
    header = get_vfp_header(keyword)
    if keyword.name == "VFPINJ":
        rate = header.choice(3, "rate", ("WAT",))
        water_fraction = "WCT"
        gas_fraction = "GLR"
        header.choice(4, "pressure", ("THP",), "THP")
        lift_kind = ""
        units_item = 5
    else:
        rate = header.choice(3, "rate", ("OIL", "LIQ", "GAS"))
        water_fraction = header.choice(4, "water fraction", tuple(_WATER_FRACTION_PHASES))
        gas_fraction = header.choice(5, "gas fraction", tuple(_GAS_FRACTION_PHASES))
        header.choice(6, "pressure", ("THP",), "THP")
        lift_kind = header.choice(7, "lift quantity", _LIFT_KINDS, "")
        units_item = 8
    units = header.choice(units_item, "units", ("METRIC", "FIELD"), default_system.upper())
    header.choice(units_item + 1, "body", ("BHP",), "BHP")
    letters = rate[0] + _WATER_FRACTION_PHASES[water_fraction] + _GAS_FRACTION_PHASES[gas_fraction]
    return letters, lift_kind, "field" if units == "FIELD" else "metric"


def _convert_vfp_keyword(keyword: Keyword, default_system: UnitSystem) -> ElementLiftTable:
    """Convert a VFPPROD or VFPINJ keyword to a lift table in internal units, from its own or the default system."""
    letters, lift_kind, system = _read_vfp_header(keyword, default_system)
    rate_size, water_numerator, water_denominator, gas_numerator, gas_denominator = (
        (GAS_RATE if letter == "G" else RATE).unit_size(system) for letter in letters
    )
    axis_unit_sizes = (
        rate_size,
        PRESSURE.unit_size(system),
        water_numerator / water_denominator,
        gas_numerator / gas_denominator,
        GAS_RATE.unit_size(system) if lift_kind in _GAS_RATE_LIFT_KINDS else 1.0,
    )
    axes, bhp = read_vfp_values(keyword)
    return ElementLiftTable(
        axes=[axis * size for axis, size in zip(axes, axis_unit_sizes, strict=True)],
        bhp=np.moveaxis(bhp, -1, 0) * PRESSURE.unit_size(system),
        phase_weights=np.array([PHASE_WEIGHTS[letter] for letter in letters], float),
        is_injection=keyword.name == "VFPINJ",
        lift_kind=lift_kind,
    )


@lru_cache(_CACHED_FILES)
def _read_vfp_file(path: Path, file_version: tuple, default_system: UnitSystem) -> dict[int, list[ElementLiftTable]]:
    """Return a file's VFP tables by number; a VFPPROD and a VFPINJ table may share a number.

    `file_version` is only a part of the cache's key, so that a file is read again after it has changed.
    """
    tables: dict[int, dict[str, ElementLiftTable]] = {}
    for keyword in Lexer(path.parent).read(path):
        if keyword.name in ("VFPPROD", "VFPINJ"):
            number = get_vfp_header(keyword).integer(1, "table", 1, _MAX_TABLE_NUMBER)
            tables.setdefault(number, {})[keyword.name] = _convert_vfp_keyword(keyword, default_system)
    return {number: list(by_keyword.values()) for number, by_keyword in tables.items()}


def _find_table(context: InputContext, element: TabulatedElementTable) -> ElementLiftTable:
    """Read an element's file, and return the one table in it that has the element's `number`, or the only table."""
    path = context.resolve_path(element.file)
    if isinstance(element, WellPerformanceTable):
        tables = {1: [read_well_performance(context, path, element.name).table]}
    elif path.suffix.lower() in (".csv", ".tsv"):
        tables = {element.number or 1: [read_pressure_drop_table(context, path)]}
    else:
        file_version = (path.resolve(), path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else ()
        tables = _read_vfp_file(path, file_version, context.system)
    matches = [table for number, numbered in tables.items() for table in numbered if element.number in (None, number)]
    if len(matches) != 1:
        contents = f"the tables {', '.join(map(str, tables))}" if tables else "no VFPPROD or VFPINJ table"
        raise context.error(f"{path} holds {contents}; give the file and the number of exactly one table")
    return matches[0]


def read_lift_table(context: InputContext, element: TabulatedElementTable) -> tuple[ElementLiftTable, float]:
    """Return a table element's lift table, and the fixed value of its lift quantity, to which any lift gas is added.

    That value is the element's `lift`. Without `lift` and `lift_gas` it is the table's only lift value, or else zero.
    """
    table = _find_table(context, element)
    takes_lift_gas = not table.is_injection and table.lift_kind in _GAS_RATE_LIFT_KINDS
    if element.lift_gas is not None and (element.lift is not None or not takes_lift_gas):
        raise context.error(
            "lift_gas needs a table by the rate of lift gas (GRAT, or a column lift_gas_rate), and no lift; remove one"
        )
    if element.lift is not None and table.lift_kind not in _GASLESS_LIFT_KINDS:
        raise context.error(
            "lift is for tables by PUMP, COMP or BEAN, which add no gas; for a rate of gas, give lift_gas"
        )
    lift = element.lift
    if lift is None and element.lift_gas is None and len(table.lift_values) == 1:
        lift = float(table.lift_values[0])
    return table, lift or 0.0


def stack_lift_tables(tables: Sequence[ElementLiftTable]) -> network.StackedVfpTables:
    """Stack lift tables into the solver's arrays, adding points to the shorter axes without changing any function.

    Each axis gets the greatest length that it has in any of the tables, and at least two points.
    """
    axis_lengths = np.max([[2] * 5, *(table.bhp.shape for table in tables)], axis=0)
    axes_by_table = []
    pressures_by_table = []
    for table in tables:
        axes = [pad_knots(knots, length) for knots, length in zip(table.axes, axis_lengths, strict=True)]
        pressures = table.bhp
        for axis, (old_knots, new_knots) in enumerate(zip(table.axes, axes, strict=True)):
            pressures = resample_table(old_knots, pressures, new_knots, axis)
        axes_by_table.append(axes)
        pressures_by_table.append(pressures)
    return network.StackedVfpTables(
        axes=tuple(np.array(knots) for knots in zip(*axes_by_table, strict=True)),
        bhp=np.array(pressures_by_table),
        phase_weights=np.array([table.phase_weights for table in tables]),
        injects=np.array([table.is_injection for table in tables]),
    )
