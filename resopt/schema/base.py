"""The base class and the value types of a study's tables, and their validation.

A validated table keeps each value as it was written, with its unit. `InputContext` converts the values later.
"""

import datetime
from collections.abc import Collection
from typing import Annotated, Any, ClassVar, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from resopt.core.errors import InputError, suggest_name


def _validate_number_or_text(value: Any) -> float | str:
    """Return text as it is and any scalar number as a float. Booleans and arrays raise `ValueError`."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not hasattr(value, "__float__") or getattr(value, "ndim", 0) > 0:
        raise ValueError('give a number, or text with a unit like "250 bar"')
    return float(value)


def _validate_date_or_value(value: Any) -> float | str:
    """Return a date as ISO 8601 text, and validate any other value as a number or as text with a unit."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    return _validate_number_or_text(value)


def as_list(value: Any) -> Any:
    """Return a list or tuple as it is, an array as a list, and a single value as a list of one."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple) else [value]


def lowercase_known_keys(table: dict, known_keys: Collection[str]) -> dict:
    """Return a copy of a table in which each key that is a known key but for its letter case is in lower case.

    Keys that differ from each other only in letter case stay as they are, so that validation reports one of them.
    """
    lowered_keys = [str(key).lower() for key in table]
    corrected = {}
    for key, lowered in zip(table, lowered_keys, strict=True):
        is_known = lowered in known_keys and lowered_keys.count(lowered) == 1
        corrected[lowered if is_known else key] = table[key]
    return corrected


def _refuse_boolean(value: Any) -> Any:
    """Raise `ValueError` for true or false, which pydantic would otherwise accept as the integers 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("give a whole number")
    return value


def _refuse_blank(text: str) -> str:
    """Raise `ValueError` for a name that is empty or all white space, and return any other name."""
    if not text.strip():
        raise ValueError("is empty; give a name")
    return text


StatedValue = Annotated[float | str, PlainValidator(_validate_number_or_text)]
"""A bare number in the study's unit system, or text with a unit like "250 bar"."""
DateOrValue = Annotated[float | str, PlainValidator(_validate_date_or_value)]
"""A date, kept as ISO 8601 text, or a time since the deck's start."""
StatedValues = Annotated[tuple[StatedValue, ...], BeforeValidator(as_list), Field(min_length=1)]
"""One or more values. A single value may be written without brackets."""
Name = Annotated[str, AfterValidator(_refuse_blank)]
"""Text that is not blank."""
Patterns = Annotated[tuple[Name, ...], BeforeValidator(as_list), Field(min_length=1)]
"""One or more names, or patterns of names with the wildcards * and ?."""
NonNegativeInteger = Annotated[int, Field(ge=0), BeforeValidator(_refuse_boolean)]
"""An integer from zero upwards."""
Count = Annotated[int, Field(ge=1), BeforeValidator(_refuse_boolean)]
"""An integer from one upwards."""


class BaseTable(BaseModel):
    """The base class of every table of a study: an immutable pydantic model that refuses unknown keys.

    The docstring under a field is the key's description in the editor schema, so it is written for users.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    file_keys: ClassVar[tuple[str, ...]] = ()
    """The further keys that a study file may have. The file's reader removes them before validation."""

    @model_validator(mode="before")
    @classmethod
    def _normalise_letter_case(cls, table: Any) -> Any:
        """Put a table's keys, and the values that are fixed words and not names, in lower case."""
        if not isinstance(table, dict):
            return table
        table = lowercase_known_keys(table, cls.model_fields)
        for key in table.keys() & cls.model_fields.keys():
            if isinstance(table[key], str) and (
                key == "quantity" or "Literal" in str(cls.model_fields[key].annotation)
            ):
                table[key] = table[key].strip().lower()
        return table


TableType = TypeVar("TableType", bound=BaseTable)


def _find_table_classes(annotation: Any) -> list[type[BaseTable]]:
    """Return the table classes in a field's type annotation, at any depth of unions and tuples."""
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseTable):
        return [annotation]
    return [table_class for argument in get_args(annotation) for table_class in _find_table_classes(argument)]


def _list_known_keys(table_class: type[BaseTable], location: tuple) -> list[str]:
    """Return the keys that are allowed in the nested table at `location`, a path of keys and list indices."""
    for key in location:
        if isinstance(key, str):
            table_class = _find_table_classes(table_class.model_fields[key].annotation)[0]
    return [*table_class.model_fields, *table_class.file_keys]


def _describe_error(table_class: type[BaseTable], error: Any) -> str:
    """Return the cause and the remedy of one of pydantic's error records, in the words of a study's author."""
    if error["type"] == "extra_forbidden":
        *parents, key = error["loc"]
        return f"is not a known key; {suggest_name(str(key), _list_known_keys(table_class, tuple(parents)))}"
    if error["type"] == "missing":
        return "is missing; add it"
    if error["type"] == "tuple_type":
        return "must be a list; in a study file, head each table of a list with double brackets"
    if error["type"] in ("model_type", "dict_type"):
        return "must be a table of keys"
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "should").replace("Tuple", "list")
    return f"{message} (it is {error['input']!r:.60})"


def validate_table(table_class: type[TableType], values: dict[str, Any], source: str) -> TableType:
    """Validate a dictionary against a table class, and return the table.

    Args:
        table_class: The class that declares the table's keys.
        values: The keys and values as the user gave them.
        source: The file or the CSV row that an error message starts with.

    Raises:
        InputError: For the first fault only. A misspelt key is reported ahead of the missing key that it causes.
    """
    try:
        return table_class.model_validate(values)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    raise InputError(f"{source}: {key}: {_describe_error(table_class, error)}")
