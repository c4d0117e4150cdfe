"""From a pump's keys to its model and its limits."""

import numpy as np
import pytest

from resopt import InputError
from resopt.schema import InputContext, PumpTable
from resopt.study.network.pumps import read_pump

COMMON = {"name": "p", "inlet": "a", "outlet": "b", "min_frequency": 30, "max_frequency": 90}
CENTRIFUGAL = {"stages": 100, "stage_head": [10, 0, -5e-4], "min_rate": 40, "max_rate": 100}
PROGRESSING_CAVITY = {"kind": "progressing-cavity", "displacement": 0.4, "reference_speed": 300}
PROGRESSING_CAVITY |= {"rated_pressure_rise": 180, "volumetric_efficiency": "75 %", "friction_torque": 100}


def read(keys, system="metric"):
    return read_pump(InputContext("pump", system), PumpTable(**COMMON | keys))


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


def test_a_progressing_cavity_pump_brings_its_speed_range_and_its_rating_as_limits():
    spec = read(PROGRESSING_CAVITY)
    assert spec.model.rated_slip == pytest.approx(0.25 * 0.4 * 300)
    assert spec.ranges["pump_frequency"] == (30, 90)
    assert spec.ranges["pump_head"] == pytest.approx((0, 180e5 / 1000 / 9.80665))


@pytest.mark.parametrize(
    ("displacement", "system", "expected"),
    [("40 m3/day/100 RPM", "field", 0.4), ("1 l/rev", "metric", 1.44), (2, "field", 2 * 0.158987294928)],
)
def test_a_displacement_is_converted(displacement, system, expected):
    model = read(PROGRESSING_CAVITY | {"displacement": displacement}, system).model
    assert model.displacement == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (PROGRESSING_CAVITY | {"stages": 3}, "stages is a key of a centrifugal pump, and this pump is progressing"),
        (PROGRESSING_CAVITY | {"kind": "centrifugal"}, 'remove displacement, or write kind = "progressing-cavity"'),
        (PROGRESSING_CAVITY | {"friction_torque": None}, "friction_torque is missing"),
        (PROGRESSING_CAVITY | {"volumetric_efficiency": 1}, "below 100 %"),
        (PROGRESSING_CAVITY | {"volumetric_efficiency": 75}, 'write "75 %"'),
        (PROGRESSING_CAVITY | {"displacement": "40 m3/d"}, "not a unit of displacement"),
        (PROGRESSING_CAVITY | {"reference_speed": 0}, "above zero"),
    ],
)
def test_a_wrong_key_of_a_progressing_cavity_pump_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        read(keys)
