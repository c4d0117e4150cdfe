"""The built-in long-term examples."""

import pytest
from helpers.support import SHARED

import resopt
from resopt.api.wrapper import unwrap
from resopt.study import read_example_titles

WITHOUT_A_DECK = {"subsea-network", "gaslift16", "splitting7", "clusters8", "fpso16", "subsea13", "gosp19"}


@pytest.mark.parametrize("name", sorted(read_example_titles().keys() - WITHOUT_A_DECK))
def test_every_example_loads(name):
    deck = SHARED / "decks" / "egg" / "Egg_Model_ECL.DATA" if name.startswith("egg") else None
    deck = SHARED / "decks" / "egg-ensemble" / "EGG_MODEL_FLOW.DATA" if name == "egg-robust" else deck
    deck = SHARED / "decks" / "brugge" / "BRUGGE.DATA" if name.startswith("brugge") else deck
    if deck and not deck.exists():
        pytest.skip("needs its deck in ../shared")
    problem = unwrap(resopt.load_example(name, deck=deck)).problem
    days = {"faulted": 1461, "esp5-gas": 3652.5, "egg-robust": 3751, "brugge": 7200, "brugge-esp": 7200}
    assert problem.time[-1] == pytest.approx(days.get(name, 3600 if deck else 3650))
    if name == "esp5":
        assert problem.start.size == 1337
