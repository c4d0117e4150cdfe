"""Validation of a study's tables."""

import pytest

from resopt.core.errors import InputError
from resopt.schema import ControlTable, TimeTable, validate_table


def test_keys_and_fixed_words_may_be_in_any_case_but_names_keep_theirs():
    table = validate_table(ControlTable, {"Quantity": "BHP", "WELLS": "P1"}, "study")
    assert (table.quantity, table.wells) == ("bhp", ("P1",))


def test_a_misspelt_key_is_reported_ahead_of_the_missing_key():
    with pytest.raises(InputError, match='quantiy: is not a known key; did you mean "quantity"'):
        validate_table(ControlTable, {"quantiy": "bhp"}, "study")


def test_a_boolean_is_not_a_count():
    with pytest.raises(InputError, match="periods: give a whole number"):
        validate_table(TimeTable, {"periods": True}, "study")
