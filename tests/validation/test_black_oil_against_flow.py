"""Three-phase decks against OPM Flow."""

import pytest
from helpers.black_oil_decks import KINDS, write_black_oil_deck
from helpers.support import assert_agrees_with_flow, shared_deck

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", KINDS)
def test_a_deck_of_each_kind(kind, tmp_path):
    # The seeds take turns at metric and field units. On short report steps, both simulators take the same time steps.
    # An economic limit closes a well within five days, so that deck needs shorter steps still.
    index = KINDS.index(kind)
    days = 2 if kind == "economic limits" else 5
    assert_agrees_with_flow(write_black_oil_deck(tmp_path, 24 + 2 * index + index % 2, kind, days), tmp_path)


def test_the_first_spe_comparative_project(tmp_path):
    assert_agrees_with_flow(shared_deck("public/spe1"), tmp_path)
