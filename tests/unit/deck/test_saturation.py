"""Saturation tables from separate keywords for water and oil."""

import numpy as np
from helpers.decks import parse

from resopt.deck.saturation import collect_saturation_tables


def test_separate_water_and_oil_tables_are_merged_on_the_rows_of_both():
    deck = parse("PROPS\nSWFN\n 0.2 0 4\n 1 1 0 /\nSOF2\n 0 0\n 0.4 0\n 0.8 1 /")
    (table,), _ = collect_saturation_tables(deck)
    np.testing.assert_allclose(table, [[0.2, 0.6, 1], [0, 0.5, 1], [1, 0, 0], [4, 2, 0]])
