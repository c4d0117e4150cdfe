"""Connected components of branches."""

import numpy as np

from network.topology.subnetworks import label_connected_branches


def test_branches_are_joined_by_junctions_and_not_by_terminals():
    inlet = np.array([-1, -1, -1, 1, 0, -1])
    outlet = np.array([1, -1, 2, 0, -1, 0])
    assert label_connected_branches(inlet, outlet).tolist() == [0, 1, 2, 0, 0, 0]


def test_without_junctions_every_branch_is_alone():
    assert label_connected_branches(np.full(3, -1), np.full(3, -1)).tolist() == [0, 1, 2]
