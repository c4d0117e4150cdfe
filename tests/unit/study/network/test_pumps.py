"""From a pump's keys to its model and its limits."""

import numpy as np
import pytest

from resopt import InputError
from resopt.schema import Place, Pump
from resopt.study.network.pumps import read_pump

COMMON = {"name": "p", "inlet": "a", "outlet": "b", "min_frequency": 30, "max_frequency": 90}
CENTRIFUGAL = {"stages": 100, "stage_head": [10, 0, -5e-4], "min_rate": 40, "max_rate": 100}


def read(keys, system="metric"):
    return read_pump(Place("pump", system), Pump(**COMMON | keys))


def test_the_head_of_a_stage_in_field_units_becomes_that_of_the_pump_in_metric_units():
    head = read(CENTRIFUGAL, "field").model.head
    assert np.polyval(head[::-1], 100 * 0.158987294928) == pytest.approx(100 * (10 - 5e-4 * 100**2) * 0.3048)


def test_a_centrifugal_pump_brings_its_envelope_as_limits():
    assert read(CENTRIFUGAL).ranges == {
        "pump_frequency": (30, 90),
        "pump_reference_rate": (40, 100),
        "pump_head": (0, np.inf),
        "pump_intake_pressure": (0, np.inf),
    }


@pytest.mark.parametrize("key", ["stages", "min_rate", "max_rate"])
def test_a_missing_key_of_a_centrifugal_pump_is_named(key):
    with pytest.raises(InputError, match=f"{key} is missing"):
        read(CENTRIFUGAL | {key: None})
