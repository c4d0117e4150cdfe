"""Keywords that set the size, units, phases, options and start of a deck."""

import datetime
import math

from resopt.core.deck_records import Keyword, Record
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads

MAX_CELLS = 20_000_000
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@reads("DIMENS SPECGRID", Layout.RECORD, "RUNSPEC")
def _dimensions(draft: Draft, keyword: Keyword) -> None:
    """Cells along i, j and k."""
    ni, nj, nk = (
        keyword.record.integer(item, f"cells along {axis}", 1, MAX_CELLS) for item, axis in enumerate("ijk", 1)
    )
    if math.prod((ni, nj, nk)) > MAX_CELLS:
        raise keyword.error(f"{ni} x {nj} x {nk} is more than {MAX_CELLS:,} cells; coarsen the grid")
    if draft.shape not in (None, (ni, nj, nk)):
        raise keyword.error(f"{ni} x {nj} x {nk} differs from the size given before; make them agree")
    if keyword.name == "SPECGRID":
        draft.refuse_unless(keyword, keyword.record, 4, "several reservoirs", ("1",))
        draft.refuse_unless(keyword, keyword.record, 5, "radial grids", ("F",))
    draft.shape = (ni, nj, nk)


@reads("METRIC FIELD", Layout.NOTHING, "RUNSPEC")
def _units(draft: Draft, keyword: Keyword) -> None:
    """The unit system; metric without either."""
    draft.system = "field" if keyword.name == "FIELD" else "metric"


@reads("FILEUNIT", Layout.RECORD, "RUNSPEC")
def _file_unit(draft: Draft, keyword: Keyword) -> None:
    """An included file's units, which must be the deck's."""
    keyword.record.choice(1, "units, which must be the deck's", (draft.system.upper(),))


@reads("OIL WATER", Layout.NOTHING, "RUNSPEC")
def _phases(draft: Draft, keyword: Keyword) -> None:
    """The phases. Without either, a deck that has no gas data runs with a warning."""


@reads("SATOPTS", Layout.RECORD, "RUNSPEC")
def _saturation_options(draft: Draft, keyword: Keyword) -> None:
    """With no option: hysteresis and directional curves are refused."""
    for item in range(1, len(keyword.record.items) + 1):
        draft.refuse_unless(keyword, keyword.record, item, "hysteresis, or directional curves", ())


@reads("EHYSTR", Layout.RECORD, "PROPS")
def _hysteresis(draft: Draft, keyword: Keyword) -> None:
    """No effect, since SATOPTS cannot turn hysteresis on."""


@reads("OPTIONS", Layout.RECORD, "")
def _switches(draft: Draft, keyword: Keyword) -> None:
    """Switches for one simulator's older behaviour. As in OPM Flow they have no effect; a warning says so."""
    if "OPTIONS" not in draft.places and any(item not in (None, "0") for item in keyword.record.items):
        draft.warnings.append(f"{keyword.place}: its switches have no effect here, as in OPM Flow")


def read_date(record: Record) -> datetime.datetime:
    """Day, month, year and an optional time of day."""
    aliases = {"JLY": "JUL", "MAI": "MAY", "OKT": "OCT", "DES": "DEC"} | {str(n): m for n, m in enumerate(MONTHS, 1)}
    month = aliases.get(record.word(2, "month").upper().lstrip("0")) or record.choice(2, "month", MONTHS)
    day, year = record.integer(1, "day", 1, 31), record.integer(3, "year", 1, 9999)
    try:
        hours, minutes, seconds = map(float, [*record.word(4, "time", "0:0").split(":"), "0", "0"][:3])
        clock = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return datetime.datetime(year, MONTHS.index(month) + 1, day) + clock
    except (ValueError, OverflowError):
        raise record.error(f'"{record.text}" is not a date; write it like 1 JAN 2030 or 1 JAN 2030 12:00:00') from None


@reads("START", Layout.RECORD, "RUNSPEC")
def _start(draft: Draft, keyword: Keyword) -> None:
    """The first day."""
    draft.start = read_date(keyword.record)
