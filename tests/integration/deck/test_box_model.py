"""A model from arrays passes through the deck reader, and equals the deck that it describes."""

import numpy as np
import pytest
from helpers.support import (
    SAMPLES,
    SMALL_DECK,
    assert_same,
)

import resopt


@pytest.fixture(scope="module")
def plain():
    return resopt.read_deck(SAMPLES / "SMALL.DATA")


def box(**changes):
    """Return SMALL.DATA as `box_model` makes it, with some arguments changed."""
    liquid = {"reference_pressure": 200}
    arguments = {
        "shape": (3, 5, 6),
        "dx": 40,
        "dy": 50,
        "dz": np.reshape([4, 5, 3], (3, 1, 1)),
        "top": 1500,
        "active": ~np.isin(np.arange(90), [8, 50]).reshape(3, 5, 6),
        "porosity": np.reshape([0.22, 0.18, 0.25], (3, 1, 1)),
        "permeability": [
            np.repeat([120, 80, 40, 60, 300, 150], [12, 18, 15, 15, 6, 24]).reshape(3, 5, 6) * f for f in (1, 1, 0.1)
        ],
        "oil": liquid
        | {"density": 850, "volume_factor": 1.1, "compressibility": 1e-4, "viscosity": 3, "viscosibility": 1e-3},
        "water": liquid | {"density": 1020, "volume_factor": 1.01, "compressibility": 4e-5, "viscosity": 0.5},
        "saturation_table": np.array(SMALL_DECK.split("SWOF")[1].split("/")[0].split(), float).reshape(-1, 4),
        "rock_compressibility": 4e-5,
        "rock_reference_pressure": 200,
        "pressure": 200,
        "water_saturation": 0.22,
        "wells": [
            {"name": "I1", "i": 1, "j": 1, "diameter": 0.2, "injection_rate": 150, "bhp": 400},
            {"name": "P1", "i": 6, "j": 5, "diameter": 0.2, "bhp": 180, "layers": (1, 3)},
            {"name": "P2", "i": 6, "j": 1, "diameter": 0.2, "bhp": 180},
        ],
        "steps": [60] * 12,
    }
    return resopt.box_model(**arguments | changes)


def test_a_model_from_arrays_equals_its_deck(plain, small_study, small_optimum):
    assert_same(box(), plain)
    result = resopt.optimize(resopt.Study(box(), **small_study.settings))
    assert result.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"porosity": [0.1, 0.2]}, "porosity: give numbers that broadcast"),
        ({"porosity": 2}, "porosity: PORO is 2"),
        ({"oil": {"densty": 1}}, 'did you mean "density"'),
        ({"wells": [{"name": "A", "i": 9, "j": 1, "bhp": 1}]}, 'well "A": .* from 1 to 6'),
    ],
)
def test_wrong_arrays_are_named(changes, message):
    with pytest.raises(resopt.InputError, match=message):
        box(**changes)
