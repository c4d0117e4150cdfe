"""Keywords for lift tables, and the tables as the simulator takes them."""

import math

import numpy as np
from numpy.typing import NDArray

from reservoir import LiftTables
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import LENGTH, PRESSURE, RATE, System
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads
from resopt.deck.schedule_state import LiftTable
from resopt.deck.tables import lengthened, resampled

_MAX_KNOTS = 1000
_AXES = {"VFPPROD": ("rate", "THP", "water fraction", "gas fraction", "lift quantity"), "VFPINJ": ("rate", "THP")}


def _axis(record: Record, name: str) -> NDArray:
    values = record.numbers(most=_MAX_KNOTS)
    if not (len(values) and (np.diff(values) > 0).all() and np.isfinite(values).all()):
        raise record.error(f"the values of the {name} must rise; correct them")
    if name == "rate" and (values[0] < 0 or values[-1] == 0):
        raise record.error("the rates must be above zero; correct them")
    return values


def _body(keyword: Keyword, records: list[Record], axes: list[NDArray]) -> NDArray:
    """The pressures, indexed by every axis but the rate, then by rate."""
    rates, *counts = map(len, axes)
    if len(records) < math.prod(counts):
        raise keyword.error(
            f"has {len(records):,} rows of pressures where its axes need {math.prod(counts):,}; add the rest"
        )
    body = np.full((*counts, rates), np.nan)
    for record in records:
        values = record.exactly(len(counts) + rates, "its positions and a pressure for each rate make")
        place = values[: len(counts)]
        if ((place < 1) | (place > counts) | (place % 1 != 0)).any():
            raise record.error(f"the row's positions must be within {' x '.join(map(str, counts))}; correct them")
        body[tuple(place.astype(int) - 1)] = values[len(counts) :]
    if np.isnan(body).any():
        raise keyword.error(f"has no row {' '.join(map(str, np.argwhere(np.isnan(body))[0, :-1] + 1))}; add it")
    return body


def header_of(keyword: Keyword) -> Record:
    """A table's first record."""
    return next((record for record in keyword.records if record.text), keyword.records[0])


def values_of(keyword: Keyword) -> tuple[list[NDArray], NDArray]:
    """A table's five axes, and its pressures by every axis but the rate, then by rate; in its own units."""
    names, records = _AXES[keyword.name], [record for record in keyword.records if record.text][1:]
    if len(records) <= len(names):
        raise keyword.error(f"ends early; give records of {', '.join(names)}, then the rows of pressures")
    axes = [_axis(record, name) for record, name in zip(records, names, strict=False)]
    bhp = _body(keyword, records[len(names) :], axes)
    return (axes, bhp) if keyword.name == "VFPPROD" else ([*axes, *[np.zeros(1)] * 3], bhp[:, None, None, None])


@reads("VFPPROD VFPINJ", Layout.TABLES, "SCHEDULE")
def _table(draft: Draft, keyword: Keyword) -> None:
    """Lift tables, linear between and beyond their values and read at no gas. A number may be given anew."""
    head, injector = header_of(keyword), keyword.name == "VFPINJ"
    number = head.integer(1, "table", 1, 10**6)
    draft.refuse_unless(keyword, head, 3, "a table by another rate", ("WAT",) if injector else ("OIL", "LIQ"))
    draft.refuse_unless(keyword, head, 6 if injector else 9, "a table of temperatures", ("BHP",))
    if not injector:
        draft.refuse_unless(keyword, head, 4, "water measured against gas", ("WOR", "WCT"))
        draft.refuse_unless(keyword, head, 5, "oil measured against gas", ("GOR", "GLR"))
    units = head.choice(5 if injector else 8, "units", ("METRIC", "FIELD"), draft.system.upper())
    system: System = "field" if units == "FIELD" else "metric"
    (rate, thp, water, gas, lift), bhp = values_of(keyword)
    bhp = np.moveaxis(resampled(gas, bhp, np.zeros(1), 2)[:, :, 0], 2, 0)
    rates = np.union1d(0, rate)
    table = LiftTable(
        number,
        head.number(2, "datum depth") * LENGTH.size(system),
        head.word(3, "rate", "LIQ").upper() == "OIL",
        not injector and head.word(4, "water fraction", "WCT").upper() == "WOR",
        (lift, thp * PRESSURE.size(system), water, rates * RATE.size(system)),
        resampled(rate, bhp, rates) * PRESSURE.size(system),
    )
    draft.plan.tables[injector, number] = len(draft.plan.lift_tables)
    draft.plan.lift_tables.append(table)


def build_lift_tables(tables: list[LiftTable]) -> LiftTables:
    """The tables on axes of one length."""
    counts = np.max([[2] * 4, *(table.bhp.shape for table in tables)], axis=0)
    axes, bodies = [], []
    for table in tables:
        axes.append([lengthened(knots, count) for knots, count in zip(table.axes, counts, strict=True)])
        bodies.append(table.bhp)
        for axis, (knots, at) in enumerate(zip(table.axes, axes[-1], strict=True)):
            bodies[-1] = resampled(knots, bodies[-1], at, axis)
    _, *heads, _, _ = zip(*tables, strict=True)
    return LiftTables(*(np.array(values) for values in (*heads, *zip(*axes, strict=True), bodies)))
