"""Reading and showing values with units."""

import pytest

from resopt.core.units import FRACTION, PRESSURE, PRICE, RATE, TEMPERATURE

BARREL = 42 * 231 * 0.0254**3
"""42 US gallons of 231 cubic inches, in m3."""


@pytest.mark.parametrize(
    ("dimension", "text", "internal"),
    [
        (PRESSURE, "2 MPa", 20),
        (RATE, "100 BOPD", 100 * BARREL),
        (RATE, "1 m³/hr", 24),
        (PRICE, "60 $/stb", 60 / BARREL),
        (FRACTION, "5 percent", 0.05),
        (TEMPERATURE, "212 °F", 100),
    ],
)
def test_a_text_is_converted_to_the_internal_unit(dimension, text, internal):
    assert dimension.read(text, "metric") == pytest.approx(internal, rel=1e-12)


def test_showing_undoes_reading_even_with_an_offset():
    assert TEMPERATURE.from_internal(TEMPERATURE.read(-40.5, "field"), "field") == pytest.approx(-40.5, rel=1e-12)


def test_an_exact_text_means_the_same_in_the_other_system():
    assert PRESSURE.read(PRESSURE.format_exact(1 / 3, "field"), "metric") == PRESSURE.read(1 / 3, "field")


@pytest.mark.parametrize(("text", "message"), [("1,5 bar", "decimal point"), ("3 pssi", 'did you mean "psi"')])
def test_a_faulty_value_gets_its_remedy(text, message):
    with pytest.raises(ValueError, match=message):
        PRESSURE.read(text, "metric")
