"""The JSON Schema for editors."""

from resopt.schema import build_editor_schema


def test_every_key_has_a_description():
    undescribed = [
        f"{table}.{key}"
        for table, definition in build_editor_schema()["$defs"].items()
        for key, key_schema in definition["properties"].items()
        if not key_schema.get("description")
    ]
    assert undescribed == []
