"""Three-phase decks against OPM Flow."""

import pytest
from helpers.black_oil_decks import KINDS, write_black_oil_deck
from helpers.support import assert_agrees_with_flow, shared_deck

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", KINDS)
def test_a_deck_of_each_kind(kind, tmp_path):
    # The seeds take turns at metric and field units. On short report steps, both simulators take the same time steps.
    index = KINDS.index(kind)
    assert_agrees_with_flow(write_black_oil_deck(tmp_path, 24 + 2 * index + index % 2, kind, days_per_step=2), tmp_path)


def test_the_first_spe_comparative_project(tmp_path):
    assert_agrees_with_flow(shared_deck("public/spe1"), tmp_path)
