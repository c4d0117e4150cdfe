"""CSV tables as spreadsheets save them."""

import csv
import difflib
import io
import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from resopt.core.csv_headers import Title, Titles, key_of, name_and_unit
from resopt.core.errors import InputError
from resopt.core.text_files import read_text

_NEARLY = 0.75
"""A title this similar to a column's name, by difflib's measure, is taken for a misspelling."""
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Row(NamedTuple):
    """The cells that are not empty, by column. Numbers have a decimal point, and the unit of their column."""

    place: str
    cells: dict[str, str]


def _lines(path: Path, titles: Titles, required: list[tuple[str, ...]]) -> tuple[str, list[tuple[int, list[str]]]]:
    """Return the delimiter, and the rows that are not empty from the header on, with their line numbers."""
    text = read_text(path, has_names=True)
    most, nearest = 0, ""
    for delimiter in ",;\t":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"{path}:{reader.line_num}: is not CSV ({error}); save it as CSV again") from None
        rows = [(line, row) for line, row in rows if any(row)]
        for index, (line, row) in enumerate(rows):
            read = {cell: titles.read(cell) for cell in row if cell and not _NUMBER.fullmatch(cell)}
            found = {title.column for title in read.values() if title}
            missing = [" or ".join(either) for either in required if not found.intersection(either)]
            if not missing:
                return delimiter, rows[index:]
            if len(found) > most and (unknown := [f'"{cell}"' for cell, title in read.items() if not title]):
                most = len(found)
                nearest = f"{path}:{line}: has no column {missing[0]}, and {', '.join(unknown)} is not a known title"
    if nearest:
        raise InputError(f"{nearest}; rename the column, or add one")
    wanted = ", ".join(map(" or ".join, required))
    raise InputError(f"{path}: has no header with the columns {wanted}; add one above the values")


def _has_decimal_commas(path: Path, delimiter: str, cells: list[str]) -> bool:
    numbers = [match[0] for cell in cells if (match := _NUMBER.match(cell))]
    if delimiter == "," or not (commas := [number for number in numbers if "," in number]):
        return False
    if any("." in number for number in numbers) or all(map(_THOUSANDS.fullmatch, commas)):
        raise InputError(
            f'{path}: the comma in "{commas[0]}" may mark decimals or thousands; save the numbers with a decimal '
            "point and no separators"
        )
    return True


def _header(place: str, header: list[str], titles: Titles) -> dict[int, Title]:
    """Return the columns that are known, by their position. A title that is nearly a known one is an error."""
    found: dict[int, Title] = {}
    for index, text in enumerate(header):
        if title := titles.read(text):
            if same := [header[at] for at, other in found.items() if other.column == title.column]:
                raise InputError(
                    f'{place}: there are two columns "{title.column}", "{same[0]}" and "{text}"; remove one'
                )
            found[index] = title
    names = {key_of(title.column): title.column for title in titles.known.values()}
    for index, text in enumerate(header):
        near = difflib.get_close_matches(key_of(name_and_unit(text)[0]), names, n=1, cutoff=_NEARLY)
        if index not in found and near:
            raise InputError(f'{place}: "{text}" is not a known column; did you mean "{names[near[0]]}"?')
    return found


def _name_unread(place: str, unread: list[str], columns: Collection[str], lacking: Collection[str]) -> None:
    """Warn of each column that is not read. If the table is `lacking` what such a column may hold, refuse it."""
    if unread and lacking:
        wanted = " or ".join(lacking)
        raise InputError(f"{place}: {unread[0]}, and no other gives the {wanted}; rename, fill or remove the column")
    for cause in unread:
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
) -> list[Row]:
    """Return the rows under a header that names `required`, or one of each tuple there, and any other `columns`.

    The columns in `texts` hold no numbers. A unit may stand after a column's name, in a row of units below it, or
    beside a value. For `other_titles`, see `Titles`. The columns titled `unused` are passed over without a warning.
    A table that has none of the `expected` columns may have no unknown or empty one, which might be meant as such.
    """
    wanted = [(name,) if isinstance(name, str) else name for name in required]
    titles, passed_over = Titles(columns, other_titles or {}), Titles(unused, {})
    delimiter, ((top, header), *body) = _lines(path, titles, wanted)
    found = _header(f"{path}:{top}", [text if not passed_over.read(text) else "" for text in header], titles)
    names = {index: title.column for index, title in found.items()}
    units = {
        index: found[index].unit if index in found else name_and_unit(text)[1] for index, text in enumerate(header)
    }
    numeric = [index for index, name in names.items() if name not in texts]
    if body and not any(_NUMBER.match(cell) for cell in body[0][1]):
        below = {index: cell.strip("()[]-") for index, cell in enumerate(body[0][1])}
        # A row with a text of its own, such as a name, is no row of units.
        named = any(below.get(index) for index, name in names.items() if name in texts)
        if not named and all(units.get(index) in ("", unit) for index, unit in below.items() if unit):
            units, body = units | {index: unit for index, unit in below.items() if unit}, body[1:]
    if not body:
        raise InputError(f"{path}: has no rows below its header; add them")
    commas = _has_decimal_commas(path, delimiter, [row[i] for _, row in body for i in numeric if i < len(row)])

    rows = []
    for line, row in body:
        if any(cell and not (index < len(header) and header[index]) for index, cell in enumerate(row)):
            raise InputError(f"{path}:{line}: has a value under no header; remove it, or use decimal points")
        cells = {}
        for index, cell in enumerate(row):
            if cell and index in numeric:
                cell = cell.replace(",", ".") if commas else cell
                cells[names[index]] = f"{cell} {units[index]}".strip() if _NUMBER.fullmatch(cell) else cell
            elif cell and index in names:
                cells[names[index]] = cell
        if missing := [" or ".join(either) for either in wanted if not cells.keys() & either]:
            raise InputError(f"{path}:{line}: has no {missing[0]}; fill it in, or remove the row")
        rows.append(Row(f"{path}:{line}", cells))
    filled = {name for row in rows for name in row.cells}
    unread = [
        f'the column "{text}" is {"empty" if index in names else "not known"}'
        for index, text in enumerate(header)
        if text and names.get(index) not in filled and not passed_over.read(text)
    ]
    _name_unread(f"{path}:{top}", unread, columns, () if filled.intersection(expected) else expected)
    return rows
