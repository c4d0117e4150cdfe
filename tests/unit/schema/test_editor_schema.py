"""The JSON Schema for editors."""

from resopt.schema import json_schema


def test_every_key_has_a_description():
    undescribed = [
        f"{table}.{key}"
        for table, definition in json_schema()["$defs"].items()
        for key, key_schema in definition["properties"].items()
        if not key_schema.get("description")
    ]
    assert undescribed == []
