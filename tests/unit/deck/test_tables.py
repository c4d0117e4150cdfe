"""Reading, resampling and stacking of piecewise-linear tables."""

import numpy as np
import pytest
from scipy.interpolate import interp1d

from resopt import InputError
from resopt.core.deck_records import Record
from resopt.deck import resample_table, stack_tables
from resopt.deck.tables import read_columns


def test_a_defaulted_value_is_interpolated():
    assert read_columns(Record("", "0 10  1 1*  4 50"), ("x", "y")).tolist() == [[0, 1, 4], [10, 20, 50]]


def test_the_first_row_out_of_order_is_named():
    with pytest.raises(InputError, match="x must rise, which fails in row 3"):
        read_columns(Record("", "0 1  2 1  2 1"), ("x", "y"))


def test_resampling_extrapolates_as_scipy_does():
    knots = np.array([0.0, 1.0, 4.0])
    values = np.random.default_rng(0).random((3, 2))
    points = np.array([-1, 0, 0.5, 4, 6])
    expected = interp1d(knots, values, axis=0, fill_value="extrapolate")(points)
    np.testing.assert_allclose(resample_table(knots, values, points, axis=0), expected)


def test_stacking_pads_the_last_interval_of_the_shorter_table():
    knots, values = stack_tables([np.array([[0.0, 3], [1, 7]]), np.array([[0.0, 1, 2, 3], [0, 1, 4, 9]])])
    np.testing.assert_allclose(knots[0], [0, 1, 2, 3])
    np.testing.assert_allclose(values, [[1, 3, 5, 7], [0, 1, 4, 9]])
