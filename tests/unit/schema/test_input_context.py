"""Reading a study's values in internal units."""

import datetime
import math

import pytest

from resopt.core.errors import InputError
from resopt.core.units import PRESSURE, PRICE, RATE
from resopt.schema import InputContext, LimitTable, read_day

CONTEXT = InputContext("study", "metric")


@pytest.mark.parametrize(
    ("dimension", "value", "system", "expected"),
    [
        (PRESSURE, "1450.377 psi", "metric", 100),
        (PRESSURE, 1450.377, "field", 100),
        (PRESSURE, "10MPa", "field", 100),
        (RATE, "500 STB/day", "metric", 79.49365),
        (RATE, "2 m³/h", "metric", 48),
        (PRICE, "80 USD/bbl", "metric", 503.1849),
    ],
)
def test_units(dimension, value, system, expected):
    assert dimension.read(value, system) == pytest.approx(expected, rel=1e-6)
    assert InputContext("study", system).convert("key", value, dimension) == pytest.approx(expected, rel=1e-6)


def test_a_bound_that_is_left_out_is_infinite():
    assert CONTEXT.read_bounds(LimitTable(quantity="bhp", max="2 MPa"), "", PRESSURE) == (-math.inf, 20)


def test_an_error_starts_with_the_nested_location():
    with pytest.raises(InputError, match=r"^study: limits\[1\]: min \(3 bar\) is above max \(2 bar\)"):
        CONTEXT.at("limits[1]").read_bounds(LimitTable(quantity="bhp", min=3, max=2), "", PRESSURE)


def test_patterns_select_each_name_once_and_in_order():
    assert CONTEXT.select(["P2", "P*"], ["P1", "I1", "P2"], "well") == [0, 2]


def test_a_name_with_a_wildcard_character_selects_itself_alone():
    assert CONTEXT.select(["P*"], ["P1", "P*"], "well") == [1]


@pytest.mark.parametrize(("value", "day"), [(None, 0), ("2020-03-01", 31 + 29), ("36 h", 1.5)])
def test_a_date_or_a_time_is_a_day_of_the_deck(value, day):
    assert read_day(CONTEXT, "start", value, datetime.datetime(2020, 1, 1)) == day
