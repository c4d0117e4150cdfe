"""Corner-point geometry against values that can be worked out by hand."""

import numpy as np

from resopt.deck.corner_point import compute_corner_point_geometry


def compute_two_columns(throw):
    """Return the geometry of two columns of two cells, each 10 by 20 by 4 m, with the second column thrown down."""
    coordinates = np.zeros((2, 3, 2, 3))
    coordinates[..., 0] = np.reshape([0, 10, 20], (3, 1))
    coordinates[..., 1] = np.reshape([0, 20], (2, 1, 1))
    depths = np.reshape([0.0, 4, 4, 8], (4, 1, 1)) + np.array([[0, 0, throw, throw]] * 2)
    return compute_corner_point_geometry(coordinates, depths, np.ones((2, 1, 2), bool))


def test_boxes_have_their_volumes_and_centres():
    geometry = compute_two_columns(throw=1)
    np.testing.assert_allclose(geometry.volume, 10 * 20 * 4)
    np.testing.assert_allclose(geometry.depth, [2, 3, 6, 7])


def test_cells_across_a_fault_connect_by_their_overlap():
    connections = compute_two_columns(throw=1).lateral_connections
    assert connections.cells.T.tolist() == [[0, 1], [2, 1], [2, 3]]
    # The overlaps are 3, 1 and 3 m high and 20 m wide, at 5 m from either centre.
    np.testing.assert_allclose(connections.half_factors, [np.array([3, 1, 3]) * 20 / 5] * 2)
