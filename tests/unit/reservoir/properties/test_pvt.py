"""Formation volume factors and viscosities against their definitions."""

import numpy as np
import pytest

from reservoir import CompressibleLiquid


def test_a_compressible_liquid_follows_the_second_order_exponential():
    liquid = CompressibleLiquid(1000.0, 200.0, 1.25, 1e-3, 2.0, 0.0)
    properties = liquid.at(300.0)
    expected = (1 + 0.1 + 0.1**2 / 2) / 1.25
    assert properties.inverse_volume_factor == pytest.approx(expected)
    assert properties.inverse_volume_factor_viscosity == pytest.approx(expected / 2)


def test_each_cell_takes_the_data_of_its_region():
    two = np.ones(2)
    liquid = CompressibleLiquid(two, 200 * two, np.array([1.0, 2.0]), 0 * two, two, 0 * two, np.array([1, 0, 1]))
    np.testing.assert_array_equal(liquid.at(np.full(3, 250.0)).inverse_volume_factor, [0.5, 1, 0.5])
