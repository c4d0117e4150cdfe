"""Rock tables by region in whole decks."""

import numpy as np
from helpers.decks import read_field
from helpers.fields import (
    CELLS,
    REGIONS,
)

from resopt.api.wrapper import unwrap


def test_rock_follows_the_regions_that_it_is_told_to(tmp_path):
    for options, cells in (("", np.arange(CELLS) % 6 >= 3), ("ROCKOPTS\n 1* STORE SATNUM /", np.arange(CELLS) >= 48)):
        data = unwrap(read_field(tmp_path, regions=REGIONS, props=options)).reservoir
        np.testing.assert_allclose(data.rock.compressibility, np.where(cells, 9e-5, 4e-5))
    np.testing.assert_allclose(data.rock.reference_pressure, data.initial.pressure)
