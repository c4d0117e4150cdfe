"""The JSON Schema of study files, with which an editor completes, describes and checks keys.

The schema covers keys and types only. A study that it allows may still be refused for its values.
"""

import ast
import inspect
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from resopt.schema.base import BaseTable
from resopt.schema.plants import PlantEquipmentTable, PlantRatesTable, PlantStudyTable, PlantTable, SwingPipelineTable
from resopt.schema.study import STUDY_FORMAT, DailyStudyTable, EnsembleTable, LongTermStudyTable, NetworkStudyTable

_NUMBER_OR_TEXT = {"type": ["number", "string"]}
_STUDY_CLASSES = (LongTermStudyTable, NetworkStudyTable, DailyStudyTable, PlantStudyTable)
_PLANT_ROW_CLASSES = {
    "plants": PlantTable,
    "equipment": PlantEquipmentTable,
    "pipelines": SwingPipelineTable,
    "rates": PlantRatesTable,
}
"""The class of one row, for each key of a plant study that takes a list of tables or the name of a CSV file."""
_FILE_KEYS: dict[str, dict[str, Any]] = {
    "format": {"const": STUDY_FORMAT, "description": f"The version of the study file format, {STUDY_FORMAT}."},
    "deck": {"type": "string", "description": "The path of the deck, from the study file's folder."},
    "ignore": {
        "anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}],
        "description": 'Deck keywords and items to leave out, like ["SATOPTS", "WELSPECS:12"]. By default none.',
    },
    "inoperable_wells": {
        "enum": ["retry", "shut"],
        "description": 'Whether a well that cannot flow is tried at every step ("retry", the default), or closed until '
        'WTEST or a new control tries it ("shut").',
    },
}
"""The schemas of the keys that a study file has and the table classes do not."""


def read_key_descriptions(table_class: type[BaseTable]) -> dict[str, str]:
    """Return the docstring under each key of a table class, inherited keys included.

    Pydantic can collect these docstrings itself, but would then parse the source at every start of resopt.
    """
    descriptions = {}
    for owner in reversed(table_class.__mro__):
        if not issubclass(owner, BaseTable):
            continue
        definition = ast.parse(inspect.getsource(owner)).body[0]
        assert isinstance(definition, ast.ClassDef)
        for statement, following in pairwise(definition.body):
            match statement, following:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                    descriptions[key] = inspect.cleandoc(text)
    return {key: text for key, text in descriptions.items() if key in table_class.model_fields}


class _StudyFileSchemaGenerator(GenerateJsonSchema):
    """A JSON Schema generator that describes values as they are written in TOML, before validators convert them."""

    def model_schema(self, schema: Any) -> dict[str, Any]:
        """Describe a table, and give each of its keys the description from the source."""
        table_schema = super().model_schema(schema)
        for key, text in read_key_descriptions(schema["cls"]).items():
            table_schema["properties"][key]["description"] = text
        return table_schema

    def function_plain_schema(self, schema: Any) -> dict[str, Any]:
        """Describe a physical value, which is a number or text with a unit."""
        return dict(_NUMBER_OR_TEXT)

    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        """Describe a value that is converted before validation: one value may stand for a list, and keys may nest."""
        inner = self.generate_inner(schema["schema"])
        if inner.get("type") == "object" and "properties" not in inner:
            return {"type": "object"}
        if inner.get("type") == "array":
            return {"anyOf": [inner, _NUMBER_OR_TEXT]}
        return inner

    def function_wrap_schema(self, schema: Any) -> dict[str, Any]:
        """Describe a value that may be replaced by the name of a file, as a pipe's profile may."""
        return {"anyOf": [self.generate_inner(schema["schema"]), {"type": "string"}]}

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        """Describe an optional value without the alternative null, which TOML does not have."""
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> dict[str, Any]:
        """Describe a key that has a default, and state the default only if it is a number or text."""
        if isinstance(schema.get("default"), str | int | float):
            return super().default_schema(schema)
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        """Return False, because a generated title would only repeat the key."""
        return False


def _correct_definitions(definitions: dict[str, Any]) -> None:
    """Add to the tables' generated schemas, in place, the keys and types that pydantic cannot derive."""
    for study_class in _STUDY_CLASSES:
        definitions[study_class.__name__]["properties"] |= {key: dict(_FILE_KEYS[key]) for key in study_class.file_keys}
    for key, row_class in _PLANT_ROW_CLASSES.items():
        rows = {"type": "array", "items": {"$ref": f"#/$defs/{row_class.__name__}"}}
        definitions[PlantStudyTable.__name__]["properties"][key]["anyOf"] = [{"type": "string"}, rows]
    # Where a list may be one value, pydantic takes the greatest length of the list for that of a text.
    for definition in definitions.values():
        for key_schema in definition["properties"].values():
            if "anyOf" in key_schema:
                key_schema.pop("maxLength", None)
    definitions[EnsembleTable.__name__]["properties"]["weights"]["type"] = ["array", "object"]


def build_editor_schema() -> dict[str, Any]:
    """Return one JSON Schema (draft 2020-12) that accepts a study file of any kind."""
    models = [(model, "validation") for model in (*_STUDY_CLASSES, *_PLANT_ROW_CLASSES.values())]
    _, generated = models_json_schema(models, schema_generator=_StudyFileSchemaGenerator)  # type: ignore[arg-type]
    definitions = generated["$defs"]
    _correct_definitions(definitions)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A resopt study",
        "anyOf": [{"$ref": f"#/$defs/{study_class.__name__}"} for study_class in _STUDY_CLASSES],
        "$defs": definitions,
    }
