"""The error of an adaptive grid, against direct interpolation."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from resopt.daily.surrogate.adaptive_grid import WeightedSamples, refine_grids


def test_a_grid_is_refined_where_it_errs_until_the_tolerance_is_met():
    def function(points):
        return np.sqrt(points[:, :1] + 0.02) + points[:, 1:]

    (grid,) = refine_grids(
        lambda wanted: [WeightedSamples(function(p), np.ones((len(p), 1))) for _, p in wanted], [[3, 2]], 1, 1e-3, 999
    )
    points = np.random.default_rng(0).random((2000, 2))
    error = np.abs(RegularGridInterpolator(grid.knots, grid.values)(points) - function(points)).max()
    assert error == pytest.approx(grid.error, rel=0.1)
    assert 2e-4 < error < 1.02e-3
    assert len(grid.knots[1]) == 2
    assert np.diff(grid.knots[0])[0] < np.diff(grid.knots[0])[-1] / 4
