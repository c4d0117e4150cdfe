"""The cases of a sweep."""

import pytest

from resopt.core.errors import InputError
from resopt.schema import InputContext
from resopt.study.sweep import apply_sweep_case, list_sweep_cases

CONTEXT = InputContext("sweep", "metric")
TABLES = {"controls": [{"min": 1, "max": 2}, {"min": 3, "max": 4}]}


def test_the_last_key_changes_fastest():
    cases = list_sweep_cases(CONTEXT, {"a": [1, 2], "b": [3, 4]})
    assert [(case["a"], case["b"]) for case in cases] == [(1, 3), (1, 4), (2, 3), (2, 4)]


@pytest.mark.parametrize(
    ("case", "maxima"),
    [({"controls[2].max": 9}, [2, 9]), ({"controls.max": 9}, [9, 9]), ({"controls[1]": {"max": 9}}, [9, 4])],
)
def test_a_case_changes_the_values_that_it_names_and_no_others(case, maxima):
    controls = apply_sweep_case(CONTEXT, TABLES, case)["controls"]
    assert controls == [{"min": 1, "max": maxima[0]}, {"min": 3, "max": maxima[1]}]


def test_tables_are_counted_from_one():
    with pytest.raises(InputError, match="counting from 1"):
        apply_sweep_case(CONTEXT, TABLES, {"controls[0].max": 9})
