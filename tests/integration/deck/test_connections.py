"""Pinch-outs and region multipliers in whole decks."""

import pytest
from helpers.decks import read_field
from helpers.fields import (
    array,
    records,
)
from helpers.flow_files import own_connections


def read_transmissibility_across_thin_layer(folder, grid, thickness=(4, 0.3, 4, 4, 4)):
    """Return the transmissibility between layers 1 and 3 in column (4, 2) of level blocks with a thin layer 2."""
    blocks = "DX\n 120*80 /\nDY\n 120*60 /\nTOPS\n 24*2000 /\n" + array("DZV", thickness)
    model = read_field(
        folder, geometry=blocks, rock=records("EQUALS", "PORO 0.2", "PERMX 100", "PERMY 100", "PERMZ 10"), grid=grid
    )
    return own_connections(model)[9, 57]


INACTIVE = records("EQUALS", "ACTNUM 0 4 4 2 2 2 2")

BRIDGED = 0.00852702 * 10 * 80 * 60 / 4
"""Darcy's constant times PERMZ times the area, over the 4 m of rock between the two centres without layer 2."""


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        ("MINPV\n 500 /", 0),
        ("MINPV\n 500 /\nPINCH\n 0.1 /", BRIDGED),
        ("MINPV\n 500 /\nPINCH\n 0.1 NOGAP /", 0),
        ("MINPV\n 500 /\nPINCH\n 0.5 NOGAP /", BRIDGED),
        ("MINPV\n 500 /\nPINCH\n 0.1 GAP 0.2 /", 0),
        ("MINPV\n 500 /\nPINCH\n 0.1 GAP 1* ALL /", BRIDGED * 4 / 4.3),
        ("MINPV\n 500 /\nPINCH\n 0.1 /\nNONNC", 0),
        (INACTIVE + "PINCH\n 0.5 /", BRIDGED),
        (INACTIVE + "PINCH\n 0.1 /", 0),
    ],
)
def test_pinch_outs_follow_the_manual(tmp_path, grid, expected):
    assert read_transmissibility_across_thin_layer(tmp_path, grid) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("kind", "linked", "neighbours"), [("NNC", 0.1, 1), ("NONNC", 1, 0.1)])
def test_region_multipliers_tell_links_from_neighbours(tmp_path, kind, linked, neighbours):
    grid = records("EQUALS", "MULTNUM 1", "MULTNUM 2 4 6") + records("MULTREGT", f"2 1* 0.1 X {kind}")
    before, after = own_connections(read_field(tmp_path)), own_connections(read_field(tmp_path, grid=grid))
    for (first, second), value in before.items():
        factor = 1 if (first % 6 < 3) == (second % 6 < 3) else neighbours if second == first + 1 else linked
        assert after[first, second] == pytest.approx(factor * value)
