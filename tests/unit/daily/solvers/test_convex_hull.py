"""The convex hull of a spline, against samples of the spline."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from resopt.daily.problem import RouteSurrogate
from resopt.daily.solvers.convex_hull import compute_control_net, trim_box
from resopt.milp import list_grid_points


@given(st.lists(st.integers(2, 7), min_size=1, max_size=4), st.integers(0, 99))
def test_control_points_hold_the_spline_and_trimming_loses_nothing(shape, seed):
    random = np.random.default_rng(seed)
    piece = RouteSurrogate([np.linspace(0, 1, count) for count in shape], random.normal(size=(*shape, 2)))
    np.testing.assert_allclose(piece.spline(list_grid_points(piece.knots)), piece.values.reshape(-1, 2), atol=1e-9)
    box = tuple(map(tuple, np.sort(random.random((len(shape), 2))).tolist()))
    hull = compute_control_net(piece, box)
    places = random.uniform(*np.array(box).T, (300, len(shape)))
    directions = random.normal(size=(2, 8))
    values = piece.spline(places)
    assert ((values @ directions).max(0) <= (hull.points[:, 1:] @ directions).max(0) + 1e-9).all()
    level = np.quantile(values[:, 0], 0.9)
    low, high = np.array(trim_box(hull, hull.points[None, :, 1] - level)).T
    assert ((low <= places) & (places <= high))[values[:, 0] >= level].all()
    assert trim_box(hull, hull.points[None, :, 1] - hull.extremes[1, 1] - 1e-9) is None
