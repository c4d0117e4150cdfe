"""Edits of transmissibilities in whole decks."""

import pytest
from helpers.decks import read_field
from helpers.fields import (
    records,
)
from helpers.flow_files import own_connections


def test_a_replaced_transmissibility_ignores_the_rock_and_a_multiplied_one_follows_it(tmp_path):
    edit = records("EQUALS", "TRANX 5 1 1 1 1 1 1") + records("MULTIPLY", "TRANX 2 1 2 1 1 1 1") + "MULTX\n 120*3 /"
    plain = own_connections(read_field(tmp_path))
    for factor in (1, 7):
        edited = own_connections(read_field(tmp_path, grid=records("MULTIPLY", f"PERMX {factor}"), edit=edit))
        assert edited[0, 1] == pytest.approx(5 * 2 * 3)
        assert edited[1, 2] == pytest.approx(2 * 3 * factor * plain[1, 2])
