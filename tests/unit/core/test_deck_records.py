"""Typed access to the items of a deck's records."""

import numpy as np
import pytest

from resopt import InputError
from resopt.core.deck_records import Record


def test_repeat_counts_quotes_and_defaults_are_expanded():
    assert Record("", "'P 1' 2* 2*7, *LIST *").items == ["P 1", None, None, "7", "7", "*LIST", None]


def test_numbers_accept_fortran_exponents_and_mark_defaults():
    np.testing.assert_array_equal(Record("", "2*1.5D1 1* -3").numbers(), [15, 15, np.nan, -3])


def test_a_huge_repeat_count_is_refused_before_it_is_expanded():
    with pytest.raises(InputError, match="has 100,000,000 values where at most 5 fit"):
        Record("", "100000000*1").numbers(max_count=5)


@pytest.mark.parametrize(("text", "fault"), [("1.5", "whole number"), ("9", "from 1 to 6"), ("1*", "no default")])
def test_a_bad_integer_is_reported_with_its_place(text, fault):
    with pytest.raises(InputError, match=rf"line 7: item 1 \(i\).*{fault}"):
        Record("line 7", text).integer(1, "i", 1, 6)
