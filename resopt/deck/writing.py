"""Keywords as the text of a deck, in lines that every simulator reads to their end."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby

from resopt.core.deck_records import Keyword, Record
from resopt.deck.registry import Layout, entry_of

LINE_LENGTH = 132
"""Eclipse reads no further than this column, counted in bytes."""
_STEPS_IN_KEYWORD = 1000
"""Eclipse takes no more steps in one TSTEP."""
_ITEM = re.compile(r"""(?:'[^']*'|"[^"]*"|\S)+""")


def quoted(name: str) -> str:
    """Return a name as an item of a record."""
    return f'"{name}"' if "'" in name else f"'{name}'"


def record_lines(text: str) -> list[str]:
    """Return the items of a record and its closing slash, broken into lines between items."""
    if len(whole := f" {text} /") <= LINE_LENGTH and whole.isascii():
        return [whole]
    items = _ITEM.findall(text)
    # A slash alone on a line would look like the end of the keyword.
    items[-1:] = [" ".join([*items[-1:], "/"])]
    lines: list[str] = []
    room = 0
    for item in items:
        size = 1 + len(item.encode())
        if size > room:
            lines.append("")
            room = LINE_LENGTH
        lines[-1] += f" {item}"
        room -= size
    return lines


def list_keyword(name: str, records: Iterable[str]) -> list[str]:
    """Return a keyword whose records end with a lone slash, or nothing if it has no records."""
    lines = [line for record in records for line in record_lines(record)]
    return [name, *lines, "/"] if lines else []


def time_steps(lengths: Sequence[float]) -> list[str]:
    """Return report steps of these lengths in days."""
    lines = []
    for first in range(0, len(lengths), _STEPS_IN_KEYWORD):
        runs = groupby(f"{length:.12g}" for length in lengths[first : first + _STEPS_IN_KEYWORD])
        lines += ["TSTEP", *record_lines(" ".join(f"{len(list(run))}*{length}" for length, run in runs)), ""]
    return lines


def _text(record: Record) -> str:
    return record.text if record.values is None else " ".join(map(str, record.values))


def keyword_lines(keyword: Keyword) -> list[str]:
    """Return a keyword as it was read, without its comments. A title is left out."""
    entry = entry_of(keyword.name)
    if entry is None:
        return [keyword.name, *(keyword.lines or ())]
    if entry.layout is Layout.LINE:
        return []
    lines = [line for record in keyword.records for line in record_lines(_text(record))]
    return [keyword.name, *lines, *(["/"] if entry.layout is Layout.LIST else [])]
