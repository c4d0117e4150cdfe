"""The initial state in whole decks."""

import numpy as np
import pytest
from helpers.decks import read_field
from helpers.fields import (
    CELLS,
)

from resopt.api.wrapper import unwrap


@pytest.mark.parametrize("gives_way", ["NO", "YES"])
def test_a_ceiling_on_scaled_capillary_pressure(tmp_path, gives_way):
    props = f"SWATINIT\n 120*0.7 /\nPPCWMAX\n 2 {gives_way} /"
    data = unwrap(read_field(tmp_path, runspec="ENDSCALE\n/", props=props)).reservoir
    highest = np.asarray(data.fluid.saturation_table.at(np.full(CELLS, 0.15))[2])
    moved = np.abs(data.initial.saturation - 0.7) > 1e-9
    assert highest.max() <= 2 + 1e-9
    assert 0 < moved.sum() < CELLS
    np.testing.assert_allclose(highest[moved & (data.initial.saturation < 0.7)], 2 if gives_way == "NO" else 0.8)
