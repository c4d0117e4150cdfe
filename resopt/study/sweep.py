"""The `[sweep]` of a long-term study: its cases, and the study's tables with one case's values put in."""

import copy
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from resopt.results import SweepCase, format_swept_value
from resopt.schema import InputContext

_MAX_CASES = 10_000
"""The greatest number of sweep cases. Every case is built when the study is read, so a larger sweep is refused."""
_KEY_PART = re.compile(r"(\w+)(?:\[(\d+)\])?")
"""One part of a dotted key: a name, and optionally a table's number in brackets, like "controls[2]"."""
_UNSWEEPABLE_KEYS = ("sweep", "deck", "ignore", "inoperable_wells", "format", "model")


def list_sweep_cases(context: InputContext, sweep: Mapping[str, Sequence]) -> tuple[SweepCase, ...]:
    """Return every combination of the swept values, with the last key changing fastest. No sweep gives no cases."""
    if not sweep:
        return ()
    count = math.prod(map(len, sweep.values()))
    if count > _MAX_CASES:
        raise context.error(f"there are {count:,} combinations; sweep over at most {_MAX_CASES:,}")
    return tuple(dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values()))


def describe_sweep_case(case: SweepCase) -> str:
    """Return a sweep case as text for messages: each swept key with its value, separated by commas."""
    return ", ".join(f"{key} = {format_swept_value(value)}" for key, value in case.items())


def _is_list_of_tables(value: Any) -> bool:
    """Return whether a study's value is a list of tables, as `[[controls]]` is."""
    return isinstance(value, list | tuple) and bool(value) and isinstance(value[0], dict)


def _select_inner_tables(context: InputContext, table: dict[str, Any], name: str, number: str | None) -> list[Any]:
    """Return the tables that one part of a dotted key names inside `table`, adding an empty one if there is none.

    In a list of tables, `number` picks one, counting from 1, and None picks all.
    """
    is_list = _is_list_of_tables(table.get(name))
    if number is None:
        return table[name] if is_list else [table.setdefault(name, {})]
    count = len(table[name]) if is_list else 0
    if not 1 <= int(number) <= count:
        raise context.error(f"the study has {count} [[{name}]] tables; give the number of one, counting from 1")
    return [table[name][int(number) - 1]]


def _set_nested_value(context: InputContext, table: Any, key_parts: list[str], value: Any) -> None:
    """Set, in place, the value that the parts of a dotted key name. A table is merged into the one that is there."""
    first_part, *inner_parts = key_parts
    match = _KEY_PART.fullmatch(first_part.strip())
    if not match or not isinstance(table, dict):
        raise context.error('is not the place of a value; write it like "economics.oil_price" or "controls[2].max"')
    name, number = match.groups()
    is_merged = isinstance(value, Mapping) and isinstance(table.get(name), dict | tuple | list)
    if not inner_parts and number is None and not is_merged:
        table[name] = copy.deepcopy(value)
        return
    for inner_table in _select_inner_tables(context, table, name, number):
        if inner_parts:
            _set_nested_value(context, inner_table, inner_parts, value)
        elif isinstance(value, Mapping) and isinstance(inner_table, dict):
            inner_table.update(copy.deepcopy(value))
        else:
            raise context.error("is a table; give tables of the keys to change, or name one of its keys")


def apply_sweep_case(context: InputContext, tables: dict[str, Any], case: SweepCase) -> dict[str, Any]:
    """Return a copy of a study's tables with the values of one sweep case put in, and with `sweep` set to None.

    A value that is a table is merged into the table that is there. A list of tables without a number means all of them.
    """
    case_tables = copy.deepcopy(tables) | {"sweep": None}
    for key, value in case.items():
        key_context = context.at(f'"{key}"')
        key_parts = key.split(".")
        if key_parts[0] in _UNSWEEPABLE_KEYS:
            raise key_context.error(f"{key_parts[0]} cannot be swept; run a study for each value, or use an [ensemble]")
        _set_nested_value(key_context, case_tables, key_parts, value)
    return case_tables
