"""Formats keywords as the text of a deck, in lines that are short enough for every simulator."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby

from resopt.core.deck_records import Keyword, Record
from resopt.deck.registry import KeywordLayout, find_definition

LINE_LENGTH = 132
"""Eclipse reads no further than this column, counted in bytes."""

_MAX_STEPS_IN_TSTEP = 1000
"""Eclipse takes no more steps in one TSTEP."""

_ITEM = re.compile(r"""(?:'[^']*'|"[^"]*"|\S)+""")


def quote_name(name: str) -> str:
    """Return a name in quotes for a record: single quotes, or double quotes if the name holds an apostrophe."""
    return f'"{name}"' if "'" in name else f"'{name}'"


def format_record(text: str) -> list[str]:
    """Return a record's text and its closing slash as deck lines, broken between items to fit `LINE_LENGTH`."""
    one_line = f" {text} /"
    if len(one_line) <= LINE_LENGTH and one_line.isascii():
        return [one_line]
    items = _ITEM.findall(text)
    # A slash alone on a line would look like the end of the keyword.
    items[-1:] = [" ".join([*items[-1:], "/"])]
    lines: list[str] = []
    bytes_left = 0
    for item in items:
        size = 1 + len(item.encode())
        if size > bytes_left:
            lines.append("")
            bytes_left = LINE_LENGTH
        lines[-1] += f" {item}"
        bytes_left -= size
    return lines


def format_list_keyword(name: str, records: Iterable[str]) -> list[str]:
    """Return the deck lines of a keyword whose records end with a lone slash, or no lines if it has no records."""
    lines = [line for record in records for line in format_record(record)]
    return [name, *lines, "/"] if lines else []


def format_time_steps(lengths: Sequence[float]) -> list[str]:
    """Return the deck lines of TSTEP for report steps of these lengths in days, with repeat counts for equal steps."""
    lines = []
    for first in range(0, len(lengths), _MAX_STEPS_IN_TSTEP):
        runs = groupby(f"{length:.12g}" for length in lengths[first : first + _MAX_STEPS_IN_TSTEP])
        text = " ".join(f"{len(list(run))}*{length}" for length, run in runs)
        lines += ["TSTEP", *format_record(text), ""]
    return lines


def _format_items(record: Record) -> str:
    """Return a record's items as text, whether they were given as text or as an array."""
    return record.text if record.values is None else " ".join(map(str, record.values))


def format_keyword(keyword: Keyword) -> list[str]:
    """Return the deck lines of a keyword that the lexer has read.

    A known keyword loses its comments, an unknown keyword is copied as it stood, and TITLE gives no lines.
    """
    definition = find_definition(keyword.name)
    if definition is None:
        return [keyword.name, *(keyword.lines or ())]
    if definition.layout is KeywordLayout.LINE:
        return []
    lines = [keyword.name]
    for record in keyword.records:
        lines += format_record(_format_items(record))
    if definition.layout is KeywordLayout.LIST:
        lines.append("/")
    return lines
