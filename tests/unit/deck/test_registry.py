"""The table of keywords."""

from resopt.deck.registry import KEYWORDS, UNMODELLED_PHYSICS


def test_no_keyword_is_both_accepted_and_refused():
    assert not KEYWORDS.keys() & UNMODELLED_PHYSICS.keys()
