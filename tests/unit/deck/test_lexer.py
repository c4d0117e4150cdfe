"""From the text of a deck to keywords and records."""

import pytest
from helpers.decks import lex

from resopt import InputError


def test_comments_and_text_after_a_slash_are_dropped():
    (keyword,) = lex("poro -- a note\n 1 2 -- not the end /\n 3 / 4")
    assert keyword.name == "PORO"
    assert keyword.record.text == "1 2 3"


def test_a_quoted_slash_does_not_end_a_record():
    (keyword,) = lex("WELSPECS\n 'A/1' G 1 1 /\n/")
    assert keyword.record.items == ["A/1", "G", "1", "1"]


def test_skipped_text_the_summary_section_and_text_after_end_are_left_out():
    keywords = lex("SKIP\nGAS\nENDSKIP\nSKIP300\nOIL\nENDSKIP\nSUMMARY\nFOPT\nSCHEDULE\nEND\nWATER")
    assert [keyword.name for keyword in keywords] == ["OIL", "SUMMARY", "SCHEDULE"]


def test_a_refused_block_takes_the_keywords_inside_it():
    keywords = lex("ACTIONX\n A 1 /\n/\nWELOPEN\n P SHUT /\n/\nENDACTIO\nTSTEP\n 1 /")
    assert [keyword.name for keyword in keywords] == ["ACTIONX", "TSTEP"]


def test_a_list_without_its_lone_slash_is_reported():
    with pytest.raises(InputError, match="run into TSTEP in line 3"):
        lex("WELOPEN\n P SHUT /\nTSTEP\n 1 /")
