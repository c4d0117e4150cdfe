"""Block-centred and corner-point grids in whole decks."""

import numpy as np
import pytest
from helpers.decks import read_field
from helpers.fields import (
    EVERY_PROPERTY,
    array,
    corner_depths,
    corner_grid,
    records,
)
from helpers.flow_files import own_connections


def test_blocks_at_different_depths_connect_as_asked(tmp_path):
    blocks = "DX\n 120*80 /\nDY\n 120*60 /\nDZ\n 120*4 /\n" + array("TOPS", np.tile(2000 + 3.0 * np.arange(6), 4))
    rock = records("EQUALS", "PORO 0.2", "PERMX 100", "PERMY 100", "PERMZ 10")
    # Darcy's constant times PERMX times a whole face, over DX. Each column lies 3 m of 4 below the last.
    whole = 0.00852702 * 100 * 60 * 4 / 80
    with pytest.warns(UserWarning, match="add OLDTRAN"):
        overlapping = own_connections(read_field(tmp_path, geometry=blocks, rock=rock))
    assert (overlapping[24, 25], overlapping[1, 24]) == pytest.approx((whole / 4, 3 * whole / 4))
    dipping = own_connections(read_field(tmp_path, geometry=blocks + "OLDTRAN", rock=rock))
    assert (dipping[24, 25], dipping[1, 24]) == pytest.approx((whole * 80**2 / (80**2 + 3**2), 0))


def test_rubbish_in_inactive_cells_harms_nothing(tmp_path):
    depths, parts = corner_depths(), EVERY_PROPERTY | {"grid": records("EQUALS", "ACTNUM 0 2 2 2 2 2 2")}
    expected = own_connections(read_field(tmp_path, **parts))
    depths[2:4, 2:4, 2:4] = np.reshape([1e20, 0], (2, 1, 1))
    assert own_connections(read_field(tmp_path, **parts, geometry=corner_grid(depths))) == pytest.approx(expected)
