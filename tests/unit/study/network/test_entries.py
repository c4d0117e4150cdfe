"""Elements that are repeated by well."""

import pytest

from resopt import InputError
from resopt.schema import InputContext, NetworkTable
from resopt.study.network import index_by_axis, list_entries

PLACE = InputContext("study", "metric")
VALVE = {"name": "{well} valve", "inlet": "{well}", "outlet": "plant"}


def entries(*valves):
    spec = NetworkTable(valves=valves, separators=[{"name": "plant", "pressure": 10}])
    return list_entries(PLACE, spec, ["P1", "P2", "I1"])


def test_an_element_is_repeated_for_each_of_its_wells():
    found = entries(VALVE | {"wells": "P*"})
    assert [(entry.keys.name, entry.keys.inlet) for entry in found] == [("P1 valve", "P1"), ("P2 valve", "P2")]
    assert index_by_axis(found)["valve"].tolist() == [0, 1]


def test_only_elements_that_lead_to_wells_alone_serve_injectors():
    found = entries(VALVE | {"wells": "P1"}, {"name": "header", "inlet": "sea", "outlet": "I1"})
    assert [entry.serves_injectors for entry in found] == [False, True]


def test_a_placeholder_needs_wells():
    with pytest.raises(InputError, match="names no wells"):
        entries(VALVE)
