"""The typed dictionaries of the public studies, against the schema that validates the studies."""

import ast
import inspect
import itertools
import typing

import pytest

from resopt.api import study_keys
from resopt.api.studies import Study
from resopt.schema import BaseTable, DailyStudyTable, LongTermStudyTable, PlantStudyTable
from resopt.schema.editor_schema import read_key_descriptions

DESCRIPTIONS = {
    (definition.name, field.target.id): docstring.value.value
    for definition in ast.parse(inspect.getsource(study_keys)).body
    if isinstance(definition, ast.ClassDef)
    for field, docstring in itertools.pairwise(definition.body)
    if isinstance(field, ast.AnnAssign)
}


def list_types(annotation):
    return [annotation, *(inner for argument in typing.get_args(annotation) for inner in list_types(argument))]


def pair_with_tables(keys_class, table_class):
    """Yield a typed dictionary with its table class, and likewise every typed dictionary nested in it."""
    yield keys_class, table_class
    for key, field in table_class.model_fields.items():
        for nested in filter(typing.is_typeddict, list_types(keys_class.__annotations__.get(key))):
            (table,) = (inner for inner in list_types(field.annotation) if isinstance(inner, type(BaseTable)))
            yield from pair_with_tables(nested, table)


PAIRS = [
    *pair_with_tables(study_keys.StudyKeys, LongTermStudyTable),
    *pair_with_tables(study_keys.NetworkStudyKeys, DailyStudyTable),
    *pair_with_tables(study_keys.PlantStudyKeys, PlantStudyTable),
]


@pytest.mark.parametrize(("keys_class", "table_class"), dict.fromkeys(PAIRS))
def test_keys_and_descriptions_are_those_of_the_schema(keys_class, table_class):
    offered = {key: DESCRIPTIONS[keys_class.__name__, key] for key in keys_class.__annotations__}
    validated = dict.fromkeys(table_class.model_fields) | read_key_descriptions(table_class)
    if keys_class is study_keys.NetworkStudyKeys:
        validated["kind"] = offered["kind"]  # One public class stands for two kinds of study.
    assert offered == validated


def test_replace_offers_every_argument_of_a_study():
    named_arguments = inspect.signature(Study).parameters.keys() - {"settings"}
    expected = named_arguments | LongTermStudyTable.model_fields.keys()
    assert study_keys.StudyReplacementKeys.__annotations__.keys() == expected
