"""The cases of a batch: a study's tables with some values replaced, in every combination."""

import copy
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from resopt.results import Case, label
from resopt.schema import Place

_MAX_CASES = 10_000
_PART = re.compile(r"(\w+)(?:\[(\d+)\])?")


def cases_of(place: Place, sweep: Mapping[str, Sequence]) -> tuple[Case, ...]:
    """The last key changes fastest."""
    if (count := math.prod(map(len, sweep.values()))) > _MAX_CASES:
        raise place.error(f"there are {count:,} combinations; sweep over at most {_MAX_CASES:,}")
    return (
        tuple(dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())) if sweep else ()
    )


def described(case: Case) -> str:
    """A case as text."""
    return ", ".join(f"{key} = {label(value)}" for key, value in case.items())


def _put(place: Place, table: Any, parts: list[str], value: Any) -> None:
    if not (match := _PART.fullmatch(parts[0].strip())) or not isinstance(table, dict):
        raise place.error('is not the place of a value; write it like "economics.oil_price" or "controls[2].max"')
    name, number = match.groups()
    own = table.get(name)
    tables = isinstance(own, list | tuple) and bool(own) and isinstance(own[0], dict)
    if number is not None and not (tables and 1 <= int(number) <= len(table[name])):
        count = len(table[name]) if tables else 0
        raise place.error(f"the study has {count} [[{name}]] tables; give the number of one, counting from 1")
    if len(parts) == 1 and number is None and not (isinstance(value, Mapping) and isinstance(own, dict | tuple | list)):
        table[name] = copy.deepcopy(value)
        return
    chosen = [table[name][int(number) - 1]] if number else table[name] if tables else [table.setdefault(name, {})]
    for each in chosen:
        if len(parts) > 1:
            _put(place, each, parts[1:], value)
        elif isinstance(value, Mapping) and isinstance(each, dict):
            each.update(copy.deepcopy(value))
        else:
            raise place.error("is a table; give tables of the keys to change, or name one of its keys")


def tables_of(place: Place, settings: dict[str, Any], case: Case) -> dict[str, Any]:
    """A value that is a table is merged into the one there. A list of tables without a number means all of them."""
    tables = copy.deepcopy(settings) | {"sweep": None}
    for key, value in case.items():
        if (first := key.split(".")[0]) in ("sweep", "deck", "ignore", "format", "model"):
            raise place.at(f'"{key}"').error(f"{first} cannot be swept; run a study for each, or use an [ensemble]")
        _put(place.at(f'"{key}"'), tables, key.split("."), value)
    return tables
