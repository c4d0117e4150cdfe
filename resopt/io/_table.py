"""CSV tables as spreadsheets save them."""

import csv
import difflib
import io
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from resopt._errors import InputError
from resopt.io._text import read_text

_HEADER = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Row(NamedTuple):
    """The cells that are not empty, by column. Numbers have a decimal point, and the unit of their column."""

    place: str
    cells: dict[str, str]


def _key(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


def _split(title: str) -> tuple[str, str]:
    match = _HEADER.fullmatch(title)
    assert match is not None
    return _key(match[1]), match[2] or ""


def _lines(path: Path, required: list[tuple[str, ...]]) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter, and the rows that are not empty from the header on, with their line numbers."""
    text = read_text(path, has_names=True)
    for delimiter in ",;\t":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"{path}:{reader.line_num}: is not CSV ({error}); save it as CSV again") from None
        rows = [(line, row) for line, row in rows if any(row)]
        for index, (_, row) in enumerate(rows):
            if all({_split(cell)[0] for cell in row} & set(map(_key, either)) for either in required):
                return delimiter, rows[index:]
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


def read_table(
    path: Path, columns: Collection[str], required: Collection[str | tuple[str, ...]], texts: Collection[str] = ()
) -> list[Row]:
    """The rows under a header that names `required`, or one of each tuple there, and any other `columns`.

    Those in `texts` hold no numbers. A unit may stand in brackets after a column's name, in a row of units below it,
    or beside a value.
    """
    wanted = [(name,) if isinstance(name, str) else name for name in required]
    delimiter, ((top, header), *body) = _lines(path, wanted)
    known, names, units = {_key(name): name for name in columns}, dict[int, str](), {}
    for index, title in enumerate(header):
        key, units[index] = _split(title)
        if key in known and known[key] in names.values():
            raise InputError(f'{path}:{top}: there are two columns "{known[key]}"; remove one')
        if key in known:
            names[index] = known[key]
        elif near := difflib.get_close_matches(key, known, n=1, cutoff=0.75):
            raise InputError(f'{path}:{top}: "{title}" is not a known column; did you mean "{known[near[0]]}"?')
        elif title:
            warnings.warn(
                f'{path}:{top}: the column "{title}" is not read; those are {", ".join(columns)}', stacklevel=1
            )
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
    return rows
