"""The keywords that give and edit cell arrays, on a grid of 2 by 1 by 3 cells."""

from helpers.decks import parse


def test_an_edit_without_a_box_keeps_the_previous_box():
    deck = parse("EQUALS\n PERMX 1 /\n PERMX 5 4* 2 2 /\n NTG 0.5 /\n/")
    assert deck.arrays["NTG"].ravel().tolist() == [1, 1, 0.5, 0.5, 1, 1]


def test_operate_applies_its_formula_in_a_box():
    deck = parse("PERMX\n 6*10 /\nPERMY\n 6*1 /\nOPERATE\n PERMY 2 2 1 1 1 3 MULTA PERMX 2 3 /\n/")
    assert deck.arrays["PERMY"].ravel().tolist() == [1, 2 * 10 + 3] * 3
