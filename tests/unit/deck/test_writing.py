"""Keywords as the text of a deck."""

from helpers.decks import lex

from resopt.deck import format_list_keyword, format_time_steps, quote_name
from resopt.deck.writing import LINE_LENGTH

NAMES = [f"BRØNN {number}" for number in range(40)]
LONG_RECORD = " ".join(map(quote_name, NAMES))


def test_equal_steps_share_a_repeat_count():
    assert format_time_steps([1, 1, 2.5]) == ["TSTEP", " 2*1 1*2.5 /", ""]


def test_a_long_record_fits_the_line_length_in_bytes():
    assert max(len(line.encode()) for line in format_list_keyword("WLIST", [LONG_RECORD])) <= LINE_LENGTH


def test_a_broken_record_reads_back_the_same():
    (keyword,) = lex("\n".join(format_list_keyword("WLIST", [LONG_RECORD])))
    assert keyword.record.items == NAMES
