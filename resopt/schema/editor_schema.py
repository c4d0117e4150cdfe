"""The JSON Schema of study files, for editors. What it allows may still be refused for its values."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from resopt.schema import plants
from resopt.schema.study import FORMAT, DailySettings, NetworkSettings, Settings

_SCALAR = {"type": ["number", "string"]}
_KINDS = (Settings, NetworkSettings, DailySettings, plants.PlantSettings)
_ROWS = {"plants": plants.Plant, "equipment": plants.Machines, "pipelines": plants.Pipeline, "rates": plants.Feed}


class _AsWritten(GenerateJsonSchema):
    """A value may have a unit, and one value may stand for a list of them. TOML has no null."""

    def function_plain_schema(self, schema: Any) -> dict[str, Any]:
        return dict(_SCALAR)

    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        inner = self.generate_inner(schema["schema"])
        if inner.get("type") == "object" and "properties" not in inner:
            return {"type": "object"}
        return {"anyOf": [inner, _SCALAR]} if inner.get("type") == "array" else inner

    def function_wrap_schema(self, schema: Any) -> dict[str, Any]:
        return {"anyOf": [self.generate_inner(schema["schema"]), {"type": "string"}]}

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> dict[str, Any]:
        plain = isinstance(schema.get("default"), str | int | float)
        return super().default_schema(schema) if plain else self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema() -> dict[str, Any]:
    """Of all kinds."""
    models = [(model, "validation") for model in (*_KINDS, *_ROWS.values())]
    tables = models_json_schema(models, schema_generator=_AsWritten)[1]["$defs"]  # type: ignore[arg-type]
    names = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}
    of_files = {"format": {"const": FORMAT}, "deck": {"type": "string"}, "ignore": names}
    for kind in _KINDS:
        tables[kind.__name__]["properties"] |= {key: of_files[key] for key in kind.file_keys}
    for key, row in _ROWS.items():
        rows = {"type": "array", "items": {"$ref": f"#/$defs/{row.__name__}"}}
        tables["PlantSettings"]["properties"][key] = {"anyOf": [{"type": "string"}, rows]}
    # Pydantic takes the length of a list that may be one value for that of a text.
    for key in (key for table in tables.values() for key in table["properties"].values() if "anyOf" in key):
        key.pop("maxLength", None)
    tables["Ensemble"]["properties"]["weights"] = {"type": ["array", "object"]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A resopt study",
        "anyOf": [{"$ref": f"#/$defs/{kind.__name__}"} for kind in _KINDS],
        "$defs": tables,
    }
