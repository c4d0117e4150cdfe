"""Grids and arrays from files in Eclipse's binary format."""

import numpy as np
import pytest
import resfo
from helpers.decks import read_field
from helpers.fields import (
    corner_depths,
    corner_grid,
)
from helpers.support import (
    assert_same,
)

import resopt


def test_a_binary_grid_and_arrays_equal_their_text(tmp_path):
    plain, (pillars, corners) = read_field(tmp_path), corner_grid(corner_depths()).split("ZCORN")
    values = [
        (name.ljust(8), np.array(text.split()[1:-1], float))
        for name, text in (("COORD", pillars), ("ZCORN", "Z" + corners))
    ]
    resfo.write(tmp_path / "deck" / "GRID.EGRID", values)
    resfo.write(tmp_path / "deck" / "poro.bin", [("PORO    ", plain.porosity.ravel())])
    assert_same(
        read_field(tmp_path, geometry="GDFILE\n grid.egrid /", grid="PORO\n 120*1 /\nIMPORT\n poro.bin /"), plain
    )
    with pytest.raises(resopt.InputError, match="not in Eclipse's binary format"):
        read_field(tmp_path, geometry="GDFILE\n FIELD.DATA /")
