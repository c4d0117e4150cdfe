"""Reading CSV tables as spreadsheets save them: with any usual delimiter, decimal mark and place for units."""

import csv
import difflib
import io
import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from resopt.core.csv_headers import ColumnMatch, TitleMatcher, normalise_name, split_bracketed_unit
from resopt.core.errors import InputError
from resopt.core.text_files import read_text

_DELIMITERS = ",;\t"
_MISSPELLING_SIMILARITY = 0.75
"""A title this similar to a column's name, by difflib's ratio, is taken for a misspelling of that name."""
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?")
_POSSIBLE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
"""A number like "1,250", whose comma may mark either decimals or thousands."""


class CsvRow(NamedTuple):
    """One row of values of a CSV table."""

    place: str
    """The file and the line as "path:line", for error messages."""
    cells: dict[str, str]
    """The cells that are not empty, by column. A number has a decimal point and any unit of its column: "1.5 ft"."""


class _Line(NamedTuple):
    """One line of a CSV file that has been split into cells, but not interpreted."""

    number: int
    """The line's number in the file, from 1."""
    cells: list[str]


class _Header(NamedTuple):
    """The interpreted header of a CSV table. The dictionaries are keyed by the position of a cell in its line."""

    titles: list[str]
    """Every title as the user wrote it."""
    columns: dict[int, str]
    """The column that each known title stands for."""
    units: dict[int, str]
    """The unit under each title, or "" where none is given."""
    numeric_positions: list[int]
    """The positions of the known columns that hold numbers."""


def _split_lines(path: Path, text: str, delimiter: str) -> list[_Line]:
    """Split a file's text into cells at one delimiter, and return the lines that are not empty."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        lines = [_Line(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: is not CSV ({error}); save it as CSV again") from None
    return [line for line in lines if any(line.cells)]


def _list_missing_columns(required: list[tuple[str, ...]], present: Collection[str]) -> list[str]:
    """Return each required group of alternative columns of which none is present, as words like "a or b"."""
    return [" or ".join(group) for group in required if not any(column in present for column in group)]


def _find_table(path: Path, matcher: TitleMatcher, required: list[tuple[str, ...]]) -> tuple[str, list[_Line]]:
    """Find the delimiter and the header, which is the first line that names every required column.

    Returns:
        The delimiter, and the lines that are not empty from the header on.

    Raises:
        InputError: No line is such a header. The message points to the line that comes nearest.
    """
    text = read_text(path, has_names=True)
    max_columns_found = 0
    nearest_fault = ""
    for delimiter in _DELIMITERS:
        lines = _split_lines(path, text, delimiter)
        for index, line in enumerate(lines):
            matches = {cell: matcher.match(cell) for cell in line.cells if cell and not _NUMBER.fullmatch(cell)}
            found = {match.column for match in matches.values() if match}
            missing = _list_missing_columns(required, found)
            if not missing:
                return delimiter, lines[index:]
            unknown = ", ".join(f'"{cell}"' for cell, match in matches.items() if not match)
            if unknown and len(found) > max_columns_found:
                max_columns_found = len(found)
                nearest_fault = f"{path}:{line.number}: has no column {missing[0]}, and {unknown} is not a known title"
    if nearest_fault:
        raise InputError(f"{nearest_fault}; rename the column, or add one")
    wanted = ", ".join(map(" or ".join, required))
    raise InputError(f"{path}: has no header with the columns {wanted}; add one above the values")


def _match_titles(place: str, titles: list[str], matcher: TitleMatcher) -> dict[int, ColumnMatch]:
    """Return the meaning of each known title, by its position.

    Raises:
        InputError: Two titles stand for one column, or a title is nearly but not quite the name of a column.
    """
    matches: dict[int, ColumnMatch] = {}
    for position, title in enumerate(titles):
        if match := matcher.match(title):
            if twins := [titles[earlier] for earlier, other in matches.items() if other.column == match.column]:
                raise InputError(
                    f'{place}: there are two columns "{match.column}", "{twins[0]}" and "{title}"; remove one'
                )
            matches[position] = match
    columns = {normalise_name(known.column): known.column for known in matcher.known.values()}
    for position, title in enumerate(titles):
        name, _ = split_bracketed_unit(title)
        similar = difflib.get_close_matches(normalise_name(name), columns, n=1, cutoff=_MISSPELLING_SIMILARITY)
        if position not in matches and similar:
            raise InputError(f'{place}: "{title}" is not a known column; did you mean "{columns[similar[0]]}"?')
    return matches


def _read_header(
    place: str, titles: list[str], matcher: TitleMatcher, ignored: TitleMatcher, text_columns: Collection[str]
) -> _Header:
    """Return the column and the unit that each title of a CSV header names. Titles that match `ignored` are skipped."""
    matches = _match_titles(place, ["" if ignored.match(title) else title for title in titles], matcher)
    columns = {position: match.column for position, match in matches.items()}
    units = {position: unit for position, (_, unit) in enumerate(map(split_bracketed_unit, titles))}
    units |= {position: match.unit for position, match in matches.items()}
    numeric_positions = [position for position, column in columns.items() if column not in text_columns]
    return _Header(titles, columns, units, numeric_positions)


def _read_unit_line(line: _Line, header: _Header) -> dict[int, str] | None:
    """Return the units, by position, that the line below the header gives, or None if the line holds values.

    A line of units has no number, nothing in a text column (a name, say), and no unit that contradicts the header.
    """
    if any(_NUMBER.match(cell) for cell in line.cells):
        return None
    bare_cells = (cell.strip("()[]-") for cell in line.cells)
    units = {position: unit for position, unit in enumerate(bare_cells) if unit}
    text_positions = header.columns.keys() - header.numeric_positions
    has_text = any(position in units for position in text_positions)
    is_consistent = all(header.units.get(position) in ("", unit) for position, unit in units.items())
    return units if is_consistent and not has_text else None


def _has_decimal_commas(path: Path, delimiter: str, header: _Header, body: list[_Line]) -> bool:
    """Return whether the numbers of a table have commas for their decimal marks.

    Raises:
        InputError: The commas could be thousands separators as well.
    """
    cells = [line.cells[index] for line in body for index in header.numeric_positions if index < len(line.cells)]
    numbers = [match[0] for match in map(_NUMBER.match, cells) if match]
    with_commas = [number for number in numbers if "," in number]
    if delimiter == "," or not with_commas:
        return False
    if any("." in number for number in numbers) or all(map(_POSSIBLE_THOUSANDS.fullmatch, with_commas)):
        raise InputError(
            f'{path}: the comma in "{with_commas[0]}" may mark decimals or thousands; save the numbers with a decimal '
            "point and no separators"
        )
    return True


def _read_row(
    place: str, line: _Line, header: _Header, required: list[tuple[str, ...]], *, has_decimal_commas: bool
) -> CsvRow:
    """Return the cells of one line by column, each bare number with a decimal point and the unit of its column.

    Raises:
        InputError: A value stands under no title, or a required cell is empty.
    """
    cells = {}
    for position, cell in enumerate(line.cells):
        if not cell:
            continue
        if position >= len(header.titles) or not header.titles[position]:
            raise InputError(f"{place}: has a value under no header; remove it, or use decimal points")
        if position in header.numeric_positions:
            if has_decimal_commas:
                cell = cell.replace(",", ".")
            if _NUMBER.fullmatch(cell):
                cell = f"{cell} {header.units[position]}".strip()
        if position in header.columns:
            cells[header.columns[position]] = cell
    if missing := _list_missing_columns(required, cells):
        raise InputError(f"{place}: has no {missing[0]}; fill it in, or remove the row")
    return CsvRow(place, cells)


def _report_unread_columns(
    place: str,
    header: _Header,
    rows: list[CsvRow],
    ignored: TitleMatcher,
    columns: Collection[str],
    expected: Collection[str],
) -> None:
    """Warn of each column that is unknown or empty, and so gives no values.

    Raises:
        InputError: There is such a column and no `expected` column is filled, so the user may have meant it as one.
    """
    filled = {column for row in rows for column in row.cells}
    causes = []
    for position, title in enumerate(header.titles):
        if title and header.columns.get(position) not in filled and not ignored.match(title):
            fault = "empty" if position in header.columns else "not known"
            causes.append(f'the column "{title}" is {fault}')
    if causes and expected and not filled.intersection(expected):
        wanted = " or ".join(expected)
        raise InputError(f"{place}: {causes[0]}, and no other gives the {wanted}; rename, fill or remove the column")
    for cause in causes:
        warnings.warn(f"{place}: {cause}, so it is not read; the columns are {', '.join(columns)}", stacklevel=1)


def read_table(
    path: Path,
    columns: Collection[str],
    required: Collection[str | tuple[str, ...]],
    texts: Collection[str] = (),
    *,
    other_titles: Mapping[str, Collection[str]] | None = None,
    unused: Collection[str] = (),
    expected: Collection[str] = (),
) -> list[CsvRow]:
    """Read a CSV table whose columns are known by their titles, and return its rows of values.

    Lines above the header are skipped. A unit may stand in a column's title, in a line of units below the header, or
    beside a value.

    Args:
        path: The file.
        columns: Every column that the table may have.
        required: The columns that every row must fill. Of a tuple of columns, any one will do.
        texts: The columns that hold text and not numbers.
        other_titles: Further accepted titles for each column; see `TitleMatcher`.
        unused: The titles of columns that are skipped without a warning.
        expected: Optional columns of which a table normally has one. A table that fills none of them may have no
            unknown or empty column, since such a column may be meant as one of them.

    Returns:
        The rows below the header that are not empty. There is at least one.

    Raises:
        InputError: The file cannot be read, or its header or a row is invalid.
    """
    required_groups = [(column,) if isinstance(column, str) else column for column in required]
    matcher = TitleMatcher(columns, other_titles or {})
    ignored = TitleMatcher(unused, {})

    delimiter, (header_line, *body) = _find_table(path, matcher, required_groups)
    header_place = f"{path}:{header_line.number}"
    header = _read_header(header_place, header_line.cells, matcher, ignored, texts)
    units_below = _read_unit_line(body[0], header) if body else None
    if units_below is not None:
        header = header._replace(units=header.units | units_below)
        body = body[1:]
    if not body:
        raise InputError(f"{path}: has no rows below its header; add them")

    has_decimal_commas = _has_decimal_commas(path, delimiter, header, body)
    rows = [
        _read_row(f"{path}:{line.number}", line, header, required_groups, has_decimal_commas=has_decimal_commas)
        for line in body
    ]
    _report_unread_columns(header_place, header, rows, ignored, columns, expected)
    return rows
