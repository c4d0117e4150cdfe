"""Tables as elements of a network."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

import network
from resopt.core.deck_records import Keyword
from resopt.core.units import GAS_RATE, PRESSURE, RATE, System
from resopt.deck import Lexer, header_of, lengthened, resampled, values_of
from resopt.schema import Performance, Place, Table
from resopt.study.network.performance_tables import PHASES, LiftTable, read_drops, read_performance

_LIFTS = ("GRAT", "IGLR", "TGLR", "PUMP", "COMP", "BEAN", "")


def _converted(keyword: Keyword, system: System) -> LiftTable:
    head, injects = header_of(keyword), keyword.name == "VFPINJ"
    rate = head.choice(3, "rate", ("WAT",) if injects else ("OIL", "LIQ", "GAS"))
    water = "WCT" if injects else head.choice(4, "water fraction", ("WCT", "WOR", "WGR"))
    gas = "GLR" if injects else head.choice(5, "gas fraction", ("GOR", "GLR", "OGR"))
    head.choice(4 if injects else 6, "pressure", ("THP",), "THP")
    lift = "" if injects else head.choice(7, "lift quantity", _LIFTS, "")
    system = (
        "field"
        if head.choice(5 if injects else 8, "units", ("METRIC", "FIELD"), system.upper()) == "FIELD"
        else "metric"
    )
    head.choice(6 if injects else 9, "body", ("BHP",), "BHP")
    letters = rate[0] + ("WL" if water == "WCT" else water[:2]) + gas[:2]
    sizes = [(GAS_RATE if letter == "G" else RATE).size(system) for letter in letters]
    of_lift = {"GRAT": GAS_RATE.size(system), "": GAS_RATE.size(system)}.get(lift, 1.0)
    units = (sizes[0], PRESSURE.size(system), sizes[1] / sizes[2], sizes[3] / sizes[4], of_lift)
    axes, bhp = values_of(keyword)
    measures = np.array([PHASES[letter] for letter in letters], float)
    axes = [axis * unit for axis, unit in zip(axes, units, strict=True)]
    return LiftTable(axes, np.moveaxis(bhp, -1, 0) * PRESSURE.size(system), measures, injects, lift)


@lru_cache(16)
def _tables_in(path: Path, version: tuple, system: System) -> dict[int, list[LiftTable]]:
    found: dict[int, dict[str, LiftTable]] = {}
    for keyword in Lexer(path.parent).read(path):
        if keyword.name in ("VFPPROD", "VFPINJ"):
            number = header_of(keyword).integer(1, "table", 1, 10**6)
            found.setdefault(number, {})[keyword.name] = _converted(keyword, system)
    return {number: list(both.values()) for number, both in found.items()}


def read_lift_table(place: Place, element: Table) -> tuple[LiftTable, float]:
    """The table, and its lift quantity but for any lift gas."""
    path = place.file(element.file)
    version = (path.resolve(), path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else ()
    if isinstance(element, Performance):
        tables = {1: [read_performance(place, path, element.name).table]}
    elif path.suffix.lower() in (".csv", ".tsv"):
        tables = {element.number or 1: [read_drops(place, path)]}
    else:
        tables = _tables_in(path, version, place.system)
    chosen = [table for number, both in tables.items() for table in both if element.number in (None, number)]
    if len(chosen) != 1:
        held = f"the tables {', '.join(map(str, tables))}" if tables else "no VFPPROD or VFPINJ table"
        raise place.error(f"{path} holds {held}; give the file and the number of exactly one")
    (table,), lift = chosen, element.lift
    if element.lift_gas is not None and (lift is not None or table.injects or table.lift_kind not in ("GRAT", "")):
        raise place.error(
            "lift_gas needs a table by the rate of lift gas (GRAT, or a column lift_gas_rate), and no lift; remove one"
        )
    if lift is not None and table.lift_kind in ("GRAT", "IGLR", "TGLR", "", "none"):
        raise place.error(
            "lift is for tables by PUMP, COMP or BEAN, which add no gas; for a rate of gas, give lift_gas"
        )
    if lift is None and element.lift_gas is None and len(table.axes[-1]) == 1:
        lift = float(table.axes[-1][0])
    return table, lift or 0.0


def stacked_tables(tables: Sequence[LiftTable]) -> network.LiftTables:
    """On axes of one length."""
    counts, axes, bodies = np.max([[2] * 5, *(table.bhp.shape for table in tables)], axis=0), [], []
    for table in tables:
        axes.append([lengthened(knots, count) for knots, count in zip(table.axes, counts, strict=True)])
        bodies.append(table.bhp)
        for axis, (knots, at) in enumerate(zip(table.axes, axes[-1], strict=True)):
            bodies[-1] = resampled(knots, bodies[-1], at, axis)
    rest = (np.array([getattr(table, key) for table in tables]) for key in ("measures", "injects"))
    return network.LiftTables(tuple(map(np.array, zip(*axes, strict=True))), np.array(bodies), *rest)
