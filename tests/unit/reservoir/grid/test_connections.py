"""The list of cell connections against Darcy's law."""

import numpy as np

from reservoir import DARCY, NonNeighbourConnections, ReservoirGrid, combine_in_series
from reservoir.grid.connections import list_cell_connections
from reservoir.grid.grid import compute_strides


def test_an_axis_of_one_cell_has_no_stride():
    assert compute_strides((4, 1, 3)) == {0: 1, 2: 4}


def test_two_impermeable_halves_conduct_nothing():
    assert combine_in_series(0.0, 0.0) == 0


def test_open_faces_and_nncs_are_listed_with_their_harmonic_transmissibilities():
    geometry = np.zeros((2, 3, 3))
    geometry[:, 0, 0] = 2.0
    nncs = NonNeighbourConnections(np.array([[0], [2]]), np.zeros(1, int), np.zeros((2, 1)), np.array([7.0]))
    grid = ReservoirGrid((3, 1, 1), np.ones(3, bool), np.ones(3), np.zeros(3), geometry, nncs)
    connections = list_cell_connections(grid, np.tile([100.0, 300, 50], (3, 1)))
    np.testing.assert_array_equal(connections.cells.T, [[0, 2], [0, 1]])
    np.testing.assert_allclose(connections.transmissibility, [7, DARCY / (1 / 200 + 1 / 600)])
