"""End-point scaling in whole decks."""

import numpy as np
import pytest
from helpers.decks import read_field
from helpers.fields import (
    REGIONS,
    array,
    records,
)
from helpers.support import (
    assert_same,
)

from resopt.api.wrapper import unwrap


def test_end_points_by_depth_equal_their_arrays(tmp_path):
    depth, scaled = np.asarray(unwrap(read_field(tmp_path)).reservoir.grid.depth), {"runspec": "ENDSCALE\n/"}
    tables = "ENPTVD\n 2000 0.1 0.2 1* 3* 0.2 1*\n 2030 0.2 0.3 1* 3* 0.25 1* /\nENPCVD\n 1990 1* 1\n 2050 1* 3 /"
    arrays = {"SWL": (0.1, 0.2), "SWCR": (0.2, 0.3), "SOWCR": (0.2, 0.25)}
    text = "".join(array(name, np.interp(depth, (2000, 2030), ends)) for name, ends in arrays.items())
    text += array("PCW", np.interp(depth, (1990, 2050), (1, 3)))
    assert_same(read_field(tmp_path, **scaled, props=tables), read_field(tmp_path, **scaled, props=text), rtol=1e-7)


def test_an_edit_of_an_end_point_starts_from_each_regions_table(tmp_path):
    scaled = {"runspec": "ENDSCALE\n/", "regions": REGIONS}
    edited = records("ADD", "SWCR 0.05") + records("MULTIPLY", "KRW 0.5")
    stated = "SWCR\n 48*0.25 72*0.35 /\nKRW\n 48*0.45 72*0.5 /"
    assert_same(read_field(tmp_path, **scaled, props=edited), read_field(tmp_path, **scaled, props=stated))


@pytest.mark.parametrize("points", ["YES", "NO"])
def test_scaled_curves_pass_through_their_end_points(tmp_path, points):
    own = {"SWL": 0.1, "SWCR": 0.25, "SOWCR": 0.3, "SWU": 0.95, "KRW": 0.8, "KRO": 0.6, "PCW": 2}
    own |= {"KRWR": 0.3, "KRORW": 0.4} if points == "YES" else {}
    props = records("EQUALS", *(f"{name} {value}" for name, value in own.items())) + f"SCALECRS\n {points} /"
    curves = "SWOF\n 0.2 0 1 1\n 0.3 0 0.8 0.5\n 0.5 0.1 0.3 0.2\n 0.8 0.5 0 0 /"
    table = unwrap(
        read_field(tmp_path, runspec="ENDSCALE\n/", curves=curves, props=props)
    ).reservoir.fluid.saturation_table
    water, oil, capillary = np.array(table.select_cells(np.zeros(4, int)).at(np.array([0.1, 0.25, 0.7, 0.95])))
    np.testing.assert_allclose(
        [*water[[0, 1, 3]], *oil[[0, 2, 3]], *capillary[[0, 3]]], [0, 0, 0.8, 0.6, 0, 0, 2, 0], atol=1e-12
    )
    if points == "YES":
        assert (water[2], oil[1]) == pytest.approx((0.3, 0.4))
