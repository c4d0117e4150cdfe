"""The lines of an exported schedule stay within what Eclipse reads."""

from hypothesis import given
from hypothesis import strategies as st

from resopt.core.deck_records import Record
from resopt.deck import format_time_steps
from resopt.deck.writing import format_record


@given(st.lists(st.sampled_from(["1*", "3*", "'Ø-1 H'", '"O\'NEIL 2"', "1.23456789E+02", "'A / B'"]), max_size=60))
def test_a_wrapped_record_keeps_its_items(items):
    lines = format_record(" ".join(items))
    assert all(len(line.encode()) <= 132 for line in lines)
    assert lines[-1].strip() != "/" or not items
    assert Record("", " ".join(lines).removesuffix("/")).items == Record("", " ".join(items)).items


def test_one_keyword_has_no_more_steps_than_eclipse_takes():
    assert format_time_steps([2.0] * 1500) == ["TSTEP", " 1000*2 /", "", "TSTEP", " 500*2 /", ""]
