"""Pore volumes and connections of a small block-centred grid."""

import numpy as np
from helpers.decks import parse

from resopt.deck.geometry import build_grid

BLOCKS = "EQUALS\n DX 10 /\n DY 20 /\n DZ 4 /\n PORO 0.25 /\n PERMX 1 /\n PERMY 1 /\n PERMZ 1 /\n/\nTOPS\n 2*100 /\n"


def test_lower_layers_lie_beneath_the_given_tops():
    np.testing.assert_allclose(build_grid(parse(BLOCKS)).grid.depth, [102, 102, 106, 106, 110, 110])


def test_minpv_compares_the_pore_volume_after_edits():
    # Each cell has 10 x 20 x 4 x 0.25 = 200 m3 of pores, which the edit halves in the middle layer.
    deck = parse(BLOCKS + "MINPV\n 150 /\nEDIT\nMULTIPLY\n PORV 0.5 4* 2 2 /\n/")
    assert build_grid(deck).grid.active.tolist() == [True, True, False, False, True, True]
