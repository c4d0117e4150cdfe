"""Handlers for the keywords that set a deck's dimensions, units, phases, options and start date."""

import datetime

from resopt.core.deck_records import Keyword, Record
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import ANY_SECTION, KeywordLayout, reads

MAX_CELLS = 20_000_000
"""The most cells in the grid's box. A mistyped DIMENS then gives an error, and does not exhaust the memory."""

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")

_MONTH_ALIASES = {"JLY": "JUL", "MAI": "MAY", "OKT": "OCT", "DES": "DEC"}
_MONTH_ALIASES |= {str(number): month for number, month in enumerate(MONTHS, 1)}


@reads("DIMENS SPECGRID", KeywordLayout.RECORD, "RUNSPEC")
def _read_dimensions(deck: DeckState, keyword: Keyword) -> None:
    """Read the number of cells along i, j and k. Radial grids and several reservoirs are refused."""
    record = keyword.record
    ni, nj, nk = (record.integer(item, f"cells along {axis}", 1, MAX_CELLS) for item, axis in enumerate("ijk", 1))
    if ni * nj * nk > MAX_CELLS:
        raise keyword.error(f"{ni} x {nj} x {nk} is more than {MAX_CELLS:,} cells; coarsen the grid")
    if deck.shape not in (None, (ni, nj, nk)):
        raise keyword.error(f"{ni} x {nj} x {nk} differs from the size given before; make them agree")
    if keyword.name == "SPECGRID":
        deck.refuse_unless(keyword, record, 4, "several reservoirs", ("1",))
        deck.refuse_unless(keyword, record, 5, "radial grids", ("F",))
    deck.shape = (ni, nj, nk)


@reads("METRIC FIELD", KeywordLayout.NOTHING, "RUNSPEC")
def _read_unit_system(deck: DeckState, keyword: Keyword) -> None:
    """Set the unit system. A deck with neither keyword is metric."""
    deck.system = "field" if keyword.name == "FIELD" else "metric"


@reads("FILEUNIT", KeywordLayout.RECORD, "RUNSPEC")
def _check_file_units(deck: DeckState, keyword: Keyword) -> None:
    """Check that an included file has the deck's unit system. Values are not converted."""
    keyword.record.choice(1, "units, which must be the deck's", (deck.system.upper(),))


@reads("OIL WATER", KeywordLayout.NOTHING, "RUNSPEC")
def _accept_phases(deck: DeckState, keyword: Keyword) -> None:
    """Accept the two liquids. A deck with GAS may leave out WATER.

    A deck that names neither runs with a warning, provided that it has no gas tables.
    """


@reads("SATOPTS", KeywordLayout.RECORD, "RUNSPEC")
def _check_saturation_options(deck: DeckState, keyword: Keyword) -> None:
    """Refuse every option, since hysteresis and directional relative permeabilities are not modelled."""
    for item in range(1, len(keyword.record.items) + 1):
        deck.refuse_unless(keyword, keyword.record, item, "hysteresis, or directional curves", ())


@reads("EHYSTR", KeywordLayout.RECORD, "PROPS")
def _accept_hysteresis_parameters(deck: DeckState, keyword: Keyword) -> None:
    """Accept the hysteresis parameters. They have no effect, since SATOPTS cannot turn hysteresis on."""


@reads("OPTIONS", KeywordLayout.RECORD, ANY_SECTION)
def _warn_of_compatibility_switches(deck: DeckState, keyword: Keyword) -> None:
    """Warn that Eclipse's switches for its older behaviour have no effect, as in OPM Flow."""
    if "OPTIONS" not in deck.places and any(item not in (None, "0") for item in keyword.record.items):
        deck.warnings.append(f"{keyword.place}: its switches have no effect here, as in OPM Flow")


def read_date(record: Record) -> datetime.datetime:
    """Return the date in a record of START or DATES: day, month, year and an optional time of day."""
    month = _MONTH_ALIASES.get(record.word(2, "month").upper().lstrip("0")) or record.choice(2, "month", MONTHS)
    day = record.integer(1, "day", 1, 31)
    year = record.integer(3, "year", 1, 9999)
    try:
        hours, minutes, seconds = map(float, [*record.word(4, "time", "0:0").split(":"), "0", "0"][:3])
        time_of_day = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return datetime.datetime(year, MONTHS.index(month) + 1, day) + time_of_day
    except (ValueError, OverflowError):
        raise record.error(f'"{record.text}" is not a date; write it like 1 JAN 2030 or 1 JAN 2030 12:00:00') from None


@reads("START", KeywordLayout.RECORD, "RUNSPEC")
def _read_start_date(deck: DeckState, keyword: Keyword) -> None:
    """Read the date on which the schedule starts. The default is 1 January 1983."""
    deck.start = read_date(keyword.record)
