"""What the tables of a study are made of, and how they are checked. Values keep their units; `_place` converts them."""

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

from resopt.core.errors import InputError, suggestion


def number_or_text(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not hasattr(value, "__float__") or getattr(value, "ndim", 0) > 0:
        raise ValueError('give a number, or text with a unit like "250 bar"')
    return float(value)


def _date_or_value(value: Any) -> float | str:
    return value.isoformat() if isinstance(value, datetime.date) else number_or_text(value)


def as_list(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


def lower_keys(table: dict, known: Collection[str]) -> dict:
    """With those that are known but for their letter case put right, unless they are there twice."""
    lowered = [str(key).lower() for key in table]
    return {
        low if low in known and lowered.count(low) == 1 else key: table[key]
        for key, low in zip(table, lowered, strict=True)
    }


def _not_true_or_false(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a whole number")
    return value


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("is empty; give a name")
    return text


Value = Annotated[float | str, PlainValidator(number_or_text)]
DateOrValue = Annotated[float | str, PlainValidator(_date_or_value)]
Values = Annotated[tuple[Value, ...], BeforeValidator(as_list), Field(min_length=1)]
Name = Annotated[str, AfterValidator(_not_blank)]
Patterns = Annotated[tuple[Name, ...], BeforeValidator(as_list), Field(min_length=1)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_not_true_or_false)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_not_true_or_false)]


class Section(BaseModel):
    """A table that allows only its own keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    file_keys: ClassVar[tuple[str, ...]] = ()
    """Those that only a study file has."""

    @model_validator(mode="before")
    @classmethod
    def _in_any_case(cls, table: Any) -> Any:
        """Keys, and the words that are not names, may be in any letter case."""
        if not isinstance(table, dict):
            return table
        table = lower_keys(table, cls.model_fields)
        for key in table.keys() & cls.model_fields.keys():
            if isinstance(table[key], str) and (
                key == "quantity" or "Literal" in str(cls.model_fields[key].annotation)
            ):
                table[key] = table[key].strip().lower()
        return table


Kind = TypeVar("Kind", bound=Section)


def _keys_at(section: type[Section], location: tuple) -> list[str]:
    def sections(annotation: Any) -> list[type[Section]]:
        if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Section):
            return [annotation]
        return [section for argument in get_args(annotation) for section in sections(argument)]

    for key in (key for key in location if isinstance(key, str)):
        section = sections(section.model_fields[key].annotation)[0]
    return [*section.model_fields, *section.file_keys]


def validate(kind: type[Kind], settings: dict[str, Any], source: str) -> Kind:
    """The settings, or one error. A misspelt key is reported rather than the missing key that it causes."""
    try:
        return kind.model_validate(settings)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    location = error["loc"]
    if error["type"] == "extra_forbidden":
        cause = f"is not a known key; {suggestion(str(location[-1]), _keys_at(kind, location[:-1]))}"
    elif error["type"] == "missing":
        cause = "is missing; add it"
    elif error["type"] == "tuple_type":
        cause = "must be a list; in a study file, head each table of a list with double brackets"
    elif error["type"] in ("model_type", "dict_type"):
        cause = "must be a table of keys"
    else:
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "should").replace("Tuple", "list")
        cause = f"{message} (it is {error['input']!r:.60})"
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    raise InputError(f"{source}: {key}: {cause}")
