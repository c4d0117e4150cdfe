"""Report steps, control periods and discounted prices."""

import numpy as np
import pytest

from resopt.schema import EconomicsTable, InputContext, TimeTable
from resopt.study.time_and_prices import read_economics, read_steps_and_periods

CONTEXT = InputContext("study", "metric")


def test_repeats_are_written_out():
    lengths, _ = read_steps_and_periods(CONTEXT, TimeTable(steps=["2*10 d", "48 h"], repeat=2), np.zeros(0))
    assert lengths.tolist() == [10, 10, 2, 10, 10, 2]


def test_periods_share_the_steps_as_equally_as_possible():
    _, periods = read_steps_and_periods(CONTEXT, TimeTable(periods=3), np.ones(7))
    assert periods.tolist() == [0, 0, 0, 1, 1, 2, 2]


def test_a_price_is_read_at_the_middle_of_a_step_and_discounted_from_its_end():
    table = EconomicsTable(oil_price=[[0, 100], ["2 yr", 300]], water_cost=11, discount_rate="10 %")
    economics = read_economics(CONTEXT, table, np.full(2, 365.25))
    assert economics.volumes == pytest.approx(np.array([[150, -11, 0, 0, 0], [250, -11, 0, 0, 0]]) / [[1.1], [1.21]])
