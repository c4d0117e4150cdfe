"""Short ways to read decks and fragments of decks in tests."""

from pathlib import Path

import resopt
from helpers.fields import field_deck
from resopt.deck import Lexer
from resopt.deck.parser_state import DeckState
from resopt.deck.read import dispatch_all_keywords


def read_field(folder, **parts):
    """Write the small faulted field with some parts replaced, and return its model."""
    return resopt.read_deck(field_deck(folder, **parts))


def lex(text):
    """Return the keywords in a fragment of a deck."""
    return Lexer(Path()).read(Path("TEST.DATA"), text)


def parse(text, dimensions="2 1 3"):
    """Return the reader's state after a fragment that starts in the GRID section. Nothing is built or compiled."""
    deck = DeckState("TEST.DATA")
    dispatch_all_keywords(deck, lex(f"OIL\nWATER\nDIMENS\n {dimensions} /\nGRID\n{text}"))
    return deck
